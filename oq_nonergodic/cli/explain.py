"""`explain`: each median split into its parts, and the records that moved it most."""

import argparse
import csv
import os
import sys

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import check_output, write_columns

_RECORDS_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a shipped model's name")
    parser.add_argument("scenarios", metavar="SCENARIOS", help="a table in the native columns")
    parser.add_argument(
        "-o", "--output", metavar="OUT.csv", help="file to write (default: standard output)"
    )
    parser.add_argument(
        "--imt", action="append", help="explain this IMT; repeatable (default: all fitted)"
    )
    parser.add_argument(
        "--records", metavar="RECORDS.csv", help="also list the records that moved each median most"
    )
    parser.add_argument(
        "--top",
        type=int,
        metavar="N",
        help=f"how many records to list for each median (default: {_RECORDS_LISTED})",
    )


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import explain

    _check_outputs(args)
    top = _RECORDS_LISTED if args.top is None else args.top
    found = explain(args.model, args.scenarios, args.imt, records=top if args.records else 0)
    for path, columns in ((args.output, found.columns), (args.records, found.record_columns)):
        if path:
            write_columns(path, columns)
            print(f"Wrote {path}: {len(columns['row']):,} rows.", file=sys.stderr)
    if not args.output:
        rows = zip(*(values.tolist() for values in found.columns.values()), strict=True)
        csv.writer(sys.stdout, lineterminator="\n").writerows([found.columns, *rows])


def _check_outputs(args: argparse.Namespace) -> None:
    paths = [path for path in (args.output, args.records) if path]
    for path in paths:
        check_output(path, args.model, args.scenarios)
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError(f"-o and --records both name {args.output}: give each its own file.")
    if args.top is not None and not args.records:
        raise InputError("--top says how many records to list: give --records FILE.csv too.")
