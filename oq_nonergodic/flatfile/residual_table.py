"""A user's own residuals: one row per record, one column per IMT."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.table import Table, TableLike, read_table

_NAMES = {
    "event_id": ("event_id", "eqid", "event"),
    "station_lon": ("station_lon", "station_longitude", "lon", "longitude"),
    "station_lat": ("station_lat", "station_latitude", "lat", "latitude"),
}
_UNNAMED_IMT = ("residual", "scaled_deltaW", "deltaW", "epsilon")
_LARGEST_RESIDUAL = 20.0


@dataclass(frozen=True, eq=False)
class ResidualTable:
    """`values` is records × IMTs, NaN where missing; so are `tau` and `phi`, if they are known."""

    name: str
    imts: tuple[str, ...]
    event_id: Array
    lon: Array
    lat: Array
    values: Array
    tau: Array | None = None
    phi: Array | None = None
    sha256: str = ""

    def take(self, rows: Array, imts: Array) -> "ResidualTable":
        """The rows picked by an index or a mask, at the IMTs picked by a mask."""
        return replace(
            self,
            imts=tuple(compress(self.imts, imts)),
            event_id=self.event_id[rows],
            lon=self.lon[rows],
            lat=self.lat[rows],
            values=self.values[rows][:, imts],
            tau=None if self.tau is None else self.tau[rows][:, imts],
            phi=None if self.phi is None else self.phi[rows][:, imts],
        )


def read_residuals(
    path: TableLike,
    imts: Iterable[str] | None = None,
    columns: dict[str, str] | None = None,
) -> ResidualTable:
    """`columns` maps our names, or IMTs, to the file's; `imts` chooses among its IMTs."""
    columns = {
        imt_names.parse(ours) or ours.lower(): name for ours, name in (columns or {}).items()
    }
    if unknown := [ours for ours in columns if ours not in _NAMES and not imt_names.parse(ours)]:
        raise InputError(f"--column {unknown[0]} is not read: name {', '.join(_NAMES)} or an IMT.")
    names = {ours: (columns[ours],) if ours in columns else usual for ours, usual in _NAMES.items()}
    table = read_table(path, [name for group in names.values() for name in group], limits.RECORDS)
    names |= {n: (theirs,) for n in names if n not in columns and (theirs := table.spelling(n))}
    event_id = table.text(*names["event_id"])
    if (unnamed := np.flatnonzero(event_id == "")).size:
        raise InputError(f"{table.where(unnamed[0])}, names no event: give its id there.")
    lon, lat = table.places(names["station_lon"], names["station_lat"])
    found = _imt_columns(table, columns, imts)
    within = -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL
    values = np.column_stack(
        [table.numbers(name, within=within, unit="ln") for name in found.values()]
    )
    if missing := int(np.isnan(values).sum()):
        notice(f"{table.name} has {missing:,} empty residual(s), which are left out.")
    if np.nanmin(values, initial=np.inf) >= 0:
        raise InputError(
            f"{table.name} has no negative residual: give residuals, not motions; for a flatfile "
            "write `correlate MODEL_OR_GSIM FLATFILE`."
        )
    if not imts:
        table.refuse_unclear_periods()
    table.notice_unused()
    return ResidualTable(table.name, tuple(found), event_id, lon, lat, values, sha256=table.sha256)


def _imt_columns(
    table: Table, columns: dict[str, str], imts: Iterable[str] | None
) -> dict[str, str]:
    found = table.imt_columns() | {imt: name for imt, name in columns.items() if imt not in _NAMES}
    wanted = imt_names.ordered(imts or found)
    if not found and (name := table.find(*_UNNAMED_IMT)):
        if len(wanted) > 1:
            raise InputError(f"{table.name} has one column of residuals, {name}: give one --imt.")
        if not wanted:
            notice(f"{table.name} does not name the IMT of {name}: it is taken as PGA (see --imt).")
        return {wanted[0] if wanted else "PGA": name}
    if not found:
        raise InputError(
            f"{table.name} has no column of residuals: name each after its IMT, such as SA(1.0), "
            "or give --column 'SA(1.0)=THEIRS'."
        )
    if missing := [imt for imt in wanted if imt not in found]:
        raise InputError(f"{table.name} has no {missing[0]}: choose from {', '.join(found)}.")
    return {imt: found[imt] for imt in wanted}
