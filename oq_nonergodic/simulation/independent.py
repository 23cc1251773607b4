"""The engine's own models, which give each IMT a range and say nothing of two IMTs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.published import between_imts
from oq_nonergodic.models.correlation.structures import Structure, kernel, triangular_root
from oq_nonergodic.simulation.anchored import LOADINGS, Anchored, explained, whitening
from oq_nonergodic.simulation.components import Component, Coregionalised, Shaking
from oq_nonergodic.simulation.vecchia import Places

_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class RangePerImt:
    """One of the engine's own models, or none. Without stations, IMTs share nothing.

    With stations they are correlated as at one site in Loth and Baker (2013), so that a station's
    PGA tells of its spectrum. Each IMT keeps its own spatial correlation.
    """

    imts: tuple[str, ...]
    ranges_km: tuple[float, ...]
    exponent: float = 1.0
    holds_epistemic = False

    def within_event(self, shaking: Shaking) -> Sequence[Component]:
        ranges = np.array([self.ranges_km[self.imts.index(imt)] for imt in shaking.imts])
        if len(shaking.observed_rows) and len(ranges) > 1:
            return [self._linked(shaking, ranges)]
        structures = [
            Structure(np.diag(ranges == range_km).astype(float), range_km, self.exponent)
            for range_km in np.unique(ranges)
        ]
        return [Coregionalised(structures, shaking.places, shaking.phi)]

    def between_event(self, shaking: Shaking, tau: Array) -> None:
        return None

    def _linked(self, shaking: Shaking, ranges_km: Array) -> Anchored:
        places, stations, phi = shaking.places, shaking.observed_rows, shaking.phi
        limits.check(LOADINGS, phi.size * len(stations), "The job")
        among = places.distances(stations, stations)
        whiten = np.array(
            [whitening(kernel(among, km, self.exponent), len(stations)) for km in ranges_km]
        )
        loadings = np.empty((*phi.shape, len(stations)), np.float32)
        for start in range(0, len(places), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            distance = places.distances(rows, stations)
            for m, km in enumerate(ranges_km):
                loadings[m, rows] = kernel(distance, km, self.exponent) @ whiten[m]
        loadings *= phi[:, :, None]
        correlation = between_imts(shaking.imts)
        rest = _BetweenStations(
            places, ranges_km, self.exponent, correlation, phi, stations, whiten, loadings
        )
        return Anchored(loadings, correlation, len(stations), rest)


@dataclass(frozen=True, eq=False)
class _BetweenStations:
    """Fields less the kriging of their own values at the stations, which so cannot see them."""

    places: Places
    ranges_km: Array
    exponent: float
    correlation: Array
    phi: Array
    stations: Array
    whiten: Array
    loadings: Array

    def variance(self) -> Array:
        return np.maximum(self.phi**2 - explained(self.loadings), 0.0)

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        root = triangular_root(self.correlation).astype(np.float32)
        white = np.tensordot(root, self.places.white(rng, root.shape[1], draws), 1)
        pairs = zip(white, self.ranges_km, strict=True)
        unit = np.vstack([self.places.coloured(z[None], km, self.exponent) for z, km in pairs])
        seen = (self.whiten @ unit[:, self.stations]).astype(np.float32)
        unit *= self.phi.astype(np.float32)[:, :, None]
        return np.asarray(unit - self.loadings @ seen)
