"""`maps`: finer rasters, into the model file or as GeoTIFFs."""

import argparse
import sys
from pathlib import Path

from oq_nonergodic.common.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model file, or the name of a shipped model")
    add(
        "-o",
        "--output",
        metavar="DIR",
        help="folder for GeoTIFFs, or a new model file if it ends in .hdf5 (default: into MODEL)",
    )
    add("--spacing", type=float, metavar="KM", help="cell size (default: about 30,000 cells)")
    add("--imt", action="append", help="map this IMT only; may be repeated")
    add(
        "--region",
        type=float,
        nargs=4,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="degrees (default: around the data)",
    )
    add("--margin", type=float, metavar="KM", help="how far from data to map (default: 60)")
    add("--workers", type=int, metavar="N", help="processes (default: all cores)")
    add = parser.add_argument_group("the scenario whose uncertainty is mapped").add_argument
    add("--mag", type=float, help="magnitude (default: 5)")
    add("--mechanism", type=str.upper, choices=("NF", "SS", "TF", "U"), help="(default: NF)")
    add("--rjb", type=float, metavar="KM", help="distance (default: 10)")
    add("--vs30", type=float, metavar="M/S", help="(default: 300)")


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import make_maps
    from oq_nonergodic.store.locate import is_shipped

    if args.output is None and is_shipped(args.model):
        raise InputError(f"{args.model} is a shipped model: give -o a folder or a new model file.")
    target = Path(args.output or args.model)
    given = {name: getattr(args, name) for name in ("region", "mag", "mechanism", "rjb", "vs30")}
    given |= {"spacing_km": args.spacing, "margin_km": args.margin, "imts": args.imt}
    given = {name: value for name, value in given.items() if value is not None}
    model = make_maps(args.model, target, workers=args.workers, **given)
    assert model.maps
    grid = model.maps.grid
    print(
        f"Wrote {len(model.maps.rasters)} maps of {grid.columns} × {grid.rows} cells of "
        f"{grid.spacing_km:g} km to {target}.",
        file=sys.stderr,
    )
