"""A job's site files, read as leniently as a flatfile."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.output import write_csv
from oq_nonergodic.flatfile import cells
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
    def read(cls, path: str, copy: Path) -> "SiteFile":
        """The engine gets a plain `copy` with no place twice, since it reads no other kind."""
        with open(path, "rb") as file:
            start = file.read(64).removeprefix(b"\xef\xbb\xbf").lstrip()
        if path.endswith(".xml") or _is_number(start.split(b",")[0]):
            return cls(Path(path).name, path)
        columns = _site_columns(read_table(path))
        rows = np.sort(np.unique(columns["lon"] + 1j * columns["lat"], return_index=True)[1])
        write_csv(
            copy, list(columns), zip(*(v[rows].tolist() for v in columns.values()), strict=True)
        )
        return cls(Path(path).name, str(copy), columns)

    def parameters(self, job: Any) -> dict[str, Array]:
        """Its columns, and the job's reference value for each other that the GSIMs need."""
        from openquake.commonlib import readinput

        if self.columns is None:
            paths, job.inputs["site_model"] = job.inputs["site_model"], [self.engine_path]
            array = readinput.get_site_model(job)
            job.inputs["site_model"] = paths
            return {name: array[name] for name in array.dtype.names}
        lacking = set(job.req_site_params) - set(self.columns) - {"backarc"}
        count = len(self.columns["lon"])
        return self.columns | {
            name: np.full(count, readinput.check_site_param(job, name)) for name in sorted(lacking)
        }


def _site_columns(table: Table) -> dict[str, Array]:
    from openquake.hazardlib.site import site_param_dt

    lon, lat = table.places(("lon", "longitude"), ("lat", "latitude"))
    lon = np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)
    columns = {"lon": np.round(lon, DECIMALS), "lat": np.round(lat, DECIMALS)}
    seen = {"lon", "lat", "sids", cells.key("site_id")}
    for name, dtype in site_param_dt.items():
        if name in table and cells.key(name) not in seen:
            seen.add(cells.key(name))
            columns[name] = _site_column(table, name, np.dtype(dtype))
    return columns


def _site_column(table: Table, name: str, dtype: np.dtype[Any]) -> Array:
    if dtype.kind == "S":
        return np.char.decode(np.char.encode(table.text(name), "ascii", "replace"))
    if dtype.kind != "f":
        values = table.values(name)
        if values.dtype.kind != "f" or np.isnan(values).any():
            values = table.numbers(name, required=True)
        return values.astype(int)
    # -999 is how the engine's GSIMs are told to estimate a basin depth.
    return (
        np.nan_to_num(table.numbers(name), nan=-999.0)
        if name in _MAY_BE_EMPTY
        else table.numbers(name)
    )


def _is_number(text: bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
