"""The one reader of users' tables, however they were saved."""

import hashlib
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias
from unicodedata import normalize

import numpy as np

from oq_nonergodic.common import imts, limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.output import from_text
from oq_nonergodic.common.progress import progress
from oq_nonergodic.flatfile import cells, frames, headers, rows, units, unpacking

if TYPE_CHECKING:
    from pandas import DataFrame

TableLike: TypeAlias = "str | os.PathLike[str] | DataFrame"

_USUAL_NAMES = (
    "id", "lon", "lat", "longitude", "latitude", "vs30", "mag", "rjb", "imt",
    "event_id", "station_id", "event_lon", "event_lat", "station_lon", "station_lat",
)  # fmt: skip
_CELLS_AT_ONCE = 200_000
_CELLS_SAMPLED = 5_000
_LONGEST_TEXT = 300
_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by name, whatever their case and punctuation, and in the package's units.

    Methods that take several names use the first that the table has. `lines` holds each row's
    line in the file, and `comment` whatever stood above the header.
    """

    name: str
    sha256: str
    header: tuple[str, ...]
    lines: Array
    comment: str
    decimal_mark: str
    # Each column is one string of cells, each ended by NUL: a tenth of the memory of a list.
    _columns: tuple[str, ...]
    names_rows: bool = False
    row_word: str = "line"
    # Numbers that stand for a missing one in this table, besides the usual.
    missing: tuple[float, ...] = ()
    _read: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return bool(self._positions(name))

    def find(self, *names: str) -> str | None:
        """The file's own spelling of the column, or None."""
        found = next((name for name in names if name in self), None)
        spellings = [self.header[position] for position in self._positions(found or "")]
        if found and len(set(map(cells.key, spellings))) > 1 and self.is_repeated(found):
            raise InputError(f"{self.name} has {found} as {' and '.join(spellings)}: keep one.")
        return None if found is None else self.header[self._positions(found)[0]]

    def spelling(self, name: str) -> str | None:
        """As `find`, but a native column may also go by the other names that people give it."""
        if name in self:
            return self.find(name)
        found = [
            self.require(other) for other in headers.OTHER_NAMES.get(name, ()) if other in self
        ]
        if different := [other for other in found if self._cells(other) != self._cells(found[0])]:
            raise InputError(
                f"{self.name} has both {found[0]} and {different[0]}, and either may be {name}: "
                f"rename the right one {name}."
            )
        return next(iter(found), None)

    def require(self, *names: str) -> str:
        """As `find`, but refuses a table without the column."""
        found = self.find(*names)
        if found is None:
            others = f" (or {', '.join(names[1:])})" if names[1:] else ""
            fix = f"rename {near} if it is that" if (near := self.near(names[0])) else "add it"
            raise InputError(f"{self.name} has no column {names[0]}{others}: {fix}.")
        return found

    def near(self, name: str) -> str | None:
        """A column not yet read that may be meant for `name`."""
        return next((header for header in self.unused() if headers.near_miss(header, [name])), None)

    def unused(self) -> list[str]:
        """The columns that have not been read, but for a column of row numbers without a name."""
        named = (name for name in self.header if name and not name.startswith("Unnamed: "))
        return [name for name in dict.fromkeys(named) if name not in self._read]

    def notice_unused(self, wanted: Iterable[str] = (), unless: str = "") -> None:
        """Name the columns not read, and ask about any that look like motions or like `wanted`."""
        if unused := self.unused():
            questions = self.near_misses(wanted)
            notice(" ".join([f"{self.name}: {not_used(unused, unless)}.", *questions]))

    def near_misses(self, wanted: Iterable[str]) -> list[str]:
        """Questions about the unread columns that may be meant for motions, or for `wanted`."""
        absent = sorted(name for name in wanted if name not in self)
        meant = {header: headers.near_miss(header, absent) for header in self.unused()}
        questions = [f"Is {h} the column {n}? If so, name it {n}." for h, n in meant.items() if n]
        if motions := [header for header in meant if headers.looks_like_motions(header)]:
            questions.append(
                f"Does {motions[0]} hold an IMT to use? If so, name it as PGA or SA(0.2) is named."
            )
        return questions[:_MOST_LISTED]

    def where(self, row: int) -> str:
        """The start of a message about a row: `sites.csv, line 12`, then `(row 10)` if asked."""
        also = f" (row {row})" if self.names_rows and self.row_word == "line" else ""
        return f"{self.name}, {self.row_word} {self.lines[row]}{also}"

    def text(self, *names: str) -> Array:
        """Cells as written, less outer spaces: `007` and `NA` stay as they are."""
        column = self._cells(self.require(*names))
        # An array of text is as wide as its longest cell. macOS stores accents apart from letters.
        meaning = {c: normalize("NFC", from_text(c.strip()))[:_LONGEST_TEXT] for c in set(column)}
        return np.array([meaning[cell] for cell in column], str)

    def numbers(
        self,
        *names: str,
        required: bool = False,
        within: tuple[float, float] = (-math.inf, math.inf),
        unit: str | None = None,
    ) -> Array:
        """Floats, NaN where a cell is empty, `NA` or -999; `required` refuses such cells.

        They are turned from any unit that the header states into `unit`, which by default is the
        package's for a column of that name. An empty `unit` leaves them as they are.
        """
        name = self.require(*names)
        values, unreadable = self.numbers_where_possible(name, unit=unit)
        if (bad := np.flatnonzero(unreadable)).size:
            cell = self._cells(name)[bad[0]].strip()
            problem = (
                "whose mark may be for decimals or for thousands: save the table with decimal "
                "points only, and no thousands separators"
                if cells.is_ambiguous(cell)
                else "which is not a number: correct it"
            )
            raise InputError(f"{self.where(bad[0])}, has {name} = {cell[:40]!r}, {problem}.")
        if required and (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise InputError(f"{self.where(bad[0])}, has no {name}: give a number there.")
        if (bad := np.flatnonzero((values < within[0]) | (values > within[1]))).size:
            raise InputError(
                f"{self.where(bad[0])}, has {name} = {values[bad[0]]:g}: "
                f"give a number from {within[0]:g} to {within[1]:g}."
            )
        return values

    def places(self, lon: Iterable[str], lat: Iterable[str]) -> tuple[Array, Array]:
        """Degrees in every row, each from the first of its names that the table has."""
        return (
            self.numbers(*lon, required=True, within=(-360, 360)),
            self.numbers(*lat, required=True, within=(-90, 90)),
        )

    def numbers_where_possible(self, *names: str, unit: str | None = None) -> tuple[Array, Array]:
        """Floats, and a mask of the cells that are NaN because they hold something else."""
        name = self.require(*names)
        values, unreadable = cells.to_numbers(self._cells(name), self.decimal_mark)
        values[np.isin(values, self.missing)] = np.nan
        return values * self._factor(name, unit), unreadable

    def values(self, *names: str) -> Array:
        """Floats if every cell is a number, true, false or missing, and otherwise text."""
        numbers, unreadable = self.numbers_where_possible(*names)
        if not unreadable.any():
            return numbers
        text = self.text(*names)
        flags = cells.to_flags(text)
        return text if flags is None else flags

    def imt_columns(self, suffix: str = "") -> dict[str, str]:
        """Each IMT's column, in the usual order; with a suffix, those such as `PGA_VALUE`."""
        found: dict[str, str] = {}
        for name in self.header:
            stems = (headers.without_suffix(n, suffix) for n in (name, headers.split_unit(name)[0]))
            imt = next(filter(None, map(headers.imt_of, filter(None, stems))), None)
            if imt and self._cells(found.setdefault(imt, name)) != self._cells(name):
                raise InputError(
                    f"{self.name} has {imt} twice, as {found[imt]} and {name}: remove one."
                )
        return {imt: found[imt] for imt in imts.ordered(found)}

    def refuse_unclear_periods(self) -> None:
        """Refuse a spectral acceleration such as `psa10`, whose period has two readings."""
        if unclear := next(filter(headers.has_unclear_period, self.unused()), None):
            raise InputError(
                f"{self.name} has a column {unclear}, whose period is not clear without a decimal "
                "mark: write its period in seconds, as in SA(0.3) or SA(10.0)."
            )

    def take(self, picked: Array) -> "Table":
        """The rows picked by an index or a mask, with their line numbers."""
        index = np.arange(len(self))[picked].tolist()
        split = (column.split("\0") for column in self._columns)
        columns = tuple("".join(column[row] + "\0" for row in index) for column in split)
        return replace(self, lines=self.lines[picked], _columns=columns)

    def without(self, names: Iterable[str]) -> "Table":
        """The other columns."""
        keys = set(map(cells.key, names))
        others = [at for at, name in enumerate(self.header) if cells.key(name) not in keys]
        header = tuple(self.header[at] for at in others)
        return replace(self, header=header, _columns=tuple(self._columns[at] for at in others))

    def is_repeated(self, name: str) -> bool:
        """Whether several columns of that name differ, so that it cannot be read."""
        first, *others = (self._columns[i] for i in self._positions(name))
        return any(other != first for other in others)

    def _positions(self, name: str) -> list[int]:
        """The columns of just that name, or else with other punctuation, or else with a unit."""
        exact, loose, bare = self._index
        other = headers.loose(name)
        return exact.get(cells.key(name)) or loose.get(other) or bare.get(other, [])

    @cached_property
    def _index(self) -> tuple[dict[str, list[int]], ...]:
        index: tuple[dict[str, list[int]], ...] = {}, {}, {}
        for position, name in enumerate(self.header):
            bare = headers.split_unit(name)[0]
            keys = (
                cells.key(name),
                headers.loose(name),
                headers.unit_of(bare) and headers.loose(bare),
            )
            for positions, key in zip(index, keys, strict=True):
                if key:
                    positions.setdefault(key, []).append(position)
        return index

    def _factor(self, name: str, unit: str | None) -> float:
        bare, stated = headers.split_unit(name)
        wanted = headers.unit_of(bare) if unit is None else unit
        if not stated or not wanted:
            return 1.0
        factor = units.factor(stated, wanted)
        if factor is None:
            raise InputError(
                f"{self.name} has the column {name} in {stated}, which cannot be turned into "
                f"{wanted}: correct the header, or the column."
            )
        return factor

    def _cells(self, name: str) -> list[str]:
        if self.is_repeated(name):
            raise InputError(f"{self.name} has several columns called {name}: keep only one.")
        self._read.update(self.header[position] for position in self._positions(name))
        return self._columns[self._positions(name)[0]].split("\0")[:-1]


def not_used(columns: Sequence[str], unless: str = "") -> str:
    """A clause that names the first few of the columns that were passed over."""
    rest = len(columns) - _MOST_LISTED
    names = ", ".join(name[:40] for name in columns[:_MOST_LISTED])
    return f"columns not used{unless}: {names}" + (f" and {rest:,} more" if rest > 0 else "")


def read_table(
    path: TableLike, expect: Iterable[str] = (), limit: limits.Limit = limits.TABLE_ROWS
) -> Table:
    """A table of at least one row: a data frame, or text, xlsx or Parquet, packed or not.

    `expect` lists names that the header may have, which helps to tell it from a title.
    """
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "columns") or not hasattr(path, "index"):
            raise InputError(f"A {type(path).__name__} is no table: give a path or a data frame.")
        return _table(frames.frame_sheet(path), "data frame", "", limit)
    name = os.fspath(path)
    content = unpacking.read_bytes(Path(path))
    sha256 = hashlib.sha256(content).hexdigest()
    content = unpacking.unpacked(content, name)
    names = (*_USUAL_NAMES, *expect)
    names += tuple(other for column in names for other in headers.OTHER_NAMES.get(column, ()))
    known = {*map(cells.key, names), *map(headers.loose, names)}
    if unpacking.is_workbook(content):
        sheet = rows.workbook_sheet(content, name, known)
    elif content.startswith(frames.PARQUET):
        sheet = frames.parquet_sheet(content, name)
    else:
        sheet = rows.text_sheet(unpacking.decoded(content, name), name, known)
    del content
    return _table(sheet, name, sha256, limit)


def table_of(columns: Mapping[str, Sequence[object]], name: str, sha256: str) -> Table:
    """A table of these columns, whose rows are called records."""
    sheet = replace(frames.sheet_of(list(columns), list(columns.values())), row_word="record")
    return _table(sheet, name, sha256, limits.RECORDS)


def _table(sheet: rows.Sheet, name: str, sha256: str, limit: limits.Limit) -> Table:
    lines, columns, mark = _collect(sheet, name, limit)
    if not lines:
        raise InputError(f"{name} has no rows under a header: give a table with both.")
    comment = "\n".join(" ".join(filter(None, above)) for _, above in sheet.above)
    header = tuple(map(from_text, sheet.header))
    sha256 = (
        sha256 or hashlib.sha256("".join(header + columns).encode(errors="replace")).hexdigest()
    )
    if sheet.row_word != "line":
        mark = mark or "."
    return Table(
        name, sha256, header, np.array(lines), comment, mark, columns, row_word=sheet.row_word
    )


def _collect(
    sheet: rows.Sheet, name: str, limit: limits.Limit
) -> tuple[list[int], tuple[str, ...], str]:
    """Line numbers, packed columns and the decimal mark."""
    lines: list[int] = []
    pieces: list[list[str]] = [[] for _ in sheet.header]
    body, mark = iter(progress(_full_rows(sheet, name), f"Reading {name}")), ""
    while batch := list(islice(body, _CELLS_AT_ONCE // (len(pieces) + 1) + 1)):
        numbers, grid = zip(*batch, strict=True)
        lines += numbers
        limits.check(limit, len(lines), f"{name}, by line {lines[-1]},")
        limits.check(limits.UNPACKED_BYTES, len(lines) * len(pieces), f"{name}, with rows in full,")
        for piece, column in zip(pieces, zip(*grid, strict=True), strict=True):
            piece.append("\0".join(column) + "\0")
        sample = grid[:: len(grid) * len(pieces) // _CELLS_SAMPLED + 1]
        mark = mark or cells.decimal_mark(cell for row in sample for cell in row)
    columns = tuple(map("".join, pieces))
    if not mark and sheet.delimiter == ";" and any("," in column for column in columns):
        mark = ","
    return lines, columns, mark


def _full_rows(sheet: rows.Sheet, name: str) -> Iterator[rows.Row]:
    """Rows as wide as the header, without comments and repeats of the header."""
    width, short = len(sheet.header), []
    for line, row in sheet.body if width else ():
        if row[0].startswith("#") and width > 1 and not any(row[1:]):
            continue
        if row[0].strip() == sheet.header[0] and rows.as_names(row) == sheet.header:
            continue
        if len(row) > width and any(map(str.strip, row[width:])):
            raise InputError(
                f"{name}, line {line}, has {len(row)} cells under a header of {width}: name every "
                "column, and put in quotation marks any cell that holds the delimiter, such as a "
                "decimal comma."
            )
        if len(row) < width and sheet.delimiter:
            short.append(line)
        yield line, row if len(row) == width else (row + [""] * width)[:width]
    if short and sheet.unfinished and short == [line]:
        raise InputError(
            f"{name} ends in the middle of line {line}, so it is probably cut off: copy it again, "
            "or complete that line."
        )
    if short:
        notice(
            f"{name} has {len(short):,} row(s) shorter than the header, the first on line "
            f"{short[0]}; their last cells are taken as empty."
        )
