"""What a fitted Gaussian process says about its own records."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from oq_nonergodic.calibration.stationary import fit_stationary
from oq_nonergodic.calibration.training import Observations
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Dataset, Residuals
from oq_nonergodic.models.gp.covariance import parts
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.noise import Noise
from oq_nonergodic.models.gp.posterior import Posterior
from oq_nonergodic.models.gp.system import System
from oq_nonergodic.models.gp.terms import Predictors, TermKind


@dataclass(frozen=True, eq=False)
class TermDeviations:
    """Posterior deviations of δL2L and δBe at a system's events, and of δS2S at its stations."""

    source: Array
    event: Array
    site: Array


def variance_budget(system: System) -> dict[str, float]:
    """Each term's expected share of the stationary fit's σ²: tr((I - H) K) / (n - p)."""
    basis = orth(system.design / np.maximum(np.abs(system.design).max(axis=0), 1e-12))
    freedom = len(basis) - basis.shape[1]
    return {
        part.term.name: max(part.trace() - float(np.sum(basis * part.times(basis))), 0.0) / freedom
        for part in parts(replace(system.layout, noise=None), system.prior)
    }


def sound_stationary(data: Observations, noise: Noise | None) -> Observations:
    """With the ergodic fit made again without the faulty records, which would flatter the GP."""
    if noise is None or (sound := noise.variance[data.records] == 0).all():
        return data
    given = data.design[sound], data.response[sound], data.event[sound]
    stationary = fit_stationary(data.form, data.imt, *given)[0]
    coefficients = [stationary.coefficients[name] for name in data.names]
    residual = (data.response - data.design @ coefficients) * data.to_ln
    return replace(data, stationary=stationary, stationary_residual=residual)


def residuals(
    posterior: Posterior, data: Observations, dataset: Dataset, deviations: TermDeviations
) -> Residuals:
    layout = posterior.system.layout
    median = posterior.mean.at_records(dataset.scenarios().take(posterior.records))
    observed = data.to_ln * data.response + data.form.offset(data.imt)
    total = observed - median[np.searchsorted(posterior.records, data.records)]
    sums = np.bincount(layout.event, posterior.parameters.solution.weights)
    by_event = np.full((2, len(dataset.events.id)), np.nan, np.float32)
    by_event[:, layout.event_number] = tau_squared(posterior.system) * sums, deviations.event
    by_station = np.full((2, len(dataset.stations.id)), np.nan, np.float32)
    by_station[0] = site_terms_at_stations(posterior, dataset)
    by_station[1, layout.stations.station] = deviations.site
    # A period that is only filled in gives no term of its own.
    by_event[:, dataset.event_counts(data.records) == 0] = np.nan
    by_station[:, dataset.station_counts(data.records) == 0] = np.nan
    stationary = data.stationary_residual.astype(np.float32)
    return Residuals(data.records, stationary, total.astype(np.float32), *by_event, *by_station)


def site_terms_at_stations(posterior: Posterior, dataset: Dataset) -> Array:
    """δS2S of each of the dataset's stations, or NaN if the posterior has no record there."""
    stations = posterior.system.layout.stations
    found = np.full(len(dataset.stations.id), np.nan, np.float32)
    found[stations.station] = sum(
        factor * posterior.mean.site_term(term, stations)
        for term, factor in site_factors(posterior.system, dataset).items()
    )
    return found


def local_deviations(posterior: Posterior, dataset: Dataset) -> TermDeviations:
    """Each from the records of its own neighbourhood."""
    layout, variance = posterior.system.layout, tau_squared(posterior.system)

    def cross(local: RecordLayout, events: Array) -> Array:
        same = layout.event_number[events, None] == local.event_number[local.event]
        return same * variance[events, None]

    source = np.zeros(len(layout.events_km))
    for term in posterior.prior.event_terms:
        if term.name == "source":
            source = posterior.event_term_sd(term, layout.events_km)
    return TermDeviations(
        source,
        posterior.near_events.deviation(layout.events_km, variance, cross),
        posterior.site_term_sd(site_factors(posterior.system, dataset), layout.stations),
    )


def tau_squared(system: System) -> Array:
    """Of each of the system's events."""
    layout = system.layout
    return system.prior.aleatory(layout.rows.take(layout.event_starts[:-1]))[0] ** 2


def site_factors(system: System, dataset: Dataset) -> dict[TermKind, Array]:
    """Each site term's covariate at each of the system's stations."""
    vs30 = dataset.stations.vs30[system.layout.stations.station]
    rows = Predictors(np.zeros(len(vs30)), np.ones(len(vs30)), vs30)
    return {term: getattr(rows, term.covariate) for term in system.prior.site_terms}
