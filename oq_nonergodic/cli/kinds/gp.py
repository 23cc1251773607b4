"""The options of `fit gp` and `validate gp`."""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from oq_nonergodic.calibration.gp.options import OFF_BY_DEFAULT, SWITCHES, GPOptions
from oq_nonergodic.cli.faults import robust_choice

if TYPE_CHECKING:
    from oq_nonergodic.calibration.validation import Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-corrections",
        action="store_false",
        dest="corrections",
        help="leave one --backbone's scaling as it is, with only a constant beside it",
    )
    terms = parser.add_argument_group(
        "terms", f"{', '.join(SWITCHES)}. All are on by default but {', '.join(OFF_BY_DEFAULT)}."
    )
    for flag, purpose in (("--add", "switch terms on"), ("--drop", "switch terms off")):
        terms.add_argument(flag, action="append", default=[], metavar="TERM,...", help=purpose)
    terms.add_argument(
        "--cell-size",
        type=float,
        metavar="KM",
        help=f"side of the attenuation cells; implies --add cells (default: {GPOptions.cell_km:g})",
    )
    parser.add_argument(
        "--robust",
        action=argparse.BooleanOptionalAction,
        help="weight faulty records down (default: yes, except on the ITA18 form or a "
        "backbone without corrections)",
    )


def fitter(args: argparse.Namespace) -> "Fit":
    from oq_nonergodic import api

    add, drop = (
        [t for words in given for t in words.split(",")] for given in (args.add, args.drop)
    )
    if args.cell_size is None:
        options = GPOptions(add, drop, robust=robust_choice(args))
    else:
        options = GPOptions([*add, "cells"], drop, args.cell_size, robust_choice(args))
    return partial(
        api.fit_gp,
        imts=args.imt,
        crs=args.crs,
        form=args.form,
        tectonic=args.tectonic,
        backbone=args.backbone,
        corrections=args.corrections,
        options=options,
        workers=args.workers,
    )
