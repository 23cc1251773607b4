"""The hyperparameters of every IMT, with faulty records kept from spoiling them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from oq_nonergodic.calibration.faults.departures import Departures
from oq_nonergodic.calibration.faults.verdict import Verdict
from oq_nonergodic.calibration.gp.likelihood import Block, Mode, find_mode
from oq_nonergodic.calibration.gp.priors import RANGE_BOUNDS_KM, Hyperprior
from oq_nonergodic.calibration.gp.problem import Problem
from oq_nonergodic.calibration.gp.smoothing import smooth_over_periods
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.parallel import parallel_map

# The search is resumed if the second verdict changes the records' sum of squares by this share.
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class Hyperparameters:
    """One IMT's values and their standard errors, by name."""

    values: dict[str, float]
    errors: dict[str, float]


def find_hyperparameters(
    problems: dict[str, Problem], hyperprior: Hyperprior, robust: bool, workers: int | None
) -> tuple[dict[str, Hyperparameters], Verdict | None]:
    """With `robust`, faults are sought before the search, and again at the values that it finds."""

    def judged(vectors: dict[str, Array]) -> Verdict:
        return judge(problems, {imt: hyperprior.values(v) for imt, v in vectors.items()}, workers)

    def searched(starts: dict[str, Array], verdict: Verdict | None) -> dict[str, Mode]:
        jobs = [(weighted(problems[imt], verdict), start) for imt, start in starts.items()]
        found = parallel_map(partial(_mode, hyperprior), jobs, "hyperparameters", workers)
        return dict(zip(starts, found, strict=True))

    starts = dict.fromkeys(problems, hyperprior.start)
    verdict = judged(starts) if robust else None
    modes = searched(starts, verdict)
    if first := verdict:
        verdict = judged({imt: mode.vector for imt, mode in modes.items()})
        changed = {
            imt: mode.vector
            for imt, mode in modes.items()
            if verdict.disputed(first, imt) > _NOTABLE_SHARE * len(problems[imt].data.records)
        }
        modes |= searched(changed, verdict) if changed else {}
    for imt, mode in modes.items():
        _notice_search(imt, mode, hyperprior)
    smoothed = smooth_over_periods({imt: mode.vector for imt, mode in modes.items()}, hyperprior)
    return {
        imt: Hyperparameters(hyperprior.values(smoothed[imt]), mode.errors)
        for imt, mode in modes.items()
    }, verdict


def judge(
    problems: dict[str, Problem],
    values: dict[str, dict[str, float]],
    workers: int | None,
    judged: dict[str, Array] | None = None,
) -> Verdict:
    """The verdict at these hyperparameters, on all records or on each IMT's mask in `judged`."""
    jobs = [(problems[imt], values[imt], judged[imt] if judged else None) for imt in problems]
    found = parallel_map(_departures, jobs, "faulty records", workers)
    return Verdict.of(jobs[0][0].dataset, dict(zip(problems, found, strict=True)))


def weighted(problem: Problem, verdict: Verdict | None) -> Problem:
    """With the faulty records weighted down."""
    return problem.with_noise(verdict.noise(problem.data.imt)) if verdict else problem


def _departures(job: tuple[Problem, dict[str, float], Array | None]) -> Departures:
    problem, values, judged = job
    return problem.departures(values, judged)


def _mode(hyperprior: Hyperprior, job: tuple[Problem, Array]) -> Mode:
    problem, start = job
    whole = problem.regression
    return find_mode(Block(whole.layout, whole.design, whole.response), hyperprior, start)


def _notice_search(imt: str, mode: Mode, hyperprior: Hyperprior) -> None:
    if not mode.settled:
        notice(f"At {imt} the search for hyperparameters did not settle: validate the model.")
    for name, value in hyperprior.values(mode.vector).items():
        if name.endswith("_km") and np.isclose(value, RANGE_BOUNDS_KM).any():
            notice(f"At {imt}, {name} ends on its search bound of {value:g} km.")
