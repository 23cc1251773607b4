"""Which coefficients vary with what, in which order, and over what distances."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.msgwr import cascade, kernel

EVENT, SITE, CONSTANT = "E", "S", "C"


@dataclass(frozen=True)
class CoefficientRoles:
    """Equation 6 of Caramenti et al. Coefficients that are not named are constant."""

    event_varying: tuple[str, ...]
    site_varying: tuple[str, ...]
    order: str
    event_bandwidth_km: float
    site_bandwidth_km: float

    def letter(self, name: str) -> str:
        if name in self.event_varying:
            return EVENT
        return SITE if name in self.site_varying else CONSTANT

    def bandwidth_km(self, letter: str) -> float:
        return self.event_bandwidth_km if letter == EVENT else self.site_bandwidth_km


class Network:
    """The places of the events and stations, and the kernel weights among each."""

    def __init__(self, events_km: Array, stations_km: Array, layout: CoefficientRoles) -> None:
        self.places_km = {EVENT: events_km, SITE: stations_km}
        self._kernels = {
            letter: kernel.between(places, layout.bandwidth_km(letter))
            for letter, places in self.places_km.items()
        } | {CONSTANT: np.ones((1, 1))}

    def stages(
        self, layout: CoefficientRoles, design: Array, fitted: Array, event: Array, station: Array
    ) -> list[cascade.Stage]:
        """For these records. Columns outside the mask `fitted` are held at zero."""
        groups = {EVENT: event, SITE: station, CONSTANT: np.zeros(len(design), int)}
        letters = np.array([layout.letter(name) for name in ita18.COEFFICIENTS])
        sources = [
            cascade.Source(
                letter,
                np.flatnonzero(fitted & (letters == letter)).tolist(),
                groups[letter],
                self._kernels[letter],
            )
            for letter in layout.order
        ]
        return cascade.build(sources, design)
