"""Fields with no correlation between IMTs, as the engine's own models give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.structures import Structure
from oq_nonergodic.simulation.components import (
    Component,
    Coregionalised,
    Shaking,
)


@dataclass(frozen=True, eq=False)
class IndependentImts:
    """One of the engine's own models, or none: a field per IMT, with nothing shared."""

    imts: tuple[str, ...]
    ranges_km: tuple[float, ...]
    exponent: float = 1.0

    def within_event(self, shaking: Shaking) -> Sequence[Component]:
        ranges = np.array([self.ranges_km[self.imts.index(imt)] for imt in shaking.imts])
        structures = [
            Structure(np.diag(ranges == range_km).astype(float), range_km, self.exponent)
            for range_km in np.unique(ranges)
        ]
        return [Coregionalised(structures, shaking.places, shaking.phi)]

    def between_event(self, shaking: Shaking, tau: Array) -> None:
        return None
