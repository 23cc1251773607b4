"""`simulate`: fields for the engine's scenario job, conditioned on its stations."""

import argparse
import sys
from pathlib import Path
from typing import Any

from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.output import check_folder, check_output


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


def run(args: argparse.Namespace) -> None:
    if not args.output and not args.leave_one_out:
        raise InputError("Give -o DIR for the fields, or --leave-one-out for the scores alone.")
    if args.output:
        check_folder(args.output, "the fields")
    from oq_nonergodic.engine.jobs import gmf_files
    from oq_nonergodic.engine.jobs.scenario_job import read_job

    job = read_job(args.job)
    left_out = job.scenario.leave_one_out() if args.leave_one_out else None
    if args.output:
        folder, form = Path(args.output), args.format or gmf_files.suitable_format(job)
        names = [*gmf_files.FILES[form], gmf_files.SUMMARY] + [gmf_files.LEFT_OUT] * bool(left_out)
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            check_output(str(folder / name), *job.inputs)
        maps = job.scenario.simulate(job.imts, job.fields, job.seed, job.truncation_level)
        gmf_files.write_fields(folder, form, job, maps)
        if left_out:
            gmf_files.write_left_out(folder, job.scenario, left_out)
        for stale in {files[0] for files in gmf_files.FILES.values()} - set(names):
            if (folder / stale).exists():
                notice(
                    f"{folder / stale} is from an earlier run: do not use it with these results."
                )
        _tell_use(job, [folder / name for name in gmf_files.FILES[form]])
    if left_out:
        _print_scores(job.scenario.imts, left_out)


def _tell_use(job: Any, paths: list[Path]) -> None:
    stations = len(job.scenario.recordings.station_id)
    given = f", conditioned on {stations} station(s)" if stations else ""
    settings = dict(zip(("gmfs_file", "site_model_file"), map(str, paths), strict=False))
    if paths[0].suffix == ".hdf5":  # engine 3.23 does not read the IMTs from the file
        settings["intensity_measure_types"] = ", ".join(job.imts)
    print(
        f"Wrote {job.fields:,} fields at {len(job.shaken):,} site(s){given}. In a risk job, "
        "in place of the rupture, GSIM, sites and stations, set:",
        *(f"  {setting} = {value}" for setting, value in settings.items()),
        sep="\n",
        file=sys.stderr,
    )


def _print_scores(imts: tuple[str, ...], left_out: Any) -> None:
    scores = {imts[m]: left_out.scores(m) for m in sorted(set(left_out.imt))}
    names = list(next(iter(scores.values())))
    print(f"{'imt':<10}", *names, sep="  ")
    for imt, row in scores.items():
        cells = (f"{row[name]:{len(name)}.{0 if name == 'stations' else 3}f}" for name in names)
        print(f"{imt:<10}", *cells, sep="  ")
