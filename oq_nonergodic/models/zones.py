"""Source zones and site cells: from places to the whole numbers that name them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.spatial.polygons import Polygons
from oq_nonergodic.spatial.projection import Projection

if TYPE_CHECKING:
    from shapely import MultiPolygon

BACKGROUND = -1
# A cell's column and row share one 32-bit key, which spans the Earth for cells of 1 km or more.
_HALF_AXIS = 2**15


@dataclass(frozen=True, eq=False)
class Zones(Polygons):
    """Named runs of polygons, in degrees; longitudes run past 180 across the date line."""

    names: Array
    vertices: Array
    ring_starts: Array
    polygon_starts: Array
    zone_starts: Array

    @classmethod
    def of(cls, names: list[str], multipolygons: "list[MultiPolygon]") -> "Zones":
        import shapely

        _, vertices, starts = shapely.to_ragged_array(multipolygons)
        return cls(np.array(names), vertices, *starts)

    @cached_property
    def shapes(self) -> Array:
        """As shapely's multipolygons."""
        import shapely

        starts = (self.ring_starts, self.polygon_starts, self.zone_starts)
        return shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, self.vertices, starts)

    def containing(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Every pair of a place and a zone that holds it, edges included."""
        point, polygon = self.holding(np.concatenate([lon - 360, lon, lon + 360]), np.tile(lat, 3))
        zone = np.searchsorted(self.zone_starts, polygon, "right") - 1
        place, zone = np.unique([point % max(len(lon), 1), zone], axis=1)
        return place, zone

    def keys(self, lon: Array, lat: Array) -> Array:
        """The first zone that holds each place, or BACKGROUND."""
        first = np.full(len(lon), len(self.names), np.int64)
        np.minimum.at(first, *self.containing(lon, lat))
        return np.where(first == len(self.names), BACKGROUND, first)


@dataclass(frozen=True, eq=False)
class Zoning:
    """Source zones, as polygons or as squares of `grid_km`; and the site cells of paths."""

    polygons: Zones | None = None
    grid_km: float | None = None
    path_cell_km: float | None = None

    def zone_keys(self, projection: Projection, lon: Array, lat: Array) -> Array:
        lon, lat = as_in_engine(lon, lat)
        if self.polygons:
            return self.polygons.keys(lon, lat)
        if self.grid_km:
            return cell_keys(projection.to_km(lon, lat), self.grid_km)
        return np.full(len(lon), BACKGROUND, np.int64)

    def site_keys(self, projection: Projection, lon: Array, lat: Array) -> Array:
        if self.path_cell_km:
            return cell_keys(projection.to_km(*as_in_engine(lon, lat)), self.path_cell_km)
        return np.zeros(len(lon), np.int64)


def as_in_engine(lon: Array, lat: Array) -> tuple[Array, Array]:
    """Five decimals, then single precision: the engine's calculators do one, the other or both."""
    lon = np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)
    lon, lat = np.round([lon, lat], 5).astype(np.float32).astype(float)
    return lon, lat


def cell_keys(xy_km: Array, size_km: float) -> Array:
    """The square that holds each point. One square is centred on the projection's origin."""
    index = np.clip(np.nan_to_num(np.floor(xy_km / size_km + 0.5)), -_HALF_AXIS, _HALF_AXIS - 1)
    column, row = (index.astype(np.int64) + _HALF_AXIS).T
    return column * 2 * _HALF_AXIS + row


def cell_indices(keys: Array) -> Array:
    """Columns and rows, counted east and north from the square on the origin."""
    return np.column_stack(np.divmod(keys, 2 * _HALF_AXIS)) - _HALF_AXIS
