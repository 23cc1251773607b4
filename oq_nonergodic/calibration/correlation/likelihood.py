"""The range, and the exponent of the powered exponential, by maximum likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize, minimize_scalar

from oq_nonergodic.calibration.correlation.variography import EXPONENT_BOUNDS, RANGE_BOUNDS_KM
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.structures import kernel
from oq_nonergodic.spatial.partition import partition
from oq_nonergodic.spatial.places import distances, same_place_groups

_LARGEST_BLOCK = 1000
_JITTER = 1e-8
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class EventField:
    """One event's standardised residuals, as (distances, values) blocks taken as independent."""

    blocks: tuple[tuple[Array, Array], ...]

    @classmethod
    def of(cls, points_km: Array, values: Array) -> "EventField":
        """Records at one place are averaged: the model has no nugget to tell them apart."""
        points_km, values = points_km[np.isfinite(values)], values[np.isfinite(values)]
        if not len(values):
            return cls(())
        place = same_place_groups(points_km)
        values = np.bincount(place, values) / np.bincount(place)
        km = points_km[np.unique(place, return_index=True)[1]]
        blocks = partition(km, _LARGEST_BLOCK)
        return cls(tuple((distances(km[rows], km[rows]), values[rows]) for rows in blocks))

    def cost(self, practical_range_km: float, exponent: float) -> float:
        """Minus the log-likelihood, less its constant."""
        total = 0.0
        for distance, values in self.blocks:
            matrix = kernel(distance, practical_range_km, exponent) + _JITTER * np.eye(len(values))
            root = cholesky(matrix, lower=True, check_finite=False)
            white = solve_triangular(root, values, lower=True, check_finite=False)
            total += np.log(np.diag(root)).sum() + white @ white / 2
        return total


def best_range(fields: Sequence[EventField], exponent: float) -> float:
    def cost(ln_range: float) -> float:
        return sum(field.cost(np.exp(ln_range), exponent) for field in fields)

    # The cost is flat at very short ranges, where a search with no bracket can stall.
    grid = np.log(np.geomspace(*RANGE_BOUNDS_KM, 7))
    best = int(np.argmin([cost(point) for point in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(np.exp(minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-3}).x))


def maximum_likelihood(fields: Sequence[EventField], powered: bool) -> tuple[Array, Array]:
    """(range, exponent), and their standard errors."""

    def costs(point: Array) -> Array:
        exponent = point[1] if powered else 1.0
        return np.array([field.cost(np.exp(point[0]), exponent) for field in fields])

    point = np.log([best_range(fields, 0.5 if powered else 1.0)])
    if powered:
        bounds = [np.log(RANGE_BOUNDS_KM), EXPONENT_BOUNDS]
        options = {"eps": 1e-6, "ftol": 1e-10}
        point = minimize(lambda p: costs(p).mean(), [*point, 0.5], bounds=bounds, options=options).x
    errors = _standard_errors(costs, point)
    practical_range_km = np.exp(point[0])
    return np.r_[practical_range_km, point[1:], 1.0][:2], np.r_[
        practical_range_km * errors[0], errors[1:], 0.0
    ][:2]


def _standard_errors(costs: Callable[[Array], Array], point: Array) -> Array:
    """The larger of the curvature's and the sandwich's, which allows for events that differ."""
    steps = _STEP * np.eye(len(point))

    def scores(at: Array) -> Array:
        return np.array([costs(at + step) - costs(at - step) for step in steps]) / (2 * _STEP)

    curvature = np.array([(scores(point + s) - scores(point - s)).sum(axis=1) for s in steps])
    if np.linalg.eigvalsh(curvature).min() <= 0:
        return np.full(len(point), np.nan)
    covariance = np.linalg.inv(curvature / (2 * _STEP))
    influence = covariance @ scores(point)
    return np.sqrt(np.maximum(np.diag(covariance), np.sum(influence**2, axis=1)))
