"""`study`: a classical job's own hazard beside the non-ergodic one."""

import argparse
import sys

_MOST_PRINTED = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB.ini", help="a classical job of the engine, unchanged")
    parser.add_argument(
        "--model",
        action="append",
        required=True,
        help="a model file or a shipped model; repeat it for other tectonic types",
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="folder for the page, tables and maps"
    )
    parser.add_argument(
        "--trt",
        action="append",
        metavar="TYPE",
        help="the job's tectonic region type that the model takes over (default: its own); "
        "repeatable, and with several models once for each",
    )
    parser.add_argument(
        "--return-period",
        action="append",
        type=int,
        metavar="YEARS",
        help="repeatable (default: those of the job's poes, or else 475 and 2475)",
    )
    parser.add_argument(
        "--draws",
        type=int,
        default=1000,
        help="of the posterior, for the fractiles (default: 1000)",
    )
    parser.add_argument("--seed", type=int, default=0, help="picks other draws (default: 0)")
    parser.add_argument(
        "--as-branches",
        action="store_true",
        help="weigh the draws as a logic tree of them would, sampling noise included",
    )


def run(args: argparse.Namespace) -> None:
    from oq_nonergodic.api.studying import study

    found = study(
        args.job,
        args.model,
        args.output,
        trt=args.trt or (),
        return_periods=args.return_period or (),
        draws=args.draws,
        seed=args.seed,
        as_branches=args.as_branches,
    )
    table = found.columns("spectra")
    if len(table["imt"]) <= _MOST_PRINTED:
        motions = ("ergodic", "mean", "q16", "q84")
        print(f"{'lon':>9} {'lat':>9} {'imt':<10} {'years':>6}", *(f"{n:>8}" for n in motions))
        for row, imt in enumerate(table["imt"]):
            place = f"{table['lon'][row]:9.4f} {table['lat'][row]:9.4f}"
            numbers = (f"{table[name][row]:8.3g}" for name in motions)
            print(f"{place} {imt:<10} {table['return_period'][row]:6}", *numbers)
    print(f"Wrote the study. Open {found.files[0]}", file=sys.stderr)
