"""`update`: a GP model and more records in, a new model file out."""

import argparse
import json
import sys
from collections.abc import Iterator
from typing import Any

from oq_nonergodic.cli.faults import (
    add_faults_file,
    check_faults_file,
    robust_choice,
    write_faults_file,
)
from oq_nonergodic.cli.flatfile_options import add_flatfile_options, read_records
from oq_nonergodic.common.display import counted
from oq_nonergodic.common.output import check_output

_KINDS = ("record", "event", "station")
_MOST_IMTS = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a GP model's file, or a shipped model's name")
    add("flatfile", metavar="FLATFILE", help="the records to add")
    add("-o", "--output", required=True, metavar="NEW", help="model file to write")
    add("--refit", action="store_true", help="fit the hyperparameters again (default: keep them)")
    add(
        "--robust",
        action=argparse.BooleanOptionalAction,
        help="weight faulty records down (default: yes)",
    )
    add("--no-maps", action="store_true", help="leave out the maps, which take most of the time")
    add_faults_file(parser)
    add("--json", action="store_true", help="print the account of the update as JSON")
    add("--workers", type=int, metavar="N", help="processes (default: all cores)")
    add_flatfile_options(parser)


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import save
    from oq_nonergodic.api.updating import updatable, update
    from oq_nonergodic.store.locate import locate

    inputs, robust = (str(locate(args.model)), args.flatfile), robust_choice(args) is not False
    check_output(args.output, *inputs)
    check_faults_file(args.faults, args.output, *inputs)
    old = updatable(args.model)
    how = {"maps": not args.no_maps, "workers": args.workers}
    new = update(old, read_records(args), refit=args.refit, robust=robust, **how)
    save(new, args.output, **how)
    write_faults_file(args.faults, new.faults)
    account = new.updates[-1] if len(new.updates) > len(old.updates) else None
    if args.json:
        print(json.dumps(account, indent=2))
    elif account:
        print(*map(_printable, _lines(account)), sep="\n")
    print(f"Wrote {args.output}.", file=sys.stderr)


def _lines(account: dict[str, Any]) -> Iterator[str]:
    for title, key in (("Added", "added"), ("Already known", "known")):
        yield f"{title}: {', '.join(counted(account[key][f'{k}s'], k) for k in _KINDS)}."
    if filled := account["filled_in"]:
        yield f"Records that lack {counted(len(filled), 'IMT')} inform them through their others."
    yield from _scores(account["old_model"]["imts"])
    for kind, changes in account["changed_most"].items():
        listed = ", ".join(f"{c['id']} x{c['factor']:.2f} at {c['imt']}" for c in changes)
        yield f"\nThe median changed most at the records of these {kind}:\n  {listed}"
    if parts := account["parts"]:
        yield (
            "\n"
            + "; ".join(f"{n.replace('_', ' ')} {fate}" for n, fate in parts.items()).capitalize()
            + "."
        )


def _scores(by_imt: dict[str, dict[str, float]]) -> Iterator[str]:
    """With many IMTs, only those at which the interval was scored."""
    if by_imt:
        yield "\nHow the old model predicted the new records (ln units):"
        yield "IMT        records    bias    RMSE  ergodic   sigma  in 95%"
    for imt, row in by_imt.items():
        interval = f"{row['sigma']:8.3f}{row['coverage_95']:8.2f}" if "sigma" in row else ""
        if interval or len(by_imt) <= _MOST_IMTS:
            errors = f"{row['bias']:+8.3f}{row['rmse']:8.3f}{row['ergodic_rmse']:9.3f}"
            yield f"{imt:<10}{row['records']:8.0f}{errors}{interval}"
    if by_imt:
        yield "The bias is ln(recorded / predicted), and `ergodic` is its ergodic fit's RMSE."


def _printable(line: str) -> str:
    """An id must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in line)
