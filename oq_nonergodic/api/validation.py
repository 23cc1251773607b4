"""Scoring a kind of model on records that it has not seen."""

import os
from dataclasses import replace

from oq_nonergodic.api.files import as_ground_motion_model, save
from oq_nonergodic.api.tables import RecordsLike, as_records
from oq_nonergodic.calibration import validation
from oq_nonergodic.calibration.scores import Validation
from oq_nonergodic.calibration.tectonic_choice import reasons_against
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import check_writable
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.store.locate import is_shipped


def cross_validate(
    records: RecordsLike,
    fit: validation.Fit,
    *,
    by: str | None = None,
    folds: int | str = 5,
    seed: int = 0,
    block_km: float | None = None,
    cut: float | None = None,
    workers: int | None = None,
) -> Validation:
    """Hold out each fold in turn, fit a model to the rest, and predict the fold.

    Parameters
    ----------
    records : Records, data frame or path
        The flatfile.
    fit : callable
        A picklable function from records to a model, such as `fit_gp` or a partial of it.
    by : str, optional
        What a random fold keeps together: "event" (the default), "station", "block" (a square of
        epicentres), "station-block" or "record". "event-and-station" scores records whose event
        and station are both unseen. "magnitude" fits under `cut`, and scores from it up.
    folds : int or str
        The number of random folds, or the column that names each record's fold.
    seed : int
        Of the random folds.
    block_km : float, optional
        The side of a block, in km (default: 50, halved until there are two blocks a fold).
    cut : float, optional
        A magnitude (default: that with about a fifth of the records at or above it).
    workers : int, optional
        Processes (default: all cores).

    Returns
    -------
    Validation
        `to_frame()` has the scores in ln units, `predictions()` each record's prediction, and
        `plot()` a score against period.

    Examples
    --------
    >>> from oq_nonergodic import cross_validate, fit_mixed
    >>> scores = cross_validate("flatfile.csv", fit_mixed, folds=3, workers=1).to_frame()
    >>> bool((scores["rmse_ln"] < scores["stationary.rmse_ln"]).all())
    True
    """
    return validation.cross_validate(
        as_records(records),
        fit,
        by=by,
        folds=folds,
        seed=seed,
        block_km=block_km,
        cut=cut,
        workers=workers,
    )


def store_scores(scores: Validation, path: str | os.PathLike[str]) -> None:
    """Keep scores in a model file, where `model_info` and the report show them.

    Parameters
    ----------
    scores : Validation
        What `cross_validate` returned.
    path : path
        A model file, fitted to the same records with the same options. Any other is refused.

    Examples
    --------
    >>> from oq_nonergodic import cross_validate, fit_mixed, load, read_flatfile, save, store_scores
    >>> records = read_flatfile("flatfile.csv", "PGA")
    >>> save(fit_mixed(records, workers=1), "scored.hdf5")
    >>> store_scores(cross_validate(records, fit_mixed, folds=3, workers=1), "scored.hdf5")
    >>> list(load("scored.hdf5").validation)
    ['event']
    """
    model = model_to_store_in(path, scores.fitted_with["kind"], scores.records)
    if validation.fitted_with(model) != scores.fitted_with:
        raise InputError(
            f"{path} was fitted with other options, so the scores are not stored: give "
            "those of its fit, which `info` shows."
        )
    summary, label = dict(scores.summary()), scores.folds.label
    earlier = model.validation.get(label, {})
    same_folds = earlier | {"imts": None} == summary | {"imts": None}
    by_imt = (earlier["imts"] if same_folds else {}) | summary["imts"]
    summary["imts"] = {imt: by_imt[imt] for imt in model.imts if imt in by_imt}
    save(replace(model, validation=model.validation | {label: summary}), path)


def model_to_store_in(
    path: str | os.PathLike[str], kind: str, records: Records
) -> GroundMotionModel:
    """Refuses a model that the scores cannot describe, as far as is known before fitting."""
    if not isinstance(path, str | os.PathLike):
        raise InputError("Scores are stored in a model's file: save the model, and give the path.")
    if is_shipped(path):
        raise InputError(f"--store {path} is a shipped model: give a file of your own.")
    model = as_ground_motion_model(path)
    check_writable(path)
    if model.kind != kind:
        raise InputError(f"{path} is of kind {model.kind}: give a {kind} model.")
    source = model.provenance.get("fit", {}).get("flatfile", {})
    records = records.take(reasons_against(records, model.tectonic, model.form) == "")
    common = [imt for imt in model.imts if imt in records.imts]
    if (
        source.get("sha256") != records.origin.sha256
        or not common
        or any(len(model.residuals[imt].records) != len(records.usable(imt)) for imt in common)
    ):
        raise InputError(
            f"{path} was fitted to other records, so these scores would not describe it: "
            "give the flatfile, selection and IMTs of its fit."
        )
    return model
