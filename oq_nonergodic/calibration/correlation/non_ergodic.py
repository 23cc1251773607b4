"""The two correlations of a non-ergodic model: with its epistemic part, and without.

A fit shrinks the residuals of its own records, so these understate both the variance and the
correlation of a new earthquake's. The total residual is therefore taken out of sample, and a GP's
aleatory residual from a posterior draw.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from oq_nonergodic.calibration.correlation.fit import fit_correlation
from oq_nonergodic.calibration.correlation.options import CorrelationOptions
from oq_nonergodic.calibration.correlation.residuals import EventResiduals, total_residuals
from oq_nonergodic.calibration.tectonic_choice import of_one_type
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.imts import describe
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.correlation.fitted import ALEATORY, TOTAL, Correlation
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.scenarios import Scenarios

_DESCRIBED = {
    TOTAL: "a non-ergodic model's within-event residuals with their epistemic part",
    ALEATORY: "a non-ergodic model's aleatory within-event residuals",
}
# The terms of a variance budget that belong to one station and to none of its neighbours.
_STATION_TERMS = ("station", "station_path")
_MOST_LEVERAGE = 0.95


def fit_model_correlations(
    model: GroundMotionModel,
    records: Records,
    options: CorrelationOptions | None = None,
    workers: int | None = None,
) -> dict[str, Correlation]:
    """For the default GSIM, and for the GSIM with `sample = k`."""
    records = of_one_type(_at_fitted_imts(model, records), model.tectonic, model.form)[0]
    scenarios = Scenarios.of(records)
    moments = partial(_moments, model, scenarios, _own_rows(model, scenarios))
    by_imt = np.array(parallel_map(moments, records.imts, "Residuals", workers))

    def fitted(key: str, values: Array) -> Correlation:
        residuals = EventResiduals.split(total_residuals(records, *values.transpose(1, 0, 2)))
        return fit_correlation(residuals, options, workers, key=key, described=_DESCRIBED[key])

    total = fitted(TOTAL, by_imt[:, 0])
    budgets = model.summary()["imts"]
    station = [
        sum(budgets[imt]["variance_budget"].get(term, 0.0) for term in _STATION_TERMS)
        for imt in total.imts
    ]
    return {
        TOTAL: replace(total, station_sd=np.sqrt(station)),
        ALEATORY: fitted(ALEATORY, by_imt[:, 1]),
    }


def _at_fitted_imts(model: GroundMotionModel, records: Records) -> Records:
    shared = [imt for imt in records.imts if imt in model.imts]
    if not shared:
        raise InputError(
            f"{records.origin.name} has none of the model's IMTs ({describe(model.imts)}): "
            "give a flatfile that has."
        )
    if len(shared) < len(records.imts):
        notice(f"The model covers {describe(model.imts)}; the flatfile's other IMTs are not used.")
    return records.only(shared)


def _own_rows(model: GroundMotionModel, scenarios: Scenarios) -> Array:
    """Each record's row in the model's own data, or -1. Ids play no part, as they may differ."""

    def keys(rows: Scenarios) -> list[tuple[float, ...]]:
        places = [rows.event_lon % 360, rows.event_lat, rows.station_lon % 360, rows.station_lat]
        return list(map(tuple, np.round([*places, rows.mag, rows.vs30], 4).T.tolist()))

    rows = {key: row for row, key in enumerate(keys(model.dataset.scenarios()))}
    return np.array([rows.get(key, -1) for key in keys(scenarios)])


def _moments(model: GroundMotionModel, scenarios: Scenarios, own_rows: Array, imt: str) -> Array:
    """(total, aleatory) × (ln median, τ, φ) × records."""
    model = replace(model)  # a copy, so that what it caches for this IMT is dropped afterwards
    predicted = model.predict(scenarios, imt)
    aleatory = np.vstack([predicted.ln_median, predicted.tau, predicted.phi])
    total = np.vstack([predicted.ln_median, predicted.total_tau, predicted.total_phi])
    fitted = model.residuals[imt]
    position = np.full(len(model.dataset) + 1, -1)
    position[fitted.records] = np.arange(len(fitted.records))
    own = np.flatnonzero(position[own_rows] >= 0)
    rows = position[own_rows[own]]
    if len(own) and isinstance(model, GPModel):
        for moments, unshrunk in [
            (total, model.held_out(imt)),
            (aleatory, model.aleatory_residuals(imt)),
        ]:
            moments[0, own] += fitted.total[rows] - unshrunk.residual[rows]
            moments[1:, own] = unshrunk.tau[rows], unshrunk.phi[rows]
    elif len(own):
        # Without its own record, a linear model's residual and its variance grow by 1 / (1 - h).
        leverage = np.minimum((total[2, own] / aleatory[2, own]) ** 2 - 1, _MOST_LEVERAGE)
        within = fitted.within_event(model.dataset)
        total[0, own] -= within[rows] * leverage / (1 - leverage)
        total[2, own] = aleatory[2, own] / np.sqrt(1 - leverage)
    faulty = own[model.weighted_down(imt)[rows]]
    total[0, faulty] = aleatory[0, faulty] = np.nan
    return np.array([total, aleatory])
