"""The options of `fit msgwr`, `validate msgwr` and `test`."""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from oq_nonergodic.calibration.msgwr.options import COEFFICIENTS, CRITERIA, ORDERS, MSGWROptions

if TYPE_CHECKING:
    from oq_nonergodic.calibration.validation import Fit

_DEFAULTS = MSGWROptions()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_options(parser)
    parser.add_argument(
        "--raw", action="store_true", help="predict from the unguarded estimates: not for hazard"
    )


def add_model_options(parser: argparse.ArgumentParser) -> None:
    for source, default in ("event", _DEFAULTS.event_varying), ("site", _DEFAULTS.site_varying):
        parser.add_argument(
            f"--{source}-varying",
            nargs="+",
            default=default,
            metavar="NAME",
            help=f"coefficients that vary with the {source}'s place, among "
            f"{' '.join(COEFFICIENTS)}, or none (default: {' '.join(default)})",
        )
    parser.add_argument(
        "--bandwidths",
        nargs=2,
        type=float,
        metavar=("EVENT_KM", "SITE_KM"),
        help="of the two kernels (default: searched for)",
    )
    parser.add_argument(
        "--criterion",
        type=str.lower,
        choices=CRITERIA,
        default=_DEFAULTS.criterion,
        help="of that search: cross-validation by event (default), or generalised cross-validation",
    )
    parser.add_argument(
        "--order",
        help=f"of estimation: {', '.join(ORDERS)}, or all to choose among the six by GCV "
        "(default: the better of SEC and ESC)",
    )


def model_options(args: argparse.Namespace) -> MSGWROptions:
    return MSGWROptions(
        event_varying=args.event_varying,
        site_varying=args.site_varying,
        bandwidths=args.bandwidths,
        order=args.order,
        criterion=args.criterion,
        raw=getattr(args, "raw", False),
    )


def fitter(args: argparse.Namespace) -> "Fit":
    from oq_nonergodic import api

    options = model_options(args)
    return partial(
        api.fit_msgwr,
        imts=args.imt,
        crs=args.crs,
        tectonic=args.tectonic,
        options=options,
        workers=args.workers,
    )
