"""`validate`: how well a kind of model predicts records that it has not seen."""

import argparse
import json
import sys
from collections.abc import Iterator
from typing import Any

from oq_nonergodic.cli.flatfile_options import read_records
from oq_nonergodic.cli.kinds.options import add_kinds
from oq_nonergodic.common.output import check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for kind in add_kinds(parser):
        group = kind.add_argument_group("validation")
        group.add_argument(
            "--folds",
            default="5",
            metavar="COLUMN|N",
            help="the column that names each record's fold, or a number of random folds "
            "(default: 5)",
        )
        group.add_argument(
            "--by",
            choices=(
                *("event", "station", "block", "station-block", "record"),
                *("event-and-station", "magnitude"),
            ),
            help="what a random fold keeps together; a block is a square of epicentres, and a "
            "station-block one of stations; event-and-station scores records of which both are "
            "unseen, and magnitude fits under --cut and scores from it up (default: event)",
        )
        group.add_argument(
            "--cut",
            type=float,
            metavar="M",
            help="for --by magnitude (default: that with a fifth of the records from it up)",
        )
        group.add_argument(
            "--block-size",
            type=float,
            metavar="KM",
            help="side of a block (default: 50, halved until there are two blocks a fold)",
        )
        group.add_argument("--seed", type=int, default=0, help="of the random folds (default: 0)")
        group.add_argument("--json", action="store_true", help="print the scores as JSON")
        group.add_argument(
            "--store", metavar="MODEL", help="keep the scores in this model, fitted the same way"
        )
        group.add_argument(
            "-o", "--output", metavar="CSV", help="write each held-out record's prediction"
        )


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api.validation import cross_validate, model_to_store_in, store_scores

    if args.output:
        check_output(args.output, args.flatfile, args.store, getattr(args, "zones", None))
    fit, records = args.fitter(args), read_records(args)
    if args.store:
        model_to_store_in(args.store, args.kind, records)
    validation = cross_validate(
        records,
        fit,
        by=args.by,
        folds=_count_or_column(args.folds),
        seed=args.seed,
        block_km=args.block_size,
        cut=args.cut,
        workers=args.workers,
    )
    summary = validation.summary()
    print(json.dumps(summary, indent=2) if args.json else "\n".join(_lines(summary)))
    if args.output:
        validation.write_predictions(args.output)
    if args.store:
        store_scores(validation, args.store)
        print(f"Stored the scores in {args.store}.", file=sys.stderr)


def _count_or_column(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    how = f"from column {summary['column']}" if summary["column"] else f"by {summary['by']}"
    size = f" of {summary['block_km']:g} km" if summary["block_km"] else ""
    if "cut" in summary:
        yield f"Fitted under M {summary['cut']:g}, and scored from it up; ln units."
    else:
        yield f"{summary['folds']} folds {how}{size}; ln units."
    titles = f"{'RMSE':>9}{'log-lik.':>11}{'in 95%':>8}"
    yield f"{'':18}{summary['kind']:>28}  {'ergodic fit':>28}  {'published suite, no fit':>28}"
    yield f"{'IMT':<10}{'records':>8}{titles}  {titles}  {titles}"
    for imt, scores in summary["imts"].items():
        cells = (
            f"{s['rmse_ln']:9.4f}{s['log_likelihood']:11.1f}{s['coverage_95']:8.3f}"
            for s in (scores, scores["stationary"], scores["suite"])
            if s
        )
        yield f"{imt:<10}{scores['records']:8d}{'  '.join(cells)}"
