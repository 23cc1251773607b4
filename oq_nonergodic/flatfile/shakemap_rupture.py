"""ShakeMap's `rupture.json`: GeoJSON whose `metadata` hold the origin.

The geometry is a point, or a ring for each strand. A ring runs along the top edge, back along the
bottom edge with as many vertices, and closes on its first.
"""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.common import mechanisms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile import unpacking

_RAKES = {"SS": 0.0, "NM": -90.0, "RS": 90.0}
_ORIGIN = {"mag": (0, 10), "lon": (-360, 360), "lat": (-90, 90), "depth": (-10, 800)}
_ANGLES = {"rake": (-180, 360), "strike": (0, 360), "dip": (0, 90)}


@dataclass(frozen=True, eq=False)
class ShakeMapRupture:
    """Degrees and km. What the file leaves unknown is NaN, and a point has no `strands`.

    A strand is (top, bottom) × vertices × (lon, lat, depth), and both edges run the same way.
    """

    mag: float
    hypocentre: tuple[float, float, float]
    rake: float
    strike: float
    dip: float
    strands: tuple[Array, ...]


def read_shakemap_rupture(path: str | os.PathLike[str]) -> ShakeMapRupture:
    name = Path(path).name
    try:
        document = json.loads(unpacking.decoded(unpacking.read_bytes(Path(path)), name))
        metadata = dict(document["metadata"])
        geometries = [dict(feature["geometry"]) for feature in document["features"]]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{name} is not a ShakeMap rupture: give a whole rupture.json, with its `metadata` "
            "and its `features`."
        ) from error
    values = {key: _number(metadata, key, span, name) for key, span in (_ORIGIN | _ANGLES).items()}
    if missing := [key for key in _ORIGIN if math.isnan(values[key])]:
        raise InputError(
            f"The metadata of {name} have no {', '.join(missing)}: copy that from event.xml."
        )
    rings = [ring for geometry in geometries for ring in _rings(geometry, name)]
    return ShakeMapRupture(
        values["mag"],
        (_wrapped(values["lon"]), values["lat"], values["depth"]),
        _rake(str(metadata.get("mech") or "ALL").strip().upper(), values["rake"], name),
        values["strike"],
        values["dip"],
        tuple(_strand(ring, f"Polygon {k + 1} of {name}") for k, ring in enumerate(rings)),
    )


def _rake(mech: str, rake: float, name: str) -> float:
    """ShakeMap writes a rake of 0 where it has none."""
    if mech not in (*_RAKES, "ALL"):
        raise InputError(f"{name} has mech = {mech[:20]!r}: write SS, NM, RS or ALL.")
    if rake != 0 and not math.isnan(rake):
        if mech != "ALL" and len(set(mechanisms.from_rake(np.array([rake, _RAKES[mech]])))) > 1:
            notice(
                f"{name} has mech {mech} and a rake of {rake:g}, which differ: the rake is used."
            )
        return _wrapped(rake) if rake > 180 else rake
    if mech == "ALL":
        notice(
            f"The mechanism of {name} is unknown (mech ALL, and a rake of 0 or none), so medians "
            "are those of no particular one: give mech SS, NM or RS, or the rake."
        )
    elif rake == 0 and mech != "SS":
        notice(f"{name} has mech {mech}, so its rake of 0 is taken for {_RAKES[mech]:g}.")
    return _RAKES.get(mech, math.nan)


def _rings(geometry: dict[str, Any], name: str) -> list[Any]:
    kind, coordinates = geometry.get("type"), geometry.get("coordinates")
    if kind == "Point":
        return []
    polygons = [coordinates] if kind == "Polygon" else coordinates
    if kind not in ("Polygon", "MultiPolygon") or not (
        isinstance(polygons, list) and polygons and all(p and isinstance(p, list) for p in polygons)
    ):
        raise InputError(f"The geometry of {name} is no Point or MultiPolygon: give one of those.")
    return [ring for polygon in polygons for ring in polygon]


def _strand(ring: Any, where: str) -> Array:
    try:
        points = np.array(ring, float)
    except (ValueError, TypeError, OverflowError):
        points = np.zeros(0)
    if points.shape[1:] != (3,) or not (np.abs(points) <= [360, 90, 800]).all():
        raise InputError(f"{where} has a wrong vertex: give each as lon, lat and depth in km.")
    points[:, 0] = np.where(np.abs(points[:, 0]) > 180, _wrapped(points[:, 0]), points[:, 0])
    if (points[0] == points[-1]).all():
        points = points[:-1]
    half = len(points) // 2
    if half >= 2 and len(points) == 2 * half:
        # Older files start at another vertex. The right start puts the edges farthest apart.
        turned = [np.roll(points, -start, axis=0) for start in range(len(points))]
        strands = [np.array([each[:half], each[: half - 1 : -1]]) for each in turned]
        valid = [each for each in strands if (each[0, :, 2] < each[1, :, 2]).all()]
        if valid and valid[0] is strands[0]:
            return valid[0]
        if valid:
            return max(valid, key=lambda each: float(np.sum(each[1, :, 2] - each[0, :, 2])))
    raise InputError(
        f"{where} is no fault: list its top edge, and then as many deeper vertices back along "
        "its bottom edge."
    )


def _number(metadata: dict[str, Any], key: str, span: tuple[int, int], name: str) -> float:
    given = metadata.get(key)
    try:
        value = math.nan if given in (None, "") else float(given)
    except (ValueError, TypeError, OverflowError):
        value = math.inf
    if value < span[0] or value > span[1]:
        raise InputError(
            f"{name} has {key} = {str(given)[:40]}: give a number from {span[0]} to {span[1]}."
        )
    return value


def _wrapped(degrees: Any) -> Any:
    return (degrees + 180) % 360 - 180
