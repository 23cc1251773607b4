"""The centre of each rupture, as two more rupture parameters of the engine's contexts.

The engine builds the contexts of point and area sources without a rupture, and leaves the two at
zero there. That stands for the hypocentre.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.engine.attachment.changes import EngineChanges

PARAMETERS = ("rupture_lon", "rupture_lat")
# Of the length. A stored rupture is rounded to single precision, which moves it by about a metre.
_MIDWAY = 0.01


def register(engine: EngineChanges) -> None:
    engine.wrap("hazardlib.contexts:ContextMaker.get_rparams", "self, rup")(_with_centre)


def centre_of(rupture: Any) -> tuple[float, float]:
    """Longitude and latitude of the surface's centroid; for a point source, of the hypocentre."""
    surface = rupture.surface
    if not surface or _is_of_point_source(rupture):
        return rupture.hypocenter.longitude, rupture.hypocenter.latitude
    if hasattr(surface, "surfaces"):
        x, y, z = np.sum([_moment(section) for section in surface.surfaces], axis=0)
    else:
        x, y, z = _mean(_nodes(surface))
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def centres_in(rows: Array) -> dict[str, Array]:
    """The centres of a context's rows, with the hypocentre wherever it has none."""
    lon, lat = (rows[name] for name in PARAMETERS)
    known = np.isfinite(lon) & ((lon != 0) | (lat != 0))
    return {
        name: np.where(known, rows[name], rows[hypocentre]).astype(float, copy=False)
        for name, hypocentre in zip(PARAMETERS, ("hypo_lon", "hypo_lat"), strict=True)
    }


def _with_centre(
    engine_parameters: Callable[..., Any], maker: Any, rupture: Any, *more: Any, **keywords: Any
) -> Any:
    required: set[str] = getattr(maker, "REQUIRES_RUPTURE_PARAMETERS", set())
    if PARAMETERS[0] not in required:
        return engine_parameters(maker, rupture, *more, **keywords)
    maker = copy.copy(maker)  # the engine refuses parameters that it does not know
    maker.REQUIRES_RUPTURE_PARAMETERS = required.difference(PARAMETERS)
    found = engine_parameters(maker, rupture, *more, **keywords)
    return found | dict(zip(PARAMETERS, centre_of(rupture), strict=True))


def _is_of_point_source(rupture: Any) -> bool:
    """An event set's rupture names no source. A point's is a plane with its hypocentre midway.

    It may have been slid along its dip, to fit between the source's depths.
    """
    if not (type(rupture).__name__.startswith("Parametric") and _is_planar(rupture.surface)):
        return False
    left, right = _nodes(rupture.surface)[0]
    hypocentre = rupture.hypocenter
    top = _cartesian(hypocentre.longitude, hypocentre.latitude) - (left + right) / 2
    return bool(abs(top @ (right - left)) <= _MIDWAY * np.sum((right - left) ** 2))


def _is_planar(surface: Any) -> bool:
    return hasattr(surface, "corner_lons")


def _nodes(surface: Any) -> Array:
    """Down the dip × along the strike × 3, on the unit sphere. Kite surfaces have gaps of NaN."""
    if _is_planar(surface):
        return _cartesian(surface.corner_lons, surface.corner_lats).reshape(2, 2, 3)
    return _cartesian(surface.mesh.lons, surface.mesh.lats)


def _mean(nodes: Array) -> Array:
    points = nodes.reshape(-1, 3)
    return np.mean(points[np.isfinite(points[:, 0])], axis=0)


def _moment(section: Any) -> Array:
    """Its centre times its area, kept on it because thousands of ruptures share a section."""
    if "_first_moment" not in vars(section):
        section._first_moment = _mean(_nodes(section)) * section.get_area()
    return np.asarray(section._first_moment)


def _cartesian(lon: Any, lat: Any) -> Array:
    lon, lat = np.radians(lon, dtype=float), np.radians(lat, dtype=float)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
