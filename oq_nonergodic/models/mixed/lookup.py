"""From scenarios' coordinates to their station, zone and path, remembered for each place."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.mixed import noise
from oq_nonergodic.models.mixed.levels import Levels, find, path_keys
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.models.zones import as_in_engine
from oq_nonergodic.spatial.place_index import PlaceCache, PlaceIndex
from oq_nonergodic.spatial.places import match_stations
from oq_nonergodic.spatial.projection import Projection

_MAX_REMEMBERED = 2**24


@dataclass(frozen=True, eq=False)
class Located:
    """Each row's levels, -1 where the data have none, and the keys that name them regardless."""

    station: Array
    zone: Array
    path: Array
    site_slot: Array
    zone_key: Array
    cell_key: Array


class Lookup:
    def __init__(self, levels: Levels, dataset: Dataset, projection: Projection) -> None:
        self._levels, self._projection = levels, projection
        self._paths = levels.paths(dataset)
        self._stations_km = projection.to_km(dataset.stations.lon, dataset.stations.lat)
        self._record_counts = dataset.station_counts()
        self._forget()

    def locate(self, scenarios: Scenarios) -> Located:
        remembered = self._sites.count * (len(self._site_noise) + 8) + self._sources.count * 8
        if remembered > _MAX_REMEMBERED:
            self._forget()
        return scenarios.once(self._sites, lambda: self._locate(scenarios))

    def _locate(self, scenarios: Scenarios) -> Located:
        slot = self._sites.slots(scenarios.station_lon, scenarios.station_lat)
        station, cell_key = self._site_levels.values()[slot].T
        zone = zone_key = path = np.full(len(scenarios), -1)
        if self._levels.has_zones:
            source = self._sources.slots(scenarios.event_lon, scenarios.event_lat)
            zone, zone_key = self._source_levels.values()[source].T
        if self._levels.has_paths:
            path = find(path_keys(zone, cell_key), self._paths)
        return Located(station, zone, path, slot, zone_key, cell_key)

    def new_normals(self, rows: Located, sample: int) -> dict[str, Array]:
        """By factor, a standard normal number where the row's level has no data, else zero."""
        if sample not in self._site_noise:
            self._site_noise[sample] = PlaceCache(self._sites, partial(self._draw_sites, sample))
        found = {"station": self._site_noise[sample].values()[rows.site_slot] * (rows.station < 0)}
        if self._levels.has_zones:
            found["zone"] = _where(rows.zone < 0, sample, noise.NEW_ZONE, rows.zone_key)
        if self._levels.has_paths:
            ends = rows.zone_key, rows.cell_key
            found["path"] = _where(rows.path < 0, sample, noise.NEW_PATH, *ends)
        return found

    def _forget(self) -> None:
        self._sites, self._sources = PlaceIndex(), PlaceIndex()
        self._site_levels = PlaceCache(self._sites, self._locate_sites)
        self._source_levels = PlaceCache(self._sources, self._locate_sources)
        self._site_noise: dict[int, PlaceCache] = {}

    def _locate_sites(self, new: slice) -> Array:
        lon, lat = self._sites.lon[new], self._sites.lat[new]
        sites_km = self._projection.to_km(lon, lat)
        station = match_stations(sites_km, self._stations_km, self._record_counts)
        cell = self._levels.zoning.site_keys(self._projection, lon, lat)
        # A site at a station shares its paths too, even from across the edge of a cell.
        cell = np.where(station < 0, cell, self._levels.station_cell[station])
        return np.column_stack([station, cell])

    def _locate_sources(self, new: slice) -> Array:
        lon, lat = self._sources.lon[new], self._sources.lat[new]
        key = self._levels.zoning.zone_keys(self._projection, lon, lat)
        return np.column_stack([find(key, self._levels.zones), key])

    def _draw_sites(self, sample: int, new: slice) -> Array:
        places = as_in_engine(self._sites.lon[new], self._sites.lat[new])
        return noise.site_normals(sample, self._projection.to_km(*places))


def _where(wanted: Array, sample: int, purpose: int, *keys: Array) -> Array:
    values = np.zeros(len(wanted))
    values[wanted] = noise.normals(sample, purpose, *(key[wanted] for key in keys))
    return values
