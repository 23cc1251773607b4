"""Whole runs of `oq engine --run` with NonErgodicItaly, beside the same jobs with ITA18.

    python -m benchmarks.job_shapes [--only PART]... [--job NAME]... [--rounds N]

Each is one process, from its start to its end. `sums` runs the classical jobs again with the
engine's own hazard sum, `sites` with ten times the sites, and `study` is that command beside the
national job.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from operator import attrgetter
from pathlib import Path

import numpy as np

from benchmarks.measure import DATA, measure, show
from oq_nonergodic.engine.jobs.demos import private_engine

PEER, OURS = "LanzanoEtAl2019_RJB_OMO", "NonErgodicItaly"
JOBS = ("national", "faults", "event_based", "scenario", "fine_map")
CLASSICAL = ("national", "faults", "fine_map")
ENGINE = ("oq_nonergodic.engine.attachment.loopback", "engine", "--run", "job.ini")
STUDY = ("oq_nonergodic", "study", "job.ini", "--model", OURS, "-o", "study")


def copied(scratch, name, gsim, sites=None):
    """`sites` is their number, on a grid over the job's own."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    for path in (DATA.parent / "cases/speed" / name).iterdir():
        shutil.copyfile(path, folder / path.name)
    for path in [*folder.glob("*.ini"), *folder.glob("tree.xml")]:
        text = path.read_text().replace(PEER, gsim)
        for outside in re.findall(r"\.\./\.\./\.\./data/(\S+)", text):
            shutil.copyfile(DATA / outside, folder / Path(outside).name)
        path.write_text(re.sub(r"\.\./\S+/", "", text))
    if sites:
        [path] = folder.glob("*sites.csv")
        _regrid(path, sites)
    return folder


def _regrid(path, count):
    table = np.genfromtxt(path, delimiter=",", names=True)
    side = round(count**0.5)
    new = np.resize(table, side**2)
    spans = [np.linspace(table[name].min(), table[name].max(), side) for name in ("lon", "lat")]
    new["lon"], new["lat"] = [a.ravel() for a in np.meshgrid(*spans)] if side > 1 else (13.4, 42.35)
    np.savetxt(path, new, "%.7g", ",", header=",".join(table.dtype.names), comments="")


def running(folder, command, settings):
    environment = os.environ | private_engine(folder / "oqdata") | settings
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

    def work():
        words = [sys.executable, "-m", *command]
        done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr[-2000:])

    return work


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=("jobs", "sums", "sites", "study"), action="append")
    parser.add_argument("--job", choices=JOBS, action="append")
    parser.add_argument("--rounds", type=int, default=3, help="the least of these is shown")
    args = parser.parse_args()
    parts, names = args.only or ("jobs", "sums", "sites", "study"), args.job or JOBS
    with tempfile.TemporaryDirectory() as scratch:

        def cost(name, gsim, sites=None, command=ENGINE, **settings):
            return measure(running, copied(scratch, name, gsim, sites), command, settings)

        cost("faults", OURS, 4)  # compiles
        for name in names if {"jobs", "sums"} & {*parts} else ():
            sides = {"ITA18": (PEER, {})} | ({OURS: (OURS, {})} if "jobs" in parts else {})
            if "sums" in parts and name in CLASSICAL:
                sides[f"{OURS} with the engine's sum"] = OURS, {"OQ_NONERGODIC_ENGINE_SUMS": "1"}
            # In turns, so that a busy spell of the machine falls on all sides alike.
            rounds = [
                [cost(name, gsim, **settings) for gsim, settings in sides.values()]
                for _ in range(args.rounds)
            ]
            least = [min(runs, key=attrgetter("seconds")) for runs in zip(*rounds, strict=True)]
            for label, found in zip(sides, least, strict=True):
                show(f"{name}, {label}", found, least[0])
        for name in {"fine_map", "scenario"} & {*names} if "sites" in parts else ():
            few = cost(name, OURS, 10_000)
            show(f"{name}, 10,000 sites", few)
            show(f"{name}, 100,000 sites", cost(name, OURS, 100_000), few)
        for sites in (1, None) if "study" in parts else ():
            peer = cost("national", PEER, sites)
            show(f"national, {sites or 'all'} site(s)", peer)
            show("its study", cost("national", PEER, sites, STUDY), peer)


if __name__ == "__main__":
    main()
