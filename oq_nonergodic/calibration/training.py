"""Records made ready for any kind of fit, and the parts of a model that all kinds share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oq_nonergodic.calibration.provenance import provenance
from oq_nonergodic.calibration.stationary import fit_stationary
from oq_nonergodic.calibration.tectonic_choice import of_one_type
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.dataset import Dataset, Events, StationaryFit, Stations
from oq_nonergodic.models.forms.ita18 import Ita18Form
from oq_nonergodic.models.forms.protocol import Form
from oq_nonergodic.models.ranges import ValidRanges
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.projection import Projection

LEAST_RECORDS = 20
LEAST_EVENTS = 3


@dataclass(frozen=True, eq=False)
class Observations:
    """One IMT's regression: `response` ≈ `design` @ coefficients, for the rows `records`.

    The response is the motion less the form's anchor, and both are in the form's units.
    """

    imt: str
    records: Array
    event: Array
    station: Array
    form: Form
    design: Array
    response: Array
    stationary: StationaryFit
    stationary_residual: Array

    @property
    def names(self) -> tuple[str, ...]:
        return self.form.names

    @property
    def to_ln(self) -> float:
        return self.form.to_ln

    @property
    def coefficient_prior(self) -> tuple[Array, Array]:
        """Means and precisions."""
        means, deviations = self.form.prior(self.imt)
        return means, deviations**-2


@dataclass(frozen=True, eq=False)
class Training:
    """`records` and `dataset` have the same rows, in an order set by the data alone."""

    records: Records
    dataset: Dataset
    projection: Projection
    events_km: Array
    stations_km: Array
    form: Form
    tectonic: str
    observations: dict[str, Observations]

    @classmethod
    def of(
        cls,
        records: Records,
        imts: Iterable[str] | None = None,
        crs: str | None = None,
        form: Form | None = None,
        tectonic: str | None = None,
    ) -> "Training":
        """By default on the ITA18 form, and of the type that `tectonic_choice.chosen` gives."""
        form = form or Ita18Form()
        records, tectonic = of_one_type(records.only(imts), tectonic, form)
        records, dataset = tabulate(_with_enough_data(records, asked=imts is not None))
        form = form.at(records.imts, Scenarios.of(records))
        events, stations = dataset.events, dataset.stations
        projection = Projection.choose(
            np.r_[events.lon, stations.lon], np.r_[events.lat, stations.lat], crs
        )
        return cls(
            records,
            dataset,
            projection,
            projection.to_km(events.lon, events.lat),
            projection.to_km(stations.lon, stations.lat),
            form,
            tectonic,
            observations_of(records, dataset, form),
        )

    def model_fields(self, options: dict[str, Any]) -> dict[str, Any]:
        """The arguments of a GroundMotionModel that do not depend on its kind."""
        has_centres = self.dataset.events.epicentre_lon is not None
        chosen = {"form": self.form.title, "tectonic": self.tectonic}
        return {
            "projection": self.projection,
            "dataset": self.dataset,
            "ranges": ValidRanges.of(self.dataset, self.tectonic),
            "stationary": {imt: data.stationary for imt, data in self.observations.items()},
            "form": self.form,
            "backbone_spec": next(iter(self.form.backbone_specs), None),
            "tectonic": self.tectonic,
            "terms_at_rupture_centre": self.form.safeguarded or has_centres,
            "provenance": {"fit": provenance(options | chosen, self.records)},
        }


def tabulate(records: Records) -> tuple[Records, Dataset]:
    """The records sorted by event and station, and their tables."""
    # Longitude sorts last, so that moving the data across the date line keeps the order.
    event = _ranks(records, "event_id", "event_lat", "mag", "event_lon")
    station = _ranks(records, "station_id", "station_lat", "station_lon")
    motions = [np.nan_to_num(records.motions[imt]) for imt in records.imts[:1]]
    order = np.lexsort([*motions, records["vs30"], records["rjb"], station, event])
    records, event, station = records.take(order), event[order], station[order]
    of_event = records.take(np.unique(event, return_index=True)[1])
    of_station = records.take(np.unique(station, return_index=True)[1])
    counts = np.bincount(station)
    vs30 = records["vs30"][np.lexsort([records["vs30"], station])]
    start = np.cumsum(counts) - counts
    stations = Stations(
        id=of_station["station_id"],
        lon=of_station["station_lon"],
        lat=of_station["station_lat"],
        vs30=(vs30[start + (counts - 1) // 2] + vs30[start + counts // 2]) / 2,
    )
    by_record = records["rjb"], records["vs30"], _if_any(Scenarios.of(records).numbers("rrup"))
    return records, Dataset(_events(of_event), stations, event, station, *by_record)


def _events(firsts: Records) -> Events:
    """From one record of each."""
    given = Scenarios.of(firsts)
    placed, has_centres = (
        given.at_rupture_centres(),
        np.isfinite(given.numbers("rupture_lon")).any(),
    )
    times = firsts.columns.get("event_time")
    return Events(
        id=firsts["event_id"],
        lon=placed.event_lon,
        lat=placed.event_lat,
        mag=given.mag,
        mechanism=given.mechanism,
        depth=_if_any(given.numbers("event_depth")),
        time=times if times is not None and times.dtype.kind == "U" else None,
        epicentre_lon=given.event_lon if has_centres else None,
        epicentre_lat=given.event_lat if has_centres else None,
    )


def _if_any(values: Array) -> Array | None:
    return values if np.isfinite(values).any() else None


def _ranks(records: Records, id_column: str, *sort_columns: str) -> Array:
    """Each row's group number. Groups at one place are ordered by their data, not their ids."""
    _, first, group = np.unique(records[id_column], return_index=True, return_inverse=True)
    tie_breaks = [np.bincount(group), np.bincount(group, np.round(records["rjb"] * 1e3))]
    keys = [records[name][first] for name in sort_columns] + tie_breaks
    return np.argsort(np.lexsort(keys[::-1])).astype(np.int32)[group]


def _with_enough_data(records: Records, asked: bool) -> Records:
    """Without the IMTs that are too thin to fit, and the rows that then have no motion."""

    def enough(imt: str) -> bool:
        events = records["event_id"][records.usable(imt)]
        return len(events) >= LEAST_RECORDS and len(set(events)) >= LEAST_EVENTS

    kept = [imt for imt in records.imts if enough(imt)]
    thin = [imt for imt in records.imts if imt not in kept]
    need = f"a fit needs at least {LEAST_RECORDS} records from {LEAST_EVENTS} events"
    if not kept or (thin and asked):
        where = f" at {', '.join(thin)}" if kept else ""
        raise InputError(f"{records.origin.name} has too little data{where}: {need}.")
    if thin:
        notice(f"Not fitted: {', '.join(thin)}; {need}.")
    records = records.only(kept)
    return records.take(np.flatnonzero(np.isfinite(list(records.motions.values())).any(axis=0)))


def observations_of(records: Records, dataset: Dataset, form: Form) -> dict[str, Observations]:
    """Each IMT's regression. `records` and `dataset` have the same rows."""
    anchors, scenarios = form.anchor(Scenarios.of(records), records.imts), dataset.scenarios()
    found = {}
    for imt, anchor in zip(records.imts, anchors, strict=True):
        rows = records.usable(imt).astype(np.int32)
        ln_motion = np.log(records.motions[imt][rows])
        design = form.design(scenarios, imt)[rows]
        response = (ln_motion - anchor[rows] - form.offset(imt)) / form.to_ln
        event, station = dataset.event[rows], dataset.station[rows]
        stationary = fit_stationary(form, imt, design, response, event)
        found[imt] = Observations(imt, rows, event, station, form, design, response, *stationary)
    return found
