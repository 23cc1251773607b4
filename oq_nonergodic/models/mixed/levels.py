"""Which event, station, zone and path each record belongs to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.zones import BACKGROUND, Zoning
from oq_nonergodic.spatial.projection import Projection

_CELL_KEYS = 2**32


@dataclass(frozen=True)
class GroupingFactor:
    """One kind of random term: each record's level, among `count`."""

    level: Array
    count: int

    @property
    def is_empty(self) -> Array:
        """A mask of the levels that have no record."""
        return np.bincount(self.level, minlength=self.count) == 0


@dataclass(frozen=True, eq=False)
class Levels:
    """`event_zone` and `station_cell` are keys from `zoning`.

    An event outside every polygon is a zone of its own, with a key below BACKGROUND: it is as
    uncertain as an event in a zone without data, and tells nothing about any other place.
    """

    zoning: Zoning
    event_zone: Array
    station_cell: Array

    @classmethod
    def of(cls, zoning: Zoning, dataset: Dataset, projection: Projection) -> "Levels":
        zone = zoning.zone_keys(projection, dataset.events.lon, dataset.events.lat)
        alone = BACKGROUND - 1 - np.arange(len(zone))
        cell = zoning.site_keys(projection, dataset.stations.lon, dataset.stations.lat)
        return cls(zoning, np.where(zone == BACKGROUND, alone, zone), cell)

    @property
    def has_zones(self) -> bool:
        return bool(self.zoning.polygons or self.zoning.grid_km)

    @property
    def has_paths(self) -> bool:
        return bool(self.zoning.path_cell_km)

    @cached_property
    def zones(self) -> Array:
        """The sorted keys of the zones that have events."""
        return np.unique(self.event_zone) if self.has_zones else np.empty(0, np.int64)

    def paths(self, dataset: Dataset) -> Array:
        """The sorted keys of the paths that have records."""
        return np.unique(self._record_paths(dataset)) if self.has_paths else np.empty(0, np.int64)

    def factors(self, dataset: Dataset, records: Array) -> dict[str, GroupingFactor]:
        """All IMTs number their levels alike; a level may have none of these records."""
        factors = {
            "event": GroupingFactor(dataset.event[records], len(dataset.events.id)),
            "station": GroupingFactor(dataset.station[records], len(dataset.stations.id)),
        }
        if self.has_zones:
            zone = np.searchsorted(self.zones, self.event_zone)
            factors["zone"] = GroupingFactor(zone[dataset.event[records]], len(self.zones))
        if self.has_paths:
            paths, path = np.unique(self._record_paths(dataset), return_inverse=True)
            factors["path"] = GroupingFactor(path[records], len(paths))
        return factors

    def _record_paths(self, dataset: Dataset) -> Array:
        zone = np.searchsorted(self.zones, self.event_zone)
        return path_keys(zone[dataset.event], self.station_cell[dataset.station])


def path_keys(zone_level: Array, cell_key: Array) -> Array:
    return zone_level.astype(np.int64) * _CELL_KEYS + cell_key


def path_ends(keys: Array) -> tuple[Array, Array]:
    """The inverse of `path_keys`."""
    return keys // _CELL_KEYS, keys % _CELL_KEYS


def find(keys: Array, known: Array) -> Array:
    """Each key's position in the sorted `known`, or -1."""
    if not len(known):
        return np.full(len(keys), -1)
    position = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return np.where(known[position] == keys, position, -1)
