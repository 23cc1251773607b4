"""The coefficients that follow one source's place, as departures from the stationary fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.msgwr.cascade import Stage
from oq_nonergodic.models.msgwr.layout import CONSTANT, EVENT, SITE
from oq_nonergodic.models.msgwr.limits import C2
from oq_nonergodic.models.msgwr.local import LocalSolution, faded_solution, raw_solution

# From values per group to their kernel-weighted sums at some places.
Weigh = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class CoefficientSurface:
    """`sums` are the stage's centred ones, for one response.

    `offset` leads from the stationary to the regional coefficients, where there is support.
    """

    stage: Stage
    sums: Array
    offset: Array

    def solution(self, weigh: Weigh, guarded: bool = True) -> LocalSolution:
        moments = weigh(self.stage.moments)
        if guarded:
            return faded_solution(moments, weigh(self.stage.independent))
        return raw_solution(moments)

    def local(self, weigh: Weigh, solution: LocalSolution) -> Array:
        """Places × the stage's scaled coefficients, less the regional ones."""
        return np.einsum("uab,ub->ua", solution.inverse, weigh(self.sums))

    def departures(self, weigh: Weigh, solution: LocalSolution) -> Array:
        """Places × all the form's coefficients."""
        departures = solution.support[:, None] * self.offset
        local = self.local(weigh, solution)
        departures[:, self.stage.columns] += np.einsum("ab,ub->ua", self.stage.scale, local)
        return departures

    def at_groups(self) -> Array:
        """The guarded departures at each event's or station's own place."""
        return self.departures(self.stage.weighted, self.solution(self.stage.weighted))


def surfaces(
    stages: Sequence[Stage], sums: dict[str, Array], regional: Array, stationary: Array
) -> dict[str, CoefficientSurface]:
    """One for each source that has coefficients.

    The constants were fitted beside the varying coefficients and trade off with them, so they
    fade to the stationary fit too: with those of the source that holds c2, or else the event's.
    """
    columns = {stage.letter: list(stage.columns) for stage in stages}
    constants = columns.pop(CONSTANT, [])
    holders = [letter for letter in (EVENT, SITE) if letter in columns]
    holders.sort(key=lambda letter: C2 not in columns[letter])
    if holders:
        columns[holders[0]] += constants
    found = {}
    for stage in stages:
        if stage.letter != CONSTANT:
            offset = np.zeros(len(regional))
            offset[columns[stage.letter]] = (regional - stationary)[columns[stage.letter]]
            found[stage.letter] = CoefficientSurface(stage, sums[stage.letter], offset)
    return found
