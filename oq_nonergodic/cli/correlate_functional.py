"""`correlate --kind functional`: residual spectra as functional random fields."""

import argparse
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from oq_nonergodic.calibration.functional.options import AXES, FunctionalOptions
from oq_nonergodic.cli.correlate_inputs import open_source, read_residual_table
from oq_nonergodic.cli.flatfile_options import read_records
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.imts import describe
from oq_nonergodic.common.output import check_output

_FOLDS = 9
_SCORES = {"outside_95": "outside 95%", "coverage_95": "coverage", "rmse_ln": "RMSE (ln)"}


def add_arguments(group: Any) -> None:
    add = group.add_argument
    add("--axis", choices=AXES, help="of the curves (default: log-period)")
    add(
        "--explained-variance",
        type=float,
        metavar="SHARE",
        help="keep the fewest principal components that explain this (default: 0.95)",
    )
    add("--components", type=int, metavar="N", help="or keep this many")
    add("--zones", metavar="FILE", help="GeoJSON polygons or a source model (default: MODEL's)")
    add("--zone", metavar="NAME", help="fit this zone's source and path terms with the site terms")
    add(
        "--validate",
        type=int,
        nargs="?",
        const=_FOLDS,
        metavar="FOLDS",
        help=f"cross-validate over stations, beside the alternatives (default: {_FOLDS} folds)",
    )
    add("--boxplots", metavar="PNG", help="plot some stations left out; implies --validate")


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic import api
    from oq_nonergodic.calibration.functional.fit import fit_functional
    from oq_nonergodic.models.base import CorrelationModel

    options = _options(args)
    model, gsim, output = open_source(args)
    if args.boxplots:
        if Path(args.boxplots).suffix.lower() != ".png" or args.boxplots == output:
            raise InputError(f"--boxplots is {args.boxplots}: give a name of its own, ending .png.")
        check_output(args.boxplots)
    residuals, entry = _from_table(args) if args.residuals else _from_flatfile(args, model, gsim)
    functional = fit_functional(residuals, options)
    entry["options"] |= asdict(options)
    if args.validate is not None or args.boxplots:
        functional = replace(functional, validation=_validated(args, residuals, options))
    model = model or CorrelationModel(projection=residuals.projection)
    provenance = model.provenance | {"correlate --kind functional": entry}
    api.save(replace(model, functional=functional, provenance=provenance), output)
    _print_summary(functional.summary()["functional"])
    print(f"Wrote {output}: {describe(functional.imts)}.", file=sys.stderr)


def _options(args: argparse.Namespace) -> FunctionalOptions:
    if args.components is not None and args.explained_variance is not None:
        raise InputError("--components and --explained-variance both set the count: give one.")
    given = {
        "axis": args.axis,
        "explained_variance": args.explained_variance,
        "components": args.components,
        "max_distance_km": args.max_distance,
    }
    return FunctionalOptions(**{name: value for name, value in given.items() if value is not None})


def _from_flatfile(args: argparse.Namespace, model: Any, gsim: Any) -> tuple[Any, dict[str, Any]]:
    """The residual curves, and their entry in the provenance."""
    from oq_nonergodic.calibration.functional.decomposition import decompose
    from oq_nonergodic.calibration.provenance import provenance
    from oq_nonergodic.calibration.training import Training
    from oq_nonergodic.models.forms.backbone import BackboneForm

    zone, records = _zone(args, model), read_records(args)
    backbone = model.backbone if model else gsim
    entry = provenance({"zone": str(zone.names[0]) if zone else None}, records)
    entry |= {"gsim": asdict(backbone.spec)} if backbone else {}
    form = model.form if model else gsim and BackboneForm.of(gsim)
    return decompose(Training.of(records, form=form), zone), entry


def _from_table(args: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    from oq_nonergodic.calibration.functional.decomposition import from_table
    from oq_nonergodic.calibration.provenance import provenance

    if args.zones or args.zone:
        raise InputError("--residuals has no epicentres to put in a zone: give a flatfile.")
    table, origin = read_residual_table(args)
    return from_table(table), provenance({}) | {"residuals": origin}


def _zone(args: argparse.Namespace, model: Any) -> Any:
    from oq_nonergodic.calibration.functional.decomposition import named_zone
    from oq_nonergodic.calibration.mixed.zone_files import read_zones
    from oq_nonergodic.models.mixed.model import MixedModel

    if args.zones:
        return named_zone(read_zones(args.zones), args.zone)
    if args.zone is None:
        return None
    if isinstance(model, MixedModel) and model.levels.zoning.polygons:
        return named_zone(model.levels.zoning.polygons, args.zone)
    raise InputError(f"--zone {args.zone} needs its outline: add --zones FILE.")


def _validated(args: argparse.Namespace, residuals: Any, options: Any) -> dict[str, Any]:
    from oq_nonergodic.calibration.functional.validation import cross_validate_stations

    folds = _FOLDS if args.validate is None else args.validate
    validation = cross_validate_stations(residuals, options, folds, workers=args.workers)
    if args.boxplots:
        from oq_nonergodic.report.spectra import BoxplotPanel, plot_boxplots

        panels = [
            BoxplotPanel(f"{e.station}: {e.deeper:.0%} of draws are deeper", e.boxplot, e.curve)
            for e in validation.examples(options.axis)
        ]
        plot_boxplots(residuals.imts, panels, args.boxplots)
    return validation.summary()


def _print_summary(summary: dict[str, Any]) -> None:
    zone = summary["zone"]
    terms = f"source, path and site terms of zone {zone['name']}" if zone else "site terms"
    print(f"Residual spectra from {summary['reference']}: {terms}, {summary['stations']} stations")
    print(f"{'term':<12}components  explained  p(white)  spatial share  range (km)")
    for name in ("systematic", "aleatory"):
        term = summary[name]
        print(
            f"{name:<12}{term['components']:10}{sum(term['explained_variance']):11.3f}"
            f"{term['whiteness_p']:10.3f}{term['spatial_share']:15.2f}{term['range_km']:12.1f}"
        )
    if validation := summary["validation"]:
        print(f"\n{validation['stations']} stations left out in {validation['folds']} folds")
        print(f"{'method':<14}", *(f"{title:>12}" for title in _SCORES.values()))
        for name, scores in validation["methods"].items():
            print(f"{name:<14}", *(f"{scores[key]:12.3f}" for key in _SCORES))
