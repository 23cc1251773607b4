"""`test`: which of MS-GWR's coefficients vary in space, and which differ from zero."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from oq_nonergodic.calibration.msgwr.options import ALTERNATIVES, PermutationOptions
from oq_nonergodic.cli.flatfile_options import add_flatfile_options, read_records
from oq_nonergodic.cli.kinds.msgwr import add_model_options, model_options

_DEFAULTS = PermutationOptions()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("flatfile", metavar="FLATFILE")
    for null, meaning in ("stationary", "constant in space"), ("zero", "zero"):
        parser.add_argument(
            f"--{null}",
            action="append",
            nargs="+",
            default=[],
            metavar="NAME",
            help=f"test that these coefficients are all {meaning}; repeatable "
            "(default: all the paper's tests)",
        )
    parser.add_argument(
        "--against",
        choices=ALTERNATIVES,
        default=_DEFAULTS.against,
        help="the alternative to stationarity: all coefficients but the intercept vary (default), "
        "or only the model's",
    )
    parser.add_argument(
        "--permutations",
        type=int,
        default=_DEFAULTS.permutations,
        metavar="N",
        help="for each test (default: %(default)s)",
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=_DEFAULTS.seed,
        help="of the permutations (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument("--crs", help="projection for distances (default: centred on the data)")
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")
    add_model_options(parser)
    add_flatfile_options(parser)


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api import permutation_tests

    options = model_options(args)
    tests = PermutationOptions(
        args.stationary, args.zero, args.against, args.permutations, args.seed
    )
    results = permutation_tests(
        read_records(args),
        imts=args.imt,
        crs=args.crs,
        options=options,
        tests=tests,
        workers=args.workers,
    )
    print(json.dumps(results, indent=2) if args.json else "\n".join(_lines(results)))


def _lines(results: dict[str, Any]) -> Iterator[str]:
    yield (
        "Order {order}, bandwidths {event_bandwidth_km:g} km (event) and {site_bandwidth_km:g} km "
        "(site), {permutations} permutations.".format(**results)
    )
    yield f"{'IMT':<10}{'null hypothesis':<40}{'alternative':<13}{'T':>10}{'p-value':>9}"
    for imt, found in results["imts"].items():
        for test in sorted(found["tests"], key=lambda t: (t["null"], len(t["coefficients"]) > 1)):
            null = f"{' '.join(test['coefficients'])} {test['null']}"
            against = "all vary" if test["against"] == "all" else "the model"
            figures = f"{'not tested':>19}"
            if test["p_value"] is not None:
                figures = f"{test['statistic']:10.5f}{test['p_value']:9.3f}"
            yield f"{imt:<10}{null:<40}{against:<13}{figures}"
