"""Any model's residuals split into event terms, station terms and the rest."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.calibration.mixed import reml
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.mixed.equations import Equations
from oq_nonergodic.models.mixed.levels import GroupingFactor


@dataclass(frozen=True, eq=False)
class Crossed:
    """In the residuals' units. Terms and their errors are NaN where there is no record."""

    mean: float
    tau: float
    phi_s2s: float
    phi_0: float
    event_term: Array
    event_term_sd: Array
    site_term: Array
    site_term_sd: Array


def split_crossed(
    residual: Array, event: Array, station: Array, events: int, stations: int
) -> Crossed:
    """REML for residual = mean + δB[event] + δS2S[station] + δW."""
    factors = {"event": GroupingFactor(event, events), "station": GroupingFactor(station, stations)}
    equations = Equations(factors, np.ones((len(residual), 1)), np.array([True]))
    varied = np.array([twin is None for twin in reml.twins(factors).values()])
    best = reml.maximise(equations, residual, varied)[0]
    tau, phi_s2s, phi_0 = best.deviations.tolist()
    terms = best.terms()
    terms[:, np.concatenate([factor.is_empty for factor in factors.values()])] = np.nan
    mean = (equations.basis @ best.solution[equations.fixed]).item()
    return Crossed(mean, tau, phi_s2s, phi_0, *terms[:, :events], *terms[:, events:])
