"""Maps of site proxies, small enough to be kept in a model file.

Each gives a number at a place (for classes, the class's index), or NaN where it has none.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.spatial.crs import from_wgs84
from oq_nonergodic.spatial.polygons import Polygons

if TYPE_CHECKING:
    from pyproj import Transformer
    from scipy.spatial import KDTree


@dataclass(frozen=True, eq=False)
class ProxyRaster:
    """`transform` takes (column, row) to the CRS's (x, y), as rasterio's first six terms do."""

    crs: str
    transform: Array
    cells: Array

    def at(self, lon: Array, lat: Array) -> Array:
        a, b, c, d, e, f = self.transform
        height, width = self.cells.shape
        x, y = to_crs(self.crs, lon, lat, near_x=c + (a * width + b * height) / 2)
        with np.errstate(invalid="ignore"):
            column = np.floor((e * (x - c) - b * (y - f)) / (a * e - b * d))
            row = np.floor((a * (y - f) - d * (x - c)) / (a * e - b * d))
        inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        values = np.full(len(x), np.nan)
        values[inside] = self.cells[row[inside].astype(int), column[inside].astype(int)]
        return values


@dataclass(frozen=True, eq=False)
class ValuedPolygons(Polygons):
    """A value for each polygon. Where two overlap, the first counts."""

    crs: str
    vertices: Array
    ring_starts: Array
    polygon_starts: Array
    values: Array

    def at(self, lon: Array, lat: Array) -> Array:
        x, y = to_crs(self.crs, lon, lat, near_x=float(self.vertices[:, 0].mean()))
        first = np.full(len(x), len(self.values))
        np.minimum.at(first, *self.holding(x, y))
        return np.append(self.values, np.nan)[first]


@dataclass(frozen=True, eq=False)
class ProxyPoints:
    """A table of places, such as a site model: the nearest one within `reach_km` counts."""

    lon: Array
    lat: Array
    values: Array
    reach_km: float

    def at(self, lon: Array, lat: Array) -> Array:
        _, nearest = self._tree.query(on_sphere(lon, lat), distance_upper_bound=self.reach_km)
        return np.append(self.values.astype(float), np.nan)[nearest]

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(on_sphere(self.lon, self.lat))


@dataclass(frozen=True, eq=False)
class ProxyMap:
    """One of the three forms. `classes` names the indices, and is empty for a numeric proxy."""

    classes: tuple[str, ...] = ()
    raster: ProxyRaster | None = None
    polygons: ValuedPolygons | None = None
    points: ProxyPoints | None = None

    def at(self, lon: Array, lat: Array) -> Array:
        form = self.raster or self.polygons or self.points
        assert form is not None
        return form.at(np.asarray(lon, float), np.asarray(lat, float))


def to_crs(crs: str, lon: Array, lat: Array, near_x: float | None = None) -> tuple[Array, Array]:
    """Coordinates in any CRS. Longitudes are put within half a turn of `near_x`, or the first."""
    transformer, turn = _transformer(crs)
    x, y = (np.array(v, float) for v in transformer.transform(lon.tolist(), lat.tolist()))
    if turn and len(x):
        x -= turn * np.round((x - (x[0] if near_x is None else near_x)) / turn)
    return x, y


def full_turn(crs: str) -> float:
    """360 degrees in a geographic CRS's own unit, and 0 for a projected one."""
    return _transformer(crs)[1]


@lru_cache(maxsize=16)
def _transformer(crs: str) -> tuple["Transformer", float]:
    transformer = from_wgs84(crs, "A proxy map's projection")
    target = transformer.target_crs
    assert target is not None
    radians = target.axis_info[0].unit_conversion_factor
    return transformer, round(2 * np.pi / radians, 6) if target.is_geographic else 0.0
