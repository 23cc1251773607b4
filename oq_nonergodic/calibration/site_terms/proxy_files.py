"""Users' proxy maps, cut down to the stations' region: rasters, polygons and tables of points."""

from pathlib import Path

import numpy as np

from oq_nonergodic.calibration.site_terms.proxy_classes import coded
from oq_nonergodic.calibration.site_terms.proxy_polygons import POLYGON_SUFFIXES, read_polygons
from oq_nonergodic.calibration.site_terms.proxy_rasters import read_raster
from oq_nonergodic.calibration.site_terms.tables import read_column, read_places
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.flatfile.table import read_table
from oq_nonergodic.spatial.proxies import ProxyMap, ProxyPoints

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".gz")


def read_proxy_map(
    name: str, source: str, around: tuple[Array, Array], categorical: bool
) -> ProxyMap:
    """`source` is a file, with `:FIELD` if its values are not in a field or column `name`."""
    path, field = Path(source), name
    if not path.is_file() and ":" in source:
        path, field = Path(source.rpartition(":")[0]), source.rpartition(":")[2]
    if not path.is_file():
        raise InputError(f"There is no file {source} for the proxy {name}: check its path.")
    if path.suffix.lower() in _TABLES:
        return _points(path, field, categorical)
    if path.suffix.lower() in POLYGON_SUFFIXES:
        return read_polygons(path, field, around, categorical)
    return read_raster(path, around, categorical)


def _points(path: Path, field: str, categorical: bool) -> ProxyMap:
    from scipy.spatial import KDTree

    table = read_table(path, [field])
    lon, lat = read_places(table)
    values, classes = coded(read_column(table, field), categorical, f"The {field} of {path}")
    order = np.lexsort([values, lon, lat])
    places = np.unique(on_sphere(lon, lat), axis=0)
    gaps = KDTree(places).query(places, 2)[0][:, 1]
    if len(places) < 2:
        raise InputError(f"{path} has one place only: a proxy's table must cover the region.")
    reach_km = float(np.quantile(gaps, 0.95))
    return ProxyMap(classes, points=ProxyPoints(lon[order], lat[order], values[order], reach_km))
