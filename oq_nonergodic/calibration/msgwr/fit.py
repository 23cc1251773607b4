"""Fitting MS-GWR at every IMT."""

import math
from dataclasses import asdict
from functools import partial

import numpy as np

from oq_nonergodic.calibration.mixed.crossed import split_crossed
from oq_nonergodic.calibration.msgwr.choice import choose_layout
from oq_nonergodic.calibration.msgwr.options import MSGWROptions
from oq_nonergodic.calibration.msgwr.regression import MSGWRRegression, worthwhile
from oq_nonergodic.calibration.msgwr.sufficiency import require_determined
from oq_nonergodic.calibration.training import Observations, Training
from oq_nonergodic.common import imts
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.models.dataset import Residuals
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.msgwr.estimates import MSGWREstimates, Varying
from oq_nonergodic.models.msgwr.layout import CoefficientRoles, Network
from oq_nonergodic.models.msgwr.local import FULL_SUPPORT_RECORDS
from oq_nonergodic.models.msgwr.model import MSGWRModel
from oq_nonergodic.models.msgwr.surface import CoefficientSurface

_DEFAULTS = MSGWROptions()
_POOR_FIT = 1.05


def fit(
    training: Training, options: MSGWROptions = _DEFAULTS, workers: int | None = None
) -> MSGWRModel:
    for data in training.observations.values():
        require_determined(data)
    layout, selection = choose_layout(training, options, workers)
    work = partial(_fit_imt, training.events_km, training.stations_km, layout, options.raw)
    every = list(training.observations.values())
    fits = parallel_map(work, every, "IMTs", worthwhile(workers, every))
    estimates = {imt: found for imt, (found, _) in zip(training.observations, fits, strict=True)}
    _notice_undetermined(estimates)
    _notice_poor(training, estimates, layout)
    if options.raw:
        notice(
            "With --raw, estimates are wild far from data and motion can grow with distance: "
            "the model is not for hazard."
        )
    return MSGWRModel(
        **training.model_fields(asdict(options)),
        residuals={imt: found for imt, (_, found) in zip(estimates, fits, strict=True)},
        layout=layout,
        estimates=estimates,
        guarded=not options.raw,
        selection=selection,
    )


def _fit_imt(
    events_km: Array, stations_km: Array, layout: CoefficientRoles, raw: bool, data: Observations
) -> tuple[MSGWREstimates, Residuals]:
    regression = MSGWRRegression(data, layout, Network(events_km, stations_km, layout))
    leverage, degrees = regression.hat
    variance = regression.rss / degrees
    residual = regression.residual
    if not raw:
        residual = data.response - regression.guarded_median(
            slice(None), CoefficientSurface.at_groups
        )
    shares, residuals = _split(data, residual * data.to_ln, len(events_km), len(stations_km))
    sigma = math.sqrt(variance) * data.to_ln
    estimates = MSGWREstimates(
        fitted=regression.fitted,
        regional=regression.regional,
        standard_errors=np.sqrt(variance * regression.sensitivity.regional_covariance().diagonal()),
        varying=_varying(regression, variance),
        sigma=sigma,
        tau=sigma * math.sqrt(shares[0]),
        phi=sigma * math.sqrt(shares[1] + shares[2]),
        phi_s2s=sigma * math.sqrt(shares[1]),
        rss=regression.rss,
        gcv=regression.gcv,
        trace=float(leverage.sum()),
        degrees_of_freedom=degrees,
    )
    return estimates, residuals


def _split(data: Observations, total: Array, events: int, stations: int) -> tuple[Array, Residuals]:
    """The shares of events, stations and the remainder in the residuals, by REML; and the terms."""
    parts = split_crossed(total, data.event, data.station, events, stations)
    variances = np.square([parts.tau, parts.phi_s2s, parts.phi_0])
    terms = parts.event_term, parts.event_term_sd, parts.site_term, parts.site_term_sd
    return variances / variances.sum(), Residuals(
        data.records, data.stationary_residual, total, *terms
    )


def _varying(regression: MSGWRRegression, variance: float) -> dict[str, Varying]:
    """With no data, a place's coefficients may be any of those found elsewhere.

    Their spread is widened, if need be, to all the variance that they took from the stationary
    fit, so that far from data the total is the ergodic one again.
    """
    spreads = {key: _spread(surface, variance) for key, surface in regression.surfaces.items()}
    ergodic = regression.data.stationary
    taken = (ergodic.tau**2 + ergodic.phi**2) / regression.data.to_ln**2 - variance
    found = sum(float(spread.trace()) for spread in spreads.values())
    varying = {}
    for letter, surface in regression.surfaces.items():
        scale = surface.stage.scale
        prior = max(1.0, taken / found) * scale @ spreads[letter] @ scale.T
        varying[letter] = Varying(surface.sums @ np.linalg.inv(scale), prior)
    return varying


def _spread(surface: CoefficientSurface, variance: float) -> Array:
    """The second moment of the local estimates over the records, and one barely supported."""
    stage = surface.stage
    solution = surface.solution(stage.weighted)
    local = surface.local(stage.weighted, solution)
    barely = np.eye(len(stage.columns)) * max(variance, 1e-12) / FULL_SUPPORT_RECORDS
    weight = stage.record_counts @ solution.support**2 + 1
    return np.asarray(((local.T * stage.record_counts) @ local + barely) / weight)


def _notice_poor(
    training: Training, estimates: dict[str, MSGWREstimates], layout: CoefficientRoles
) -> None:
    """The orders that do not estimate the constants first are prone to this."""
    poor = [
        imt
        for imt, data in training.observations.items()
        if estimates[imt].rss * data.to_ln**2 > _POOR_FIT * np.sum(data.stationary_residual**2)
    ]
    if poor:
        notice(
            f"Order {layout.order} fits {imts.describe(poor)} worse than a stationary model does: "
            "choose another --order, or wider --bandwidths."
        )


def _notice_undetermined(estimates: dict[str, MSGWREstimates]) -> None:
    where: dict[str, list[str]] = {}
    for imt, found in estimates.items():
        if names := ", ".join(np.array(ita18.COEFFICIENTS)[~found.fitted]):
            where.setdefault(names, []).append(imt)
    for names, at in where.items():
        notice(f"The records do not determine {names} at {imts.describe(at)}: held at zero.")
