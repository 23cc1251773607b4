"""`correlate`: the correlation of residuals over space and periods."""

import argparse
import sys
from typing import TYPE_CHECKING

from oq_nonergodic.calibration.correlation.options import ESTIMATORS, SHAPES, CorrelationOptions
from oq_nonergodic.cli import correlate_functional
from oq_nonergodic.cli.correlate_inputs import inputs, output_of, refuse_unused
from oq_nonergodic.cli.flatfile_options import add_flatfile_options
from oq_nonergodic.common.errors import InputError

if TYPE_CHECKING:
    from oq_nonergodic.models.correlation import Correlation

_SHOWN = {
    "range_km": "range_km",
    "range_error_km": "error",
    "exponent": "exponent",
    "length_km": "length_km",
    "events": "events",
    "event_range_km": "mean_km",
    "event_range_error_km": "error",
    "nugget": "nugget",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="?", metavar="MODEL_OR_GSIM", help="whose residuals are described")
    add("flatfile", nargs="?", metavar="FLATFILE")
    add("--residuals", metavar="CSV", help="your own: event_id, station_lon, station_lat, PGA, ...")
    add("--kind", choices=("coregional", "functional"), default="coregional")
    add("-o", "--output", metavar="MODEL", help="file to write (default: add to MODEL)")
    add("--workers", type=int, metavar="N", help="processes (default: all cores)")
    add(
        "--max-distance",
        type=float,
        metavar="KM",
        help="of pairs (default: 96 for ranges, else 200)",
    )
    add = parser.add_argument_group("--kind coregional").add_argument
    add("--estimator", choices=ESTIMATORS, help="of each IMT's range (default: wls1)")
    add("--shape", choices=SHAPES, help="powered fits an exponent too, and fields then use it")
    add("--detrend", action="store_true", help="remove each event's inverse-distance trend first")
    add("--bin-width", type=float, metavar="KM", help="of the semivariograms (default: 8)")
    add(
        "--ranges", type=float, nargs=2, metavar=("SHORT", "LONG"), help="fix the two ranges, in km"
    )
    add("--total", action="store_true", help="--residuals still hold their event terms")
    correlate_functional.add_arguments(parser.add_argument_group("--kind functional"))
    add_flatfile_options(parser)


def run(args: argparse.Namespace) -> None:
    given = {
        "estimator": args.estimator,
        "shape": args.shape,
        "detrend": args.detrend or None,
        "bin_width_km": args.bin_width,
        "ranges_km": args.ranges and tuple(args.ranges),
    }
    given = {name: value for name, value in given.items() if value is not None}
    if args.kind == "functional":
        if given or args.total:
            raise InputError(
                "--estimator, --shape, --detrend, --bin-width, --ranges and --total are for "
                "--kind coregional: remove them."
            )
        return correlate_functional.run(args)
    refuse_unused(args, correlate_functional.add_arguments, "--kind functional")
    options = CorrelationOptions(**given, max_distance_km=args.max_distance)
    from oq_nonergodic import api

    output = output_of(args)
    model = api.fit_correlation(
        **inputs(args), total=args.total, options=options, workers=args.workers
    )
    api.save(model, output)
    for correlation in model.correlations.values():
        _print_correlation(correlation)
    print(f"Wrote {output}.", file=sys.stderr)


def _print_correlation(correlation: "Correlation") -> None:
    print(f"Correlation of {correlation.residual}")
    ranges = [
        f"{each.practical_range_km:.3g}"
        for each in correlation.structures
        if each.practical_range_km
    ]
    print(f"Ranges of its fields: {' and '.join(ranges)} km" if ranges else "A pure nugget")
    print(f"{'imt':<10}", *(f"{title:>9}" for title in _SHOWN.values()))
    for imt, entries in correlation.summary()["imts"].items():
        values = (entries["correlation"][correlation.key].get(name) for name in _SHOWN)
        print(f"{imt:<10}", *(f"{'-':>9}" if v is None else f"{v:9.4g}" for v in values))
