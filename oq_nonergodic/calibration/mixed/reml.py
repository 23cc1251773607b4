"""Restricted maximum likelihood by average information (Gilmour, Thompson and Cullis 1995).

φ0 is profiled out, which leaves one variance ratio γ per factor. With A as in `equations`, r² the
penalised sum of squares and q a factor's number of levels, -2 ln L is, up to a constant,

    ln |A| + Σ q ln γ + (records - coefficients) ln r².
"""

from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.mixed.equations import LEAST_RATIO, Equations, Factorisation
from oq_nonergodic.models.mixed.levels import GroupingFactor

GREATEST_RATIO = 1e6
_MAX_STEPS = 200
_MAX_HALVINGS = 20
# A step that promises less than this changes no estimate by a thousandth of its standard error.
_LEAST_GAIN = 1e-8
_LARGEST_FACTOR = 30.0


class REMLTrial:
    """The solution and the criterion at some variance ratios."""

    def __init__(self, equations: Equations, response: Array, ratios: Array) -> None:
        self.equations, self.ratios = equations, ratios
        self.system = Factorisation(equations, ratios)
        self.solution = self.system.solve(equations.matrix.T @ response)
        self.residual = response - equations.matrix @ self.solution
        penalised = self.residual @ self.residual + self.system.penalty @ self.solution**2
        # Data without any noise must not end in the logarithm of zero.
        self._squares = max(penalised, 1e-20)
        self._counts = np.array([factor.count for factor in equations.factors.values()])
        self.variance = self._squares / equations.degrees_of_freedom
        self.criterion = (
            self.system.log_det
            + self._counts @ np.log(ratios)
            + equations.degrees_of_freedom * np.log(self._squares)
        )

    @property
    def estimated(self) -> Array:
        """A mask of the factors whose variance is not zero."""
        return self.ratios > 10 * LEAST_RATIO

    @property
    def deviations(self) -> Array:
        """Of each factor, and then φ0."""
        return np.sqrt(self.variance * np.append(self.ratios * self.estimated, 1.0))

    def terms(self) -> Array:
        """Two rows: every level's term, and its standard error."""
        levels = np.arange(self.equations.fixed.start)
        errors = np.sqrt(self.variance * self.system.entries(levels, levels))
        return np.where(np.repeat(self.estimated, self._counts), [self.solution[levels], errors], 0)

    def gradient(self) -> Array:
        traces = (self._counts - self.system.traces() / self.ratios) / self.ratios
        return traces - self.residual @ self._variates / self.variance

    def curvature(self) -> Array:
        """The average of the criterion's observed and expected second derivatives."""
        explained = self.residual @ self._variates
        return (self._products - np.outer(explained, explained) / self._squares) / self.variance

    def deviation_errors(self) -> Array:
        """Standard errors of the `estimated` factors' deviations and then of φ0; approximate."""
        estimated = self.estimated
        explained = (self.residual @ self._variates)[estimated]
        products = self._products[np.ix_(estimated, estimated)]
        # In the ratios and ln φ0².
        information = np.block([[products, explained[:, None]], [explained, self._squares]])
        ratios = self.ratios[estimated]
        jacobian = np.diag(np.append(1 / ratios, 1.0))
        jacobian[:, -1] = 1.0
        covariance = jacobian @ np.linalg.pinv(information / (2 * self.variance)) @ jacobian.T
        deviations = np.sqrt(self.variance * np.append(ratios, 1.0))
        return deviations * np.sqrt(np.abs(covariance.diagonal())) / 2

    @cached_property
    def _variates(self) -> Array:
        """Z Zᵀ e for each factor: the sum of the residuals at each record's level."""
        levels = (factor.level for factor in self.equations.factors.values())
        return np.column_stack([np.bincount(level, self.residual)[level] for level in levels])

    @cached_property
    def _products(self) -> Array:
        right = self.equations.matrix.T @ self._variates
        return self._variates.T @ self._variates - right.T @ self.system.solve(right)


def twins(factors: dict[str, GroupingFactor]) -> dict[str, str | None]:
    """For each factor, what before it groups the records the same way and so takes its variance."""
    records = len(factors["event"].level)
    earlier = {"the constant": np.zeros(records, int), "the remainder": np.arange(records)}
    found = {}
    for name, factor in factors.items():
        alike = (
            label
            for label, other in earlier.items()
            if _determines(factor.level, other) and _determines(other, factor.level)
        )
        found[name] = next(alike, None)
        earlier[f"{name} terms"] = factor.level
    return found


def _determines(first: Array, second: Array) -> bool:
    image = np.empty(first.max() + 1, int)
    image[first] = second
    return np.array_equal(image[first], second)


def maximise(equations: Equations, response: Array, varied: Array) -> tuple[REMLTrial, bool]:
    """The best trial, and whether it converged. Factors that are not `varied` have no variance."""
    best = REMLTrial(equations, response, np.where(varied, 0.7, LEAST_RATIO))
    for _ in range(_MAX_STEPS):
        step, gain = _newton_step(best, varied)
        if gain < _LEAST_GAIN:
            return best, True
        for _ in range(_MAX_HALVINGS):
            trial = REMLTrial(equations, response, np.maximum(best.ratios + step, LEAST_RATIO))
            if trial.criterion < best.criterion:
                break
            step /= 2
        else:
            # Rounding hides any further gain.
            return best, gain < 1e-3
        best = trial
    return best, False


def _newton_step(trial: REMLTrial, varied: Array) -> tuple[Array, float]:
    """The step that minimises the quadratic model within bounds, and the gain that it promises."""
    step = np.zeros(len(varied))
    if not varied.any():
        return step, 0.0
    ratios, gradient = trial.ratios[varied], trial.gradient()[varied]
    curvature = trial.curvature()[np.ix_(varied, varied)]
    # Factors that the data can hardly tell apart make it singular, or by rounding indefinite.
    scale = 1 / np.sqrt(np.abs(curvature.diagonal()) + 1e-6 / (1 + ratios) ** 2)
    values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
    root = np.sqrt(np.abs(values) + 1e-8)[:, None] * vectors.T / scale
    low = np.where(ratios > 1e-2, ratios / _LARGEST_FACTOR, LEAST_RATIO)
    high = np.minimum(_LARGEST_FACTOR * (ratios + 1), GREATEST_RATIO)
    target = -np.linalg.solve(root.T, gradient)
    found = lsq_linear(root, target, (low - ratios, high - ratios), method="bvls").x
    step[varied] = found
    return step, float(-gradient @ found - np.sum((root @ found) ** 2) / 2)
