"""Kriged site terms as the engine's own amplification and site files. Needs no engine."""

import csv
import json
import os
import re
import string
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.calibration.site_terms.tables import LAT, LON, read_column, read_places
from oq_nonergodic.calibration.site_terms.terms import ROCK_VS30
from oq_nonergodic.common import display, limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.output import as_text, atomic_path
from oq_nonergodic.flatfile.cells import to_flags
from oq_nonergodic.flatfile.table import Table
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.models.site_terms.drift import VS30
from oq_nonergodic.models.site_terms.model import Reference

if TYPE_CHECKING:
    from pandas import DataFrame

AMPLIFICATION_FILE, SITE_FILE = "amplification.csv", "site_model.csv"
SITE_VALUES = limits.Limit(50_000_000, "values (sites × IMTs)", "use fewer sites, or --imt")
ROCK_LEVELS = "logscale(0.0001, 20.0, 80)"
SOIL_LEVELS = "0.005 0.01 0.02 0.05 0.1 0.15 0.2 0.3 0.5 0.7 1.0 1.5 2.0"

# The engine refuses a site model with a column that it does not know.
_WHOLE_PARAMETERS = ("vs30measured", "backarc", "soiltype", "region", "bas", "in_cshm", "ilabel")
_REAL_PARAMETERS = (
    "depth",
    "z1pt0",
    "z1pt4",
    "z2pt5",
    "z_sed",
    "h800",
    "kappa0",
    "f0",
    "xvf",
    "slope",
)
_TEXT_PARAMETERS = ("custom_site_id", "siteclass", "ec8", "ec8_p18", "geology")
_CODE_LETTERS = string.digits + string.ascii_lowercase + string.ascii_uppercase
_TAG = "site_terms_relative_to"
_SLOW_ABOVE_CODES = 500


@dataclass(frozen=True, eq=False)
class Amplification:
    """`ln_factor` and `sigma` are codes × IMTs, and `code` indexes them for each site."""

    imts: tuple[str, ...]
    reference: Reference
    ln_factor: Array
    sigma: Array
    code: Array
    sites: dict[str, Array]
    job_lines: str = ""

    def __repr__(self) -> str:
        counts = display.counted(len(self.code), "site"), display.counted(len(self.sigma), "code")
        return display.short_repr(self, *counts, display.listed(self.imts))

    def to_frame(self) -> "DataFrame":
        """A row for each site and IMT."""
        places = {name: self.sites[name].repeat(len(self.imts)) for name in ("lon", "lat")}
        values = {name: getattr(self, name)[self.code].ravel() for name in ("ln_factor", "sigma")}
        return display.frame(places | {"imt": np.tile(self.imts, len(self.code))} | values)


def amplify(terms: SiteTerms, table: Table, imts: Sequence[str], step: float) -> Amplification:
    """Sites share a code if their ln factors and sigmas, rounded to `step`, are the same."""
    if not 1e-6 <= step <= 0.2:
        raise InputError(f"--step is {step:g}: give 0.000001 to 0.2, in ln units.")
    limits.check(SITE_VALUES, len(table) * len(imts), table.name)
    table = _distinct_places(table)
    lon, lat = read_places(table)
    columns = {
        name: read_column(table, name)
        for name in terms.site_columns
        if name != VS30 or name in table
    }
    mean, variance = terms.predict(lon, lat, imts, columns=columns)
    steps = np.round(np.r_[mean, np.sqrt(variance)].T / step).astype(int)
    distinct, code = np.unique(steps, axis=0, return_inverse=True)
    if len(distinct) > _SLOW_ABOVE_CODES:
        notice(
            f"The sites have {len(distinct):,} different amplifications, and a classical job "
            "slows with their number: raise --step, or use KrigedSiteTerm alone."
        )
    sites = {"lon": lon, "lat": lat, **_vs30(terms, table, lon, lat), **_other_parameters(table)}
    ln_factor, sigma = np.hsplit(distinct * step, 2)
    return Amplification(tuple(imts), terms.reference, ln_factor, sigma, code.ravel(), sites)


def write(amplification: Amplification, folder: Path) -> None:
    """Neither file is replaced unless both could be written."""
    codes = np.array([_code(number) for number in range(len(amplification.sigma))])
    imts, reference = amplification.imts, amplification.reference
    header = ["ampcode", *imts, *(f"sigma_{imt}" for imt in imts)]
    remark = f"vs30_ref={reference.vs30 or ROCK_VS30:g}, {_TAG}='{reference_tag(reference)}'"
    numbers = np.c_[np.exp(amplification.ln_factor), amplification.sigma]
    rows = (
        [code, *(f"{value:.7g}" for value in row)] for code, row in zip(codes, numbers, strict=True)
    )
    sites = amplification.sites | {"ampcode": codes[amplification.code]}
    with (
        atomic_path(folder / AMPLIFICATION_FILE) as first,
        atomic_path(folder / SITE_FILE) as second,
    ):
        _write_rows(first, [["#", *[""] * (len(header) - 2), remark], header], rows)
        _write_rows(
            second, [list(sites)], zip(*(column.tolist() for column in sites.values()), strict=True)
        )


def job_lines(imts: Sequence[str], folder: Path, model_file: str, gmpe: str) -> str:
    """For a job.ini in the current folder, since the engine takes relative paths only."""
    levels = ", ".join(f'"{imt}": {ROCK_LEVELS}' for imt in imts)
    lines = [
        f"site_model_file = {relative(folder / SITE_FILE)}",
        f"amplification_csv = {relative(folder / AMPLIFICATION_FILE)}",
        "vs30_tolerance = -1",
        "gsim = [KrigedSiteTerm]",
        f"  model_file = {json.dumps(model_file, ensure_ascii=False)}",
        *([f"  gmpe = {json.dumps(gmpe, ensure_ascii=False)}"] if gmpe else []),
        "  site_term = false",
    ]
    classical = [
        "# For a classical job: the levels before amplification, and those of the results.",
        f"intensity_measure_types_and_levels = {{{levels}}}",
        f"soil_intensities = {SOIL_LEVELS}",
    ]
    return "\n".join(lines + classical if imts else lines)


def relative(path: str | os.PathLike[str]) -> str:
    return Path(os.path.relpath(path)).as_posix()


def reference_tag(reference: Reference) -> str:
    return "vs30 scaling" if reference.vs30 is None else f"rock {reference.vs30:g}"


def stated_reference(path: str) -> str | None:
    """The `reference_tag` of an amplification file of ours, and None for anyone else's."""
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        found = re.search(f"{_TAG}='([^']*)'", file.readline())
    return found[1] if found else None


def _distinct_places(table: Table) -> Table:
    """The engine rounds coordinates to five decimals, and refuses a place that is given twice."""
    first = np.sort(np.unique(np.round(read_places(table), 5), axis=1, return_index=True)[1])
    if len(first) == len(table):
        return table
    repeat = np.setdiff1d(np.arange(len(table)), first)[0]
    notice(
        f"{len(table) - len(first):,} site(s) repeat an earlier one's place, and are merged with "
        f"it (the first: {table.where(repeat)})."
    )
    return table.take(first)


def _vs30(terms: SiteTerms, table: Table, lon: Array, lat: Array) -> dict[str, Array]:
    """The sites' own, or else the map's. Terms from rock need none, but the engine does."""
    vs30 = read_column(table, VS30) if VS30 in table else np.full(len(table), np.nan)
    missing = np.isnan(vs30)
    if not missing.any():
        return {VS30: vs30}
    if terms.vs30:
        vs30[missing] = terms.vs30_at(lon[missing], lat[missing])[0].round(1)
        notice(f"{missing.sum():,} of {len(table):,} sites have no vs30, and take the Vs30 map's.")
    elif terms.reference.vs30:
        vs30[missing] = terms.reference.vs30
    elif missing.all():
        notice(f"{table.name} has no vs30: the GSIM will use the job's reference_vs30_value.")
        return {}
    else:
        raise InputError(f"{table.where(int(missing.argmax()))}, has no vs30: give a number there.")
    return {VS30: vs30}


def _other_parameters(table: Table) -> dict[str, Array]:
    found = {name: table.text(name) for name in _TEXT_PARAMETERS if name in table}
    for name in (name for name in _REAL_PARAMETERS if name in table):
        # -999, which is read as missing, is the engine's own word for "derive it from Vs30".
        values = table.numbers(name, required=name not in ("z1pt0", "z2pt5"))
        found[name] = np.nan_to_num(values, nan=-999.0)
    for name in (name for name in _WHOLE_PARAMETERS if name in table):
        flags = to_flags(table.text(name))
        if flags is None or np.isnan(flags).any():
            flags = table.numbers(name, required=True, within=(0, 2**31))
        found[name] = flags.astype(int)
    kept = {table.find(name) for name in (*found, *LON, *LAT, VS30)}
    if dropped := [name for name in table.header if name and name not in kept]:
        notice(f"Columns that no GSIM reads are not copied to {SITE_FILE}: {', '.join(dropped)}.")
    return found


def _code(number: int) -> str:
    """Four bytes, which is all that the engine keeps."""
    base = len(_CODE_LETTERS)
    letters = [_CODE_LETTERS[number // base**power % base] for power in (2, 1, 0)]
    return string.ascii_uppercase[number // base**3] + "".join(letters)


def _write_rows(path: Path, head: list[list[str]], rows: Any) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows(head)
        writer.writerows([as_text(c) if isinstance(c, str) else c for c in row] for row in rows)
