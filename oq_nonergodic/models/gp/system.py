"""Conditioning the process on records (Lavrentiadis et al., equations 43 and 44).

The fixed coefficients have a Gaussian prior of their own, and are solved for by generalised least
squares, which keeps its wide variances out of K.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.solvers import solver
from oq_nonergodic.models.gp.terms import Prior


@dataclass(frozen=True, eq=False)
class Conditioned:
    """β (coefficients × columns), α (records × columns), β's covariance, and K⁻¹X."""

    coefficients: Array
    weights: Array
    covariance: Array
    solved_design: Array

    def given(self, combination: Array, values: Array) -> "Conditioned":
        """The same, if this combination of the coefficients is known to have these values."""
        shared = self.covariance @ combination
        gain = shared / (combination @ shared)
        change = np.outer(gain, values - combination @ self.coefficients)
        coefficients = self.coefficients + change
        covariance = self.covariance - np.outer(gain, shared)
        weights = self.weights - self.solved_design @ change
        return Conditioned(coefficients, weights, covariance, self.solved_design)


@dataclass(frozen=True, eq=False)
class System:
    """`design` gives ln units, and `precision` is the diagonal of β's prior precision.

    `solve` applies K⁻¹, for a caller that keeps a factorisation of its own.
    """

    layout: RecordLayout
    prior: Prior
    design: Array
    precision: Array
    solve: Callable[[Array], Array] | None = None

    def condition(self, responses: Array, prior_means: Array) -> Conditioned:
        """For each column of `responses`, with the same column of `prior_means` for β."""
        solve = self.solve or solver(self.layout, self.prior)
        solved = solve(np.hstack([self.design, responses]))
        solved_design, weights = np.hsplit(solved, [self.design.shape[1]])
        information = self.design.T @ solved_design
        covariance = np.linalg.inv((information + information.T) / 2 + np.diag(self.precision))
        coefficients = covariance @ (
            self.design.T @ weights + self.precision[:, None] * prior_means
        )
        return Conditioned(
            coefficients, weights - solved_design @ coefficients, covariance, solved_design
        )

    def condition_on_cells(
        self, responses: Array, prior_means: Array, cells: Array, held: list[tuple[Array, Array]]
    ) -> Conditioned:
        """The other terms, once the cells (cells × columns) have been held to their limit.

        They then take up whatever the limit kept the cells from fitting. `held` pairs combinations
        of the coefficients with the values that they keep.
        """
        rest = System(self.layout, self.prior.without("cells"), self.design, self.precision)
        found = rest.condition(responses - self.layout.rays[1] @ cells, prior_means)
        for combination, values in held:
            found = found.given(combination, values)
        return found
