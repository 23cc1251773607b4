"""The terms as functions of place: the posterior mean, or one posterior draw.

Each term is a prior draw (zero for the mean) plus kᵀα (Lavrentiadis et al., equation 43). A path
term is then one vector per source times one vector per site.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.form import FormAtImt
from oq_nonergodic.models.gp.layout import RecordLayout, Sites
from oq_nonergodic.models.gp.parameters import Solution
from oq_nonergodic.models.gp.prior_draws import PriorDraw
from oq_nonergodic.models.gp.rows import pair_terms
from oq_nonergodic.models.gp.terms import IDENTITY, SOURCE_RANGE, Prior, TermKind
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.kernel_sums import kernel_sums
from oq_nonergodic.spatial.places import distances


@dataclass(frozen=True, eq=False)
class Surface:
    """A draw's `solution` is whole, not a difference from that of its `mean`."""

    layout: RecordLayout
    prior: Prior
    form: FormAtImt
    solution: Solution
    draw: PriorDraw | None = None
    mean: "Surface | None" = None

    def event_term(self, term: TermKind, events_km: Array) -> Array:
        sums = np.bincount(self.layout.event, self._weights(term))
        values = (self._event_kernel(events_km) * sums).sum(axis=1)
        if self.draw:
            values += self.draw.event_term(term, events_km)
        if term.covariate == "ln_distance":
            return np.minimum(values, self.spreading_cap)
        return values

    @property
    def spreading_cap(self) -> float:
        """Never below zero, or it would shift the median everywhere, even far from data."""
        return max(-self.form.spreading(self.solution.coefficients), 0.0)

    def site_term(self, term: TermKind, sites: Sites) -> Array:
        values = np.zeros(len(sites.km))
        self._add_through_stations(values[:, None], term, sites)
        return values + self.draw.site_term(term, sites) if self.draw else values

    def event_vectors(self, events_km: Array) -> Array:
        """Per source: the constant, the factor of ln distance, and its half of the path terms."""
        columns = [np.zeros((len(events_km), 2))]
        for term in self.prior.event_terms:
            columns[0][:, int(term.covariate != "one")] += self.event_term(term, events_km)
        if self.prior.path_terms:
            columns.append(self._event_kernel(events_km))
            columns += [self.draw.path_at_events(events_km)] if self.draw else []
        return np.hstack(columns).astype(self._precision)

    def site_vectors(self, sites: Sites) -> Array:
        """Per site: the constant, the factor of ln Vs30, and its half of the path terms."""
        events = len(self.layout.events_km) if self.prior.path_terms else 0
        vectors = np.zeros((len(sites.km), 2 + events))
        for term in self.prior.site_terms:
            vectors[:, int(term.covariate != "one")] += self.site_term(term, sites)
        for term in self.prior.path_terms:
            self._add_through_stations(vectors[:, 2:], term, sites)
        if self.draw and events:
            vectors = np.hstack([vectors, self.draw.path_at_sites(sites)])
        return vectors.astype(self._precision, copy=False)

    def at_records(self, records: Scenarios) -> Array:
        """The ln median of the layout's own records, less the form's anchor."""
        return self.form.fitted(records, self.solution.coefficients) + self.terms_at_records()

    def terms_at_records(self, layout: RecordLayout | None = None) -> Array:
        """The sum of the varying terms at a layout's records, by default the surface's own."""
        layout = self.layout if layout is None else layout
        rows = layout.rows
        by_event = self.event_vectors(layout.events_km)
        pieces = np.array_split(np.arange(len(layout.stations.km)), len(layout) // 4096 + 1)
        by_site = np.vstack([self.site_vectors(layout.stations.take(piece)) for piece in pieces])
        slots = layout.event.astype(np.int32), layout.station.astype(np.int32)
        terms = pair_terms(*slots, by_event, by_site, True)
        median = terms[:, 0] + terms[:, 1] * rows.ln_distance + terms[:, 2] * rows.ln_vs30
        if self.prior.has_cells:
            centres, lengths = layout.rays
            median += lengths @ self.cell_term(centres)
        return median

    def attenuation(self, centres_km: Array) -> Array:
        """Each cell's total anelastic attenuation in ln units per km, which is never positive.

        A draw is limited on both sides of the mean, so that draws still average to it.
        """
        total = self._unlimited_attenuation(centres_km)
        if self.mean is None:
            return np.minimum(total, 0.0)
        unlimited_mean = self.mean._unlimited_attenuation(centres_km)
        mean = np.minimum(unlimited_mean, 0.0)
        return mean + np.clip(total - unlimited_mean, mean, -mean)

    def cell_term(self, centres_km: Array) -> Array:
        """What the cells add to the form's own attenuation."""
        return self.attenuation(centres_km) - self.form.attenuation(self.solution.coefficients)

    @property
    def _precision(self) -> type:
        # A logic tree holds these vectors for every branch at once.
        return np.float32 if self.draw else np.float64

    def _unlimited_attenuation(self, centres_km: Array) -> Array:
        kernel = self.prior.cell_covariance(distances(centres_km, self.layout.rays[0]))
        values = (kernel * self.solution.cell_weights).sum(axis=1)
        if self.draw:
            values += self.draw.cells(centres_km)
        return values + self.form.attenuation(self.solution.coefficients)

    def _weights(self, term: TermKind) -> Array:
        covariate = getattr(self.layout.rows, term.covariate)
        return self.prior.variance(term) * covariate * self.solution.weights

    def _event_kernel(self, events_km: Array) -> Array:
        return self.prior.exponential(SOURCE_RANGE, distances(events_km, self.layout.events_km))

    def _by_station(self, term: TermKind) -> csr_matrix:
        """The term's weights as stations × events for a path, and as stations × 1 otherwise."""
        layout = self.layout
        column = layout.event if term in self.prior.path_terms else np.zeros(len(layout), int)
        return csr_matrix((self._weights(term), (layout.station, column)))

    @cached_property
    def _site_tables(self) -> dict[TermKind, csr_matrix]:
        return {t: self._by_station(t) for t in (*self.prior.site_terms, *self.prior.path_terms)}

    def _add_through_stations(self, sums: Array, term: TermKind, sites: Sites) -> None:
        """Adds the term's kernel between sites and stations times its table."""
        stations, table = self.layout.stations, self._site_tables[term]
        if term.stations != IDENTITY:
            sums += kernel_sums(sites.km, stations.km, self.prior.values[term.stations], table)
        elif len(own := np.flatnonzero(np.isin(sites.station, stations.station))):
            sums[own] += table[np.searchsorted(stations.station, sites.station[own])].toarray()
