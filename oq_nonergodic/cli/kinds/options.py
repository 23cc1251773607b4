"""One subcommand per kind of model, with the options that they all take."""

import argparse
from importlib import import_module

from oq_nonergodic.cli.flatfile_options import add_flatfile_options
from oq_nonergodic.common import tectonics

# Each has a module with `add_arguments(parser)` and `fitter(args)`, which returns a picklable
# function from records to a model.
KINDS = {
    "gp": "Gaussian-process source, path and site terms (the recommended kind)",
    "mixed": "mixed effects: event, station and optional zone and path terms",
    "msgwr": "multi-source geographically weighted regression",
}
_DEFAULT_FORMS = {"gp": "published", "mixed": "ita18"}


def add_kinds(parser: argparse.ArgumentParser) -> list[argparse.ArgumentParser]:
    """The kinds' parsers, for the command to add its own options to."""
    kinds = parser.add_subparsers(metavar="KIND", dest="kind", required=True)
    for name, purpose in KINDS.items():
        kind = kinds.add_parser(name, help=purpose, description=purpose)
        kind.add_argument("flatfile", metavar="FLATFILE")
        kind.add_argument("--crs", help="projection for distances (default: centred on the data)")
        kind.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")
        kind.add_argument(
            "--tectonic",
            type=str.lower,
            choices=tectonics.TYPES,
            help="picks the published suite, and the records that state their type "
            "(default: crustal, unless all are of one other type)",
        )
        if name in _DEFAULT_FORMS:
            _add_form_options(kind, _DEFAULT_FORMS[name])
        module = import_module(f"{__package__}.{name}")
        module.add_arguments(kind)
        kind.set_defaults(fitter=module.fitter)
        add_flatfile_options(kind)
    return list(kinds.choices.values())


def _add_form_options(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--form",
        type=str.lower,
        choices=("published", "ita18"),
        help="the part that is the same everywhere: a suite of published models with fitted "
        f"corrections, or ITA18's form fitted from scratch (default: {default})",
    )
    parser.add_argument(
        "--backbone",
        action="append",
        metavar="GSIM",
        help="adjust this engine GSIM; repeat it for a suite of your own",
    )
