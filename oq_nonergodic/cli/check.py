"""`check`: what a flatfile holds, what would be filled in, and what would be left out."""

import argparse
import json
import sys
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from oq_nonergodic.cli.flatfile_options import add_flatfile_options, read_records
from oq_nonergodic.common.display import counted
from oq_nonergodic.common.output import check_output, write_csv

if TYPE_CHECKING:
    from oq_nonergodic.flatfile.records import Records

_SECTIONS = {
    "left_out": "Rows left out",
    "cells_left_out": "Single motions left out",
    "fallbacks": "Fallbacks, in records used",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("flatfile", metavar="FLATFILE")
    parser.add_argument("-o", "--output", metavar="CLEAN.csv", help="write the native table")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    add_flatfile_options(parser)


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.flatfile.account import detected, remarks

    if args.output:
        check_output(args.output, args.flatfile)
    records = read_records(args, quiet=True)
    if args.output:
        _write(records, args.output)
    facts = records.summary()
    if args.json:
        print(json.dumps(facts, indent=2))
    else:
        print(f"{records.origin.name}: {detected(records.origin)}", *_lines(facts), sep="\n")
        for remark in remarks(records.origin):
            print(f"\n{remark[0].upper()}{remark[1:]}")


def _write(records: "Records", path: str) -> None:
    table = records.columns | {imt: records.motions[imt] for imt in records.imts}
    write_csv(path, list(table), zip(*(values.tolist() for values in table.values()), strict=True))
    print(f"Wrote {path}.", file=sys.stderr)


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    kinds = ("record", "row", "event", "station")
    yield "Used: {} of {}, {}, {}".format(*(counted(facts[f"{kind}s"], kind) for kind in kinds))
    yield (
        "Magnitude {mag[0]:.2f} to {mag[1]:.2f}, Rjb {rjb[0]:.1f} to {rjb[1]:.1f} km, "
        "Vs30 {vs30[0]:.0f} to {vs30[1]:.0f} m/s"
    ).format(**facts["ranges"])
    for section, title in _SECTIONS.items():
        yield f"\n{title}:" + ("" if facts[section] else " none")
        yield from (f"{count:>9,}  {reason}" for reason, count in facts[section].items())
    yield "\nRecords at each IMT:"
    counts = "  ".join(f"{imt}:{count:,}" for imt, count in facts["records_by_imt"].items())
    yield textwrap.indent(textwrap.fill(counts, 88).replace(":", " "), "  ")
