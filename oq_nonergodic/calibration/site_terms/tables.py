"""The user's own tables of stations, their site terms and their proxies."""

import os
from dataclasses import replace

import numpy as np

from oq_nonergodic.calibration.site_terms.terms import KRIGED_STATIONS, StationTerms, Terms
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile import headers
from oq_nonergodic.flatfile.cells import MISSING_WORDS, key
from oq_nonergodic.flatfile.table import Table, TableLike, read_table
from oq_nonergodic.flatfile.units import LOGARITHMS
from oq_nonergodic.models.site_terms.drift import VS30
from oq_nonergodic.models.site_terms.model import Reference

# The single-station deviation of the Italian records is 0.41 to 0.50, by period.
TYPICAL_PHI_SS = 0.45
LON = ("lon", "longitude", "station_lon")
LAT = ("lat", "latitude", "station_lat")

_ID = ("station_id", "station", "id", "code")
_RECORDS = ("records", "n_records", "count")
_LONG_FORM = ("imt", "term_ln", "standard_error_ln")
_VS30_RANGE = (10.0, 10_000.0)
_LARGEST_TERM = 6.0

# One IMT's terms, their standard errors if stated, and the numbers of records.
_Stated = tuple[Array, Array | None, Array]


def read_terms(
    source: TableLike, reference: Reference, units: str = "ln", shrunk: bool = False
) -> StationTerms:
    """A row per station and a column per IMT, or the row per station and IMT of `terms`."""
    table = read_table(source, ("PGA", *_ID, *_RECORDS, *_LONG_FORM))
    origin = {"name": os.path.basename(table.name), "sha256": table.sha256, "rows": len(table)}
    if units not in ("ln", "log10"):
        raise InputError(f"--units is '{units}': write ln or log10.")
    if "imt" in table and "term_ln" in table:
        if units != "ln":
            raise InputError(f"{table.name} has its terms in term_ln: omit --units.")
        if not shrunk:
            notice(f"If {table.name} is from `terms`, its terms are shrunk: add --shrunk.")
        table, stated = _long_form(table)
    else:
        stated = _wide_form(table, units)
        _notice_unused(table)
    limits.check(KRIGED_STATIONS, len(table), table.name)
    terms = {imt: _terms(imt, *entry, shrunk) for imt, entry in stated.items()}
    _notice_reading(table, stated)
    ids = table.text(*_ID) if table.find(*_ID) else np.full(len(table), "")
    ids = np.where(ids == "", np.char.add("line_", table.lines.astype(str)), ids)
    columns = _other_columns(table)
    return StationTerms(table.name, ids, *read_places(table), terms, columns, reference, origin)


def with_columns(stations: StationTerms, source: TableLike) -> StationTerms:
    """With the columns of another table, joined by station id, in place of any namesakes."""
    table = read_table(source, _ID, limits.STATIONS)
    row_of: dict[str, int] = {}
    for row, name in enumerate(table.text(*_ID)):
        if row_of.setdefault(name, row) != row:
            raise InputError(f"{table.where(row)}, repeats the station {name}: keep one row.")
    rows = np.array([row_of.get(name, -1) for name in stations.id])
    if (rows < 0).all():
        raise InputError(f"{table.name} names no station of {stations.name}: use the same ids.")
    if (rows < 0).any():
        notice(f"{(rows < 0).sum():,} of {len(rows):,} stations are not in {table.name}.")
    joined = {
        name: np.append(column, np.array("" if column.dtype.kind == "U" else np.nan))[rows]
        for name, column in _other_columns(table).items()
    }
    return replace(stations, columns=stations.columns | joined)


def read_places(table: Table) -> tuple[Array, Array]:
    return table.places(LON, LAT)


def read_column(table: Table, name: str) -> Array:
    """A proxy's numbers, or its classes with an empty one where a cell is missing."""
    if key(headers.split_unit(name)[0].rstrip(".")) == VS30:
        return table.numbers(name, within=_VS30_RANGE)
    column = table.values(name)
    if column.dtype.kind != "U":
        return np.where(np.isfinite(column), column, np.nan)
    return np.where(np.isin(np.char.lower(column), list(MISSING_WORDS)), "", column)


def proxy_name(text: str) -> str:
    return VS30 if key(text) == VS30 else "_".join(text.lower().replace("-", " ").split())


def _wide_form(table: Table, units: str) -> dict[str, _Stated]:
    columns, sd_columns = table.imt_columns(), _sd_columns(table)
    table.refuse_unclear_periods()
    if not columns:
        raise InputError(f"{table.name} has no site terms: add columns such as PGA and SA(1.0).")
    return {imt: _stated(table, name, sd_columns.get(imt), units) for imt, name in columns.items()}


def _long_form(table: Table) -> tuple[Table, dict[str, _Stated]]:
    """Each station's first row, and the terms by IMT."""
    ids, first, station = np.unique(table.text(*_ID), return_index=True, return_inverse=True)
    given, sd, records = _stated(table, "term_ln", table.find("standard_error_ln"), "ln")
    labels, label = np.unique(table.text("imt"), return_inverse=True)
    imts = np.array([imt_names.canonical(text) for text in labels])[label]
    stated: dict[str, _Stated] = {}
    for imt in imt_names.ordered(labels):
        rows = np.flatnonzero(imts == imt)
        spread = np.full((3, len(ids)), np.nan)
        spread[:, station[rows]] = given[rows], (given if sd is None else sd)[rows], records[rows]
        if (counts := np.bincount(station[rows])).max() > 1:
            raise InputError(f"{table.name} has {imt} twice for {ids[counts.argmax()]}: keep one.")
        stated[imt] = spread[0], None if sd is None else spread[1], spread[2]
    return table.take(first), stated


def _stated(table: Table, column: str, sd_column: str | None, units: str) -> _Stated:
    """In ln. A header that states its logarithm overrules `units`, for the deviation too."""
    in_header = headers.split_unit(column)[1]
    units = in_header if in_header in LOGARITHMS else units
    scale = np.log(10) if units == "log10" else 1.0
    largest = _LARGEST_TERM / scale
    given = scale * table.numbers(column, within=(-largest, largest), unit=units)
    records = np.full(len(table), np.inf)
    if table.find(*_RECORDS):
        records = table.numbers(*_RECORDS, required=True, within=(1, np.inf))
    if sd_column is None:
        return given, None, records
    sd = scale * table.numbers(sd_column, within=(0, largest), unit=units)
    if (lacking := np.flatnonzero(np.isfinite(given) & np.isnan(sd))).size:
        raise InputError(f"{table.where(lacking[0])}, has a term but no {sd_column}: give one.")
    return given, sd, records


def _terms(imt: str, given: Array, sd: Array | None, records: Array, shrunk: bool) -> Terms:
    if sd is None and shrunk:
        raise InputError(f"--shrunk needs the terms' deviations: add a column {imt}_sd.")
    known = np.isfinite(given)
    errors = np.where(known, TYPICAL_PHI_SS / np.sqrt(records) if sd is None else sd, np.nan)
    if shrunk and known.any():
        return Terms.from_shrunk(given, errors, records)
    return Terms(given, given, errors, records)


def _sd_columns(table: Table) -> dict[str, str]:
    """`PGA_sd`, or as others write it: `PGA_se`, `PGA_sigma`, `sigma_PGA`."""
    found = {}
    for word in ("sigma", "std", "se", "sd"):
        for name in table.header:
            imt = headers.imt_of(headers.split_unit(name[len(word) :].lstrip("_. "))[0])
            if imt and name.lower().startswith(word):
                found[imt] = name
        found |= table.imt_columns(f"_{word}")
    return found


def _other_columns(table: Table) -> dict[str, Array]:
    others = _proxy_columns(table)
    vs30 = table.find(VS30)
    return {VS30 if n == vs30 else proxy_name(n): read_column(table, n) for n in others}


def _proxy_columns(table: Table) -> list[str]:
    of_terms = [*table.imt_columns().values(), *_sd_columns(table).values(), *_LONG_FORM]
    found = filter(None, map(table.find, (*LON, *LAT, *_ID, *_RECORDS)))
    taken = set(map(key, ["", *of_terms, *found]))
    return [name for name in table.header if key(name) not in taken]


def _notice_unused(table: Table) -> None:
    spoken_for = set(table.header) - set(_proxy_columns(table)) | {table.find(VS30) or VS30}
    table.without(spoken_for).notice_unused(
        [VS30] * (VS30 not in table), unless=", unless --proxy names them"
    )


def _notice_reading(table: Table, stated: dict[str, _Stated]) -> None:
    given = np.array([entry[0] for entry in stated.values()])
    if partial := int(np.isnan(given).any(axis=0).sum()):
        notice(f"{partial:,} of {len(table):,} stations lack some IMT, and are used for the rest.")
    if np.isfinite(given).any() and np.nanmin(given) > 0:
        notice(f"Every term in {table.name} is positive: they must be logarithms, not factors.")
    if without := [imt for imt, entry in stated.items() if entry[1] is None]:
        taken = f"{TYPICAL_PHI_SS} / √records" if table.find(*_RECORDS) else "zero"
        notice(f"{table.name} has no column {without[0]}_sd: standard errors are taken as {taken}.")
