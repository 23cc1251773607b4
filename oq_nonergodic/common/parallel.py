"""Independent jobs (periods, folds) on all cores, with the same result as on one."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.progress import progress, showing_progress

T = TypeVar("T")
R = TypeVar("R")


def parallel_map(
    function: Callable[[T], R], items: Iterable[T], label: str, workers: int | None = None
) -> list[R]:
    """`function` of each item, in order, in `workers` processes (default: one per core).

    Each job runs on one BLAS thread, since the number of threads changes the order of sums.
    Jobs started from inside a worker run in that worker.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}: give 1 or more.")
    items = list(items)
    count = min(workers or _cores(), len(items))
    if count <= 1 or _in_worker():
        outcomes: Iterable[Any] = (_run(function, item, len(items) == 1) for item in items)
    else:
        from joblib import Parallel, delayed

        jobs = (delayed(_run)(function, item, False) for item in items)
        outcomes = Parallel(count, return_as="generator", max_nbytes=None)(jobs)
    results = []
    # joblib replaces a worker whose memory has grown. No job is lost, so it is no cause for alarm.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    for result, raised in progress(outcomes, label, len(items)):
        for message in raised:
            warnings.warn(message, stacklevel=2)
        results.append(result)
    return results


def _run(function: Callable[[T], R], item: T, with_bars: bool) -> tuple[R, list[Any]]:
    """One job and its warnings, which a worker could not show to the user itself."""
    from contextlib import nullcontext

    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    bars = nullcontext() if with_bars else showing_progress(False)
    with bars, threadpool_limits(1), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        return function(item), [warning.message for warning in raised]


def _cores() -> int:
    from joblib import cpu_count

    return cpu_count()


def _in_worker() -> bool:
    from multiprocessing import current_process

    return current_process().name.startswith("Loky") or bool(current_process().daemon)
