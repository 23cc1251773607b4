"""`demo`: copies the demo jobs out and runs them, showing each command."""

import argparse
import sys
from functools import partial
from pathlib import Path

from oq_nonergodic.api import run_demo
from oq_nonergodic.engine.jobs import demos


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "demos (* run by default):\n" + "\n".join(
        f"  {'*' if demo.default else ' '} {name:<20}{demo.title}"
        for name, demo in demos.shipped_demos().items()
    )
    parser.add_argument(
        "folder", nargs="?", default="demo", metavar="DIR", help="where to work (default: demo)"
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--job", action="append", metavar="NAME", help="run this demo; repeatable")
    which.add_argument("--all", action="store_true", help="run every demo")
    which.add_argument("--copy-only", action="store_true", help="copy the folders and run none")


def run(args: argparse.Namespace) -> None:
    jobs = [] if args.copy_only else list(demos.shipped_demos()) if args.all else args.job
    written = run_demo(args.folder, jobs, show=partial(print, file=sys.stderr, flush=True))
    if args.copy_only:
        print(Path(args.folder).resolve())
    else:
        print("\nThe results:", file=sys.stderr)
        print(*written, sep="\n")
