"""What a model remembers of its data: who recorded what, where, and what the fit left over."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.display import fields_repr
from oq_nonergodic.models.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Events:
    """`lon` and `lat` are where the varying terms are taken: the rupture's centre, if it is known.

    The optional columns are there if any event has them, with NaN or "" for the others.
    `epicentre_lon` and `epicentre_lat` are there if any centre is. `time` is ISO text.
    """

    id: Array
    lon: Array
    lat: Array
    mag: Array
    mechanism: Array
    depth: Array | None = None
    time: Array | None = None
    epicentre_lon: Array | None = None
    epicentre_lat: Array | None = None

    __repr__ = fields_repr


@dataclass(frozen=True, eq=False)
class Stations:
    """`vs30` is the median over the station's records."""

    id: Array
    lon: Array
    lat: Array
    vs30: Array

    __repr__ = fields_repr


@dataclass(frozen=True, eq=False)
class Dataset:
    """The records without their motions. `event` and `station` index the two tables."""

    events: Events
    stations: Stations
    event: Array
    station: Array
    rjb: Array
    vs30: Array
    rrup: Array | None = None

    __repr__ = fields_repr

    def __len__(self) -> int:
        return len(self.event)

    def scenarios(self) -> Scenarios:
        depth = None if self.events.depth is None else self.events.depth[self.event]
        other = {"event_depth": depth, "rrup": self.rrup}
        return Scenarios(
            mag=self.events.mag[self.event],
            mechanism=self.events.mechanism[self.event],
            event_lon=self.events.lon[self.event],
            event_lat=self.events.lat[self.event],
            station_lon=self.stations.lon[self.station],
            station_lat=self.stations.lat[self.station],
            vs30=self.vs30,
            rjb=self.rjb,
            other={name: values for name, values in other.items() if values is not None},
        )

    def event_counts(self, records: Array | slice = slice(None)) -> Array:
        return np.bincount(self.event[records], minlength=len(self.events.id))

    def station_counts(self, records: Array | slice = slice(None)) -> Array:
        return np.bincount(self.station[records], minlength=len(self.stations.id))


@dataclass(frozen=True, eq=False)
class Residuals:
    """One IMT's residuals and estimated terms, in ln units.

    `records` indexes the dataset. Per record: `stationary` is observed minus the stationary
    fit's median, and `total` is observed minus the model's median, so it holds the event term.

    Per event and per station of the dataset, NaN where there is no record at this IMT: the
    between-event term δBe, and the station's whole site term δS2S, which is relative to the
    model's own Vs30 scaling.
    """

    records: Array
    stationary: Array
    total: Array
    event_term: Array
    event_term_sd: Array
    site_term: Array
    site_term_sd: Array

    __repr__ = fields_repr

    def within_event(self, dataset: Dataset) -> Array:
        """Per record: `total` less the event term."""
        return self.total - self.event_term[dataset.event[self.records]]


@dataclass(frozen=True, eq=False)
class StationaryFit:
    """The ergodic least-squares fit that a model is compared with.

    `coefficients` are in the form's units, and `tau` and `phi` in ln units.
    """

    coefficients: dict[str, float]
    tau: float
    phi: float
