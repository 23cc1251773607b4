"""Exact joint distributions: between any scenarios, and of earthquakes left out."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp import solvers
from oq_nonergodic.models.gp.covariance import dense, parts
from oq_nonergodic.models.gp.layout import RecordLayout, Sites
from oq_nonergodic.models.gp.posterior import Posterior
from oq_nonergodic.models.gp.terms import Predictors, Prior
from oq_nonergodic.models.scenarios import Scenarios

_JOINT_ROWS = limits.Limit(10_000, "scenarios", "ask about fewer, or use draws (`sample`)")
_HELD_OUT_BLOCK = 3000


@dataclass(frozen=True, eq=False)
class ScaledResiduals:
    """Per record, in ln units: a residual, and the τ and φ that describe it."""

    residual: Array
    tau: Array
    phi: Array


def covariance(
    posterior: Posterior, scenarios: Scenarios, events_km: Array, sites: Sites, aleatory: bool
) -> Array:
    """Lavrentiadis et al., equation 44, with the uncertainty of the fixed coefficients."""
    limits.check(_JOINT_ROWS, len(scenarios), "The covariance")
    system, known = posterior.system, len(posterior.records)
    layout, order = _joined(system.layout, posterior.form.predictors(scenarios), events_km, sites)
    count, new = len(order), np.arange(known, len(layout))
    cross = []
    for records in np.array_split(np.arange(known), known // max(count, 500) + 1):
        both = _dense(layout.take(np.r_[records, new]), system.prior.epistemic())
        cross.append(both[: len(records), len(records) :].copy())
    columns = np.vstack(cross)
    solve = solvers.solver(system.layout, system.prior)
    solved = np.hstack([solve(piece) for piece in np.array_split(columns, count // 64 + 1, axis=1)])
    rest = posterior.form.to_ln * posterior.form.design(scenarios)[order] - solved.T @ system.design
    found = _dense(layout.take(new), system.prior if aleatory else system.prior.epistemic())
    found -= columns.T @ solved
    found += rest @ posterior.parameters.coefficient_covariance @ rest.T
    back = np.argsort(order)
    return ((found + found.T) / 2)[np.ix_(back, back)]


def _dense(layout: RecordLayout, prior: Prior) -> Array:
    return dense(parts(layout, prior), len(layout))


def _joined(
    data: RecordLayout, rows: Predictors, events_km: Array, sites: Sites
) -> tuple[RecordLayout, Array]:
    """The records followed by the scenarios, and the order that sorts these by earthquake."""
    quakes, event = np.unique(np.column_stack([events_km, rows.mag]), axis=0, return_inverse=True)
    places, station = np.unique(
        np.column_stack([sites.km, sites.station]), axis=0, return_inverse=True
    )
    order = np.argsort(event.ravel(), kind="stable")
    # A site at a station shares its number, and every other site has one of its own.
    numbers = np.where(places[:, 2] >= 0, places[:, 2], -1 - np.arange(len(places)))
    both = zip(*((p.mag, p.distance, p.vs30) for p in (data.rows, rows.take(order))), strict=True)
    layout = RecordLayout(
        np.vstack([data.events_km, quakes[:, :2]]),
        np.arange(len(data.events_km) + len(quakes)),
        Sites(np.vstack([data.stations.km, places[:, :2]]), np.r_[data.stations.station, numbers]),
        np.r_[data.event, len(data.events_km) + event.ravel()[order]].astype(np.uint32),
        np.r_[data.station, len(data.stations.km) + station.ravel()[order]].astype(np.uint32),
        Predictors(*map(np.concatenate, both)),
        data.cell_km,
    )
    return layout, order


def held_out(posterior: Posterior, observed: Array, deviation: Array) -> ScaledResiduals:
    """Each `observed` record's miss by the fit without its earthquake; `deviation` is y - Xβ.

    With A = K⁻¹, an earthquake's misses are (A_ee)⁻¹ (A y)_e, with covariance (A_ee)⁻¹. The
    hyperparameters and β stay as fitted. Large data sets go by blocks of neighbouring stations.
    """
    layout, prior = posterior.system.layout.take(observed), posterior.prior
    size = len(layout) if len(layout) <= solvers.DENSE_RECORDS else _HELD_OUT_BLOCK
    residual, variance = np.empty((2, len(layout)))
    for records in layout.blocks("station", size):
        block = layout.take(records)
        inverse = solvers.inverse(block, prior)
        weights = inverse @ deviation[records]
        for own in map(slice, block.event_starts[:-1], block.event_starts[1:]):
            spread = np.linalg.inv(inverse[own, own])
            residual[records[own]], variance[records[own]] = (
                spread @ weights[own],
                spread.diagonal(),
            )
    tau, phi = prior.aleatory(layout.rows)
    shared = posterior.shared_sd(layout.events_km)[layout.event]
    between = np.minimum(tau**2 + shared**2, variance - phi**2)
    return ScaledResiduals(residual, np.sqrt(np.maximum(between, 0)), np.sqrt(variance - between))
