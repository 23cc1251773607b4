"""Site terms at stations, and how they are taken from a fitted model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.site_terms.drift import VS30
from oq_nonergodic.models.site_terms.model import Reference

KRIGED_STATIONS = limits.Limit(12_000, "stations to krige", "split the region")
LEAST_STATIONS = 5
ROCK_VS30 = 800.0
_LEAST_RELIABILITY = 1e-3


@dataclass(frozen=True, eq=False)
class Terms:
    """One quantity at every station, in ln units, with NaN where a station has none.

    `given` is as the source states it. `values` is the same unshrunk, with the standard error
    `errors`. `records` is infinite where it is not known.
    """

    given: Array
    values: Array
    errors: Array
    records: Array

    @classmethod
    def exact(cls, given: Array, records: Array | None = None) -> "Terms":
        counts = np.full(len(given), np.inf) if records is None else records
        return cls(given, given, np.where(np.isnan(given), np.nan, 0.0), counts)

    @classmethod
    def from_shrunk(cls, given: Array, sd: Array, records: Array) -> "Terms":
        """Random effects with their conditional deviations, with the prior divided out.

        An effect is its station's own estimate times 1 - sd² / φS2S², and at the fitted φS2S²
        the mean of effect² + sd² equals it. Kriging the effects would shrink them twice.
        """
        prior = np.nanmean(given**2 + sd**2) or 1.0
        reliability = np.maximum(1 - sd**2 / prior, _LEAST_RELIABILITY)
        return cls(given, given / reliability, sd / np.sqrt(reliability), records)

    def take(self, rows: Array) -> "Terms":
        return Terms(self.given[rows], self.values[rows], self.errors[rows], self.records[rows])


@dataclass(frozen=True, eq=False)
class StationTerms:
    """`columns` holds the stations' other properties, as numbers or text."""

    name: str
    id: Array
    lon: Array
    lat: Array
    terms: dict[str, Terms]
    columns: dict[str, Array]
    reference: Reference
    origin: dict[str, Any]

    def only(self, imts: Iterable[str] | None) -> "StationTerms":
        """At these IMTs (default: all with enough stations), in an order set by the data alone."""
        names = imt_names.ordered(imts or self.terms)
        if absent := [imt for imt in names if imt not in self.terms]:
            raise InputError(
                f"{self.name} has no site terms at {absent[0]}: "
                f"choose among {imt_names.describe(self.terms)}."
            )
        thin = [i for i in names if np.isfinite(self.terms[i].values).sum() < LEAST_STATIONS]
        need = f"kriging needs terms at {LEAST_STATIONS} stations or more"
        if len(thin) == len(names) or (thin and imts):
            raise InputError(f"{self.name} has too few stations at {thin[0]}: {need}.")
        if thin:
            notice(f"Not kriged: {', '.join(thin)}; {need}.")
        kept = {imt: self.terms[imt] for imt in names if imt not in thin}
        order = np.lexsort([self.lon, *(terms.values for terms in kept.values()), self.lat])
        return replace(self, terms=kept).take(order)

    def take(self, rows: Array) -> "StationTerms":
        return replace(
            self,
            id=self.id[rows],
            lon=self.lon[rows],
            lat=self.lat[rows],
            terms={imt: terms.take(rows) for imt, terms in self.terms.items()},
            columns={name: column[rows] for name, column in self.columns.items()},
        )


def from_model(model: GroundMotionModel, name: str) -> StationTerms:
    stations = model.dataset.stations
    limits.check(KRIGED_STATIONS, len(stations.id), name)
    if model.kind == "gp":
        notice(
            "A GP maps its own site terms, and NonErgodicGP predicts more exactly with those: use "
            "the kriged ones with another GSIM, or for an amplification file."
        )
    has_reference = isinstance(model, MixedModel) and bool(model.is_reference.any())
    if model.kind == "gp" or has_reference:
        summary = model.summary()["imts"]
        terms = {imt: _rebuilt(model, imt, summary[imt]["phi"]) for imt in model.imts}
    else:
        terms = {
            imt: Terms.from_shrunk(left.site_term, left.site_term_sd, _records(model, imt))
            for imt, left in model.residuals.items()
        }
    reference = Reference("model", model.backbone_spec.name if model.backbone_spec else "")
    if has_reference and model.form.roles.of_the_site:
        reference = Reference("rock", vs30=ROCK_VS30)
    columns = {VS30: stations.vs30}
    return StationTerms(
        name, stations.id, stations.lon, stations.lat, terms, columns, reference, {}
    )


def _rebuilt(model: GroundMotionModel, imt: str, phi: float) -> Terms:
    """For terms that are shrunk towards their neighbours' or their group's, not towards zero.

    A station's own estimate is its term plus the mean of what the fit left in its records.
    """
    residuals, dataset, sound = model.residuals[imt], model.dataset, ~model.weighted_down(imt)
    records = dataset.station_counts(residuals.records[sound]).astype(float)
    within = residuals.within_event(dataset) * sound
    counts = np.where(records > 0, records, np.nan)
    left = np.bincount(dataset.station[residuals.records], within, len(records)) / counts
    given = np.where(records > 0, residuals.site_term, np.nan)
    return Terms(given, given + left, phi / np.sqrt(counts), records)


def _records(model: GroundMotionModel, imt: str) -> Array:
    return model.dataset.station_counts(model.residuals[imt].records).astype(float)
