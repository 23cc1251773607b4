"""From curves at places to a field: principal components, then their scores' coregionalisation."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.calibration.correlation.coregionalisation import (
    CrossVariogram,
    cross_variogram,
    fit_matrices,
    search_ranges,
)
from oq_nonergodic.calibration.functional.components import principal_components, scores_of
from oq_nonergodic.calibration.functional.options import FunctionalOptions
from oq_nonergodic.calibration.functional.overlap import Overlap
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.functional.terms import CurveField
from oq_nonergodic.spatial.pooled_variogram import separate_pairs, whiteness_p_value

SIGNIFICANCE = 0.05
_NEGLIGIBLE = 1e-6
# A spatial field that holds less of the term's variance than this is not worth drawing as one.
_LEAST_SHARE = 0.01
# Something of each score stays white, so that no two stations can contradict each other.
_GREATEST_SHARE = 0.98
_LEAST_KEPT = 0.5


@dataclass(frozen=True, eq=False)
class PlacedCurves:
    """Zero-mean `curves` with this `covariance`. Only rows of one of `groups` are correlated.

    `gram` is the inner product of two curves, and `weights` average over the periods. Curves
    that have lost their stations' means come with their `overlap`. Those means come with
    `shared_error`, the covariance of two close stations' errors.
    """

    curves: Array
    covariance: Array
    points_km: Array
    groups: Array | None
    gram: Array
    weights: Array
    max_distance_km: float
    overlap: Overlap | None = None
    shared_error: Array | None = None

    def scores(self, components: Array) -> Array:
        return scores_of(self.curves, self.covariance, self.gram @ components)


def fit_field(data: PlacedCurves, covariance: Array, options: FunctionalOptions) -> CurveField:
    """The field whose `covariance` is the data's, less that of their errors."""
    eigenvalues, components = principal_components(covariance, data.gram)
    count = _kept(eigenvalues, options)
    components = components[:, :count]
    p_value = whiteness_p_value(
        data.points_km, data.curves, data.weights, data.max_distance_km, data.groups
    )
    structured, practical_range_km = np.zeros((count, count)), 0.0
    if p_value <= SIGNIFICANCE:
        structured, practical_range_km = _coregionalisation(data, components)
        structured = _admissible(structured, eigenvalues)
    practical_range_km *= bool(structured.any())
    return CurveField(covariance, components, eigenvalues, structured, practical_range_km, p_value)


def _kept(eigenvalues: Array, options: FunctionalOptions) -> int:
    """How many components to keep; never more than the data have."""
    rank = int(np.sum(eigenvalues > _NEGLIGIBLE * eigenvalues[0]))
    short = np.cumsum(eigenvalues) < options.explained_variance * eigenvalues.sum()
    return min(options.components or int(short.sum()) + 1, rank)


def _coregionalisation(data: PlacedCurves, components: Array) -> tuple[Array, float]:
    """The scores' spatial sill, in a model whose total sill is their covariance; and its range."""
    pairs, distance = separate_pairs(data.points_km, data.groups, data.max_distance_km)
    variogram = cross_variogram(data.scores(components), pairs, distance, data.max_distance_km)
    # The range is that of the trace, so each component counts by its variance.
    trace = np.einsum("kii->k", variogram.semivariance)[:, None, None]
    overall = CrossVariogram(variogram.lag_km, trace, variogram.pairs)
    ranges = search_ranges(overall, 2 * data.max_distance_km, scales=1)
    spatial, nugget = fit_matrices(variogram, ranges)
    projection = data.gram @ components
    sill, observed = spatial.matrix + nugget.matrix, projection.T @ data.covariance @ projection
    rescale = _power(observed, 0.5) @ _power(sill, -0.5)
    structured = rescale @ spatial.matrix @ rescale.T
    if data.overlap:
        kept = np.average(data.overlap.about_means(pairs), weights=spatial.kernel(distance) + 1e-12)
        structured /= max(kept, _LEAST_KEPT)
    if data.shared_error is not None:
        structured -= projection.T @ data.shared_error @ projection
    return structured, spatial.practical_range_km


def _admissible(structured: Array, eigenvalues: Array) -> Array:
    """No greater than the scores' covariance, and without its negligible directions."""
    sd = np.sqrt(eigenvalues[: len(structured)])
    shares, vectors = np.linalg.eigh(structured / np.outer(sd, sd))
    capped = vectors * np.clip(shares, 0.0, _GREATEST_SHARE) @ vectors.T * np.outer(sd, sd)
    variances, vectors = np.linalg.eigh(capped)
    kept = variances > _LEAST_SHARE * eigenvalues.sum()
    return np.asarray(vectors[:, kept] * variances[kept] @ vectors[:, kept].T)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 1e-12 * values[-1]) ** exponent @ vectors.T)
