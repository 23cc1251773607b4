"""Drawing a model's maps: the choice of grid, and which parts need drawing again."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.maps import Maps, MapScenario, Points, Raster
from oq_nonergodic.models.msgwr.model import MSGWRModel
from oq_nonergodic.report import quantities
from oq_nonergodic.spatial.grid import Grid

M = TypeVar("M", bound=Model)

MAP_VALUES = limits.Limit(
    400_000_000,
    "values (cells × IMTs × quantities)",
    "use a wider --spacing, a smaller --region or fewer IMTs",
)
_SPACINGS_KM = [step * 10**power for power in range(3) for step in (1, 1.5, 2, 2.5, 3, 4, 5, 7.5)]
# A value takes up to 3.4 bytes once compressed, so coarse maps stay under 6 MB.
_COARSE_VALUES = 1_700_000
_COARSE_CELLS = 3_200
_COARSE_MSGWR_WORK = 45_000
_FINE_CELLS = 30_000
_CELLS_AT_ONCE = 100_000
_MOST_GROWTH = 4


@dataclass(frozen=True)
class MapOptions:
    """`region` is west, south, east and north in degrees. None leaves a choice to the data."""

    spacing_km: float | None = None
    margin_km: float = 60.0
    region: tuple[float, float, float, float] | None = None
    imts: tuple[str, ...] | None = None
    scenario: MapScenario = field(default_factory=MapScenario)


def with_coarse_maps(model: M, workers: int | None = 1) -> M:
    """`model` with current maps: coarse ones if it had none, else its own, redrawn where stale."""
    parts = quantities.parts_of(model)
    if not parts:
        return replace(model, maps=None)
    old = model.maps
    if old is None or not set(old.imts) <= set(_imts(parts)):
        return with_maps(model, MapOptions(), workers, _coarse_cells(model, parts))
    if old.digests == {name: part.digest for name, part in parts.items()}:
        return model
    return replace(model, maps=_drawn(model, parts, old, workers))


def with_grown_maps(model: M, earlier: Model, workers: int | None) -> M:
    """`model`, which has more data than `earlier`, with any maps current and over all its data.

    Maps of a part of the region stay on that part.
    """
    maps = model.maps
    if maps is None:
        return model
    before, now = (_data_km(model, each.points(maps.imts)) for each in (earlier, model))
    if maps.grid.holds(now) or not maps.grid.holds(before):
        return with_coarse_maps(model, workers)
    wider = Grid.around(now, maps.grid.spacing_km, maps.margin_km)
    if math.prod(wider.shape) > _MOST_GROWTH * math.prod(maps.grid.shape):
        notice("The new records lie far outside the maps, which are redrawn coarsely: see `maps`.")
        return with_coarse_maps(replace(model, maps=None), workers)
    return replace(
        model,
        maps=_drawn(
            model, quantities.parts_of(model), replace(maps, grid=wider, digests={}), workers
        ),
    )


def with_maps(
    model: M, options: MapOptions, workers: int | None = None, most_cells: int = _FINE_CELLS
) -> M:
    """`model` with new maps. Without a spacing, they get the finest that gives `most_cells`."""
    parts = quantities.parts_of(model)
    if not parts:
        raise InputError(
            f"A model of kind '{model.kind}' has nothing to map: "
            "give one made by `fit` or `site-terms`."
        )
    imts = chosen_imts(options.imts, _imts(parts))
    data_km = _data_km(model, model.points(imts))
    grid = _grid(model, data_km, options, most_cells)
    size = grid.rows * grid.columns * _values_per_cell(parts, len(imts))
    limits.check(MAP_VALUES, size, f"A --spacing of {grid.spacing_km:g} km")
    if isinstance(model, GroundMotionModel) and options.scenario != MapScenario():
        quantities.notice_unsupported(model, options.scenario)
    blank = Maps(grid, options.margin_km, options.scenario, imts, {}, {}, {})
    return replace(model, maps=_drawn(model, parts, blank, workers))


def _coarse_cells(model: Model, parts: dict[str, quantities.MappedPart]) -> int:
    imts = len(_imts(parts))
    cells = min(_COARSE_CELLS, _COARSE_VALUES // _values_per_cell(parts, imts))
    if isinstance(model, MSGWRModel):
        # Each cell costs six local regressions, so finer maps would take longer than the fit.
        return min(cells, _COARSE_MSGWR_WORK // imts)
    return cells


def _imts(parts: dict[str, quantities.MappedPart]) -> tuple[str, ...]:
    """Those of the first part, from which the others were made."""
    return next(iter(parts.values())).imts


def chosen_imts(asked: Iterable[str] | None, fitted: tuple[str, ...]) -> tuple[str, ...]:
    chosen = imt_names.ordered(asked) if asked else fitted
    missing = [imt for imt in chosen if imt not in fitted]
    if missing:
        raise InputError(
            f"The model is not fitted at {', '.join(missing)}: choose from {', '.join(fitted)}."
        )
    return chosen


def _data_km(model: Model, points: dict[str, Points]) -> Array:
    return np.concatenate([model.projection.to_km(p.lon, p.lat) for p in points.values()])


def _values_per_cell(parts: dict[str, quantities.MappedPart], imts: int) -> int:
    """At most; two rasters show the support."""
    return 2 * imts + sum(p.most_layers * (imts if p.by_imt else 1) for p in parts.values())


def _grid(model: Model, data_km: Array, options: MapOptions, most_cells: int) -> Grid:
    outline_km, margin_km = data_km, options.margin_km
    if options.region:
        outline_km, margin_km = _outline_km(model, *options.region), 0.0
    area = np.prod(np.ptp(outline_km, axis=0) + 2 * margin_km)
    if options.spacing_km:
        cells = area / options.spacing_km / options.spacing_km
        limits.check(limits.GRID_CELLS, cells, f"A --spacing of {options.spacing_km:g} km")
        return Grid.around(outline_km, options.spacing_km, margin_km)
    for spacing_km in _SPACINGS_KM:
        grid = Grid.around(outline_km, spacing_km, margin_km)
        # Cells far from data are nearly free, up to a point.
        if math.prod(grid.shape) <= 4 * most_cells and (
            grid.near(data_km, options.margin_km).sum() <= most_cells
        ):
            break
    return grid


def _outline_km(model: Model, west: float, south: float, east: float, north: float) -> Array:
    lon = np.linspace(west, east + 360 * (east < west), 33)
    outline = model.projection.to_km(*np.meshgrid(lon, np.linspace(south, north, 33)))
    if not np.isfinite(outline).all():
        raise InputError("--region lies outside the model's projection: choose one near its data.")
    return outline.reshape(-1, 2)


def _drawn(
    model: Model, parts: dict[str, quantities.MappedPart], old: Maps, workers: int | None
) -> Maps:
    """Maps laid out like `old`, whose rasters are kept where their part has not changed."""
    points = model.points(old.imts)
    inside = old.grid.near(_data_km(model, points), old.margin_km)
    if not inside.any():
        raise InputError(
            f"No station or event lies within {old.margin_km:g} km of the region mapped: "
            "check --region (west, south, east, north), or raise --margin."
        )
    rasters: dict[str, Raster] = {}
    for name, part in parts.items():
        if old.digests.get(name) == part.digest:
            rasters |= {key: raster for key, raster in old.rasters.items() if raster.part == name}
        else:
            rasters |= _part_rasters(model, name, part, old, inside, workers)
    rasters |= quantities.support_rasters(points, model.projection, old.grid, inside)
    digests = {name: part.digest for name, part in parts.items()}
    return replace(old, rasters=rasters, points=points, digests=digests)


def _part_rasters(
    model: Model,
    name: str,
    part: quantities.MappedPart,
    like: Maps,
    inside: Array,
    workers: int | None,
) -> dict[str, Raster]:
    lon, lat = model.projection.to_degrees(like.grid.centres_km()[inside])
    band_imts = like.imts if part.by_imt else part.imts[:1]
    imts = [imt for imt in band_imts if imt in part.imts]
    draw = partial(_draw_in_pieces, part, lon, lat, like.scenario)
    by_imt = dict(zip(imts, parallel_map(draw, imts, "Maps", workers), strict=True))
    layers = {key: layer for drawn in by_imt.values() for key, layer in drawn.items()}
    rasters = {}
    for key, layer in layers.items():
        bands = [by_imt.get(imt, {}).get(key) for imt in band_imts]
        values = np.full((len(bands), *like.grid.shape), np.nan, np.float32)
        for image, band in zip(values, bands, strict=True):
            image[inside] = band.values if band else np.nan
        rasters[key] = Raster(
            layer.title,
            layer.units,
            layer.role,
            values,
            name,
            part.by_imt,
            tuple(float(band.stationary) if band else math.nan for band in bands),
            layer.sd,
            layer.support,
        )
    return rasters


def _draw_in_pieces(
    part: quantities.MappedPart, lon: Array, lat: Array, scenario: MapScenario, imt: str
) -> dict[str, quantities.Layer]:
    values: dict[str, Array] = {}
    for start in range(0, len(lon), _CELLS_AT_ONCE):
        cells = slice(start, start + _CELLS_AT_ONCE)
        layers = part.draw(imt, lon[cells], lat[cells], scenario)
        for key, layer in layers.items():
            values.setdefault(key, np.empty(len(lon), np.float32))[cells] = layer.values
    return {key: replace(layer, values=values[key]) for key, layer in layers.items()}
