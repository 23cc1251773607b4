"""`fit`: a flatfile in, a model file out."""

import argparse
import sys

from oq_nonergodic.cli.faults import add_faults_file, check_faults_file, write_faults_file
from oq_nonergodic.cli.flatfile_options import read_records
from oq_nonergodic.cli.kinds.options import add_kinds
from oq_nonergodic.common.imts import describe
from oq_nonergodic.common.output import check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for kind in add_kinds(parser):
        kind.add_argument("-o", "--output", required=True, metavar="MODEL", help="file to write")
        if not kind.prog.endswith("msgwr"):
            add_faults_file(kind)


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import save

    inputs, faults_file = (
        (args.flatfile, getattr(args, "zones", None)),
        getattr(args, "faults", None),
    )
    check_output(args.output, *inputs)
    check_faults_file(faults_file, args.output, *inputs)
    model = args.fitter(args)(read_records(args))
    save(model, args.output, workers=args.workers)
    write_faults_file(faults_file, model.faults)
    print(f"Wrote {args.output}: {describe(model.imts)}.", file=sys.stderr)
