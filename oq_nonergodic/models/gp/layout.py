"""Where records and sites are, which is all that their covariance depends on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.noise import Noise
from oq_nonergodic.models.gp.terms import CONSTANT, IDENTITY, Predictors, Prior, take_off
from oq_nonergodic.spatial.partition import partition
from oq_nonergodic.spatial.places import distances
from oq_nonergodic.spatial.rays import ray_shares


@dataclass(frozen=True, eq=False)
class Sites:
    """Places on the plane, and the number of the station at each (negative: none)."""

    km: Array
    station: Array

    def take(self, rows: Array | slice) -> "Sites":
        return Sites(self.km[rows], self.station[rows])


@dataclass(frozen=True, eq=False)
class RecordLayout:
    """Records sorted by event. `event` indexes `events_km`, and `station` indexes `stations`.

    `event_number` and `stations.station` are the numbers in the whole dataset.
    """

    events_km: Array
    event_number: Array
    stations: Sites
    event: Array
    station: Array
    rows: Predictors
    cell_km: float
    noise: Noise | None = None

    @classmethod
    def of(
        cls,
        events_km: Array,
        stations_km: Array,
        indices: tuple[Array, Array],
        rows: Predictors,
        cell_km: float,
        noise: Noise | None = None,
    ) -> "RecordLayout":
        event, station = (index.astype(np.uint32) for index in indices)
        stations = Sites(stations_km, np.arange(len(stations_km)))
        numbers = np.arange(len(events_km))
        return cls(events_km, numbers, stations, event, station, rows, cell_km, noise)

    def __len__(self) -> int:
        return len(self.event)

    def take(self, records: Array) -> "RecordLayout":
        """These records, in rising order, with only their own events and stations."""
        events, event = np.unique(self.event[records], return_inverse=True)
        stations, station = np.unique(self.station[records], return_inverse=True)
        return RecordLayout(
            self.events_km[events],
            self.event_number[events],
            self.stations.take(stations),
            event.astype(np.uint32),
            station.astype(np.uint32),
            self.rows.take(records),
            self.cell_km,
            self.noise and self.noise.take(records),
        )

    def members(self, by: str, values: Array | None = None) -> csr_matrix:
        """Records × the "event" or "station" side, with each record's value (1) in its column."""
        places, index = self.side(by)
        values = np.ones(len(self)) if values is None else values
        return csr_matrix((values, index, np.arange(len(self) + 1)), (len(self), len(places)))

    def side(self, by: str) -> tuple[Array, Array]:
        """The places of the "event" or "station" side, and each record's index among them."""
        return (self.events_km, self.event) if by == "event" else (self.stations.km, self.station)

    def blocks(self, by: str, size: int) -> list[Array]:
        """Disjoint sets of about `size` records at most, of neighbouring events or stations."""
        places, index = self.side(by)
        groups = partition(places, size, np.bincount(index, minlength=len(places)))
        found = [np.flatnonzero(np.isin(index, group)) for group in groups]
        # One event or station alone may have more records than a block should.
        steps = [max(round(len(block) / size), 1) for block in found]
        return [b[first::n] for b, n in zip(found, steps, strict=True) for first in range(n)]

    def station_kernel(self, prior: Prior, kernel: str, sites: Sites) -> Array:
        """Sites × this layout's stations."""
        if kernel == CONSTANT:
            return np.ones((len(sites.km), len(self.stations.km)))
        if kernel == IDENTITY:
            return (sites.station[:, None] == self.stations.station).astype(float)
        return prior.exponential(kernel, distances(sites.km, self.stations.km))

    @cached_property
    def event_starts(self) -> Array:
        """Event a has the records from event_starts[a] up to event_starts[a + 1]."""
        return np.searchsorted(self.event, np.arange(len(self.events_km) + 1))

    @cached_property
    def pairs(self) -> "EventPairs":
        first = self.event_starts[self.event]
        counts = np.diff(self.event_starts)[self.event]
        starts = np.concatenate([[0], np.cumsum(counts)])
        row = np.repeat(np.arange(len(self), dtype=np.int32), counts)
        column = (np.arange(len(row)) - (starts[:-1] - first)[row]).astype(np.int32)
        places = self.stations.km[self.station]
        directions = take_off(places - self.events_km[self.event])
        gaps = (np.abs(z[row] - z[column]) for z in (places @ [1, 1j], directions @ [1, 1j]))
        return EventPairs(row, column, starts, *gaps)

    @cached_property
    def rays(self) -> tuple[Array, csr_matrix]:
        """The centres of the cells crossed, and records × cells: the km of R in each."""
        ends = self.events_km[self.event], self.stations.km[self.station]
        centres, shares = ray_shares(*ends, self.cell_km)
        return centres, shares.multiply(self.rows.distance[:, None]).tocsr()


@dataclass(frozen=True, eq=False)
class EventPairs:
    """All pairs of records of one event, in the order of a compressed sparse row matrix."""

    row: Array
    column: Array
    starts: Array
    distance_km: Array
    take_off_chord: Array


def rank_within(group: Array, *keys: Array) -> Array:
    """Each record's position within its group, when sorted by the keys (the last one first)."""
    order = np.lexsort([*keys, group])
    rank = np.empty(len(group))
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def scattered(count: int) -> Array:
    """Sort keys that spread neighbours apart, with no random numbers: the golden sequence."""
    return np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
