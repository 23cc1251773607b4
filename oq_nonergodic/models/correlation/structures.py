"""The linear model of coregionalisation: a few spatial kernels, each with a matrix over IMTs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array

_NEGLIGIBLE_VARIANCE = 1e-10


def kernel(distance_km: Array, practical_range_km: float, exponent: float = 1.0) -> Array:
    """exp(-3 (h / range)^exponent): Sgobba et al. (2023), equation 12, when the exponent is 1.

    The correlation is 5% at the range. A range of 0 is the nugget: 1 at one place, else 0.
    """
    distance_km = np.asarray(distance_km, float)
    if practical_range_km == 0:
        return (distance_km == 0).astype(float)
    scaled = distance_km / practical_range_km
    return np.exp(-3 * (scaled if exponent == 1 else scaled**exponent))


@dataclass(frozen=True, eq=False)
class Structure:
    """One term of Sgobba et al. (2023), equation 13: `matrix` times a `kernel` of distance."""

    matrix: Array
    practical_range_km: float
    exponent: float = 1.0

    def kernel(self, distance_km: Array) -> Array:
        return kernel(distance_km, self.practical_range_km, self.exponent)

    @cached_property
    def loadings(self) -> Array:
        """Variables × independent fields: as few columns as the matrix's rank."""
        return triangular_root(self.matrix)


def covariance(structures: Sequence[Structure], distance_km: Array | float) -> Array:
    """The matrix over variables at each distance (equations 10 and 14), along two last axes."""
    distance = np.asarray(distance_km, float)[..., None, None]
    return np.sum([each.kernel(distance) * each.matrix for each in structures], axis=0)


def with_unit_variance(structures: Sequence[Structure]) -> tuple[Structure, ...]:
    sd = np.sqrt(np.diag(covariance(structures, 0.0)))
    return tuple(
        Structure(s.matrix / np.outer(sd, sd), s.practical_range_km, s.exponent) for s in structures
    )


def triangular_root(matrix: Array) -> Array:
    """Cholesky's factor of a semidefinite matrix, without its zero columns.

    It is not pivoted, so adding variables at the end leaves the earlier rows as they were.
    """
    rest = np.array(matrix, float)
    least = _NEGLIGIBLE_VARIANCE * np.diag(rest)
    columns = []
    for k in range(len(rest)):
        if rest[k, k] > max(least[k], 0.0):
            column = rest[:, k] / np.sqrt(rest[k, k])
            column[:k] = 0.0
            rest -= np.outer(column, column)
            columns.append(column)
    return np.array(columns).reshape(-1, len(rest)).T


def nearest_semidefinite(matrix: Array) -> Array:
    """The nearest positive semidefinite matrix, in the sum of squares."""
    values, vectors = np.linalg.eigh(matrix)
    nearest = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return np.asarray((nearest + nearest.T) / 2)


def as_correlation(matrix: Array) -> Array:
    """`matrix` made semidefinite, with ones on its diagonal."""
    matrix = nearest_semidefinite(matrix)
    sd = np.sqrt(np.maximum(np.diag(matrix), _NEGLIGIBLE_VARIANCE))
    matrix = matrix / np.outer(sd, sd)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def interpolated(matrix: Array, fitted: Sequence[str], imts: Sequence[str]) -> Array:
    """`matrix`, which is over the `fitted` IMTs, at `imts`.

    Between two fitted periods a residual is their blend in log period plus a Brownian bridge.
    That keeps the matrix semidefinite, its diagonal linear, and distinct periods distinct.
    """
    fitted = list(fitted)
    weights = np.zeros((len(imts), len(fitted)))
    between: dict[tuple[int, ...], dict[int, float]] = {}
    for row, imt in enumerate(imts):
        shares = imt_names.interpolation_weights(imt, fitted)
        ends = tuple(map(fitted.index, shares))
        weights[row, list(ends)] = list(shares.values())
        if len(ends) == 2:
            between.setdefault(ends, {})[row] = weights[row, ends[1]]
    result = weights @ matrix @ weights.T
    for (low, high), positions in between.items():
        rows, share = list(positions), np.array(list(positions.values()))
        bridge = np.minimum.outer(share, share) - np.outer(share, share)
        step = matrix[low, low] + matrix[high, high] - 2 * matrix[low, high]
        result[np.ix_(rows, rows)] += step * bridge
    return result
