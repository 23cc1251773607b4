"""Vs30 for stations that have none: one value for all, or the cells of a raster."""

import os
import warnings
from pathlib import Path

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile.draft import Draft

# Formats that hold their own cells. Others, such as VRT, may point to any file or server.
RASTER_DRIVERS = ["GTiff", "AAIGrid", "EHdr", "ENVI", "HFA", "netCDF", "GSBG", "GS7BG", "XYZ"]
_LEAST, _MOST = 50.0, 5000.0


def fill_vs30(draft: Draft, source: float | str) -> None:
    """A station that has a Vs30 in any of its records keeps that one in all."""
    own = np.where(draft["vs30"] > 0, draft["vs30"], np.nan)
    if "station_id" in draft.columns:
        stated = np.isfinite(own) & (draft["station_id"] != "")
        known = dict(zip(draft["station_id"][stated].tolist(), own[stated].tolist(), strict=True))
        of_station = np.array([known.get(name, np.nan) for name in draft["station_id"].tolist()])
        draft.mark(np.isnan(own) & np.isfinite(of_station), "Vs30 of the station's other records")
        own = np.where(np.isnan(own), of_station, own)
    gaps, filled = np.isnan(own), np.full(len(own), np.nan)
    if isinstance(source, str):
        lon, lat = draft["station_lon"][gaps], draft["station_lat"][gaps]
        filled[gaps], label = (
            _from_raster(source, lon, lat),
            f"Vs30 from {os.path.basename(source)}",
        )
    else:
        filled[gaps], label = source, f"Vs30 of {source:g} m/s, from --vs30"
    draft.columns["vs30"] = np.where(gaps, filled, own)
    if "vs30measured" in draft.columns and draft["vs30measured"].dtype.kind == "f":
        draft["vs30measured"][gaps] = 0
    draft.mark(np.isfinite(filled), label)


def value_or_path(given: float | str | os.PathLike[str]) -> float | str:
    """A number of m/s, which the command line gives as text, or the path of a raster."""
    try:
        value = float(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        if not Path(str(given)).is_file():
            raise InputError(
                f"--vs30 {given} is neither a number nor a file: give m/s, or a raster."
            ) from None
        return str(given)
    if not _LEAST <= value <= _MOST:
        raise InputError(f"--vs30 is {value:g}: give m/s, from {_LEAST:g} to {_MOST:g}.")
    return value


def _from_raster(path: str, lon: Array, lat: Array) -> Array:
    """NaN outside the raster, and in its empty cells."""
    import rasterio
    from pyproj import Transformer
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    places, index = np.unique(np.column_stack([lon, lat]), axis=0, return_inverse=True)
    values = np.full(len(places), np.nan)
    try:
        with warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.io.DatasetReader(os.path.abspath(path), driver=RASTER_DRIVERS) as file:
                if not file.crs or not file.count:
                    raise InputError(f"{path} has no CRS: set one, as `gdal_edit -a_srs` does.")
                to_crs = Transformer.from_crs(4326, file.crs.to_wkt(), always_xy=True)
                x, y = to_crs.transform(*places.T)
                if file.crs.is_geographic:
                    x = (x - file.bounds.left) % 360 + file.bounds.left
                columns, rows = np.floor(
                    np.reshape(~file.transform, (3, 3))[:2] @ [x, y, np.ones(len(x))]
                )
                inside = (
                    (rows >= 0) & (rows < file.height) & (columns >= 0) & (columns < file.width)
                )
                for at in np.flatnonzero(inside):
                    window = tuple(
                        (int(start), int(start) + 1) for start in (rows[at], columns[at])
                    )
                    cell = file.read(1, window=window, masked=True).astype(float).filled(np.nan)
                    values[at] = cell[0, 0] * file.scales[0] + file.offsets[0]
    except RasterioError as error:
        raise InputError(f"Cannot read {path} as a raster for --vs30: give a GeoTIFF.") from error
    values[~(values > 0)] = np.nan
    if len(values) and np.isnan(values).all():
        raise InputError(
            f"{path} covers none of the stations that lack a Vs30: give one that does."
        )
    if len(values) and not _LEAST <= np.nanmedian(values) <= _MOST:
        raise InputError(
            f"{path} has a median of {np.nanmedian(values):g} at the stations: give Vs30 in m/s."
        )
    return np.asarray(values[index.ravel()])
