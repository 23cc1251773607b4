"""A proxy from a raster."""

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from oq_nonergodic.calibration.site_terms.proxy_classes import coded
from oq_nonergodic.calibration.site_terms.proxy_region import elsewhere, region_in
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.cells import MISSING_NUMBERS
from oq_nonergodic.flatfile.vs30 import RASTER_DRIVERS
from oq_nonergodic.spatial import proxies
from oq_nonergodic.spatial.proxies import ProxyMap, ProxyRaster

if TYPE_CHECKING:
    from rasterio import DatasetReader

MOST_CELLS = 4_000_000


def read_raster(path: Path, around: tuple[Array, Array], categorical: bool) -> ProxyMap:
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    try:
        with warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.io.DatasetReader(str(path.resolve()), driver=RASTER_DRIVERS) as file:
                if not file.crs or not file.count:
                    raise InputError(f"{path} has no CRS: set one, as `gdal_edit -a_srs` does.")
                if file.count > 1:
                    notice(f"{path} has {file.count} bands, and the first is used.")
                cells, transform = _window(file, around, path)
                crs = file.crs.to_wkt(version="WKT2_2019")
    except RasterioError as error:
        raise InputError(
            f"Cannot read {path} as a proxy: give a GeoTIFF, polygons (.geojson, .shp, .gpkg) or "
            "a table of points (.csv)."
        ) from error
    cells, classes = coded(cells, categorical, path)
    return ProxyMap(classes, raster=ProxyRaster(crs, transform, cells))


def _window(file: "DatasetReader", around: tuple[Array, Array], path: Path) -> tuple[Array, Array]:
    """The cells in the region, thinned to at most MOST_CELLS, and their transform."""
    crs = file.crs.to_wkt(version="WKT2_2019")
    x, y = region_in(crs, around, (file.bounds.left + file.bounds.right) / 2, path)
    to_crs = np.reshape(file.transform, (3, 3))
    columns, rows, _ = np.linalg.solve(to_crs, [x, y, np.ones(len(x))])
    top, bottom = max(math.floor(rows.min()), 0), min(math.ceil(rows.max()), file.height)
    left, right = math.floor(columns.min()), math.ceil(columns.max())
    whole_earth = 0 < proxies.full_turn(crs) < abs(file.transform.a) * (file.width + 0.5)
    if not whole_earth:
        left, right = max(left, 0), min(right, file.width)
    if top >= bottom or left >= right:
        raise elsewhere(path)
    step = math.ceil(math.sqrt((bottom - top) * (right - left) / MOST_CELLS))
    if step > 1:
        notice(f"One cell in {step} × {step} of {path} is kept, so that the model stays small.")
    # Each kept cell is the middle one of its block. A raster of the whole Earth wraps around.
    picked = np.minimum(np.arange(left, right, step) + step // 2, right - 1) % file.width
    span = (int(picked.min()), int(picked.max()) + 1)
    cells = np.empty((len(range(top, bottom, step)), len(picked)), np.float32)
    for position, start in enumerate(range(top, bottom, step)):
        row = min(start + step // 2, bottom - 1)
        line = file.read(1, window=((row, row + 1), span), masked=True)[0, picked - span[0]]
        cells[position] = line.astype(np.float32).filled(np.nan)
    cells[~np.isfinite(cells) | np.isin(cells, MISSING_NUMBERS)] = np.nan
    cells = cells * np.float32(file.scales[0]) + np.float32(file.offsets[0])
    return cells, (to_crs @ [[step, 0, left], [0, step, top], [0, 0, 1]])[:2].ravel()
