"""`report`: one HTML page to judge a model by."""

import argparse
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model file, or the name of a shipped model")
    add("-o", "--output", required=True, metavar="REPORT.html", help="page to write")
    add(
        "--imt",
        action="append",
        help="draw maps and residuals at this IMT; may be repeated (default: PGA, 0.2 s and 1 s)",
    )


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import write_report

    write_report(args.model, args.output, imts=args.imt)
    print(f"Wrote {args.output}.", file=sys.stderr)
