"""How well a pair of bandwidths predicts: by event-blocked cross-validation, or by GCV."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.calibration.msgwr.regression import MSGWRRegression
from oq_nonergodic.calibration.training import Observations, Training
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.msgwr.layout import CoefficientRoles, Network
from oq_nonergodic.models.msgwr.local import raw_solution
from oq_nonergodic.models.msgwr.surface import CoefficientSurface

FOLDS = 10
MOST_IMTS = 5


def representative(training: Training) -> list[Observations]:
    """The IMTs on which choices are scored: a few, spread evenly over the list."""
    every = list(training.observations.values())
    picks = np.linspace(0, len(every) - 1, min(len(every), MOST_IMTS)).round().astype(int)
    return [every[pick] for pick in picks]


@dataclass(frozen=True, eq=False)
class Scorer:
    observations: list[Observations]
    events_km: Array
    stations_km: Array
    criterion: str

    def __call__(self, layout: CoefficientRoles) -> tuple[Array, Array] | None:
        """The mean squared error in ln², split by event and by station; None if unstable."""
        network = Network(self.events_km, self.stations_km, layout)
        by_event, by_station = np.zeros(len(self.events_km)), np.zeros(len(self.stations_km))
        for data in self.observations:
            try:
                if self.criterion == "gcv":
                    errors = MSGWRRegression(data, layout, network).gcv_errors
                else:
                    errors = _held_out_errors(data, layout, network)
            except InputError:
                return None
            squares = (errors * data.to_ln) ** 2 / (len(errors) * len(self.observations))
            by_event += np.bincount(data.event, squares, len(by_event))
            by_station += np.bincount(data.station, squares, len(by_station))
        return by_event, by_station


def _held_out_errors(data: Observations, layout: CoefficientRoles, network: Network) -> Array:
    """The guarded model's errors for new earthquakes, at sites without records of their own."""
    # Events are sorted by latitude, so every fold has some from all parts of the region.
    fold = np.unique(data.event, return_inverse=True)[1] % FOLDS
    errors = data.response.copy()
    for held_out in (fold == number for number in np.unique(fold)):
        regression = MSGWRRegression(data, layout, network, ~held_out)
        errors[held_out] -= regression.guarded_median(held_out, _without_own)
    return errors


def _without_own(surface: CoefficientSurface) -> Array:
    """Each group's departures, as its neighbours alone would give them.

    Otherwise the narrowest site kernel wins, by making k carry each station's own term.
    """
    stage = surface.stage

    def weigh(values: Array) -> Array:
        return stage.weighted(values) - values

    # The neighbours are measured from the regional fit without the group, which has pulled it
    # towards itself. Then a very wide kernel and a very narrow one both give no departure.
    others = raw_solution(stage.moments.sum(axis=0) - stage.moments).inverse
    pull = np.einsum("gab,gbc,gc->ga", weigh(stage.moments), others, surface.sums)
    return surface.departures(lambda sums: weigh(sums) + pull, surface.solution(weigh))
