"""`simulate`: fields for the engine's scenario job, conditioned on its stations."""

import argparse
import sys

from oq_nonergodic.cli.flatfile_options import add_encoding_option
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.simulation.results import LeftOut, ScenarioFields


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB.ini", help="a scenario job of the engine")
    parser.add_argument("-o", "--output", metavar="DIR", help="folder for the fields and summary")
    parser.add_argument(
        "--format",
        choices=("csv", "hdf5"),
        help="of the fields (default: csv up to 200,000 sites × fields, then hdf5)",
    )
    parser.add_argument(
        "--leave-one-out",
        action="store_true",
        help="predict each station from the others, and print the scores; -o is then optional",
    )
    parser.add_argument(
        "--run",
        action="store_true",
        dest="run_follow_on",
        help="for a damage or risk job: run the engine on the fields, and export its tables",
    )
    add_encoding_option(parser)


def run(args: argparse.Namespace) -> None:
    if not args.output and not args.leave_one_out:
        raise InputError("Give -o DIR for the fields, or --leave-one-out for the scores alone.")
    from oq_nonergodic.api.simulation import simulate

    result = simulate(
        args.job,
        args.output or None,
        fields=None if args.output else 0,
        format=args.format,
        leave_one_out=args.leave_one_out,
        run=args.run_follow_on,
    )
    if args.output:
        print(*_written(result), sep="\n", file=sys.stderr)
    if result.left_out:
        _print_scores(result.left_out)


def _written(result: ScenarioFields) -> list[str]:
    _, sites, fields = result.motion.shape
    given = f", conditioned on {result.stations} station(s)" if result.stations else ""
    wrote = f"Wrote {fields:,} fields at {sites:,} site(s){given}."
    if result.exports:
        return [f"{wrote} The engine ran {result.follow_on}:", *(f"  {p}" for p in result.exports)]
    if result.follow_on:
        return [f"{wrote} To go on, add --run, or give the engine", f"  {result.follow_on}"]
    return [
        f"{wrote} In a risk job, in place of the rupture, GSIM, sites and stations, set:",
        *(f"  {setting} = {value}" for setting, value in result.field_settings.items()),
    ]


def _print_scores(left_out: LeftOut) -> None:
    scores = left_out.scores()
    names = list(next(iter(scores.values())))
    print(f"{'imt':<10}", *names, sep="  ")
    for imt, row in scores.items():
        cells = (f"{row[name]:{len(name)}.{0 if name == 'stations' else 3}f}" for name in names)
        print(f"{imt:<10}", *cells, sep="  ")
