"""`correlate --kind functional`: residual spectra as functional random fields."""

import argparse
import sys
from typing import Any

from oq_nonergodic.calibration.functional.options import AXES, FOLDS, FunctionalOptions
from oq_nonergodic.cli.correlate_inputs import inputs, output_of
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.imts import describe

_SCORES = {"outside_95": "outside 95%", "coverage_95": "coverage", "rmse_ln": "RMSE (ln)"}


def add_arguments(group: "argparse._ActionsContainer") -> None:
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
        const=FOLDS,
        metavar="FOLDS",
        help=f"cross-validate over stations, beside the alternatives (default: {FOLDS} folds)",
    )
    add("--boxplots", metavar="PNG", help="plot some stations left out; implies --validate")


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic import api

    options, output = _options(args), output_of(args)
    if args.boxplots == output:
        raise InputError(f"--boxplots is {args.boxplots}: give a name of its own, ending .png.")
    model = api.fit_functional(
        **inputs(args),
        zones=args.zones,
        zone=args.zone,
        options=options,
        folds=args.validate,
        boxplots=args.boxplots,
        workers=args.workers,
    )
    api.save(model, output)
    functional = model.functional
    assert functional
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
