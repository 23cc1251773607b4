"""What a fitted Gaussian process says about its own records."""

import numpy as np
from scipy.linalg import orth

from oq_nonergodic.calibration.training import Observations
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Dataset, Residuals
from oq_nonergodic.models.gp.covariance import parts
from oq_nonergodic.models.gp.layout import Layout
from oq_nonergodic.models.gp.posterior import Posterior
from oq_nonergodic.models.gp.system import System
from oq_nonergodic.models.gp.terms import Predictors


def variance_budget(system: System) -> dict[str, float]:
    """Each term's expected share of the stationary fit's σ²: tr((I - H) K) / (n - p)."""
    basis = orth(system.design / np.maximum(np.abs(system.design).max(axis=0), 1e-12))
    freedom = len(basis) - basis.shape[1]
    return {
        part.term.name: max(part.trace() - float(np.sum(basis * part.times(basis))), 0.0) / freedom
        for part in parts(system.layout, system.prior)
    }


def residuals(posterior: Posterior, data: Observations, dataset: Dataset) -> Residuals:
    layout = posterior.system.layout
    observed = data.to_ln * data.response + data.form.offset(data.imt)
    total = observed - posterior.mean.at_records(dataset.scenarios().take(data.records))
    by_event = np.full((2, len(dataset.events.id)), np.nan, np.float32)
    by_event[:, layout.event_number] = _event_terms(posterior)
    by_station = np.full((2, len(dataset.stations.id)), np.nan, np.float32)
    vs30 = dataset.stations.vs30[layout.stations.station]
    by_station[:, layout.stations.station] = _site_terms(posterior, vs30)
    stationary = data.stationary_residual.astype(np.float32)
    return Residuals(data.records, stationary, total.astype(np.float32), *by_event, *by_station)


def _event_terms(posterior: Posterior) -> tuple[Array, Array]:
    layout = posterior.system.layout
    variance = posterior.prior.aleatory(layout.rows.take(layout.event_starts[:-1]))[0] ** 2

    def cross(local: Layout, events: Array) -> Array:
        same = layout.event_number[events, None] == local.event_number[local.event]
        return same * variance[events, None]

    mean = variance * np.bincount(layout.event, posterior.parameters.solution.weights)
    return mean, posterior.near_events.deviation(layout.events_km, variance, cross)


def _site_terms(posterior: Posterior, vs30: Array) -> tuple[Array, Array]:
    stations = posterior.system.layout.stations
    rows = Predictors(np.zeros(len(vs30)), np.ones(len(vs30)), vs30)
    factors = {term: getattr(rows, term.covariate) for term in posterior.prior.site_terms}
    mean = np.zeros(len(vs30))
    for term, factor in factors.items():
        mean += factor * posterior.mean.site_term(term, stations)
    return mean, posterior.site_term_sd(factors, stations)
