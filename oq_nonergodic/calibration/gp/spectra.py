"""Medians that are smooth in period.

Each period is solved for alone, so a spectrum would show every period's own noise, and a step
wherever records pass their longest usable period. A median is linear in its solution, and the
hyperparameters are smooth already. So averaging the solutions over close periods averages the
medians, at no cost to a prediction. The deviations stay those of the period alone.
"""

from dataclasses import replace

import numpy as np

from oq_nonergodic.calibration.gp.residuals import site_terms_at_stations
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.imts import period
from oq_nonergodic.models.dataset import Residuals
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.parameters import Parameters, Solution
from oq_nonergodic.models.scenarios import Scenarios

# In ln period. A wider kernel would cost accuracy where a station resonates.
_BANDWIDTH, _REACH = 0.19, 0.5
# What a change of one prior deviation in a coefficient counts for, as a misfit in ln units.
_RIDGE = 0.003


def with_smooth_spectra(model: GPModel) -> GPModel:
    """Attenuation cells are held to a limit, so a model that has them is left as it is."""
    weights = neighbour_weights(model.imts)
    if not weights or model.posterior(model.imts[0]).prior.has_cells:
        return model
    rough, probes = replace(model), _probes(model)
    near = list(dict.fromkeys(imt for row in weights.values() for imt in row))
    anchors = dict(zip(near, model.form.anchor(probes, near), strict=True))
    fixed = {
        imt: anchor + model.form.fitted(probes, imt, model.parameters[imt].solution.coefficients)
        for imt, anchor in anchors.items()
    }
    levels = {imt: _mean_terms(rough, imt) for imt in near}
    parameters = model.parameters | {imt: _averaged(rough, imt, w) for imt, w in weights.items()}
    averaged = replace(model, parameters=dict(parameters))
    for imt, row in weights.items():
        # With the level of the terms, since their variances differ a little between periods.
        target = sum(weight * (fixed[other] + levels[other]) for other, weight in row.items())
        change = target - fixed[imt] - _mean_terms(averaged, imt)
        solution = parameters[imt].solution
        moved = solution.coefficients + _coefficients_for(model, imt, probes, change)
        parameters[imt] = replace(parameters[imt], solution=replace(solution, coefficients=moved))
    smooth = replace(model, parameters=parameters)
    left = {imt: _residuals(rough, smooth, imt) for imt in weights}
    return replace(smooth, residuals=model.residuals | left)


def neighbour_weights(imts: tuple[str, ...]) -> dict[str, dict[str, float]]:
    """Of a straight line through each period's neighbours, with Gaussian weights.

    A period that has fewer than two keeps its own solution.
    """
    at, found = {imt: np.log(period(imt)) for imt in imts if imt.startswith("SA")}, {}
    for imt, own in at.items():
        gaps = {other: x - own for other, x in at.items() if abs(x - own) <= _REACH}
        if len(gaps) > 2:
            line = np.vander(list(gaps.values()), 2)
            weighted = line.T * np.exp(-0.5 * (line[:, 0] / _BANDWIDTH) ** 2)
            found[imt] = dict(zip(gaps, np.linalg.solve(weighted @ line, weighted)[1], strict=True))
    return found


def _probes(model: GPModel) -> Scenarios:
    """Where hazard uses a form."""
    mag, rjb, vs30 = np.meshgrid(np.arange(4, 8.1, 0.5), np.geomspace(2, 300, 10), [250, 500, 900])
    rows = {"mag": mag.ravel(), "rjb": rjb.ravel(), "vs30": vs30.ravel()}
    lon, lat = model.dataset.events.lon[0], model.dataset.events.lat[0]
    places = {"event_lon": lon, "event_lat": lat, "station_lon": lon, "station_lat": lat}
    mechanisms = {"rake": np.resize([0.0, 90.0, -90.0, 0.0], mag.size)}
    return Scenarios.of(rows | places | mechanisms | model.usual_depth())


def _coefficients_for(model: GPModel, imt: str, probes: Scenarios, change: Array) -> Array:
    """The covariates differ between periods, so the form's medians are averaged, not these."""
    design = model.form.to_ln * model.form.design(probes, imt)
    ridge = np.diag(_RIDGE**2 * len(design) * model.parameters[imt].coefficient_precision)
    return np.linalg.solve(design.T @ design + ridge, design.T @ change)


def _averaged(model: GPModel, imt: str, row: dict[str, float]) -> Parameters:
    own, fitted = model.posterior(imt), model.parameters[imt]
    weights, held = np.zeros(len(model.dataset)), np.zeros(len(model.dataset), bool)
    for other, weight in row.items():
        records = model.posterior(other).records
        # The terms are these weights times the prior's variance, which is this period's.
        scale = _prior_variance(model, other) / _prior_variance(model, imt)
        weights[records] += weight * scale * model.parameters[other].solution.weights
        held[records] = True
    borrowed = np.setdiff1d(np.flatnonzero(held), own.records)
    # An event that is only borrowed tells nothing of the source term's deviation.
    source_sd = np.full(len(model.dataset.events.id), fitted.hyperparameters.get("source", 0.0))
    source_sd[own.system.layout.event_number] = fitted.source_sd
    return replace(
        fitted,
        solution=Solution(fitted.solution.coefficients, weights[held]),
        borrowed=borrowed if len(borrowed) else None,
        source_sd=source_sd[np.unique(model.dataset.event[held])],
    )


def _mean_terms(model: GPModel, imt: str) -> float:
    """Over all the model's records."""
    posterior = model.posterior(imt)
    return float(posterior.mean.terms_at_records(posterior.whole).mean())


def _prior_variance(model: GPModel, imt: str) -> float:
    prior = model.posterior(imt).prior.epistemic()
    return sum(prior.variance(term) for term in prior.terms if term.covariate == "one") or 1.0


def _residuals(rough: GPModel, smooth: GPModel, imt: str) -> Residuals:
    left = rough.residuals[imt]
    # `responses` is the stored residual plus the model's median.
    total = left.total + rough.responses(imt) - smooth.responses(imt)
    site_term = site_terms_at_stations(smooth.posterior(imt), smooth.dataset)
    site_term[np.isnan(left.site_term)] = np.nan
    return replace(left, total=total.astype(np.float32), site_term=site_term)
