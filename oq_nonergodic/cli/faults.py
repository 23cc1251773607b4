"""The options for faulty records, which `fit` and `update` share."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import check_output

if TYPE_CHECKING:
    from oq_nonergodic.models.faults import Faults


def add_faults_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--faults", metavar="CSV", help="list the faulty records; for a GP, implies --robust"
    )


def robust_choice(args: argparse.Namespace) -> bool | None:
    """For a GP. None leaves it to the default."""
    if not getattr(args, "faults", None):
        return None if args.robust is None else bool(args.robust)
    if args.robust is False:
        raise InputError("With --no-robust no faults are sought: remove it, or --faults.")
    return True


def check_faults_file(path: str | None, output: str, *inputs: str | None) -> None:
    if path:
        check_output(path, *inputs)
        if Path(path).resolve() == Path(output).resolve():
            raise InputError(f"--faults and -o are both {output}: give each its own name.")


def write_faults_file(path: str | None, faults: "Faults | None") -> None:
    if path and faults is not None:
        faults.write_csv(path)
        print(f"Wrote {path}: {faults.describe()}.", file=sys.stderr)
