"""Fitting a linear model of coregionalisation (Sgobba et al. 2023, equations 13 and 14).

Ranges are searched on the direct semivariograms; the matrices then come from weighted least
squares over all direct and cross semivariograms, kept semidefinite (Goulard and Voltz 1992).

A field's variance is its GSIM's φ², so a correlation's sill is held at 1 while it is fitted. A free
sill overshoots where the bins are still rising, and dividing by it afterwards lowers the whole
curve under them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import minimize, nnls

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.models.correlation.structures import (
    Structure,
    as_correlation,
    kernel,
    nearest_semidefinite,
)
from oq_nonergodic.spatial.places import close_pairs

MAX_DISTANCE_KM = 200.0
LEAST_PAIRS = 30
_BINS = 20
_FIRST_EDGE_KM = 1.0
_SHORTEST_RANGE_KM = 2.0
_LEAST_RANGE_RATIO = 2.0
# Weights are pairs / (lag + this)², the paper's equation 8 kept finite at zero lag.
_WEIGHT_OFFSET_KM = 5.0
_PAIRS_AT_ONCE = 100_000
_SIGNIFICANCE = 0.01
_PERMUTATIONS = 199
_MOST_SWEEPS = 3000
_SILL_WEIGHT = 1e3
_PENALTY = 0.01


@dataclass(frozen=True, eq=False)
class CrossVariogram:
    """`semivariance` is bins × variables × variables; `pairs` counts each bin's pairs."""

    lag_km: Array
    semivariance: Array
    pairs: Array

    @property
    def weights(self) -> Array:
        weights = self.pairs / (self.lag_km + _WEIGHT_OFFSET_KM) ** 2
        return np.asarray(weights / weights.sum())


def fit_coregionalisation(
    points_km: Array,
    values: Array,
    group: Array | None = None,
    max_distance_km: float = MAX_DISTANCE_KM,
    ranges_km: Sequence[float] | None = None,
    scales: int = 2,
) -> tuple[Structure, ...]:
    """Short range, long range and nugget of `values` (rows × variables, NaN where missing).

    The values have a variance of 1, and pair only within their `group`, such as an earthquake. The
    matrices add up to their correlation. With no sign of spatial structure there is only a nugget.
    `ranges_km` fixes the ranges; else `scales` of them (1 or 2) are fitted.
    """
    pairs, distance = close_pairs(points_km, group, max_distance_km)
    variogram = cross_variogram(values, pairs, distance, max_distance_km)
    sill = sample_correlation(values)
    if not has_structure(values, group, pairs, distance):
        notice("The residuals show no spatial structure: the model is a pure nugget.")
        return (Structure(sill, 0.0),)
    if ranges_km is None:
        ranges_km = search_ranges(variogram, 2 * max_distance_km, scales, unit_sill=True)
    return fit_matrices_to_sill(variogram, ranges_km, sill)


def sample_correlation(values: Array) -> Array:
    """About zero, each two variables from the rows that have both."""
    known, values = np.isfinite(values).astype(float), np.nan_to_num(values)
    squares = (values**2).T @ known
    return as_correlation(values.T @ values / np.sqrt(squares * squares.T))


def cross_variogram(
    values: Array, pairs: Array, distance_km: Array, max_distance_km: float
) -> CrossVariogram:
    """Equation 5 for every two variables, in widening bins. GSTools has no cross-variogram."""
    edges = np.geomspace(_FIRST_EDGE_KM, max_distance_km, _BINS)[:-1]
    position = np.searchsorted(edges, distance_km)
    bins = []
    for members in (np.flatnonzero(position == k) for k in range(_BINS)):
        products, counts = np.zeros((2, values.shape[1], values.shape[1]))
        for start in range(0, len(members), _PAIRS_AT_ONCE):
            first, second = pairs[members[start : start + _PAIRS_AT_ONCE]].T
            difference = values[first] - values[second]
            known = np.isfinite(difference).astype(float)
            difference = np.nan_to_num(difference)
            products += difference.T @ difference
            counts += known.T @ known
        if counts.min() > 0:
            bins.append((distance_km[members].mean(), products / (2 * counts), counts.mean()))
    if len(bins) < 3 or sum(count for *_, count in bins) < LEAST_PAIRS:
        raise InputError(
            f"Too few pairs of stations within {max_distance_km:g} km share all the IMTs to fit a "
            "correlation: use more records, or fewer IMTs (--imt)."
        )
    return CrossVariogram(*(np.array(column) for column in zip(*bins, strict=True)))


def has_structure(values: Array, group: Array | None, pairs: Array, distance_km: Array) -> bool:
    """Whether the closest pairs are more alike than when rows are shuffled within their groups."""
    closest = np.argsort(distance_km, kind="stable")[: min(2 * len(values), 5000)]
    first, second = pairs[closest].T
    weights = (distance_km[closest] + _WEIGHT_OFFSET_KM) ** -2
    standard = values / np.nanstd(values, axis=0)
    label = np.zeros(len(values)) if group is None else np.unique(group, return_inverse=True)[1]
    grouped, rng = np.argsort(label, kind="stable"), np.random.default_rng(0)

    def dissimilarity(rows: Array) -> float:
        squares = (standard[rows[first]] - standard[rows[second]]) ** 2
        return float(
            (weights @ np.nan_to_num(squares)).sum() / (weights @ np.isfinite(squares)).sum()
        )

    def shuffled() -> Array:
        rows = np.empty(len(values), int)
        rows[grouped] = np.argsort(label + rng.random(len(values)))
        return rows

    observed = dissimilarity(np.arange(len(values)))
    as_alike = sum(dissimilarity(shuffled()) <= observed for _ in range(_PERMUTATIONS))
    return (as_alike + 1) / (_PERMUTATIONS + 1) <= _SIGNIFICANCE


def search_ranges(
    variogram: CrossVariogram, longest_km: float, scales: int = 2, unit_sill: bool = False
) -> list[float]:
    """The ranges, shortest first, that best fit the direct semivariograms."""
    root = np.sqrt(variogram.weights)
    direct = np.einsum("kmm->mk", variogram.semivariance)
    direct = root * (direct if unit_sill else direct / (direct @ variogram.weights)[:, None])
    sill_weight = _SILL_WEIGHT * unit_sill
    low, high, gap = np.log([_SHORTEST_RANGE_KM, longest_km, _LEAST_RANGE_RATIO])

    def allowed(logs: Array) -> Array:
        short = np.clip(logs[0], low, high - gap * (scales - 1))
        return np.r_[short, np.clip(logs[1:], short + gap, high)]

    def fits(logs: Array) -> list[tuple[Array, float]]:
        basis = _basis(variogram.lag_km, np.exp(allowed(logs))) * root[:, None]
        basis = np.vstack([basis, np.full(scales + 1, sill_weight)])
        return [nnls(basis, np.r_[curve, sill_weight]) for curve in direct]

    def misfit(logs: Array) -> float:
        return sum(norm**2 for _, norm in fits(logs))

    start = min(map(np.array, combinations(np.linspace(low, high, 12), scales)), key=misfit)
    inwards = np.diag(np.where(start < (low + high) / 2, 0.2, -0.2))
    options = {"initial_simplex": np.vstack([start, start + inwards]), "xatol": 1e-4}
    best = allowed(minimize(misfit, start, method="Nelder-Mead", options=options).x)
    shares = np.mean([sills / sills.sum() for sills, _ in fits(best)], axis=0)
    for found, share in zip(best, shares[:-1], strict=True):
        if min(found - low, high - found) < 1e-3 and share > 0.05:
            notice(
                f"A range of the coregionalisation ends on its search bound, {np.exp(found):.3g} "
                "km: the data do not pin it down."
            )
    return list(np.exp(best))


def fit_matrices(variogram: CrossVariogram, ranges_km: Sequence[float]) -> tuple[Structure, ...]:
    """A semidefinite matrix for each of `ranges_km`, and one for the nugget."""
    sd = np.sqrt(variogram.weights @ np.einsum("kmm->km", variogram.semivariance))
    units = np.outer(sd, sd)
    basis = _basis(variogram.lag_km, ranges_km)
    weighted = basis.T * variogram.weights
    gram, targets = weighted @ basis, np.tensordot(weighted, variogram.semivariance / units, 1)
    free = np.tensordot(np.linalg.pinv(gram), targets, 1)
    matrices = np.array([nearest_semidefinite(matrix) for matrix in free])
    for _ in range(_MOST_SWEEPS):
        before = matrices.copy()
        for k in range(len(matrices)):
            step = (targets[k] - np.tensordot(gram[k], matrices, 1)) / gram[k, k]
            matrices[k] = nearest_semidefinite(matrices[k] + step)
        if np.abs(matrices - before).max() < 1e-7:
            break
    return tuple(
        Structure(matrix * units, float(practical_range_km))
        for matrix, practical_range_km in zip(matrices, [*ranges_km, 0.0], strict=True)
    )


def fit_matrices_to_sill(
    variogram: CrossVariogram, ranges_km: Sequence[float], sill: Array
) -> tuple[Structure, ...]:
    """The same, but they add up to `sill`: by alternating directions (Boyd et al. 2011).

    Each sweep solves the least squares with that sum held, and then makes the matrices valid.
    """
    basis = _basis(variogram.lag_km, ranges_km)
    weighted, count = basis.T * variogram.weights, basis.shape[1]
    targets = np.tensordot(weighted, variogram.semivariance, 1)
    system = np.pad(weighted @ basis + _PENALTY * np.eye(count), (0, 1), constant_values=1.0)
    system[-1, -1] = 0.0
    solve = np.linalg.inv(system)[:count]
    matrices, excess = np.zeros((2, *targets.shape))
    for _ in range(_MOST_SWEEPS):
        free = np.tensordot(solve, np.vstack([targets + _PENALTY * (matrices - excess), [sill]]), 1)
        before, matrices = matrices, np.array([*map(nearest_semidefinite, free + excess)])
        excess += free - matrices
        if max(np.abs(matrices - before).max(), np.abs(matrices - free).max()) < 1e-7:
            break
    return tuple(
        Structure(matrix, float(practical_range_km))
        for matrix, practical_range_km in zip(matrices, [*ranges_km, 0.0], strict=True)
    )


def _basis(lag_km: Array, ranges_km: Sequence[float] | Array) -> Array:
    """Bins × unit semivariograms; the nugget's is 1 in every bin."""
    return np.column_stack([*(1 - kernel(lag_km, r) for r in ranges_km), np.ones(len(lag_km))])
