"""Choosing the two bandwidths. All IMTs share them, so that spectra stay smooth."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress, product
from typing import Any

import numpy as np

from oq_nonergodic.calibration.msgwr.regression import worthwhile
from oq_nonergodic.calibration.msgwr.scoring import Scorer, representative
from oq_nonergodic.calibration.stationary import estimable
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.models.msgwr.layout import CoefficientRoles

LADDER_KM = (2.5, 3.5, 5, 7.5, 10, 15, 25, 35, 50, 75, 100, 150, 250, 350, 500, 750, 1000, 1500)

_COARSE_STEP = 3

# The event's and the site's bandwidth, as positions on their ladders.
Rungs = tuple[int, ...]


def search(
    training: Training, layout: CoefficientRoles, criterion: str, workers: int | None
) -> tuple[CoefficientRoles, dict[str, Any]]:
    """`layout` with the best bandwidths, and the scores of all those tried."""
    scorer = Scorer(representative(training), training.events_km, training.stations_km, criterion)
    grid = _Grid(scorer, layout, worthwhile(workers, scorer.observations))
    best = grid.lowest()
    if criterion == "cv":
        for axis in (1, 0):
            best = grid.widest_as_good(best, axis)
    _notice_bounds(best, grid.ladders)
    tried = [
        [*grid.bandwidths(rungs), math.sqrt(grid.score(rungs))]
        for rungs in sorted(grid.errors)
        if grid.errors[rungs]
    ]
    imts = [data.imt for data in scorer.observations]
    return grid.layout(best), {
        "criterion": criterion,
        "imts": imts,
        "event_km_site_km_rmse_ln": tried,
    }


class _Grid:
    """The pairs of bandwidths, and the errors of those that have been tried."""

    def __init__(self, scorer: Scorer, layout: CoefficientRoles, workers: int | None) -> None:
        self._scorer, self._layout, self._workers = scorer, layout, workers
        fitted: set[str] = set()
        for data in scorer.observations:
            fitted.update(compress(data.names, estimable(data.form, data.design)))
        self.ladders = (
            _ladder(scorer.events_km, bool(fitted & set(layout.event_varying))),
            _ladder(scorer.stations_km, bool(fitted & set(layout.site_varying))),
        )
        self.errors: dict[Rungs, tuple[Array, Array] | None] = {}

    def bandwidths(self, rungs: Rungs) -> list[float]:
        return [ladder[rung] for ladder, rung in zip(self.ladders, rungs, strict=True)]

    def layout(self, rungs: Rungs) -> CoefficientRoles:
        event_km, site_km = self.bandwidths(rungs)
        return replace(self._layout, event_bandwidth_km=event_km, site_bandwidth_km=site_km)

    def score(self, rungs: Rungs) -> float:
        errors = self.errors[rungs]
        return float(errors[0].sum()) if errors else math.inf

    def lowest(self) -> Rungs:
        """A coarse scan of each bandwidth, and then downhill to where no neighbour is better."""
        best: Rungs = (0, len(self.ladders[1]) * 2 // 3)
        for axis in (0, 1):
            best = self._best_after(self._along(best, axis)[::-_COARSE_STEP])
        while (better := self._best_after(self._neighbours(best))) != best:
            best = better
        if not self.errors[best]:
            raise InputError(
                "No bandwidths give a stable fit to these records: let fewer coefficients vary, "
                "or set --bandwidths yourself."
            )
        return best

    def widest_as_good(self, best: Rungs, axis: int) -> Rungs:
        """The widest bandwidth on one axis that is within a standard error of the best.

        Where nothing varies all bandwidths score alike, and the lowest score falls by chance.
        """
        wider = self._along(best, axis)[best[axis] :]
        self._best_after(wider)
        for rungs in reversed(wider):
            own, least = self.errors[rungs], self.errors[best]
            if own and least:
                excess = own[axis] - least[axis]
                if excess.sum() <= excess.std() * math.sqrt(len(excess)):
                    return rungs
        return best

    def _best_after(self, candidates: Iterable[Rungs]) -> Rungs:
        new = [rungs for rungs in candidates if rungs not in self.errors]
        found = parallel_map(self._scorer, map(self.layout, new), "bandwidths", self._workers)
        self.errors.update(zip(new, found, strict=True))
        return min(self.errors, key=lambda rungs: (self.score(rungs), -sum(rungs)))

    def _along(self, through: Rungs, axis: int) -> list[Rungs]:
        return [
            (*through[:axis], rung, *through[axis + 1 :]) for rung in range(len(self.ladders[axis]))
        ]

    def _neighbours(self, rungs: Rungs) -> Iterable[Rungs]:
        return product(
            *(
                range(max(rung - 1, 0), min(rung + 2, len(ladder)))
                for rung, ladder in zip(rungs, self.ladders, strict=True)
            )
        )


def _ladder(places_km: Array, matters: bool) -> list[float]:
    """Up to the first bandwidth that is wider than the data."""
    span_km = 2 * np.linalg.norm(places_km - places_km.mean(axis=0), axis=1).max()
    ladder = [float(km) for km in LADDER_KM[: max(int(np.searchsorted(LADDER_KM, span_km)), 2) + 1]]
    return ladder if matters else ladder[-1:]


def _notice_bounds(best: Rungs, ladders: tuple[list[float], list[float]]) -> None:
    for source, rung, ladder in zip(("event", "site"), best, ladders, strict=True):
        if len(ladder) > 1 and rung in (0, len(ladder) - 1):
            meaning = (
                f"the data show no clear variation with the {source}'s place"
                if rung
                else f"the coefficients may follow single {source}s, so consider --bandwidths"
            )
            notice(
                f"The {source} bandwidth ended on the {'upper' if rung else 'lower'} bound of "
                f"its search, {ladder[rung]:g} km: {meaning}."
            )
