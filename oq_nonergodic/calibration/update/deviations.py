"""The terms' deviations after an update, as a change of low rank to those before it.

With P the inverse covariance of all the records, the fixed part's included, and n the new ones,
a term whose covariance with the records is c loses cᵀ P[:, n] P[n, n]⁻¹ P[n, :] c of its variance.
"""

import numpy as np
from scipy.linalg import solve_triangular

from oq_nonergodic.calibration.gp.residuals import TermDeviations, site_factors, tau_squared
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.gp.solvers import SinglePrecision
from oq_nonergodic.models.gp.system import System
from oq_nonergodic.models.gp.terms import SOURCE_RANGE
from oq_nonergodic.spatial.places import distances


def updated_deviations(
    system: System,
    factor: SinglePrecision,
    dataset: Dataset,
    new: Array,
    before: TermDeviations,
) -> TermDeviations:
    """`new` indexes the system's records. A deviation that is NaN `before` is worked out anew."""
    layout, design = system.layout, factor.whitened(system.design)
    covariance = np.linalg.inv(design.T @ design + np.diag(system.precision))

    def unexplained(white: Array) -> Array:
        return white - design @ (covariance @ (design.T @ white))

    prior_variance, cross = _terms(system, dataset)
    variance = np.r_[before.source, before.event, before.site] ** 2
    events = len(layout.events_km)
    # Those of the new records' own stations and events shrink most, so an old error would show.
    variance[np.r_[events + layout.event[new], 2 * events + layout.station[new]]] = np.nan
    if len(new) >= np.isfinite(variance).sum():
        variance[:] = np.nan
    elif len(new):
        unit = np.zeros((len(layout), len(new)))
        unit[new, np.arange(len(new))] = 1.0
        columns = factor.whitened(unexplained(factor.whitened(unit)), transposed=True)
        root = np.linalg.cholesky(columns[new])
        products = columns.T.astype(np.float32) @ cross
        variance -= (solve_triangular(root, products, lower=True) ** 2).sum(axis=0)
    anew = np.isnan(variance)
    white = factor.whitened(cross[:, anew])
    variance[anew] = prior_variance[anew] - (white * unexplained(white)).sum(axis=0)
    return TermDeviations(*np.split(np.sqrt(np.maximum(variance, 0.0)), [events, 2 * events]))


def _terms(system: System, dataset: Dataset) -> tuple[Array, Array]:
    """For δL2L, δBe and δS2S in turn: the prior variances, and the covariances with the records."""
    layout, prior, between = system.layout, system.prior, tau_squared(system)
    events = len(layout.events_km)
    variance = np.r_[np.zeros(events), between, np.zeros(len(layout.stations.km))]
    cross = np.zeros((len(layout), len(variance)), np.float32)
    cross[np.arange(len(layout)), events + layout.event] = between[layout.event]
    for term in (term for term in prior.event_terms if term.name == "source"):
        kernel = prior.exponential(SOURCE_RANGE, distances(layout.events_km, layout.events_km))
        scale = prior.values[term.name] * prior.scale(term, layout.rows)
        variance[:events], cross[:, :events] = (
            prior.variance(term),
            layout.members("event", scale) @ kernel,
        )
    for term, factor in site_factors(system, dataset).items():
        kernel = layout.station_kernel(prior, term.stations, layout.stations) * factor
        scale = prior.values[term.name] * prior.scale(term, layout.rows)
        variance[2 * events :] += prior.variance(term) * factor**2
        members = layout.members("station", scale.astype(np.float32))
        cross[:, 2 * events :] += members @ kernel.astype(np.float32)
    return variance, cross
