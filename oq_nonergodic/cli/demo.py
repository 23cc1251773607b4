"""`demo`: copies the demo jobs out and runs them, showing each command."""

import argparse
import sys
from pathlib import Path

from oq_nonergodic.engine.attachment.installed import require_engine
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
    folder, shipped = Path(args.folder), demos.shipped_demos().values()
    if args.copy_only:
        demos.copy_demos(folder)
        print(folder.resolve())
        return
    chosen = demos.in_order(args.job or [d.name for d in shipped if args.all or d.default])
    require_engine("The demo")
    demos.copy_demos(folder)
    environment = demos.private_engine(folder / "oqdata")
    written = []
    for demo in chosen:
        print(f"\n{demo.title}, in {folder / demo.name}", file=sys.stderr)
        for command in demo.commands:
            print(f"$ {command}", file=sys.stderr, flush=True)
            demos.run_command(command, folder / demo.name, environment)
        written += demos.results(demo, folder / demo.name)
    print("\nThe results:", file=sys.stderr)
    print(*written, sep="\n")
