"""The region to which proxy maps are cut."""

from pathlib import Path

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.spatial import proxies
from oq_nonergodic.spatial.projection import Projection

_MARGIN_KM = 200.0


def region(projection: Projection, stations_km: Array) -> tuple[Array, Array]:
    """Places that cover the stations and a margin around them, the middle one first."""
    low, high = stations_km.min(axis=0) - _MARGIN_KM, stations_km.max(axis=0) + _MARGIN_KM
    lattice = np.stack(np.meshgrid(*np.linspace(low, high, 25).T), axis=-1).reshape(-1, 2)
    return projection.to_degrees(np.vstack([(low + high) / 2, lattice]))


def region_in(
    crs: str, around: tuple[Array, Array], middle: float, path: Path
) -> tuple[Array, Array]:
    """The region in a map's CRS, in one piece even across the date line."""
    centre = proxies.to_crs(crs, around[0][:1], around[1][:1], near_x=middle)[0][0]
    x, y = proxies.to_crs(crs, *around, near_x=centre)
    finite = np.isfinite(x) & np.isfinite(y)
    if not finite.any():
        raise elsewhere(path)
    return x[finite], y[finite]


def elsewhere(path: Path | str) -> InputError:
    return InputError(
        f"{path} covers none of the stations: check its CRS, and that their longitudes and "
        "latitudes are not swapped."
    )
