"""A model's event, station, zone and path terms as tables, with one row per term and IMT."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.mechanisms import MECHANISMS
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.mixed.levels import path_ends
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.zones import cell_indices

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class TermTable:
    """`columns` describe the levels. `by_imt` has their numbers of records, terms and errors."""

    columns: dict[str, Array]
    by_imt: dict[str, tuple[Array, Array, Array]]

    def __repr__(self) -> str:
        first, levels = next(iter(self.columns.items()))
        terms = f"{display.counted(len(levels), 'term')} by {first}"
        return display.short_repr(self, terms, display.listed(list(self.by_imt)))

    def to_frame(self) -> "DataFrame":
        """The rows of its CSV file."""
        return display.frame([dict(zip(self.header, row, strict=True)) for row in self.rows()])

    @property
    def header(self) -> list[str]:
        return [*self.columns, "imt", "records", "term_ln", "standard_error_ln"]

    def rows(self) -> Iterator[list[object]]:
        """A level has a row at each IMT where it has records."""
        described = list(zip(*(values.tolist() for values in self.columns.values()), strict=True))
        for imt, values in self.by_imt.items():
            for level, count, *term in zip(described, *(v.tolist() for v in values), strict=True):
                if count:
                    yield [*level, imt, count, *term]


def term_tables(model: GroundMotionModel) -> dict[str, TermTable]:
    tables = {"events": _events(model), "stations": _stations(model)}
    if isinstance(model, MixedModel) and model.levels.has_zones:
        tables["zones"] = _zones(model)
    if isinstance(model, MixedModel) and model.levels.has_paths:
        tables["paths"] = _paths(model)
    return tables


def _events(model: GroundMotionModel) -> TermTable:
    events = model.dataset.events
    columns = {"event_id": events.id, "lon": events.lon, "lat": events.lat, "mag": events.mag}
    columns["mechanism"] = np.array(MECHANISMS)[events.mechanism]
    if isinstance(model, MixedModel) and model.levels.has_zones:
        columns["zone"] = _zone_names(model, model.levels.event_zone)
    by_imt = {
        imt: (model.dataset.event_counts(left.records), left.event_term, left.event_term_sd)
        for imt, left in model.residuals.items()
    }
    return TermTable(columns, by_imt)


def _stations(model: GroundMotionModel) -> TermTable:
    stations = model.dataset.stations
    columns = {"station_id": stations.id, "lon": stations.lon, "lat": stations.lat}
    columns["vs30"] = stations.vs30
    if isinstance(model, MixedModel) and model.is_reference.any():
        columns["reference"] = model.is_reference.astype(int)
    by_imt = {
        imt: (model.dataset.station_counts(left.records), left.site_term, left.site_term_sd)
        for imt, left in model.residuals.items()
    }
    return TermTable(columns, by_imt)


def _zones(model: MixedModel) -> TermTable:
    keys, zoning = model.levels.zones, model.levels.zoning
    if zoning.polygons:
        inside = [shape.representative_point().coords[0] for shape in zoning.polygons.shapes]
        lon, lat = np.array(inside)[np.maximum(keys, 0)].T
    else:
        lon, lat = _centres(model, keys, zoning.grid_km)
    columns = {"zone": _zone_names(model, keys), **_place(lon, lat)}
    return TermTable(columns, _factor(model, "zone", keys >= 0))


def _paths(model: MixedModel) -> TermTable:
    zone, cell = path_ends(model.levels.paths(model.dataset))
    keys = model.levels.zones[zone]
    columns = {"zone": _zone_names(model, keys), "cell": _cell_names(cell)}
    columns |= _place(*_centres(model, cell, model.levels.zoning.path_cell_km))
    return TermTable(columns, _factor(model, "path", keys >= 0))


def _factor(model: MixedModel, name: str, listed: Array) -> dict[str, tuple[Array, Array, Array]]:
    """Levels that are not `listed` belong to single events outside every zone."""
    by_imt = {}
    for imt, left in model.residuals.items():
        factor = model.levels.factors(model.dataset, left.records)[name]
        term, error = model.factor_terms(imt, name)
        by_imt[imt] = np.bincount(factor.level, minlength=factor.count) * listed, term, error
    return by_imt


def _zone_names(model: MixedModel, keys: Array) -> Array:
    polygons = model.levels.zoning.polygons
    if polygons is None:
        return _cell_names(keys)
    return np.where(keys >= 0, polygons.names[np.maximum(keys, 0)], "")


def _cell_names(keys: Array) -> Array:
    """Such as E2S1: two squares east and one south of the one on the projection's origin."""
    return np.array(
        [f"{'EW'[x < 0]}{abs(x)}{'NS'[y < 0]}{abs(y)}" for x, y in cell_indices(keys).tolist()]
    )


def _centres(model: MixedModel, keys: Array, size_km: float | None) -> tuple[Array, Array]:
    return model.projection.to_degrees(cell_indices(keys) * (size_km or 0.0))


def _place(lon: Array, lat: Array) -> dict[str, Array]:
    return {"lon": np.round((lon + 180) % 360 - 180, 5), "lat": np.round(lat, 5)}
