"""Coordinate reference systems that come from users and from model files."""

import re
from typing import TYPE_CHECKING

from oq_nonergodic.common.errors import InputError

if TYPE_CHECKING:
    from pyproj import Transformer

# A model file is data, and these options would make PROJ open other files.
_OPENS_FILES = re.compile(r"grids|parameterfile|(file|init|model)\s*=", re.IGNORECASE)


def from_wgs84(crs: str, label: str) -> "Transformer":
    """The transformer from longitude and latitude to `crs`, which refusals call `label`."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    if _OPENS_FILES.search(crs):
        raise InputError(f"{label} refers to other files: give an EPSG code instead.")
    try:
        return Transformer.from_crs("EPSG:4326", CRS.from_user_input(crs), always_xy=True)
    except ProjError as error:
        raise InputError(f"{label} is not a known CRS: give a code such as EPSG:32633.") from error
