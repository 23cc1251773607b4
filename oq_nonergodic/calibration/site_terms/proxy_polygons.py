"""A proxy from a file of polygons."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.calibration.site_terms.proxy_classes import coded
from oq_nonergodic.calibration.site_terms.proxy_region import elsewhere, region_in
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile import unpacking
from oq_nonergodic.flatfile.cells import key
from oq_nonergodic.spatial import proxies
from oq_nonergodic.spatial.proxies import ProxyMap, ValuedPolygons

MOST_VERTICES = 500_000
_GEOJSON = (".geojson", ".json")
POLYGON_SUFFIXES = (*_GEOJSON, ".shp", ".gpkg")


def read_polygons(
    path: Path, field: str, around: tuple[Array, Array], categorical: bool
) -> ProxyMap:
    import shapely

    crs, shapes, labels = _features(path, field)
    west, _, east, _ = shapely.total_bounds(shapes)
    x, y = region_in(crs, around, (west + east) / 2, path)
    box, turn = shapely.box(x.min(), y.min(), x.max(), y.max()), proxies.full_turn(crs)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    if turn:
        turns = np.round((shapely.get_x(shapely.centroid(shapely.envelope(parts))) - x[0]) / turn)
        for count in np.unique(turns):
            moved = turns == count
            parts[moved] = shapely.transform(parts[moved], lambda xy, by=count * turn: xy - [by, 0])
    near = shapely.intersects(shapely.envelope(parts), box)
    parts, kept = shapely.get_parts(
        shapely.intersection(shapely.make_valid(parts[near]), box), return_index=True
    )
    areas = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    if not areas.any():
        raise elsewhere(path)
    _, vertices, starts = shapely.to_ragged_array(_simplified(parts[areas], path), include_z=False)
    values, classes = coded(labels[owner[near][kept[areas]]], categorical, f"The {field} of {path}")
    return ProxyMap(classes, polygons=ValuedPolygons(crs, vertices, starts[0], starts[1], values))


def _simplified(polygons: Array, path: Path) -> Array:
    import shapely

    tolerance = math.sqrt(shapely.area(polygons).sum()) * 1e-5
    for attempt in range(10):
        if shapely.get_num_coordinates(polygons).sum() <= MOST_VERTICES:
            if attempt:
                notice(f"The outlines in {path} are simplified, so that the model stays small.")
            return polygons
        polygons = shapely.simplify(polygons, tolerance * 2**attempt)
    raise InputError(f"{path} has too many polygons to keep: dissolve them, or give a raster.")


def _features(path: Path, field: str) -> tuple[str, Array, Array]:
    """The CRS, the polygons and each one's value."""
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    try:
        crs, features = _geojson(path) if path.suffix.lower() in _GEOJSON else _layer(path)
        features = [f for f in features if f["geometry"] and "Polygon" in f["geometry"]["type"]]
        shapes = np.array([shape(feature["geometry"]) for feature in features], object)
        rows = [{key(k): v for k, v in (f["properties"] or {}).items()} for f in features]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OSError, ShapelyError) as error:
        raise InputError(f"Cannot read polygons from {path}: export it again.") from error
    if not rows:
        raise InputError(f"{path} holds no polygons: give a map of areas.")
    fields = sorted({name for row in rows for name in row})
    if key(field) not in fields:
        raise InputError(
            f"{path} has no field {field}: write {path}:FIELD, with one of {', '.join(fields)}."
        )
    labels = [row.get(key(field)) for row in rows]
    if all(label is None or isinstance(label, int | float) for label in labels):
        return crs, shapes, np.array(labels, float)
    return crs, shapes, np.array(["" if label is None else str(label) for label in labels])


def _geojson(path: Path) -> tuple[str, list[Any]]:
    content = json.loads(unpacking.decoded(unpacking.read_bytes(path), str(path)))
    crs = (content.get("crs") or {}).get("properties", {}).get("name", "EPSG:4326")
    return str(crs), content["features"]


def _layer(path: Path) -> tuple[str, list[Any]]:
    try:
        import fiona
    except ImportError as error:
        raise InputError(f"Reading {path} needs fiona: install it, or give GeoJSON.") from error
    with fiona.open(path.resolve(), enabled_drivers=["ESRI Shapefile", "GPKG"]) as layer:
        if not layer.crs:
            raise InputError(f"{path} has no CRS: set one, as `ogr2ogr -a_srs` does.")
        return layer.crs_wkt, list(layer)
