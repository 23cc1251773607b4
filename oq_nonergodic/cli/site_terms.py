"""`site-terms`: krige δS2S, from a fitted model or the user's table."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from oq_nonergodic.cli.flatfile_options import add_encoding_option
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import check_output, write_columns

if TYPE_CHECKING:
    from oq_nonergodic.calibration.site_terms.options import KrigingOptions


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
    add_encoding_option(parser)


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api.files import save
    from oq_nonergodic.api.site_terms import is_model, krige_site_terms
    from oq_nonergodic.report import site_term_tables
    from oq_nonergodic.store.locate import is_shipped

    options, sources, output = _options(args), _proxy_sources(args.proxy), args.output
    if not is_model(args.source) or is_shipped(args.source):
        if not output:
            raise InputError(f"{args.source} cannot be added to: give the file to write with -o.")
        if Path(args.source).is_file() and Path(output).resolve() == Path(args.source).resolve():
            raise InputError(f"-o would overwrite the table {args.source}: name a new .hdf5 file.")
    output = output or args.source
    _check_outputs(args, output, sources)
    model = krige_site_terms(
        args.source,
        imts=args.imt,
        proxies=sources,
        categorical=args.categorical,
        station_columns=args.station_columns,
        options=options,
        reference_vs30=args.reference_vs30,
        relative_to=args.relative_to,
        units=args.units,
        shrunk=args.shrunk,
        crs=args.crs,
        workers=args.workers,
    )
    assert model.site_terms
    save(model, output)
    if args.loo_file:
        write_columns(args.loo_file, model.site_terms.leave_one_out())
    summary = model.site_terms.summary()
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


def _options(args: argparse.Namespace) -> "KrigingOptions":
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
