"""Hyperparameters at the mode of their posterior (Lavrentiadis et al., equation 11).

The marginal likelihood is a sum of exact ones over blocks of records, so its cost is linear in
the records. Blocks of neighbouring stations see the site and path terms; blocks of neighbouring
events see the source terms and τ. Every record is in one of each, so each counts half.
"""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.calibration.gp.priors import Hyperprior
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.covariance import parts, upper
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.solvers import cholesky, inverse_from
from oq_nonergodic.models.gp.terms import Prior

BLOCK_RECORDS = 1000

_MOST_STEPS = 40
_LONGEST_STEP = 0.8
_SETTLED_GAIN = 0.02


@dataclass(frozen=True, eq=False)
class Block:
    """`response` is y minus β's prior mean, and `design` is scaled by β's prior deviations."""

    layout: RecordLayout
    design: Array
    response: Array

    def log_likelihood(self, prior: Prior, names: tuple[str, ...]) -> tuple[float, Array, Array]:
        """Its value up to a constant, gradient, and average information (Gilmour et al. 1995).

        `names` are those of the hyperparameters that are searched for.
        """
        summed = parts(self.layout, prior)
        factor = cholesky(upper(summed, len(self.layout)) + self.design @ self.design.T)
        half_log_determinant = np.log(factor.diagonal()).sum()
        inverse = inverse_from(factor)
        weights = inverse @ self.response
        position = {name: i for i, name in enumerate(names)}
        traces, changes = np.zeros(len(position)), np.zeros((len(position), len(weights)))
        for part in summed:
            for name, trace, change in part.derivatives(inverse, weights):
                traces[position[name]] += trace
                changes[position[name]] += change
        value = float(-weights @ self.response / 2 - half_log_determinant)
        return value, (changes @ weights - traces) / 2, changes @ inverse @ changes.T / 2


@dataclass(frozen=True, eq=False)
class Mode:
    """The searched vector, its standard errors, and whether the search settled."""

    vector: Array
    errors: dict[str, float]
    settled: bool


def find_mode(whole: Block, hyperprior: Hyperprior, start: Array) -> Mode:
    """Newton's method with the average information, within the bounds."""
    layout = whole.layout
    sides = ("station", "event") if len(layout) > BLOCK_RECORDS else ("station",)
    blocks = [
        Block(layout.take(rows), whole.design[rows], whole.response[rows])
        for by in sides
        for rows in layout.blocks(by, BLOCK_RECORDS)
    ]

    def evaluate(vector: Array) -> list[Array]:
        prior = Prior(hyperprior.values(vector), layout.cell_km)
        each = (block.log_likelihood(prior, hyperprior.names) for block in blocks)
        found = zip(*each, strict=True)
        from_prior = hyperprior.log_density(vector)
        return [np.sum(f, axis=0) / len(sides) + p for f, p in zip(found, from_prior, strict=True)]

    vector, (low, high) = start, hyperprior.bounds
    value, gradient, information = evaluate(vector)
    longest, settled = _LONGEST_STEP, False
    for _ in range(_MOST_STEPS):
        free = ~(((vector <= low) & (gradient < 0)) | ((vector >= high) & (gradient > 0)))
        step = np.zeros(len(vector))
        step[free] = _damped_step(gradient[free], information[np.ix_(free, free)], longest)
        trial = np.clip(vector + step, low, high)
        if settled := bool(step @ gradient / 2 < _SETTLED_GAIN * len(blocks) ** 0.5):
            break
        outcome = evaluate(trial)
        if outcome[0] > value:
            vector, (value, gradient, information) = trial, outcome
            longest = min(2 * longest, _LONGEST_STEP)
        else:
            longest = np.abs(step).max() / 3
    errors = hyperprior.errors(vector, information - hyperprior.log_density(vector)[2])
    return Mode(trial if settled else vector, errors, settled)


def _damped_step(gradient: Array, information: Array, longest: float) -> Array:
    """Only the parameters that would move too far are held back, so the rest keep their pace."""
    damping = np.zeros(len(gradient))
    while True:
        step = np.linalg.solve(information + np.diag(damping), gradient)
        too_far = np.abs(step) > longest
        if not too_far.any():
            return step
        damping[too_far] = 1.5 * damping[too_far] + 0.01 * information.diagonal()[too_far]
