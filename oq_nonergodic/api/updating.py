"""Adding records to a fitted model."""

from collections.abc import Iterable
from dataclasses import replace

from oq_nonergodic.api.files import ModelLike, as_model, name_of
from oq_nonergodic.api.tables import RecordsLike, as_records
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.report.rasters import with_grown_maps


def update(
    model: ModelLike,
    records: RecordsLike,
    *,
    imts: str | Iterable[str] | None = None,
    refit: bool = False,
    robust: bool = True,
    maps: bool = True,
    workers: int | None = None,
) -> GPModel:
    """Add records to a Gaussian-process model, without the flatfile that it was fitted to.

    Parameters
    ----------
    model : model, path or shipped name
    records : Records, data frame or path
        The new recordings: motions in g (PGV in cm/s). Those that the model has are not counted
        twice, and those with only some IMTs inform the others.
    imts : str or list of str, optional
        Those of the records to use (default: all). The model keeps all of its own.
    refit : bool
        Search for the hyperparameters again, which costs as much as a fit.
    robust : bool
        Weight faulty records down.
    maps : bool
        Redraw the maps, which takes most of the time. With False the model has none, and
        `save(..., maps=False)` keeps it so.
    workers : int, optional
        Processes (default: all cores).

    Returns
    -------
    GPModel
        A new model, whose `updates[-1]` says what was matched, how well the old model predicted
        the records, and what changed most. No file is changed until it is saved.

    Examples
    --------
    >>> from oq_nonergodic import fit_gp, read_flatfile, update
    >>> records = read_flatfile("flatfile.csv", "PGA")
    >>> mine = records["station_id"] == "S1"
    >>> model = update(fit_gp(records.take(~mine), workers=1), records.take(mine), workers=1)
    >>> model.updates[-1]["added"]["stations"]
    1
    """
    from oq_nonergodic.calibration.update import update as updating

    old = updatable(model)
    new = updating.update(old, as_records(records, imts), refit, robust, workers)
    return with_grown_maps(new, old, workers) if maps else replace(new, maps=None)


def updatable(given: ModelLike) -> GPModel:
    """The model, unless it is of a kind that cannot take more records."""
    model = as_model(given)
    if isinstance(model, GPModel):
        return model
    command = {"site_terms": "site-terms", "correlation": "correlate"}.get(model.kind)
    raise InputError(
        f"{name_of(given)} is of kind '{model.kind}', and only a GP model can be updated: put "
        f"the old and the new data in one table and run `{command or f'fit {model.kind}'}` on it, "
        "or start from a model made by `fit gp`."
    )
