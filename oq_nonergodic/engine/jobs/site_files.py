"""A job's site files, read as leniently as a flatfile."""

from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.output import write_csv
from oq_nonergodic.flatfile import cells
from oq_nonergodic.flatfile.station_data import check_vs30_unit
from oq_nonergodic.flatfile.table import Table, read_table

DECIMALS = 5
_MAY_BE_EMPTY = ("vs30", "z1pt0", "z2pt5")


@dataclass(frozen=True, eq=False)
class SiteFile:
    """`columns` is None for XML and bare coordinates, which only the engine reads."""

    name: str
    engine_path: str
    columns: dict[str, Array] | None = None

    @classmethod
    def read(cls, path: str, plain: Path) -> "SiteFile":
        """The engine gets a `plain` list of its distinct places, to lay a grid over."""
        with open(path, "rb") as file:
            start = file.read(64).removeprefix(b"\xef\xbb\xbf").lstrip()
        if path.endswith(".xml") or _is_number(start.split(b",")[0]):
            return cls(Path(path).name, path)
        columns = _site_columns(read_table(path))
        rows = np.sort(np.unique(columns["lon"] + 1j * columns["lat"], return_index=True)[1])
        places = zip(columns["lon"][rows].tolist(), columns["lat"][rows].tolist(), strict=True)
        write_csv(plain, ["lon", "lat"], places)
        return cls(Path(path).name, str(plain), columns)

    def parameters(self, job: Any, gsims: list[Any]) -> dict[str, Array]:
        """Its columns, and the job's reference value for each other that the GSIMs need."""
        columns = self._read_by_engine(job) if self.columns is None else self.columns
        if "vs30" in columns and "vs30" in job.req_site_params:
            check_vs30_unit(columns["vs30"], self.name)
        lacking = sorted(set(job.req_site_params) - set(columns) - {"backarc", "depth"})
        count = len(columns["lon"])
        return columns | {
            name: np.full(count, self._reference(job, gsims, name)) for name in lacking
        }

    def _read_by_engine(self, job: Any) -> dict[str, Array]:
        """Only the file's own columns, since what it lacks is ours to tell."""
        from openquake.commonlib import readinput

        alone = copy(job)
        alone.inputs = job.inputs | {"site_model": [self.engine_path]}
        alone.req_site_params = []
        array = readinput.get_site_model(alone)
        return {name: array[name] for name in array.dtype.names}

    def _reference(self, job: Any, gsims: list[Any], name: str) -> Any:
        from openquake.hazardlib.site import param

        # The setting `region` is the polygon of a grid, and no value of that site parameter.
        setting = param.get(name) if name != "region" else None
        value = getattr(job, setting, None) if setting else None
        if value is None or value != value:
            raise InputError(
                f"{self.name} has no column {name}, which {needing(gsims, name)} needs: add it"
                + (f", or set {setting}." if setting else ".")
            )
        if name == "vs30":
            notice(f"{self.name} has no column vs30, so its sites take {setting}, {value:g} m/s.")
        return value == "measured" if name == "vs30measured" else value


def needing(gsims: list[Any], parameter: str) -> str:
    """The name of the first GSIM that needs this site parameter."""
    return next(type(g).__name__ for g in gsims if parameter in g.REQUIRES_SITES_PARAMETERS)


def _site_columns(table: Table) -> dict[str, Array]:
    from openquake.hazardlib.site import site_param_dt

    lon, lat = table.places(("lon", "longitude"), ("lat", "latitude"))
    lon = np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)
    columns = {"lon": np.round(lon, DECIMALS), "lat": np.round(lat, DECIMALS)}
    seen = {"lon", "lat", "sids", cells.key("site_id")}
    for name, dtype in site_param_dt.items():
        if (header := table.spelling(name)) and cells.key(name) not in seen:
            seen.add(cells.key(name))
            columns[name] = _site_column(table, name, header, np.dtype(dtype))
    if "site_id" in table:  # the engine's own numbering, which the results have anew
        table.text("site_id")
    table.notice_unused(_MAY_BE_EMPTY)
    return columns


def _site_column(table: Table, name: str, header: str, dtype: np.dtype[Any]) -> Array:
    if name == "custom_site_id":
        return table.text(header)
    if dtype.kind == "S":
        return np.char.decode(np.char.encode(table.text(header), "ascii", "replace"))
    if dtype.kind != "f":
        values = table.values(header)
        if values.dtype.kind != "f" or np.isnan(values).any():
            values = table.numbers(header, required=True)
        return values.astype(int)
    # -999 is how the engine's GSIMs are told to estimate a basin depth.
    return (
        np.nan_to_num(table.numbers(header), nan=-999.0)
        if name in _MAY_BE_EMPTY
        else table.numbers(header)
    )


def _is_number(text: bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
