"""One IMT's posterior, with all that is rebuilt from the stored parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.form import FormAtImt
from oq_nonergodic.models.gp.layout import RecordLayout, Sites
from oq_nonergodic.models.gp.neighbourhoods import Neighbourhoods
from oq_nonergodic.models.gp.parameters import Parameters
from oq_nonergodic.models.gp.posterior_draws import batch_of, draw_surfaces
from oq_nonergodic.models.gp.prior_draws import PriorDraw
from oq_nonergodic.models.gp.surface import Surface
from oq_nonergodic.models.gp.system import System
from oq_nonergodic.models.gp.terms import SOURCE_RANGE, Prior, TermKind
from oq_nonergodic.models.gp.variance import Variance
from oq_nonergodic.spatial.places import distances


@dataclass(frozen=True, eq=False)
class Posterior:
    """`whole` and `design` (ln units) have every record of the model; this IMT has `records`."""

    form: FormAtImt
    parameters: Parameters
    whole: RecordLayout
    design: Array
    records: Array
    typical_km: dict[str, float] = field(default_factory=dict)
    _draws: dict[int, Surface] = field(default_factory=dict)
    _variances: dict[bool, Variance] = field(default_factory=dict)

    @cached_property
    def prior(self) -> Prior:
        return Prior(self.parameters.hyperparameters, self.whole.cell_km)

    @cached_property
    def system(self) -> System:
        layout, design = self.whole.take(self.records), self.design[self.records]
        return System(layout, self.prior, design, self.parameters.coefficient_precision)

    @cached_property
    def _informing(self) -> System:
        """Without the borrowed records, which would crowd others out of a neighbourhood."""
        if self.parameters.borrowed is None:
            return self.system
        records = np.setdiff1d(self.records, self.parameters.borrowed)
        return replace(self.system, layout=self.whole.take(records), design=self.design[records])

    @cached_property
    def mean(self) -> Surface:
        return Surface(self.system.layout, self.prior, self.form, self.parameters.solution)

    @cached_property
    def near_stations(self) -> Neighbourhoods:
        return Neighbourhoods(self._informing, "station", self.parameters.coefficient_covariance)

    @cached_property
    def near_events(self) -> Neighbourhoods:
        return Neighbourhoods(self._informing, "event", self.parameters.coefficient_covariance)

    @cached_property
    def _near_sites(self) -> Neighbourhoods:
        covariance = self.parameters.coefficient_covariance
        return Neighbourhoods(self._informing, "station", covariance, extrapolated=True)

    def surface(self, sample: int | None) -> Surface:
        if sample is None:
            return self.mean
        if sample not in self._draws:
            batch = batch_of(int(sample), len(self.records))
            self._draws.update(zip(batch, self.drawn(batch), strict=True))
        return self._draws[sample]

    def drawn(self, samples: Sequence[int]) -> list[Surface]:
        """These draws, from one factorisation, and not remembered."""
        loadings = self.parameters.period_loadings
        draws = [PriorDraw(self.prior, self.typical_km, number, loadings) for number in samples]
        return draw_surfaces(self.mean, self.system, self.whole, self.records, draws)

    def variance(self, site_term: bool) -> Variance:
        if site_term not in self._variances:
            covariance = self.parameters.coefficient_covariance
            self._variances[site_term] = Variance(
                self._near_sites, covariance, self.form.to_ln, site_term
            )
        return self._variances[site_term]

    def event_term_sd(self, term: TermKind, events_km: Array) -> Array:
        prior = self.prior

        def cross(layout: RecordLayout, rows: Array) -> Array:
            kernel = prior.exponential(SOURCE_RANGE, distances(events_km[rows], layout.events_km))
            return (
                kernel[:, layout.event] * prior.values[term.name] * prior.scale(term, layout.rows)
            )

        return self.near_events.deviation(events_km, prior.variance(term), cross)

    def site_term_sd(self, factors: dict[TermKind, Array], sites: Sites) -> Array:
        """Of the sum of site terms, each times its factor at each site."""
        prior = self.prior

        def cross(layout: RecordLayout, rows: Array) -> Array:
            total = np.zeros((len(rows), len(layout)))
            for term, factor in factors.items():
                kernel = layout.station_kernel(prior, term.stations, sites.take(rows))
                scale = prior.values[term.name] * prior.scale(term, layout.rows)
                total += factor[rows, None] * kernel[:, layout.station] * scale
            return total

        variance = sum(prior.variance(term) * factor**2 for term, factor in factors.items())
        return self.near_stations.deviation(sites.km, variance, cross)

    def cell_sd(self, centres_km: Array) -> Array:
        def cross(layout: RecordLayout, rows: Array) -> Array:
            crossed, lengths = layout.rays
            return (lengths @ self.prior.cell_covariance(distances(crossed, centres_km[rows]))).T

        variance = self.prior.cell_covariance(np.zeros(len(centres_km)))
        return self.near_stations.deviation(centres_km, variance, cross)

    def shared_sd(self, events_km: Array) -> Array:
        """The epistemic deviation common to all sites of an earthquake: that of δL2L.

        It only divides the total between τ and φ, so the most telling past event stands for all.
        """
        prior_variance = self.prior.values.get("source", 0.0) ** 2
        explained = np.maximum(prior_variance - self.parameters.source_sd**2, 0.0)
        gaps = distances(events_km, self.system.layout.events_km)
        kernel = self.prior.exponential(SOURCE_RANGE, gaps)
        return np.sqrt(prior_variance - (kernel**2 * explained).max(axis=1))
