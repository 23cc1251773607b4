"""Cross-validation of any kind of model, beside the stationary fit and the unfitted suite."""

import json
import math
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from oq_nonergodic.calibration.folds import NEVER_HELD_OUT, Folds, make_folds
from oq_nonergodic.calibration.scores import HeldOut, Validation
from oq_nonergodic.calibration.tectonic_choice import OTHER_TYPES, reasons_against
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, Notice, notice, notices_to
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.forms.published import PublishedForm, published_form
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.scenarios import Scenarios

Fit = Callable[[Records], GroundMotionModel]


@dataclass(frozen=True, eq=False)
class _Outcome:
    """One fold. `predictions` has HeldOut's predicted arrays, for the records marked `due`.

    Those are the fold's, less any of another tectonic type than its model's.
    """

    due: Array
    predictions: dict[str, Array]
    fitted_with: dict[str, Any]
    notices: list[str]


def cross_validate(
    records: Records,
    fit: Fit,
    *,
    by: str | None = None,
    folds: int | str = 5,
    seed: int = 0,
    block_km: float | None = None,
    cut: float | None = None,
    workers: int | None = None,
) -> Validation:
    """Hold out each fold in turn, `fit` a model to the rest, and predict the fold."""
    if not callable(fit):
        raise InputError(f"fit = {fit!r} is not a function: give one such as fit_gp.")
    split = make_folds(records, by, folds, seed, block_km, cut)
    if split.by == "record":
        notice("Folds by record share their events with the fit, which flatters every model.")
    numbers = range(len(split.names))
    outcomes = parallel_map(partial(_hold_out, records, fit, split), numbers, "Folds", workers)
    for message, count in Counter(text for one in outcomes for text in one.notices).items():
        notice(f"In {count} of {len(outcomes)} folds: {message}")
    return Validation(split, _gathered(records, split, outcomes), outcomes[0].fitted_with, records)


def fitted_with(model: GroundMotionModel) -> dict[str, Any]:
    """What must be alike for one model's scores to describe another, as JSON data."""
    description = {
        "kind": model.kind,
        "options": model.provenance.get("fit", {}).get("options"),
        "backbone": asdict(model.backbone_spec) if model.backbone_spec else None,
    }
    return dict(json.loads(json.dumps(description, default=lambda v: np.asarray(v).tolist())))


def _hold_out(records: Records, fit: Fit, folds: Folds, number: int) -> _Outcome:
    notices: list[str] = []
    with notices_to(notices.append):
        try:
            model = fit(records.take(folds.fitted(number)))
        except InputError as error:
            raise InputError(f"Without fold {folds.names[number]}: {error}") from error
        belongs = reasons_against(records, model.tectonic, model.form) == ""
        held = (folds.of_record == number) & belongs
        # Held-out records are bound to lie outside the ranges of the rest.
        warnings.filterwarnings("ignore", "The model is used outside", Notice)
        predictions = _predictions(model, Scenarios.of(records.take(held))) if held.any() else {}
    notices = [message for message in notices if OTHER_TYPES not in message]
    return _Outcome(held, predictions, fitted_with(model), notices)


def _predictions(model: GroundMotionModel, scenarios: Scenarios) -> dict[str, Array]:
    prediction, suite, found = model.predict(scenarios), published_form(model.tectonic), {}
    for imt, median, sigma in zip(model.imts, prediction.ln_median, prediction.sigma, strict=True):
        ergodic = model.stationary[imt]
        ergodic_sigma = np.full(len(scenarios), math.hypot(ergodic.tau, ergodic.phi))
        stationary = model.stationary_median(scenarios, imt), ergodic_sigma
        found[imt] = np.array([median, sigma, *stationary, *_unfitted(suite, scenarios, imt)])
    return found


def _unfitted(suite: PublishedForm, scenarios: Scenarios, imt: str) -> Array:
    """NaN if the suite needs depths that a model on another form did without."""
    if suite.requires and np.isnan(scenarios.numbers("event_depth")).any():
        return np.full((2, len(scenarios)), np.nan)
    return np.array([suite.anchor(scenarios, [imt])[0], suite.sigma(scenarios, imt)])


def _gathered(records: Records, folds: Folds, outcomes: list[_Outcome]) -> dict[str, HeldOut]:
    gathered, unscored, due = {}, [], np.any([outcome.due for outcome in outcomes], axis=0)
    if others := np.sum(~due & (folds.of_record != NEVER_HELD_OUT)):
        notice(
            f"{others:,} held-out records are not of the model's tectonic type (see --tectonic). "
            "Such records are neither fitted nor scored."
        )
    for imt in imt_names.ordered(imt for outcome in outcomes for imt in outcome.predictions):
        predicted = np.full((6, len(records)), np.nan)
        for outcome in outcomes:
            predicted[:, outcome.due] = outcome.predictions.get(imt, np.nan)
        held = HeldOut(np.log(records.motions[imt]), *predicted)
        if missed := np.sum(due & np.isfinite(held.ln_observed) & ~held.scored):
            unscored.append(f"{missed:,} at {imt}")
        if held.scored.any():
            gathered[imt] = held
    if unscored:
        notice(f"Records not scored, as their fold's model has no answer: {', '.join(unscored)}.")
    if not gathered:
        raise InputError(
            f"No held-out record of {records.origin.name} has a motion that the rest can predict: "
            "choose other folds."
        )
    return gathered
