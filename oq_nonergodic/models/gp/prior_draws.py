"""Draws from the prior, as functions that can be evaluated anywhere.

Draw k uses the same waves at every IMT, so that it is one smooth spectrum. With `loadings` each
wave's size and phase drift with period, which gives the terms their correlation between periods.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.layout import Sites
from oq_nonergodic.models.gp.periods import PARTS
from oq_nonergodic.models.gp.terms import IDENTITY, SOURCE_RANGE, Prior, TermKind
from oq_nonergodic.spatial.waves import Waves

_WAVES = 256
_PATH_WAVES = 128
_PATH_SOURCES = "paths' sources"
# Sites at no station are independent beyond a few times this, yet unmoved by rounded coordinates.
_OWN_SITE_KM = 0.15
# Stations are lined up far from any real place, so that each has a value of its own.
_FIRST_STATION_KM, _STATION_STEP_KM = 1e5, 10.0


@dataclass(frozen=True, eq=False)
class PriorDraw:
    """A path term is Σ a_j(source) b_j(site) over waves j, which has the product kernel.

    `typical_km` holds each range's typical value over the model's IMTs.
    """

    prior: Prior
    typical_km: dict[str, float]
    sample: int
    loadings: Array | None = None
    _made: dict[str, Waves] = field(default_factory=dict)

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.sample, *purpose.encode()])

    def normals(self, purpose: str, count: int, of_site: bool = False) -> Array:
        """Standard normal numbers, correlated with those of the other IMTs."""
        if self.loadings is None:
            return self.rng(purpose).standard_normal(count)
        loadings = self.loadings[PARTS.index("site" if of_site else "other")]
        return loadings @ self.rng(purpose).standard_normal((len(loadings), count))

    def event_term(self, term: TermKind, events_km: Array) -> Array:
        return self.prior.values[term.name] * self._waves(term.name, term.events).field(events_km)

    def site_term(self, term: TermKind, sites: Sites) -> Array:
        waves = self._waves(term.name, term.stations)
        return self.prior.values[term.name] * waves.field(_points(term, sites))

    def path_at_events(self, events_km: Array) -> Array:
        if not self.prior.path_terms:
            return np.zeros((len(events_km), _PATH_WAVES))
        waves = self._waves(_PATH_SOURCES, SOURCE_RANGE, _PATH_WAVES)
        return waves.at(events_km) / np.sqrt(_PATH_WAVES)

    def path_at_sites(self, sites: Sites) -> Array:
        total = np.zeros((len(sites.km), _PATH_WAVES))
        for term in self.prior.path_terms:
            waves = self._waves(term.name, term.stations, _PATH_WAVES)
            total += self.prior.values[term.name] * waves.at(_points(term, sites))
        return total

    def cells(self, centres_km: Array) -> Array:
        smooth = self._waves("cells", "cell_range_km").field(centres_km)
        rough = self._waves("cells_independent", IDENTITY).field(centres_km)
        return self.prior.values["cells"] * smooth + self.prior.values["cells_independent"] * rough

    def _waves(self, purpose: str, kernel: str, count: int = _WAVES) -> Waves:
        if purpose not in self._made:
            rng = self.rng(purpose)
            waves = (
                Waves.gaussian(rng, count, _OWN_SITE_KM)
                if kernel == IDENTITY
                else Waves.exponential(
                    rng, count, self.prior.values[kernel], self.typical_km[kernel]
                )
            )
            # A path's two halves multiply, so only one of them drifts.
            drifts = self.loadings is not None and purpose != _PATH_SOURCES
            self._made[purpose] = self._at_this_period(waves, purpose) if drifts else waves
        return self._made[purpose]

    def _at_this_period(self, waves: Waves, purpose: str) -> Waves:
        """A cosine and a sine with normal amplitudes are one wave with these."""
        of_site = any(term.name == purpose for term in self.prior.site_terms)
        cosine, sine = np.split(
            self.normals(f"{purpose} by period", 2 * len(waves.phases), of_site), 2
        )
        sizes = np.sqrt((cosine**2 + sine**2) / 2)
        return replace(waves, phases=np.arctan2(sine, cosine), amplitudes=waves.amplitudes * sizes)


def _points(term: TermKind, sites: Sites) -> Array:
    if term.stations != IDENTITY:
        return sites.km
    lined_up = (_FIRST_STATION_KM + _STATION_STEP_KM * sites.station)[:, None]
    return np.where(sites.station[:, None] >= 0, lined_up, sites.km)
