"""Reading an earthquake's stations, from the engine's table or ShakeMap's station list."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from oq_nonergodic.common import limits
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile import unpacking
from oq_nonergodic.flatfile.shakemap_stations import parse_station_list
from oq_nonergodic.flatfile.station_data import StationData, check_vs30_unit
from oq_nonergodic.flatfile.table import Table, read_table

_EXPECTED = ("station_name", "station_type", "PGA_VALUE", "PGA_LN_SIGMA")
_LARGEST_ERROR = 10.0
_DESCRIPTIVE = ("station_name", "station_type", "MMI_VALUE", "MMI_STDDEV")


def read_stations(path: str | os.PathLike[str]) -> StationData:
    """Stations with at least one usable motion; what is left out is counted in notices."""
    name = Path(path).name
    content = unpacking.unpacked(unpacking.read_bytes(Path(path)), name)
    if not unpacking.is_workbook(content):
        text = unpacking.decoded(content, name)
        if text.lstrip().startswith("{") or name.lower().endswith("json"):
            return _usable(parse_station_list(text, name))
    table = read_table(path, _EXPECTED, limits.STATIONS)
    stations = _from_engine_table(table, path)
    table.without(_DESCRIPTIVE).notice_unused(["vs30"] * bool(np.isnan(stations.vs30).all()))
    return _usable(stations)


def _from_engine_table(table: Table, path: str | os.PathLike[str]) -> StationData:
    values, errors = table.imt_columns("_VALUE"), table.imt_columns("_LN_SIGMA")
    if not values:
        raise InputError(f"{table.name} has no motions: add columns such as PGA_VALUE, in g.")
    if "MMI_VALUE" in table:
        notice(f"MMI in {Path(path).name} is not used: only PGA, PGV and SA are.")
    missing = np.full(len(table), np.nan)
    lon, lat = table.places(("longitude", "lon", "station_lon"), ("latitude", "lat", "station_lat"))
    has_ids, vs30 = table.find("station_id", "id"), table.spelling("vs30")
    return StationData(
        name=Path(path).name,
        imts=tuple(values),
        station_id=table.text(has_ids) if has_ids else np.arange(len(table)).astype(str),
        lon=lon,
        lat=lat,
        vs30=table.numbers(vs30, within=(-np.inf, 10_000)) if vs30 else missing,
        motion=np.array([table.numbers(column) for column in values.values()]),
        ln_sigma=np.array(
            [
                table.numbers(errors[imt], within=(0, _LARGEST_ERROR)) if imt in errors else missing
                for imt in values
            ]
        ),
    )


def _usable(stations: StationData) -> StationData:
    check_vs30_unit(stations.vs30, stations.name)
    usable = np.isfinite(stations.motion) & (stations.motion > 0)
    if not usable.any():
        raise InputError(f"{stations.name} has no positive motion: give values in g, not their ln.")
    kept = np.asarray(usable.any(axis=0))
    if not kept.all():
        notice(f"{np.sum(~kept)} station(s) of {stations.name} have no usable motion: left out.")
    lacking = dict(zip(stations.imts, np.sum(~usable[:, kept], axis=1), strict=True))
    if any(lacking.values()):
        counts = ", ".join(f"{count} at {imt}" for imt, count in lacking.items() if count)
        notice(
            f"Some stations of {stations.name} have no positive motion ({counts}): "
            "they are used for the IMTs that they have."
        )
    if unstated := np.sum(usable & np.isnan(stations.ln_sigma)):
        notice(f"{unstated} motion(s) of {stations.name} have no LN_SIGMA: taken as free of error.")
    return replace(
        stations,
        vs30=np.where(stations.vs30 > 0, stations.vs30, np.nan),
        motion=np.where(usable, stations.motion, np.nan),
        ln_sigma=np.nan_to_num(stations.ln_sigma),
    ).take(kept)
