"""Records made ready for any kind of fit, and the parts of a model that all kinds share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oq_nonergodic.calibration.provenance import provenance
from oq_nonergodic.calibration.stationary import fit_stationary
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.dataset import Dataset, Events, StationaryFit, Stations
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.forms.backbone import Backbone
from oq_nonergodic.models.ranges import ValidRanges
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.projection import Projection

LEAST_RECORDS = 20
LEAST_EVENTS = 3


@dataclass(frozen=True, eq=False)
class Observations:
    """One IMT's regression: `response` ≈ `design` @ coefficients, for the rows `records`.

    From scratch these are the ITA18 form's, in log10. With a backbone the response is the ln
    residual from it, and the design is one `constant`. `to_ln` scales a difference to ln units.
    """

    imt: str
    records: Array
    event: Array
    station: Array
    names: tuple[str, ...]
    design: Array
    response: Array
    to_ln: float
    stationary: StationaryFit
    stationary_residual: Array


@dataclass(frozen=True, eq=False)
class Training:
    """`records` and `dataset` have the same rows, in an order set by the data alone."""

    records: Records
    dataset: Dataset
    projection: Projection
    events_km: Array
    stations_km: Array
    backbone: Backbone | None
    observations: dict[str, Observations]

    @classmethod
    def of(
        cls,
        records: Records,
        imts: Iterable[str] | None = None,
        crs: str | None = None,
        backbone: Backbone | None = None,
    ) -> "Training":
        records, dataset = tabulate(_with_enough_data(records.only(imts), asked=imts is not None))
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
            backbone,
            _observations(records, dataset, backbone),
        )

    def model_fields(self, options: dict[str, Any]) -> dict[str, Any]:
        """The arguments of a GroundMotionModel that do not depend on its kind."""
        return {
            "projection": self.projection,
            "dataset": self.dataset,
            "ranges": ValidRanges.of(self.dataset),
            "stationary": {imt: data.stationary for imt, data in self.observations.items()},
            "backbone": self.backbone,
            "backbone_spec": self.backbone.spec if self.backbone else None,
            "provenance": {"fit": provenance(options, self.records)},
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
    events = Events(
        id=of_event["event_id"],
        lon=of_event["event_lon"],
        lat=of_event["event_lat"],
        mag=of_event["mag"],
        mechanism=Scenarios.of(of_event).mechanism,
    )
    stations = Stations(
        id=of_station["station_id"],
        lon=of_station["station_lon"],
        lat=of_station["station_lat"],
        vs30=(vs30[start + (counts - 1) // 2] + vs30[start + counts // 2]) / 2,
    )
    return records, Dataset(events, stations, event, station, records["rjb"], records["vs30"])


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


def _observations(
    records: Records, dataset: Dataset, backbone: Backbone | None
) -> dict[str, Observations]:
    scenarios = Scenarios.of(records)
    ln_backbone = backbone.evaluate(scenarios, records.imts)[0] if backbone else None
    found = {}
    for position, imt in enumerate(records.imts):
        rows = records.usable(imt).astype(np.int32)
        ln_motion = np.log(records.motions[imt][rows])
        names: tuple[str, ...]
        if ln_backbone is None:
            names, to_ln = ita18.COEFFICIENTS, ita18.LN10
            design, response = ita18.design(scenarios, imt)[rows], ita18.from_ln(ln_motion, imt)
        else:
            names, to_ln = ("constant",), 1.0
            design, response = np.ones((len(rows), 1)), ln_motion - ln_backbone[position, rows]
        event, station = dataset.event[rows], dataset.station[rows]
        stationary, residual = fit_stationary(names, design, response, event, to_ln)
        found[imt] = Observations(
            imt, rows, event, station, names, design, response, to_ln, stationary, residual
        )
    return found
