"""What a model changes in the hazard of a classical job, how surely, and why."""

import hashlib
import os
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from oq_nonergodic import __version__
from oq_nonergodic.api.files import ModelLike, as_ground_motion_model, saved_for_a_job
from oq_nonergodic.common.errors import InputError, notice, notices_to
from oq_nonergodic.engine.attachment.installed import require_engine
from oq_nonergodic.engine.jobs.classical_job import study_job
from oq_nonergodic.hazard.plan import DEFAULT_DRAWS, DrawOptions
from oq_nonergodic.hazard.study import Study
from oq_nonergodic.models.base import Model
from oq_nonergodic.report.study.files import check_study_folder, write_study
from oq_nonergodic.store.locate import locate, shipped_at


def study(
    job: str | os.PathLike[str],
    model: ModelLike | Sequence[ModelLike],
    output: str | os.PathLike[str] | None = None,
    *,
    trt: str | Sequence[str] = (),
    return_periods: Sequence[int] = (),
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    as_branches: bool = False,
) -> Study:
    """Run a classical job as it is, and with a model in place of some of its GSIMs.

    Parameters
    ----------
    job : path
        The engine's own job.ini, with its logic trees.
    model : model, path or shipped name, or a list of them
        Each replaces the GSIMs of its own tectonic region type.
    output : path, optional
        A folder for `study.html`, the tables and the maps.
    trt : str or list of str, optional
        The job's tectonic region types to take over instead: any number for one model, or one
        for each of several.
    return_periods : list of int, optional
        In years. By default those of the job's `poes`, or else 475 and 2,475.
    draws : int
        Of the model's posterior, for the fractiles.
    seed : int
        The draws are `sample = seed × draws` and those that follow.
    as_branches : bool
        Weigh the draws as a logic tree of them would, sampling noise included. That is always so
        for up to 183 draws.

    Returns
    -------
    Study
        Motions are in g (PGV in cm/s), and curves are probabilities in the investigation time.

    Examples
    --------
    >>> import oq_nonergodic as ne
    >>> found = ne.study("classical/job.ini", "NonErgodicItaly", "study", draws=200)
    >>> found
    <Study: 1 site, PGA, 475 and 2475 years>
    >>> list(found.to_frame())[3:]
    ['return_period', 'ergodic', 'mean', 'q05', 'q16', 'q50', 'q84', 'q95']
    >>> ax = found.plot_curves()
    """
    options = DrawOptions(draws, seed, as_branches)
    models = [model] if isinstance(model, str) or not isinstance(model, Sequence) else list(model)
    if not models:
        raise InputError("A study needs a model: give --model.")
    for years in return_periods:
        if not (isinstance(years, Real) and 1 <= float(years) <= 1e9 and years % 1 == 0):
            raise InputError(f"--return-period is {years!r}: give a whole number of years.")
    if output is not None:
        check_study_folder(Path(output))
    require_engine("`study`")  # whose notice is of the wait, and no part of the result
    notices: list[str] = []
    with ExitStack() as stack:
        stack.enter_context(notices_to(notices.append))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        files = []
        for number, given in enumerate(models):
            as_ground_motion_model(given, with_maps=False)
            name = stack.enter_context(saved_for_a_job(given, scratch / f"model_{number}.hdf5"))
            files.append(locate(name))
        regions = [trt] if isinstance(trt, str) else list(trt)
        found = study_job(job, files, regions, options, [int(years) for years in return_periods])
        about = found.about | {
            "version": __version__,
            "models": [_described(*pair) for pair in zip(models, files, strict=True)],
            "draws": {"count": draws, "seed": seed, "stratified": options.stratified},
            "inputs": _checksums(found.inputs, Path(job).resolve().parent),
            "notices": notices,
        }
    for message in notices:
        notice(message)
    found = replace(found, about=about)
    return found if output is None else replace(found, files=write_study(found, Path(output)))


def _described(given: ModelLike, file: Path) -> dict[str, Any]:
    name = "a model in memory" if isinstance(given, Model) else shipped_at(file) or file.name
    return {"name": str(name), "sha256": _sha256(file)}


def _checksums(paths: Sequence[str], folder: Path) -> dict[str, str]:
    files = [Path(path).resolve() for path in paths if os.path.isfile(path)]
    return {os.path.relpath(file, folder): _sha256(file) for file in files}


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
