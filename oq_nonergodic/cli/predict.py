"""`predict`: medians and deviations for a table of scenarios."""

import argparse
import csv
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from oq_nonergodic.cli.flatfile_options import add_encoding_option
from oq_nonergodic.common.output import check_output, write_csv
from oq_nonergodic.common.progress import progress

if TYPE_CHECKING:
    from oq_nonergodic.models.scenarios import Prediction


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a shipped model's name")
    parser.add_argument("scenarios", metavar="SCENARIOS", help="a table in the native columns")
    parser.add_argument(
        "-o", "--output", metavar="OUT.csv", help="file to write (default: standard output)"
    )
    parser.add_argument(
        "--imt", action="append", help="predict this IMT; repeatable (default: all fitted)"
    )
    parser.add_argument(
        "--sample", type=int, metavar="K", help="posterior draw K, instead of the posterior mean"
    )
    add_encoding_option(parser)


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import predict
    from oq_nonergodic.models.scenarios import TABULATED

    if args.output:
        check_output(args.output, args.model, args.scenarios)
    prediction = predict(args.model, args.scenarios, args.imt, sample=args.sample)
    header, count = ("row", "imt", *TABULATED), prediction.ln_median.size
    rows = _rows(prediction, TABULATED)
    if args.output:
        write_csv(args.output, header, rows)
        print(f"Wrote {args.output}: {count:,} predictions.", file=sys.stderr)
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _rows(prediction: "Prediction", quantities: tuple[str, ...]) -> Iterator[tuple[object, ...]]:
    tables = [getattr(prediction, name).T for name in quantities]
    for row in progress(range(len(tables[0])), "Writing"):
        for cells in zip(prediction.imts, *(table[row].tolist() for table in tables), strict=True):
            yield row, *cells
