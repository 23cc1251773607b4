"""The systematic term from the stations' curves: Menafoglio et al. (2020), sections 3.1 and 4.1."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve

from oq_nonergodic.calibration.functional.components import covariance_of, with_variances
from oq_nonergodic.calibration.functional.curve_field import SIGNIFICANCE, PlacedCurves, fit_field
from oq_nonergodic.calibration.functional.options import FunctionalOptions
from oq_nonergodic.calibration.functional.residuals import WELL_RECORDED
from oq_nonergodic.calibration.functional.smoothing import patterns
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.structures import nearest_semidefinite
from oq_nonergodic.models.functional.terms import CurveField, StationCurves, SystematicTerm
from oq_nonergodic.spatial.places import distances
from oq_nonergodic.spatial.pooled_variogram import pooled_variogram, whiteness_p_value
from oq_nonergodic.spatial.variogram import Variogram, fit_variogram

# The least share of the curves' variance that is taken for signal rather than estimation error.
_LEAST_SIGNAL = 0.02
_LEAST_NUGGET = 0.05
_BINS = 15


@dataclass(frozen=True, eq=False)
class SmoothedStations:
    """Smoothed curves, the same before smoothing, and the covariance of one record about them.

    `shared_error` is the covariance of the estimation errors of two close stations.
    """

    stations: StationCurves
    raw: Array
    points_km: Array
    aleatory: Array
    shared_error: Array
    gram: Array
    weights: Array
    max_distance_km: float

    def take(self, rows: Array) -> "SmoothedStations":
        stations = self.stations.take(rows)
        return replace(self, stations=stations, raw=self.raw[rows], points_km=self.points_km[rows])

    @property
    def reliable(self) -> Array:
        """A mask of the values that are means of enough records to enter a covariance."""
        return np.asarray(self.stations.records >= WELL_RECORDED)

    def centred(self) -> tuple[Array, PlacedCurves]:
        """The mean curve, and the well-recorded stations about it."""
        curves, raw = (np.where(self.reliable, v, np.nan) for v in (self.stations.curves, self.raw))
        mean, rows = np.nanmean(curves, axis=0), self.reliable.any(axis=1)
        covariance = with_variances(covariance_of(curves), np.nanvar(raw, axis=0, ddof=1))
        return mean, PlacedCurves(
            (curves - mean)[rows],
            covariance,
            self.points_km[rows],
            None,
            self.gram,
            self.weights,
            self.max_distance_km,
            shared_error=self.shared_error,
        )


def fit_systematic(data: SmoothedStations, options: FunctionalOptions) -> SystematicTerm:
    mean, placed = data.centred()
    signal = placed.covariance - _mean_error(data)
    variances = np.maximum(np.diag(signal), _LEAST_SIGNAL * np.diag(placed.covariance))
    field = fit_field(placed, _denoised(signal, placed.covariance, variances), options)
    return SystematicTerm(mean, field, data.stations, *_kriged_remainder(placed, field, data))


def variogram_edges(max_distance_km: float) -> Array:
    return np.linspace(0.0, max_distance_km, _BINS + 1)


def _mean_error(data: SmoothedStations) -> Array:
    """The covariance of the estimation errors, averaged over the curves that reach both periods."""
    reliable = data.reliable.astype(float)
    inverse = reliable / np.maximum(data.stations.records, 1)
    shared = np.array([np.minimum(column[:, None], inverse).sum(axis=0) for column in inverse.T])
    return np.asarray(data.aleatory * shared / np.maximum(reliable.T @ reliable, 1))


def _denoised(signal: Array, observed: Array, variances: Array) -> Array:
    """`signal` made a covariance with these variances; the floor keeps the observed shapes."""
    return with_variances(nearest_semidefinite(signal) + 1e-6 * observed, variances)


def _kriged_remainder(
    placed: PlacedCurves, field: CurveField, data: SmoothedStations
) -> tuple[Variogram, Array]:
    """The trace-variogram of ξ (equation 6), and ξ kriged at every station without its nugget."""
    curves = placed.curves - placed.scores(field.components) @ field.components.T
    rows = np.isfinite(curves).any(axis=1)
    curves, points, reach = curves[rows], placed.points_km[rows], placed.max_distance_km
    count, kriged = field.components.shape[1], np.zeros(data.raw.shape, np.float32)
    lost = field.eigenvalues[count:].sum()
    if (
        lost < 1e-6 * field.eigenvalues.sum()
        or whiteness_p_value(points, curves, placed.weights, reach) > SIGNIFICANCE
    ):
        return Variogram(float(lost), 0.0, 1.0), kriged
    variogram = fit_variogram(
        pooled_variogram(points, curves, placed.weights, variogram_edges(reach))
    )
    nugget = max(variogram.nugget, _LEAST_NUGGET * variogram.sill)
    among = variogram.covariance(distances(points, points)) + nugget * np.eye(len(points))
    to_all = variogram.covariance(distances(data.points_km, points))
    # Each period is kriged from the curves that reach it.
    for columns, has in patterns(curves.T):
        if len(has):
            dual = solve(among[np.ix_(has, has)], curves[np.ix_(has, columns)], assume_a="pos")
            kriged[:, columns] = to_all[:, has] @ dual
    return variogram, kriged
