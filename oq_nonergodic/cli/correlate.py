"""`correlate`: the correlation of residuals over space and periods."""

import argparse
import sys
from dataclasses import asdict, replace
from typing import Any

from oq_nonergodic.calibration.correlation.options import ESTIMATORS, SHAPES, CorrelationOptions
from oq_nonergodic.cli import correlate_functional
from oq_nonergodic.cli.correlate_inputs import open_source, read_residual_table, refuse_unused
from oq_nonergodic.cli.flatfile_options import add_flatfile_options, read_records
from oq_nonergodic.common.errors import InputError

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

    model, gsim, output = open_source(args)
    model = (
        _from_table(args, options) if args.residuals else _from_flatfile(args, options, model, gsim)
    )
    api.save(model, output)
    for correlation in model.correlations.values():
        _print_correlation(correlation)
    print(f"Wrote {output}.", file=sys.stderr)


def _from_flatfile(args: Any, options: CorrelationOptions, model: Any, gsim: Any) -> Any:
    from oq_nonergodic.calibration.correlation.fit import fit_correlation
    from oq_nonergodic.calibration.correlation.non_ergodic import fit_model_correlations
    from oq_nonergodic.calibration.correlation.residuals import gsim_residuals
    from oq_nonergodic.calibration.provenance import provenance
    from oq_nonergodic.models.correlation.fitted import GSIM

    if args.total:
        raise InputError("--total describes a --residuals table: remove it.")
    records = read_records(args)
    entry = provenance(asdict(options), records)
    if model:
        fitted = fit_model_correlations(model, records, options, args.workers)
        return replace(
            model, correlations=fitted, provenance=model.provenance | {"correlate": entry}
        )
    residuals, name = gsim_residuals(gsim, records), gsim.spec.name
    described = f"the within-event residuals of {name}"
    correlation = fit_correlation(residuals, options, args.workers, key=GSIM, described=described)
    return _alone(replace(correlation, gsim=name), residuals, entry | {"gsim": asdict(gsim.spec)})


def _from_table(args: Any, options: CorrelationOptions) -> Any:
    from oq_nonergodic.calibration.correlation.fit import fit_correlation
    from oq_nonergodic.calibration.correlation.residuals import EventResiduals, centred
    from oq_nonergodic.calibration.provenance import provenance

    table, origin = read_residual_table(args)
    residuals = EventResiduals.split(centred(table)) if args.total else EventResiduals.of(table)
    entry = provenance(asdict(options) | {"total": args.total}) | {"residuals": origin}
    return _alone(fit_correlation(residuals, options, args.workers), residuals, entry)


def _alone(correlation: Any, residuals: Any, entry: dict[str, Any]) -> Any:
    from oq_nonergodic.models.base import CorrelationModel
    from oq_nonergodic.spatial.projection import Projection

    # Correlation measures distance on the sphere, so data from the whole Earth need no warning.
    middle = residuals.lat.argsort()[[len(residuals.lat) // 2]]
    return CorrelationModel(
        projection=Projection.choose(residuals.lon[middle], residuals.lat[middle]),
        correlations={correlation.key: correlation},
        provenance={"correlate": entry},
    )


def _print_correlation(correlation: Any) -> None:
    print(f"Correlation of {correlation.residual}")
    ranges = [f"{each.range_km:.3g}" for each in correlation.structures if each.range_km]
    print(f"Ranges of its fields: {' and '.join(ranges)} km" if ranges else "A pure nugget")
    print(f"{'imt':<10}", *(f"{title:>9}" for title in _SHOWN.values()))
    for imt, entries in correlation.summary()["imts"].items():
        values = (entries["correlation"][correlation.key].get(name) for name in _SHOWN)
        print(f"{imt:<10}", *(f"{'-':>9}" if v is None else f"{v:9.4g}" for v in values))
