"""A scenario job's one rupture, however it is given."""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.shakemap_rupture import ShakeMapRupture, read_shakemap_rupture
from oq_nonergodic.spatial.projection import Projection

_MESH_KM, _MOST_NODES = 1.0, 10_000
# How far the fourth corner and the angle of a plane may be from a rectangle's, as a share.
_RECTANGLE_WITHIN = 0.02


@dataclass(frozen=True, eq=False)
class ScenarioRupture:
    """The engine's `rupture`, and its tectonic region type where the job states one."""

    rupture: Any
    region_type: str | None = None
    mechanism_known: bool = True


def read_rupture(job: Any) -> ScenarioRupture:
    from openquake.commonlib import readinput
    from openquake.hazardlib.shakemap import parsers

    path = job.inputs.get("rupture_model", "")
    if path.endswith(".csv"):
        return _from_csv(path)
    if path.lower().endswith("json"):
        given = read_shakemap_rupture(path)
        rupture = _from_shakemap(given, Path(path).name)
        if given.strands:
            _move_hypocentre(rupture)
        return ScenarioRupture(rupture, mechanism_known=not math.isnan(given.rake))
    if path and not path.endswith(".xml"):
        raise InputError(f"{Path(path).name} is no rupture: give XML, CSV or ShakeMap's JSON.")
    if not path and (lacking := {"lon", "lat", "dep", "mag", "rake"} - set(job.rupture_dict)):
        raise InputError(f"rupture_dict has no {', '.join(sorted(lacking))}: add that.")
    rupture = readinput.get_rupture(job)
    if hasattr(parsers, "adjust_hypocenter"):  # engine 3.23 leaves it where it is
        _move_hypocentre(rupture)
    if type(plane := rupture.surface).__name__ == "PlanarSurface":
        # The engine stores a plane by its corners, and works out its strike and dip again.
        corners = [plane.corner_lons, plane.corner_lats, plane.corner_depths]
        rupture.surface = type(plane).from_array(np.array(corners, np.float32))
    return ScenarioRupture(rupture, None if path else job.rupture_dict.get("trt"))


def _from_csv(path: str) -> ScenarioRupture:
    from openquake.hazardlib.source import rupture as ruptures

    table = getattr(ruptures, "get_ruptures_aw", ruptures.get_ruptures)(path)
    if (count := len(getattr(table, "array", ()))) != 1:
        raise InputError(
            f"{Path(path).name} has {count} ruptures: `simulate` takes one, so make a job for each."
        )
    row, geometry = table.array[0], np.array(table.geom[0], np.float32)
    region_type = table.trts[int(row["trt_smr"]) >> 24]
    return ScenarioRupture(ruptures.get_ebr(row, geometry, region_type).rupture, region_type)


def _move_hypocentre(rupture: Any) -> None:
    """To the middle of a rupture that it is not under, which is the engine's rule since 3.25."""
    from shapely.geometry import Point, Polygon

    given = rupture.hypocenter
    lon, lat, _ = rupture.surface.get_surface_boundaries_3d()
    if not Polygon(zip(lon, lat, strict=True)).covers(Point(given.x, given.y)):
        rupture.hypocenter = moved = rupture.surface.get_middle_point()
        if given.distance(moved) > _MESH_KM:
            notice(
                f"The hypocentre ({given.x:.4f}, {given.y:.4f}, {given.z:.1f} km) is off the "
                f"rupture, so it is moved to its middle ({moved.x:.4f}, {moved.y:.4f}, "
                f"{moved.z:.1f} km), as in the engine."
            )


def _from_shakemap(given: ShakeMapRupture, name: str) -> Any:
    from openquake.hazardlib import geo
    from openquake.hazardlib.source.rupture import BaseRupture, build_planar

    lon, lat, depth = given.hypocentre
    hypocentre, rake = geo.Point(lon, lat, max(depth, 0.0)), float(np.nan_to_num(given.rake))
    if not given.strands:
        strike, dip = np.nan_to_num(given.strike) % 360, np.nan_to_num(given.dip) or 90.0
        rupture = build_planar(hypocentre, given.mag, rake, strike, dip)
        width = rupture.surface.get_width()
        notice(
            f"{name} gives a point, so the rupture is a plane of {rupture.surface.length:.3g} by "
            f"{width:.3g} km round it (Wells and Coppersmith 1994), with strike {strike:g} and dip "
            f"{dip:g}: near it, motions are rough until you give its `strike` and `dip` or a fault."
        )
        return rupture
    plane = Projection(f"+proj=aeqd +lon_0={given.strands[0][0, 0, 0]} +lat_0={lat} +datum=WGS84")
    strands = [_dipping_right(strand, plane) for strand in given.strands]
    if all(_is_rectangle(_in_km(strand, plane)) for strand in strands):
        surfaces = [_planar(strand) for strand in strands]
    else:
        surfaces = [_meshed(strand, plane, name) for strand in strands]
    surface = surfaces[0] if len(surfaces) == 1 else geo.MultiSurface(surfaces)
    return BaseRupture(given.mag, rake, "*", hypocentre, surface)


def _in_km(strand: Array, plane: Projection) -> Array:
    east_north = plane.to_km(strand[..., 0].ravel(), strand[..., 1].ravel())
    return np.concatenate([east_north.reshape(*strand.shape[:2], 2), strand[..., 2:]], axis=2)


def _dipping_right(strand: Array, plane: Projection) -> Array:
    """Seen along its strike, as the engine's distances across a rupture take for granted."""
    top, bottom = _in_km(strand, plane)
    along, down = top[-1] - top[0], (bottom - top).mean(axis=0)
    return strand[:, ::-1] if along[0] * down[1] - along[1] * down[0] > 0 else strand


def _is_rectangle(strand_km: Array) -> bool:
    if strand_km.shape[1] > 2 or np.ptp(strand_km[..., 2], axis=1).any():
        return False
    (corner, right), (below, opposite) = strand_km
    along, down = right - corner, below - corner
    length, width = np.linalg.norm([along, down], axis=1)
    return bool(
        np.linalg.norm(opposite - below - along) < _RECTANGLE_WITHIN * min(length, width)
        and abs(along @ down) < _RECTANGLE_WITHIN * length * width
    )


def _planar(strand: Array) -> Any:
    from openquake.hazardlib import geo

    corners = [geo.Point(*corner) for corner in (*strand[0], *strand[1, ::-1])]
    top_left, top_right, _, bottom_left = corners
    sine = (bottom_left.depth - top_left.depth) / top_left.distance(bottom_left)
    dip = math.degrees(math.asin(min(sine, 1.0)))
    return geo.PlanarSurface(top_left.azimuth(top_right), dip, *corners, check=False)


def _meshed(strand: Array, plane: Projection, name: str) -> Any:
    """Straight lines from each point of the top edge to its fellow on the bottom one."""
    from openquake.hazardlib import geo
    from openquake.hazardlib.geo.surface.kite_fault import KiteSurface

    edges = _in_km(strand, plane)
    lengths = np.linalg.norm(np.diff(edges, axis=1), axis=2).max(axis=0)
    width = np.linalg.norm(edges[1] - edges[0], axis=1).max()
    if not lengths.any():
        raise InputError(f"A polygon of {name} has no length: give its top edge two places.")
    spacing = max(_MESH_KM, math.sqrt(lengths.sum() * width / _MOST_NODES))
    steps = [np.arange(count) / count for count in np.ceil(lengths / spacing)]
    spans = zip(pairwise(edges.transpose(1, 0, 2)), steps, strict=True)
    columns = [start + share * (end - start) for (start, end), shares in spans for share in shares]
    top, bottom = np.transpose([*columns, edges[:, -1]], (1, 0, 2))
    nodes = np.linspace(top, bottom, math.ceil(width / spacing) + 1)
    lon, lat = (v.reshape(nodes.shape[:2]) for v in plane.to_degrees(nodes[..., :2].reshape(-1, 2)))
    return KiteSurface(geo.RectangularMesh(lon, lat, nodes[..., 2].copy()))
