"""Fractiles of a site's hazard, over the models' draws and the job's other branches together."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.hazard.lumps import Lumps
from oq_nonergodic.hazard.plan import FRACTILES, Plan
from oq_nonergodic.hazard.tree import probability

_SAMPLES = 8192
_MOST_COMBINATIONS = 65_536
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class _Samples:
    """Each is a draw, a branch, and a value of the shift that is common to the site's lumps."""

    draw: Array
    branch: Array
    common: Array
    weights: Array


def fractile_curves(plan: Plan, lumps: Lumps | None, shifts: Array, by_column: Array) -> Array:
    """Probabilities of fractiles × levels. `shifts` is lumps × draws, in ln units.

    Stratified, a draw keeps its own pattern over the lumps and is used several times, with the part
    common to them set to evenly spread quantiles. For normal shifts the two are independent, so
    the distribution stays the same and nearly all of its sampling noise goes.
    """
    branches = plan.tree.branches
    counts = branches.columns @ by_column
    if lumps is None:
        return _fractiles(probability(counts), branches.weights)
    whole = plan.tree.branch_counts(by_column, lumps.mean_counts(plan))
    samples = _samples(plan, _by_hazard(plan, whole))
    own, slope = _split(lumps, shifts) if plan.draws.stratified else (shifts, np.zeros(len(lumps)))
    has = branches.source_sets.T[:, samples.branch] > 0
    sums = lumps.sums(plan, (own, slope), (samples.draw, samples.common), has)
    return _fractiles(probability(sums + counts[samples.branch]), samples.weights)


def _by_hazard(plan: Plan, counts: Array) -> Array:
    """The branches in the order of their hazard, near the middle of the design probabilities."""
    mean = np.maximum(probability(plan.tree.branches.weights @ counts), 1e-30)
    level = np.argmin(np.abs(np.log(mean) - np.log(plan.poes).mean()))
    return np.argsort(counts[:, level], kind="stable")


def _samples(plan: Plan, order: Array) -> _Samples:
    draws, weights = plan.draws.count, plan.tree.branches.weights
    if not plan.draws.stratified and draws * len(weights) <= _MOST_COMBINATIONS:
        branch, draw = np.divmod(np.arange(draws * len(weights)), draws)
        return _Samples(draw, branch, np.zeros(len(draw)), weights[branch] / draws)
    size = _SAMPLES if plan.draws.stratified else _MOST_COMBINATIONS
    number = np.arange(draws * max(round(size / draws), 4))
    # A lattice, so that every draw and every stretch of quantiles meets the branches in proportion.
    edges = np.cumsum(weights[order])[:-1]
    branch = order[np.searchsorted(edges, (number + 0.5) * _GOLDEN % 1)]
    common = ndtri((number + 0.5) / len(number))
    return _Samples(number % draws, branch, common, np.full(len(number), 1 / len(number)))


def _split(lumps: Lumps, shifts: Array) -> tuple[Array, Array]:
    """Each draw less its regression on the common shift, and each lump's shift per deviation of it.

    The common shift's variance is sharpened by a control variate: the lumps' mean square, whose
    expectation `predict` knows.
    """
    shifts = shifts - shifts.mean(axis=1, keepdims=True)
    common, squares = lumps.share @ shifts, lumps.share @ shifts**2
    variance = np.mean(common**2)
    if not (variance > 1e-12 and squares.std() > 0):
        return shifts, np.zeros(len(lumps))
    regression = shifts @ common / (common @ common)
    # A larger gap is no noise: the draws' physical limits may have narrowed them.
    noise = 3.5 * squares.std() / np.sqrt(len(common))
    gap = np.clip(lumps.share @ lumps.central_epistemic**2 - squares.mean(), -noise, noise)
    variance += gap * np.mean((squares - squares.mean()) * common**2) / squares.var()
    return shifts - np.outer(regression, common), regression * np.sqrt(max(variance, 0.0))


def _fractiles(curves: Array, weights: Array) -> Array:
    """At each level, by the engine's rule: linear in the sorted curves' cumulative weight."""
    wanted, by_level = list(FRACTILES.values()), np.ascontiguousarray(curves.T)
    if (weights == weights[0]).all():
        reached = np.cumsum(weights)
        return np.transpose([np.interp(wanted, reached, row) for row in np.sort(by_level)])
    pairs = zip(by_level, np.argsort(by_level), strict=True)
    return np.transpose([np.interp(wanted, weights[o].cumsum(), row[o]) for row, o in pairs])
