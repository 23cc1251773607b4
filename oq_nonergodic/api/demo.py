"""The demo jobs."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from oq_nonergodic.engine.attachment.installed import require_engine
from oq_nonergodic.engine.jobs import demos


def run_demo(
    folder: str | os.PathLike[str] = "demo",
    jobs: str | Iterable[str] | None = None,
    *,
    show: Callable[[str], object] = print,
) -> list[Path]:
    """Copy the demo jobs into a folder, and run some of them in a private engine.

    Parameters
    ----------
    folder : path
        Where to work. A file that is already there is kept.
    jobs : str or list of str, optional
        The demos to run, as `oq-nonergodic demo --help` lists them (default: the usual ones).
        With an empty list they are only copied, which needs no engine.
    show : callable
        Is given each title and command as it starts.

    Returns
    -------
    list of Path
        The results.

    Examples
    --------
    >>> from oq_nonergodic import run_demo
    >>> run_demo("demo", jobs=[])
    []
    """
    folder = Path(folder)
    if jobs is None:
        jobs = [demo.name for demo in demos.shipped_demos().values() if demo.default]
    chosen = demos.in_order([jobs] if isinstance(jobs, str) else jobs)
    if chosen:
        require_engine("The demo")
    demos.copy_demos(folder)
    written = []
    for demo in chosen:
        environment = demos.private_engine(folder / "oqdata")
        show(f"\n{demo.title}, in {folder / demo.name}")
        for command in demo.commands:
            show(f"$ {command}")
            demos.run_command(command, folder / demo.name, environment)
        written += demos.results(demo, folder / demo.name)
    return written
