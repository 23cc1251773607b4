"""The one map projection in which a model measures distance."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.spatial.crs import from_wgs84

_NOTABLE_DISTORTION = 0.05


@dataclass(frozen=True)
class Projection:
    """WGS84 degrees to kilometres on a plane, and back."""

    crs: str

    @classmethod
    def choose(cls, lon: Array, lat: Array, crs: str | None = None) -> "Projection":
        """`crs` if given, else the azimuthal equidistant projection centred on the places."""
        projection = cls(crs or _centred_on(lon, lat))
        distortion = projection._distortion(lon, lat)
        if crs and not distortion < 1:
            raise InputError(f"--crs {crs} does not cover the data: choose another, or omit it.")
        if distortion > _NOTABLE_DISTORTION:
            advice = "omit --crs" if crs else "fit one region at a time"
            notice(f"The projection distorts distances by up to {distortion:.0%}: {advice}.")
        return projection

    @classmethod
    def centred_on(cls, lon: Array, lat: Array) -> "Projection":
        """For maps and neighbourhoods, where distortion does no harm."""
        return cls(_centred_on(lon, lat))

    @property
    def wkt(self) -> str:
        return str(_transformer(self.crs)[0].target_crs.to_wkt())

    @property
    def km_per_unit(self) -> float:
        """Kilometres in one unit of the CRS's own axes."""
        return _transformer(self.crs)[1]

    def to_km(self, lon: Array, lat: Array) -> Array:
        """Easting and northing in km, along a new last axis."""
        transformer, km = _transformer(self.crs)
        lon, lat = np.asarray(lon, float), np.asarray(lat, float)
        return np.stack(_transform(transformer, lon, lat, "FORWARD"), axis=-1) * km

    def to_degrees(self, xy_km: Array) -> tuple[Array, Array]:
        transformer, km = _transformer(self.crs)
        xy = np.asarray(xy_km, float) / km
        return _transform(transformer, xy[..., 0], xy[..., 1], "INVERSE")

    def _distortion(self, lon: Array, lat: Array) -> float:
        """The worst relative error of a short step north or east from any of the places."""
        from pyproj import Geod

        lon, lat = np.unique(np.column_stack([lon, lat]), axis=0).T
        errors = []
        for azimuth in (0.0, 90.0):
            step = np.full(len(lon), azimuth), np.full(len(lon), 1000.0)
            to_lon, to_lat, _ = Geod(ellps="WGS84").fwd(*(v.tolist() for v in (lon, lat, *step)))
            with np.errstate(invalid="ignore"):
                km = np.linalg.norm(self.to_km(to_lon, to_lat) - self.to_km(lon, lat), axis=-1)
            errors.append(np.abs(km - 1))
        return float(np.max(errors))


def _transform(transformer: Any, a: Array, b: Array, direction: str) -> tuple[Array, Array]:
    # pyproj takes an array of one element for a scalar, which NumPy deprecates.
    flat = (a.item(), b.item()) if a.size == 1 else (a.ravel(), b.ravel())
    first, second = transformer.transform(*flat, direction=direction)
    return np.reshape(first, a.shape), np.reshape(second, a.shape)


def _centred_on(lon: Array, lat: Array) -> str:
    # The mean of unit vectors has no seam at the date line.
    lon, lat = np.radians(np.unique(np.column_stack([lon, lat]), axis=0).T)
    x, y, z = np.mean([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    lon_0, lat_0 = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return f"+proj=aeqd +lat_0={lat_0:.8f} +lon_0={lon_0:.8f} +datum=WGS84 +units=m +no_defs"


@lru_cache(maxsize=16)
def _transformer(crs: str) -> tuple[Any, float]:
    transformer = from_wgs84(crs, f"'{crs}'")
    target = transformer.target_crs
    if target is None or not target.is_projected:
        raise InputError(f"'{crs}' is not a projected CRS: give one such as EPSG:32633.")
    return transformer, target.axis_info[0].unit_conversion_factor / 1000
