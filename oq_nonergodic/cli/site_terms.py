"""`site-terms`: krige δS2S, from a fitted model or the user's table."""

import argparse
import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import check_output

_TABLE_ONLY = ("relative_to", "units", "shrunk", "crs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="MODEL_OR_CSV", help="a fitted model, or a table of stations and terms")
    add("-o", "--output", metavar="MODEL", help="file to write (default: the model itself)")
    add("--imt", action="append", help="krige this IMT; repeat for more (default: all)")
    add("--workers", type=int, metavar="N", help="processes (default: all cores)")
    add("--json", action="store_true", help="print the results as JSON")
    add("--loo-file", metavar="CSV", help="write each station's leave-one-out prediction")

    add = parser.add_argument_group("proxies").add_argument
    add(
        "--proxy", action="append", default=[], metavar="NAME[=FILE[:FIELD]]",
        help="a raster, polygons or a table of points; NAME alone is a column of the stations",
    )  # fmt: skip
    add(
        "--categorical", action="append", default=[], metavar="NAME", help="its numbers are classes"
    )
    add("--station-columns", metavar="CSV", help="more columns, joined by station_id")
    add("--vs30-drift", metavar="DRIFT", help="the Vs30 map's drift (default: chosen)")
    add("--vs30-from", choices=["map", "sites"], help="where a site's Vs30 comes from")

    add = parser.add_argument_group("kriging").add_argument
    add("--drift", help='such as constant or "coordinates + vs30" (default: chosen)')
    add(
        "--variogram", nargs=3, type=float, metavar=("NUGGET", "PARTIAL_SILL", "RANGE_KM"),
        help="use this exponential variogram, in ln units squared",
    )  # fmt: skip
    add("--variogram-fit", choices=["likelihood", "matheron", "cressie"], default="likelihood")
    add("--bins", nargs=2, type=float, metavar=("WIDTH_KM", "LAST_KM"), help="the variogram's bins")
    add("--no-measurement-error", action="store_true", help="take the terms as exact")
    add("--min-records", type=int, default=3, metavar="N", help="of a scored station (default: 3)")

    add = parser.add_argument_group("a table's terms").add_argument
    add("--relative-to", metavar="GSIM|rock", help="what they are residuals from")
    add("--reference-vs30", type=float, metavar="M_S", help="of reference rock (default: 800)")
    add("--units", choices=["ln", "log10"], help="their logarithm (default: ln)")
    add("--shrunk", action="store_true", help="they are random effects, as lme4's ranef")
    add("--crs", help="projection for distances (default: centred on the stations)")


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import save
    from oq_nonergodic.calibration.provenance import provenance
    from oq_nonergodic.calibration.site_terms import fit, proxies
    from oq_nonergodic.report import site_term_tables

    options, sources = _options(args), _proxy_sources(args.proxy)
    model, stations, output = _input(args)
    _check_outputs(args, output, sources)
    found = proxies.gather(stations, model.projection, sources, args.categorical)
    site_terms = fit.krige(stations, model.projection, found, options, args.workers)
    recorded = asdict(options) | {
        "proxies": list(found),
        "units": args.units,
        "shrunk": args.shrunk,
    }
    entry = provenance(recorded) | ({"table": stations.origin} if stations.origin else {})
    save(
        replace(model, site_terms=site_terms, provenance=model.provenance | {"site-terms": entry}),
        output,
    )
    if args.loo_file:
        site_term_tables.write_leave_one_out(site_terms, args.loo_file)
    summary = site_terms.summary()
    print(json.dumps(summary, indent=2) if args.json else site_term_tables.as_text(summary))
    print(f"Wrote {output}.", file=sys.stderr)


def _check_outputs(args: argparse.Namespace, output: str, sources: dict[str, str | None]) -> None:
    named = [source for source in sources.values() if source]
    inputs = [args.station_columns, *named, *(source.rpartition(":")[0] for source in named)]
    check_output(output, *inputs)
    if args.loo_file:
        check_output(args.loo_file, args.source, *inputs)
        if Path(args.loo_file).resolve() == Path(output).resolve():
            raise InputError(f"--loo-file and -o are both {output}: give each its own name.")


def _options(args: argparse.Namespace) -> Any:
    from oq_nonergodic.calibration.site_terms.options import KrigingOptions
    from oq_nonergodic.spatial.variogram import Variogram

    return KrigingOptions(
        drift=args.drift,
        variogram=Variogram(*args.variogram) if args.variogram else None,
        variogram_fit=args.variogram_fit,
        bins=tuple(args.bins) if args.bins else None,
        measurement_error=not args.no_measurement_error,
        min_records=args.min_records,
        vs30_drift=args.vs30_drift,
        vs30_from=args.vs30_from,
    )


def _proxy_sources(words: list[str]) -> dict[str, str | None]:
    sources: dict[str, str | None] = {}
    for word in words:
        name, equals, source = word.partition("=")
        if name.lower() in sources:
            raise InputError(f"--proxy {name} is given twice: give each proxy its own name.")
        sources[name.lower()] = source if equals else None
    return sources


def _input(args: argparse.Namespace) -> tuple[Any, Any, str]:
    """The model to add to, the stations' terms, and the file to write."""
    from oq_nonergodic.calibration.site_terms import tables
    from oq_nonergodic.models.base import SiteTermModel
    from oq_nonergodic.spatial.projection import Projection
    from oq_nonergodic.store.locate import is_shipped

    is_model = _is_model(args.source)
    if not args.output and (not is_model or is_shipped(args.source)):
        raise InputError(f"{args.source} cannot be added to: give the file to write with -o.")
    model, stations = _from_model(args) if is_model else (None, _from_table(args))
    if args.reference_vs30 is not None:
        stations = replace(stations, reference=stations.reference.on_rock_of(args.reference_vs30))
    if args.station_columns:
        stations = tables.with_columns(stations, args.station_columns)
    stations = stations.only(args.imt)
    if model is None:
        model = SiteTermModel(projection=Projection.choose(stations.lon, stations.lat, args.crs))
    return model, stations, args.output or args.source


def _is_model(source: str) -> bool:
    import h5py

    path = Path(source)
    if path.is_file():
        return path.suffix.lower() in (".hdf5", ".h5") or bool(h5py.is_hdf5(path))
    return path.suffix.lower() in ("", ".hdf5", ".h5")


def _from_model(args: argparse.Namespace) -> tuple[Any, Any]:
    from oq_nonergodic.api import load
    from oq_nonergodic.calibration.site_terms.terms import from_model
    from oq_nonergodic.models.ground_motion import GroundMotionModel

    if given := [name for name in _TABLE_ONLY if getattr(args, name)]:
        option = given[0].replace("_", "-")
        raise InputError(f"--{option} is for a table of terms, and a model has its own: omit it.")
    model = load(args.source)
    if not isinstance(model, GroundMotionModel):
        raise InputError(
            f"{args.source} is of kind '{model.kind}': give a model made by `fit`, or a table of "
            "stations and their terms."
        )
    return model, from_model(model, args.source)


def _from_table(args: argparse.Namespace) -> Any:
    from oq_nonergodic.calibration.site_terms import tables
    from oq_nonergodic.calibration.site_terms.terms import ROCK_VS30
    from oq_nonergodic.common.errors import notice
    from oq_nonergodic.models.site_terms.model import Reference

    if Path(args.output).resolve() == Path(args.source).resolve():
        raise InputError(f"-o would overwrite the table {args.source}: name a new .hdf5 file.")
    name = args.relative_to or ("rock" if args.reference_vs30 is not None else "")
    reference = (
        Reference("rock", vs30=ROCK_VS30) if name.lower() == "rock" else Reference("gsim", name)
    )
    stations = tables.read_terms(args.source, reference, args.units or "ln", args.shrunk)
    if not name:
        notice(
            "The terms are taken as residuals from the job's GSIM with its Vs30 scaling. If they "
            "are amplification from reference rock, add --relative-to rock."
        )
    return stations
