"""The options of every command that reads a flatfile."""

import argparse
from typing import TYPE_CHECKING

from oq_nonergodic.common.errors import InputError

if TYPE_CHECKING:
    from oq_nonergodic.flatfile.records import Records

_RANGES = {
    "mag": ("M", "magnitude"),
    "rjb": ("KM", "Joyner-Boore distance"),
    "depth": ("KM", "hypocentral depth"),
    "vs30": ("M/S", "Vs30"),
}


def add_flatfile_options(parser: argparse.ArgumentParser) -> None:
    """Reading and selection; the command itself declares the `flatfile` argument."""
    _add_reading(parser.add_argument_group("reading the flatfile"))
    _add_selection(parser.add_argument_group("selecting records"))


def add_encoding_option(parser: "argparse._ActionsContainer") -> None:
    """`main` applies it to every table that the command reads."""
    parser.add_argument(
        "--encoding",
        metavar="NAME",
        help="of tables that are not Unicode, such as cp1254 or shift_jis (default: cp1252)",
    )


def read_records(args: argparse.Namespace, quiet: bool = False) -> "Records":
    """`args.flatfile` at the chosen IMTs, telling the user what was left out unless `quiet`."""
    from dataclasses import fields

    from oq_nonergodic.flatfile.read import read_flatfile
    from oq_nonergodic.flatfile.selection import Selection

    selection = {option.name: getattr(args, option.name) for option in fields(Selection)}
    return read_flatfile(
        args.flatfile,
        args.imt,
        columns=named_columns(args.column),
        units=args.units,
        no_fallback=args.no_fallback,
        usable_fraction=args.usable_fraction,
        trust=args.trust,
        quiet=quiet,
        join=args.join,
        vs30=args.vs30,
        vertical=args.vertical,
        encoding=args.encoding,
        **selection | {"where": _wanted_values(args.where)},
    )


def _add_reading(group: "argparse._ArgumentGroup") -> None:
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="NAME=THEIRS",
        help="read the native column or IMT NAME from the file's column THEIRS; repeatable",
    )
    group.add_argument(
        "--join",
        action="append",
        default=[],
        metavar="TABLE",
        help="take more columns from a table with a row for each event_id or station_id; "
        "repeatable",
    )
    group.add_argument(
        "--units",
        action="append",
        default=[],
        metavar="UNIT",
        help="of accelerations (g, %%g, m/s2, cm/s2, mm/s2) or of PGV (cm/s, m/s, mm/s); "
        "repeatable (default: the layout's)",
    )
    group.add_argument(
        "--no-fallback",
        action="append",
        default=[],
        metavar="WHAT",
        help="leave records out rather than estimate their mag, rjb, vs30 or component; repeatable",
    )
    group.add_argument(
        "--usable-fraction",
        type=float,
        default=1.0,
        metavar="F",
        help="where the file gives filter corners, use periods up to F / corner (default: 1)",
    )
    group.add_argument(
        "--vs30", metavar="VALUE_OR_RASTER", help="Vs30, in m/s, for stations that have none"
    )
    group.add_argument(
        "--vertical", action="store_true", help="accept a flatfile of the vertical component"
    )
    add_encoding_option(group)
    group.add_argument(
        "--trust", action="store_true", help="accept motions and distances that look implausible"
    )


def _add_selection(group: "argparse._ArgumentGroup") -> None:
    group.add_argument("--imt", action="append", help="use this IMT; repeatable (default: all)")
    group.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep rows with this value; repeat it for other columns, or for more values of one",
    )
    group.add_argument(
        "--skip-late-triggered",
        action="store_true",
        help="leave out records that the flatfile flags as triggered late",
    )
    for name, (unit, meaning) in _RANGES.items():
        group.add_argument(f"--min-{name}", type=float, metavar=unit, help=f"least {meaning}")
        group.add_argument(f"--max-{name}", type=float, metavar=unit, help=f"greatest {meaning}")
    group.add_argument(
        "--region",
        type=float,
        nargs=4,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="box, in degrees, that holds both epicentre and station",
    )
    group.add_argument("--from-date", metavar="YYYY-MM-DD", help="first day of events")
    group.add_argument("--to-date", metavar="YYYY-MM-DD", help="last day of events")
    for what in ("event", "station"):
        group.add_argument(
            f"--min-{what}-records", type=int, metavar="N", help=f"least records per {what}"
        )


def _wanted_values(pairs: list[str]) -> dict[str, list[str]] | None:
    wanted: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not column.strip() or not equals or column.rstrip()[-1] in "<>!":
            raise InputError(f"--where {pair} is not COLUMN=VALUE: write it as TectClass=Crustal.")
        wanted.setdefault(column.strip(), []).append(value.removeprefix("=").strip())
    return wanted or None


def named_columns(pairs: list[str]) -> dict[str, str]:
    named: dict[str, str] = {}
    for pair in pairs:
        name, _, theirs = (part.strip() for part in pair.partition("="))
        if not name or not theirs:
            raise InputError(f"--column {pair} is incomplete: write NAME=THEIRS, as in mag=Mw.")
        if named.setdefault(name, theirs) != theirs:
            raise InputError(f"--column names {name} twice: keep one.")
    return named
