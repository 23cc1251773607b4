"""`terms`: a model's terms and their standard errors, as CSV files."""

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a shipped model's name")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="DIR",
        help="folder for events.csv and stations.csv, and zones.csv and paths.csv if there are any",
    )


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import model_terms

    names = ", ".join(f"{name}.csv" for name in model_terms(args.model, args.output))
    print(f"Wrote {names} in {Path(args.output)}.", file=sys.stderr)
