"""The rows of delimited text or of a workbook, and which of them is the header."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile import headers
from oq_nonergodic.flatfile.cells import is_number, key

Row = tuple[int, list[str]]
"""A line number, counted from 1, and the cells that start on that line."""

_DELIMITERS = (",", ";", "\t", "|", " ")
_ROWS_SEARCHED = 60
_LONGEST_NAME = 80
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")


@dataclass(frozen=True)
class Sheet:
    """`delimiter` is empty for a workbook. `recognised` counts the header's known names.

    `unfinished` tells that the last line has no line end. `row_names` tells that each row starts
    with a name that the header has no cell for.
    """

    above: list[Row]
    header: list[str]
    body: Iterator[Row]
    delimiter: str
    recognised: int
    unfinished: bool = False
    row_names: bool = False
    row_word: str = "line"


def text_sheet(text: str, name: str, known: Set[str]) -> Sheet:
    """Split by the delimiter that gives the most known names, or else the widest header."""

    quoted = text.startswith('"')

    def merit(delimiter: str) -> tuple[int, bool, int]:
        try:
            sheet = _sheet(
                _text_rows(text, delimiter, name, strict=False), delimiter, known, quoted
            )
            first = next(sheet.body, (0, sheet.header))[1]
        except InputError:
            return -1, False, 0
        width = min(len(sheet.header), len(first))
        # Splitting at decimal commas makes a wide "header" out of the first row of numbers.
        plausible = width > 1 and not any(map(is_number, sheet.header))
        if delimiter == " ":
            # Spaces also occur inside names, so they count only where the rows bear them out.
            return (sheet.recognised if len(sheet.header) == len(first) else 0), False, width
        return sheet.recognised, plausible, width

    delimiter = max(_DELIMITERS, key=merit)
    sheet = _sheet(_text_rows(text, delimiter, name, strict=True), delimiter, known, quoted)
    if sheet.row_names:
        notice(f"{name} has no header over its first column, which is taken as R's row names.")
    return replace(sheet, unfinished=not text.endswith("\n"))


def workbook_sheet(content: bytes, name: str, known: Set[str]) -> Sheet:
    """The sheet with the most known names, or else the widest."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise _damaged_workbook(name) from error
    sheets = {page.title: _sheet(_page_rows(page, name), "", known) for page in book.worksheets}
    if not sheets:
        raise _damaged_workbook(name)
    title = max(sheets, key=lambda title: (sheets[title].recognised, len(sheets[title].header)))
    if sum(bool(sheet.header) for sheet in sheets.values()) > 1:
        notice(f"{name} has several sheets; only '{title}' is read.")
    return sheets[title]


def _sheet(rows: Iterator[Row], delimiter: str, known: Set[str], quoted: bool = False) -> Sheet:
    rows = (row for row in rows if any(map(str.strip, row[1])))
    start = list(islice(rows, _ROWS_SEARCHED))
    if not start:
        return Sheet([], [], rows, delimiter, 0)
    candidates = [as_names(cells) for _, cells in start]
    scores = [sum(_is_known(name, known) for name in set(names)) for names in candidates]
    best = max(scores)
    at = scores.index(best)
    if best == 0 or (best == 1 and any(map(is_number, candidates[at]))):
        at = _header_by_shape(candidates)
    first_rows = [cells for _, cells in start[at + 1 :]]
    named = bool(delimiter) and _has_row_names(len(start[at][1]), first_rows, delimiter, quoted)
    header, body = [""] * named + candidates[at], chain(start[at + 1 :], rows)
    return Sheet(start[:at], header, body, delimiter, scores[at], row_names=named)


def _has_row_names(width: int, rows: list[list[str]], delimiter: str, quoted: bool) -> bool:
    """As R's `write.table` writes them. A decimal comma also adds a cell, so commas need quotes."""
    if not any(row[-1] for row in rows) or any(len(row) != width + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    numbered = delimiter != "," and all(name.isdigit() for name in names)
    return len(set(names)) == len(names) and (quoted or numbered)


def _is_known(name: str, known: Set[str]) -> bool:
    if not name[:1].isalpha() or len(name) > _LONGEST_NAME:
        return False
    bare = headers.split_unit(name)[0]
    return bool(
        {key(name), headers.loose(name), headers.loose(bare)} & known or headers.imt_of(bare)
    )


def _header_by_shape(rows: Sequence[list[str]]) -> int:
    """The fullest of the rows above the numbers; of equals the last, since titles come first."""
    filled = [len(set(row) - {""}) for row in rows]
    start = next(at for at, count in enumerate(filled) if count >= max(filled) / 2)
    numeric = (at for at in range(start + 1, len(rows)) if any(map(is_number, rows[at])))
    end = next(numeric, start + 1)
    return max(reversed(range(start, end)), key=filled.__getitem__)


def as_names(cells: list[str]) -> list[str]:
    """A row as a header: on one line, without the `#` that numpy puts first, or empty ends."""
    names = [" ".join(unicodedata.normalize("NFKC", cell).split()) for cell in cells]
    names[0] = names[0].lstrip("# ")
    while names and not names[-1]:
        names.pop()
    return names


def _text_rows(text: str, delimiter: str, name: str, strict: bool) -> Iterator[Row]:
    lines = (match[0] for match in _LINE.finditer(text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if ended and strict:
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line}, has a quotation mark that is never closed, or an overlong "
            "cell: mend that line."
        ) from error


def _page_rows(page: Any, name: str) -> Iterator[Row]:
    try:
        page.reset_dimensions()  # some programs state them wrongly
        merged, filling = _merged_downwards(page), dict[int, tuple[int, str]]()
        for line, values in enumerate(page.iter_rows(values_only=True), 1):
            cells = list(map(as_written, values))
            filling = {column: fill for column, fill in filling.items() if fill[0] >= line}
            for column, (_, cell) in filling.items():
                cells += [""] * (column + 1 - len(cells))
                cells[column] = cell
            for column, last in merged.get(line, ()):
                filling[column] = last, "".join(cells[column : column + 1])
            yield line, cells
    except Exception as error:
        raise _damaged_workbook(name) from error


def _merged_downwards(page: Any) -> dict[int, list[tuple[int, int]]]:
    """By first line, the column and last line of each merged cell, which holds for all its rows."""
    from openpyxl.utils import range_boundaries

    # openpyxl lists them only when it holds the whole workbook in memory.
    with page._get_source() as source:
        spans = _MERGED.findall(source.read())
    merged: dict[int, list[tuple[int, int]]] = {}
    for left, top, right, bottom in (range_boundaries(span.decode()) for span in spans):
        if left == right:
            merged.setdefault(top, []).append((left - 1, bottom))
    return merged


def as_written(value: object) -> str:
    """A workbook may store the id 7 as 7.0."""
    if isinstance(value, float):
        return str(float(value)).removesuffix(".0")
    return "" if value is None else str(value)


def _damaged_workbook(name: str) -> InputError:
    return InputError(f"{name} is a damaged workbook: save it again, as xlsx or CSV.")
