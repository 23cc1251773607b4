"""Source zones from GeoJSON, or from the area sources of an engine source model (NRML)."""

import io
import json
import os
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.headers import loose
from oq_nonergodic.models.zones import Zones

if TYPE_CHECKING:
    from shapely import MultiPolygon

_NAME_PROPERTIES = ("name", "zone", "id")
_OTHER_NAME_PROPERTIES = ("zone_name", "zone_id", "source_name", "source_id", "label", "code")
_EDGE_STEP_KM = 10.0
_FORMATS = "give GeoJSON polygons, or a source model with area sources"

# A zone's name, and the rings of each of its polygons, the outer one first.
Outline = tuple[str, list[list[Array]]]


def read_zones(path: str | os.PathLike[str]) -> Zones:
    """The format is told by the content, whatever the file's name."""
    try:
        limits.check(
            limits.UNPACKED_BYTES, Path(path).stat().st_size, str(path), "keep its polygons"
        )
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check its path.") from error
    start = content[:4096].decode(json.detect_encoding(content), "ignore").lstrip()[:1]
    if start not in ("{", "<"):
        raise InputError(f"{path} is neither GeoJSON nor XML: {_FORMATS}.")
    outlines, others = (_geojson if start == "{" else _source_model)(content, str(path))
    if not outlines:
        raise InputError(f"{path} holds no polygon: {_FORMATS}.")
    if others:
        notice(f"{path}: {others} entries that are not areas define no zone.")
    names = _distinct([name for name, _ in outlines])
    return Zones.of(names, [_multipolygon(outline, str(path)) for outline in outlines])


def _geojson(content: bytes, path: str) -> tuple[list[Outline], int]:
    try:
        document = json.loads(content)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not in UTF-8, as GeoJSON must be: save it so.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}): export it again.") from error
    features = document.get("features", [document])
    outlines = []
    for number, feature in enumerate(features if isinstance(features, list) else [], start=1):
        try:
            if polygons := _polygons(feature.get("geometry", feature)):
                outlines.append((_feature_name(feature, number), polygons))
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"Feature {number} of {path} is not valid GeoJSON: export the file again."
            ) from error
    return outlines, len(features) - len(outlines) if outlines else 0


def _polygons(geometry: dict[str, Any] | None) -> list[list[Array]]:
    kind = geometry["type"] if geometry else None
    if not geometry or kind not in ("Polygon", "MultiPolygon", "GeometryCollection"):
        return []
    if kind == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    return [
        [np.array([(point[0], point[1]) for point in ring], float) for ring in rings]
        for rings in polygons
        if rings
    ]


def _feature_name(feature: dict[str, Any], number: int) -> str:
    properties = {loose(key): value for key, value in (feature.get("properties") or {}).items()}
    given = [*(properties.get(key) for key in _NAME_PROPERTIES), feature.get("id")]
    given += [properties.get(loose(key)) for key in _OTHER_NAME_PROPERTIES]
    if properties and all(value in (None, "") for value in given):
        notice(
            f"Zones are numbered, and their properties ({', '.join(list(properties)[:8])}) are not "
            "used: to name the zones, give each a property called name."
        )
    name = next(str(value).strip() for value in [*given, number] if value not in (None, ""))
    return name.encode(errors="replace").decode()


def _source_model(content: bytes, path: str) -> tuple[list[Outline], int]:
    """Read without the engine, which calibration does not otherwise need."""
    outlines, others = [], 0
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(content)):
            tag = element.tag.rpartition("}")[2]
            if tag == "logicTree":
                raise InputError(f"{path} is a logic tree: give one of its source models instead.")
            if tag == "areaSource":
                outlines.append(_area_source(element, path))
            if tag.endswith("Source"):
                others += tag != "areaSource"
                element.clear()
    except InputError:
        raise
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not valid XML ({error}): mend or export it again.") from error
    return outlines, others


def _area_source(source: ElementTree.Element, path: str) -> Outline:
    name = source.get("id", "")
    words = (source.findtext(".//{*}exterior//{*}posList") or "").split()
    try:
        ring = np.array(words, float).reshape(-1, 2)
    except ValueError as error:
        raise InputError(
            f"Area source {name} of {path} has a faulty posList: write longitude and latitude "
            "in pairs."
        ) from error
    _check_ring(ring, name, path)
    return name, [[_along_great_circles(ring)]]


def _along_great_circles(ring: Array) -> Array:
    """The engine's edges are great circles, which bow away from straight lines in degrees."""
    from pyproj import Geod

    sphere, points = Geod(a=6371.0, f=0.0), []
    for start, end in pairwise([*ring.tolist(), ring[0].tolist()]):
        count = int(sphere.inv(*start, *end)[2] / _EDGE_STEP_KM)
        # Two neighbours get the same points on their common edge, so no gap opens between them.
        (lon_a, lat_a), (lon_b, lat_b) = sorted([start, end])
        between = sphere.npts(lon_a, lat_a, lon_b, lat_b, count) if count else []
        points += [start, *(between if start < end else between[::-1])]
    return np.array(points)


def _multipolygon(outline: Outline, path: str) -> "MultiPolygon":
    import shapely

    name, polygons = outline
    parts = []
    for rings in polygons:
        for ring in rings:
            _check_ring(ring, name, path)
        shell, *holes = map(_unwrapped, rings)
        for hole in holes:
            hole[:, 0] += 360 * np.round((shell[:, 0].mean() - hole[:, 0].mean()) / 360)
        parts.append(shapely.Polygon(shell, holes))
        if not parts[-1].is_valid:
            raise InputError(
                f"Zone {name} of {path} is not a valid polygon "
                f"({shapely.is_valid_reason(parts[-1])}): mend its outline."
            )
    return shapely.MultiPolygon(list(shapely.get_parts(shapely.union_all(parts))))


def _check_ring(ring: Array, name: str, path: str) -> None:
    if len(ring) < 3:
        raise InputError(f"Zone {name} of {path} has fewer than three corners: mend its outline.")
    if not np.all(np.abs(ring) <= (360, 90)):
        raise InputError(
            f"Zone {name} of {path} is not in degrees of longitude and latitude, in that order: "
            "export it in WGS84 (EPSG:4326)."
        )


def _unwrapped(ring: Array) -> Array:
    """An edge goes the short way round the Earth, unless it runs from -180 to 180."""
    step = np.diff(ring[:, 0], prepend=ring[0, 0])
    turns = np.where(np.abs(step) == 360, 0, np.round(step / 360))
    return np.column_stack([ring[:, 0] - 360 * np.cumsum(turns), ring[:, 1]])


def _distinct(names: list[str]) -> list[str]:
    """A name that several zones have gets each one's position in the file."""
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} #{i}" for i, name in enumerate(names, start=1)]
