"""The options of `fit mixed` and `validate mixed`."""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from oq_nonergodic.calibration.mixed.options import MixedOptions

if TYPE_CHECKING:
    from oq_nonergodic.calibration.validation import Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    terms = parser.add_argument_group("terms beyond those of events and stations")
    terms.add_argument(
        "--zones",
        metavar="FILE",
        help="a source term for each polygon of a GeoJSON file or area source of a source model",
    )
    terms.add_argument(
        "--zone-grid", type=float, metavar="KM", help="a source term for each square of this side"
    )
    terms.add_argument(
        "--paths", action="store_true", help="a path term from each zone to each square of sites"
    )
    terms.add_argument(
        "--path-cell",
        type=float,
        metavar="KM",
        help=f"side of those squares; implies --paths (default: {MixedOptions.path_cell_km:g})",
    )
    terms.add_argument(
        "--reference-stations",
        action="append",
        default=[],
        metavar="ID,ID,...",
        help="measure site terms from these reference-rock stations, with no Vs30 scaling",
    )
    parser.add_argument("--robust", action="store_true", help="leave faulty records out")


def fitter(args: argparse.Namespace) -> "Fit":
    from oq_nonergodic import api

    ids = [name.strip() for names in args.reference_stations for name in names.split(",")]
    options = MixedOptions(
        zones=args.zones,
        zone_grid_km=args.zone_grid,
        paths=args.paths or args.path_cell is not None,
        path_cell_km=MixedOptions.path_cell_km if args.path_cell is None else args.path_cell,
        reference_stations=[name for name in ids if name],
        find_faults=bool(getattr(args, "faults", None)),
        robust=args.robust,
    )
    return partial(
        api.fit_mixed,
        imts=args.imt,
        crs=args.crs,
        form=args.form,
        tectonic=args.tectonic,
        backbone=args.backbone,
        options=options,
        workers=args.workers,
    )
