"""`Functional` beside `Coregional` on one job: 20,000 sites × 25 periods × 100 fields.

The GSIM is a mixed-effects fit of the Italian data, which costs little beside the fields.
"""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import DATA, measure, show
from oq_nonergodic.cli.main import main as command
from oq_nonergodic.common.errors import Notice
from tests import jobs

PERIODS = (
    *(0.04, 0.05, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6),
    *(0.7, 0.75, 0.8, 0.9, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 3.0, 4.0),
)
FLATFILE = DATA / "italy" / "flatfile.csv"
warnings.simplefilter("ignore", Notice)


def run(*words: Any) -> None:
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        if command(words):
            raise RuntimeError(said.getvalue())


def write_model(path: Path) -> str:
    run("fit", "mixed", FLATFILE, "-o", path, "--workers", 1)
    for kind in ("coregional", "functional"):
        run("correlate", path, FLATFILE, "--kind", kind, "--workers", 1)
    return str(path)


def write_job(folder: Path, model: str, correlation: str, columns: int, rows: int) -> Path:
    """A 750 m grid on the Po Plain."""
    lon, lat = np.meshgrid(10.3 + 0.0095 * np.arange(columns), 44.55 + 0.00675 * np.arange(rows))
    ini = jobs.write_job(
        folder,
        jobs.gsim_text("NonErgodicMixedEffects", model_file=model),
        "scenario",
        sites=[(x, y, 230.0) for x, y in zip(lon.ravel().round(5), lat.ravel(), strict=True)],
        imts=[f"SA({period})" for period in PERIODS],
        number_of_ground_motion_fields=100,
        truncation_level=99,
        ground_motion_correlation_model=correlation,
        ground_motion_correlation_params={"model_file": model},
    )
    jobs.write_rupture(folder / "rupture.xml", 11.26, 44.9, 6.1, 90)
    return ini


def fields(small: Path, full: Path) -> Callable[[], Any]:
    """From the GSIM's medians and deviations to the motions, set-up included."""
    from oq_nonergodic.engine.jobs.scenario_job import read_job

    def prepared(path: Path) -> Callable[[], Any]:
        job = read_job(path)
        (branch,) = job.scenario.branches
        moments = branch.moments()
        branches = [replace(branch, moments=lambda: moments)]
        settings = job.imts, job.fields, job.seed, job.truncation_level
        return lambda: replace(job.scenario, branches=branches).simulate(*settings).motion.shape

    prepared(small)()  # compiles
    return prepared(full)


def whole_command(small: Path, full: Path) -> Callable[[], Any]:
    """Also reading the job, the GSIM and writing the files; only importing is left out."""
    run("simulate", small, "-o", small.parent / "out")
    return lambda: run("simulate", full, "-o", full.parent / "out")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        model = write_model(Path(scratch, "mixed.hdf5"))
        written = {
            name: (
                write_job(Path(scratch, name, "small"), model, name, 6, 6),
                write_job(Path(scratch, name, "full"), model, name, 200, 100),
            )
            for name in ("Coregional", "Functional")
        }
        for label, work, repeats in (("fields", fields, 2), ("`simulate`", whole_command, 1)):
            peer, ours = (measure(work, *paths, repeats=repeats) for paths in written.values())
            show(f"{label}, Coregional", peer)
            show(f"{label}, Functional", ours, peer)


if __name__ == "__main__":
    main()
