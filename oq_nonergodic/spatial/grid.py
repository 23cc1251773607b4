"""Square cells on a model's projection."""

import math
from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.spatial.projection import Projection


@dataclass(frozen=True)
class Grid:
    """Rows run from north to south, as in an image. `west_km` and `north_km` are outer edges."""

    west_km: float
    north_km: float
    spacing_km: float
    rows: int
    columns: int

    @classmethod
    def around(cls, points_km: Array, spacing_km: float, margin_km: float = 0.0) -> "Grid":
        """The cells that hold the points and a margin, with edges on multiples of the spacing."""
        west, south = (math.floor(v / spacing_km) for v in points_km.min(axis=0) - margin_km)
        east, north = (math.floor(v / spacing_km) + 1 for v in points_km.max(axis=0) + margin_km)
        # GDAL takes the cell size from the step between centres, so it needs two each way.
        rows, columns = max(north - south, 2), max(east - west, 2)
        return cls(west * spacing_km, north * spacing_km, float(spacing_km), rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def x_km(self) -> Array:
        """The centre of each column."""
        return self.west_km + (np.arange(self.columns) + 0.5) * self.spacing_km

    @property
    def y_km(self) -> Array:
        """The centre of each row."""
        return self.north_km - (np.arange(self.rows) + 0.5) * self.spacing_km

    @property
    def extent_km(self) -> tuple[float, float, float, float]:
        """The west, east, south and north edges."""
        width, height = self.columns * self.spacing_km, self.rows * self.spacing_km
        return self.west_km, self.west_km + width, self.north_km - height, self.north_km

    def centres_km(self) -> Array:
        """Rows × columns × (easting, northing)."""
        return np.stack(np.meshgrid(self.x_km, self.y_km), axis=-1)

    def holds(self, points_km: Array) -> bool:
        west, east, south, north = self.extent_km
        return bool(np.all((points_km >= (west, south)) & (points_km <= (east, north))))

    def near(self, points_km: Array, reach_km: float) -> Array:
        """A mask of the cells that hold a point, or whose centre is within reach of one."""
        from scipy.spatial import KDTree

        reach_km = max(reach_km, 0.71 * self.spacing_km)
        gap, _ = KDTree(points_km).query(self.centres_km(), distance_upper_bound=reach_km)
        return np.asarray(np.isfinite(gap))

    def weighted_count(self, points_km: Array, bandwidth_km: float) -> Array:
        """At each cell, the sum over the points of exp(-½ (distance / bandwidth)²)."""
        by_row, by_column = (
            np.exp(-0.5 * ((centres[:, None] - along) / bandwidth_km) ** 2)
            for centres, along in zip((self.y_km, self.x_km), points_km.T[::-1], strict=True)
        )
        return np.asarray(by_row @ by_column.T)

    def transform(self, km_per_unit: float) -> tuple[float, ...]:
        """GDAL's six-number geotransform, in the units of the CRS."""
        numbers = (self.west_km, self.spacing_km, 0.0, self.north_km, 0.0, -self.spacing_km)
        return tuple(number / km_per_unit for number in numbers)


def portable_wkt(projection: Projection) -> str:
    """The CRS as a GIS of any age reads it.

    PROJ 9.2 gave the azimuthal equidistant projection a new code in WKT 2, which older releases
    cannot transform. WKT 1 names it as it always did.
    """
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    described = CRS.from_wkt(projection.wkt).to_json_dict()
    if described.get("name") == "unknown":
        described["name"] = "Projection of the model"
    try:
        return str(CRS.from_json_dict(described).to_wkt("WKT1_GDAL"))
    except CRSError:
        return projection.wkt
