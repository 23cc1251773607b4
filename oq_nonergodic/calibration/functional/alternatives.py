"""Ways to draw the systematic term at unseen stations: Menafoglio et al. (2020), section 6.

All share the fit and the sampler, and differ only in how they represent a spectrum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from oq_nonergodic.calibration.functional.options import FunctionalOptions
from oq_nonergodic.calibration.functional.systematic import SmoothedStations, fit_systematic
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.functional.axis import PeriodBasis
from oq_nonergodic.models.functional.terms import StationCurves
from oq_nonergodic.simulation.functional.layout import StationLinks
from oq_nonergodic.simulation.functional.posterior import TermPosterior
from oq_nonergodic.simulation.functional.terms import summed, systematic_term
from oq_nonergodic.simulation.vecchia import Places

DRAWS = 1000
_FOUR_PERIODS = ("SA(0.1)", "SA(0.3)", "SA(1.0)", "SA(3.0)")


@dataclass(frozen=True, eq=False)
class AlternativeTrial:
    """Fit to `data`, and predict at `targets`."""

    data: SmoothedStations
    targets: StationCurves
    imts: tuple[str, ...]
    options: FunctionalOptions
    rng: np.random.Generator

    def unsmoothed(self, columns: Array, components: int | None) -> "AlternativeTrial":
        """The raw values at some periods, as plain vectors."""
        data, weights = self.data, np.full(len(columns), 1 / len(columns))
        stations = replace(data.stations, curves=data.raw).take(np.arange(len(data.raw)), columns)
        block = np.ix_(columns, columns)
        data = replace(data, aleatory=data.aleatory[block], shared_error=data.shared_error[block])
        data = replace(data, stations=stations, raw=stations.curves)
        data = replace(data, gram=np.diag(weights), weights=weights)
        return replace(self, data=data, options=replace(self.options, components=components))


# The mean (periods × targets) and the draws about it (periods × targets × draws).
Outcome = tuple[Array, Array]
Method = Callable[[AlternativeTrial], Outcome]


def functional(trial: AlternativeTrial) -> Outcome:
    term, lon, lat = fit_systematic(trial.data, trial.options), trial.targets.lon, trial.targets.lat
    layout = StationLinks.of(TermPosterior(term, trial.data.aleatory), lon, lat)
    at_targets = systematic_term(layout, np.eye(len(term.mean)), np.arange(len(lon)))
    field = summed(Places.of(lon, lat), at_targets)
    return field.mean(), field.draw(trial.rng, DRAWS)


def per_period(trial: AlternativeTrial) -> Outcome:
    """Case UVT: each period is kriged and drawn alone."""
    outcomes = [functional(trial.unsmoothed(np.array([i]), 1)) for i in range(len(trial.imts))]
    means, draws = zip(*outcomes, strict=True)
    return np.concatenate(means), np.concatenate(draws)


def four_periods(trial: AlternativeTrial) -> Outcome:
    """Case MVT-a: four periods jointly, joined by straight lines and held level past the ends."""
    axis = PeriodBasis(trial.imts)
    columns = np.unique(abs(axis.knots[:, None] - axis.positions(_FOUR_PERIODS)).argmin(axis=0))
    mean, draws = functional(trial.unsmoothed(columns, len(columns)))
    lines = np.transpose([np.interp(axis.knots, axis.knots[columns], y) for y in np.eye(len(mean))])
    return lines @ mean, np.tensordot(lines, draws, 1)


def multivariate(trial: AlternativeTrial) -> Outcome:
    """Case MVT-b: principal components of the raw values, with no regard to their spacing."""
    return functional(trial.unsmoothed(np.arange(len(trial.imts)), trial.options.components))
