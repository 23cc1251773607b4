"""`info`: what a model file holds."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from oq_nonergodic.common.summary import leaves

_UNITS = "Deviations are in ln units. The ITA18 form's coefficients are for log10 of cm/s2 or cm/s."
_WIDTH = 100
_LONGEST_LIST = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a shipped model's name")
    parser.add_argument("--json", action="store_true", help="print JSON, with every digit")
    parser.add_argument("--imt", action="append", help="show this IMT; repeatable (default: all)")


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import model_info

    summary = model_info(args.model, args.imt)
    if args.json:
        print(json.dumps(summary, indent=2))
    else:
        print(*_lines(summary), "", _UNITS, sep="\n")


def _lines(entries: dict[str, Any], indent: str = "") -> Iterator[str]:
    """Any summary as text: single values first, then groups, with a table for each set of IMTs."""
    shown = {name: value for name, value in entries.items() if value not in (None, {}, [])}
    singles = {name: value for name, value in shown.items() if not _is_group(value)}
    width = max(map(len, singles), default=0)
    for name, value in singles.items():
        yield f"{indent}{_text(name):<{width}}  {_text(value)}"
    for name, value in shown.items():
        if name in singles:
            continue
        group = value if isinstance(value, dict) else {str(i): v for i, v in enumerate(value)}
        yield (indent or "\n") + _text(name)
        is_table = name == "imts" or isinstance(value, list)
        if is_table and all(isinstance(row, dict) for row in group.values()):
            yield from _tables(group, indent + "  ")
        else:
            yield from _lines(group, indent + "  ")


def _tables(rows: dict[str, dict[str, Any]], indent: str) -> Iterator[str]:
    """One table for the rows' own values, and one for each group inside them."""
    groups: dict[str, dict[str, dict[str, str]]] = {}
    for row, entries in rows.items():
        for path, value in leaves(entries):
            columns = groups.setdefault(" / ".join(path[:-1]), {})
            columns.setdefault(path[-1], {})[row] = _text(value)
    for title, columns in sorted(groups.items(), key=lambda item: bool(item[0])):
        if title:
            yield f"\n{indent}{_text(title)}"
        yield from _table(list(rows), columns, indent)


def _table(rows: list[str], columns: dict[str, dict[str, str]], indent: str) -> Iterator[str]:
    """Columns that pass the page's width go on below."""
    rows = [row for row in rows if any(row in cells for cells in columns.values())]
    margin = [indent + _text(row).ljust(max(map(len, rows))) for row in ["", *rows]]
    page = margin
    for name, cells in columns.items():
        column = [_text(name), *(cells.get(row, "-") for row in rows)]
        width = max(map(len, column)) + 2
        if page is not margin and len(page[0]) + width > _WIDTH:
            yield from [*page, ""]
            page = margin
        page = [line + cell.rjust(width) for line, cell in zip(page, column, strict=True)]
    yield from page


def _is_group(value: object) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict))


def _text(value: object) -> str:
    if isinstance(value, list):
        if len(value) > _LONGEST_LIST or any(isinstance(item, dict | list) for item in value):
            return f"({len(value)} entries; see --json)"
        return ", ".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
    # A file's text must not steer the terminal.
    return "".join(char if char.isprintable() else " " for char in str(value))
