"""Residual curves to a functional model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oq_nonergodic.calibration.correlation.coregionalisation import MAX_DISTANCE_KM
from oq_nonergodic.calibration.functional.components import covariance_of, with_variances
from oq_nonergodic.calibration.functional.curve_field import PlacedCurves, fit_field
from oq_nonergodic.calibration.functional.options import FunctionalOptions
from oq_nonergodic.calibration.functional.overlap import Overlap
from oq_nonergodic.calibration.functional.residuals import WELL_RECORDED, ResidualCurves
from oq_nonergodic.calibration.functional.smoothing import smooth
from oq_nonergodic.calibration.functional.systematic import (
    SmoothedStations,
    fit_systematic,
    variogram_edges,
)
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.models.correlation.structures import as_correlation, kernel
from oq_nonergodic.models.functional import FunctionalModel
from oq_nonergodic.models.functional.axis import PeriodBasis
from oq_nonergodic.models.functional.terms import CurveField
from oq_nonergodic.spatial.pooled_variogram import pooled_variogram, separate_pairs
from oq_nonergodic.spatial.variogram import EmpiricalVariogram


def fit_functional(residuals: ResidualCurves, options: FunctionalOptions) -> FunctionalModel:
    smoothed = Smoothed(residuals, options)
    aleatory, stations = smoothed.aleatory, smoothed.stations
    systematic = fit_systematic(stations, options)
    fields = {
        "systematic": systematic.field,
        "aleatory": smoothed.aleatory_field,
    }
    for name, field in fields.items():
        if not field.practical_range_km:
            notice(f"The {name} term shows no spatial structure, so it is a pure nugget.")
        if (options.components or 0) > (count := field.components.shape[1]):
            notice(f"The {name} term has only {count} components, and keeps them all.")
    fitted_phi = np.sqrt(np.diag(systematic.field.covariance + aleatory.covariance))
    events = smoothed.curves.get("between_event")
    return FunctionalModel(
        imts=residuals.imts,
        scale=options.axis,
        reference=residuals.reference,
        systematic=systematic,
        aleatory=fields["aleatory"],
        between_event=as_correlation(covariance_of(events[0])) if events else None,
        phi=fitted_phi if residuals.phi is None else residuals.phi,
        penalties={name: penalty for name, (_, penalty) in smoothed.curves.items()},
        trace_variograms={
            "systematic": _trace(stations.centred()[1]),
            "aleatory": _trace(aleatory),
        },
        zone=residuals.zone,
    )


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The residual curves on the options' axis, ready to fit."""

    residuals: ResidualCurves
    options: FunctionalOptions

    @cached_property
    def axis(self) -> PeriodBasis:
        return PeriodBasis(self.residuals.imts, self.options.axis)

    @cached_property
    def curves(self) -> dict[str, tuple[Array, float]]:
        """Each term's smoothed curves, and its penalty."""
        raw = {
            "systematic": self.residuals.stations.curves,
            "aleatory": self.residuals.aleatory,
            "between_event": self.residuals.events,
        }
        return {name: smooth(v, self.axis.knots) for name, v in raw.items() if v is not None}

    @cached_property
    def aleatory(self) -> PlacedCurves:
        residuals, curves = self.residuals, self.curves["aleatory"][0]
        # Smoothing takes some variance too, so the variances are those from before it.
        covariance = with_variances(
            covariance_of(curves), np.nanmean(residuals.aleatory**2, axis=0)
        )
        points = residuals.stations_km[residuals.station]
        overlap = Overlap(residuals.event, residuals.station)
        return PlacedCurves(curves, covariance, points, residuals.event, *self._measures, overlap)

    @cached_property
    def aleatory_field(self) -> CurveField:
        return fit_field(self.aleatory, self.aleatory.covariance, self.options)

    @cached_property
    def stations(self) -> SmoothedStations:
        raw, points = self.residuals.stations, self.residuals.stations_km
        smoothed = replace(raw, curves=np.where(raw.records, self.curves["systematic"][0], np.nan))
        aleatory, shared = self.aleatory.covariance, self._shared_error()
        return SmoothedStations(smoothed, raw.curves, points, aleatory, shared, *self._measures)

    def _shared_error(self) -> Array:
        residuals, field = self.residuals, self.aleatory_field
        rows = np.flatnonzero(residuals.stations.records.max(axis=1) >= WELL_RECORDED)
        pairs, distance = separate_pairs(
            residuals.stations_km[rows], None, field.practical_range_km
        )
        if not len(pairs):
            return np.zeros(field.covariance.shape)
        shares = Overlap(residuals.event, residuals.station).in_means(rows[pairs])
        share = np.average(shares, weights=kernel(distance, field.practical_range_km))
        return np.asarray(share * field.loadings @ field.loadings.T)

    @cached_property
    def _measures(self) -> tuple[Array, Array, float]:
        """The inner product, the weights, and the distance out to which pairs are used."""
        points = self.residuals.stations_km
        # Unlike a bounding box, the spread does not depend on how the network is turned.
        spread = np.sqrt(points.var(axis=0).sum())
        reach = self.options.max_distance_km or float(np.clip(2 * spread, 5.0, MAX_DISTANCE_KM))
        return self.axis.gram, self.axis.weights, reach


def _trace(data: PlacedCurves) -> EmpiricalVariogram:
    edges = variogram_edges(data.max_distance_km)
    return pooled_variogram(data.points_km, data.curves, data.weights, edges, data.groups)
