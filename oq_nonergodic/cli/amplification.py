"""`amplification`: kriged site terms as the engine's amplification and site files."""

import argparse
import sys
from pathlib import Path

from oq_nonergodic.cli.flatfile_options import add_encoding_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model that `site-terms` has been run on")
    add("sites", metavar="SITES", help="a table with lon and lat, such as the job's site model")
    add("-o", "--output", required=True, metavar="DIR", help="folder to write the two files into")
    add("--imt", action="append", help="an IMT of the job; repeat for more (default: all)")
    add("--gsim", help="the GSIM to name in the job (default: what the terms are relative to)")
    add(
        "--step", type=float, default=0.0001, metavar="LN",
        help="round ln factors and sigmas to this, so that sites share codes (default: 0.0001)",
    )  # fmt: skip
    add_encoding_option(parser)


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import write_amplification

    written = write_amplification(
        args.model, args.sites, args.output, imts=args.imt, gsim=args.gsim, step=args.step
    )
    print(
        f"Wrote {len(written.code):,} sites with {len(written.sigma):,} codes in "
        f"{Path(args.output)}. For a job.ini in the current folder:",
        file=sys.stderr,
    )
    print(written.job_lines)
