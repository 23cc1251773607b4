"""The epistemic variance of the median, factored so that a source and a site cost little.

A row has a covariate z for each part of its terms: the source and paths, the spreading, the site,
Vs30, and any cells. With its design row x, its variance is

    zᵀ (prior - E) z + |R (x - G z)|²,    E = kᵀK⁻¹k,    G = XᵀK⁻¹k,

where RᵀR is β's covariance and k has one column per part (Lavrentiadis et al., equation 44). E and
G depend only on the two places. Each column of k is a matrix that depends on the site times
features ψ of the source, so the work on K⁻¹ is done once per site. ψ are the leading principal
components of the source kernel over a neighbourhood's events, and are exact when it has no more
than SOURCE_FEATURES of them.

In a large model those sites are the stations, and the nodes of a lattice. Between nodes E and G are
interpolated, and `variance_detail` adds what that misses.
"""

from typing import NamedTuple

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms.protocol import SparseDesign
from oq_nonergodic.models.gp import variance_loops as loops
from oq_nonergodic.models.gp.layout import Sites
from oq_nonergodic.models.gp.neighbourhoods import Neighbourhoods, NeighbourhoodSolution
from oq_nonergodic.models.gp.terms import SOURCE_RANGE, Predictors, Prior, TermKind
from oq_nonergodic.models.gp.variance_detail import Detail
from oq_nonergodic.spatial.places import distances
from oq_nonergodic.spatial.rays import ray_shares

SOURCE_FEATURES = 56

_SITES_AT_ONCE = 32
# The most by which the terms' semivariance may rise from one node to the next, in ln units squared.
_NODE_SEMIVARIANCE = 0.03
_SPACINGS_KM = 1.0, 16.0


class TabledSites(NamedTuple):
    """Sites, their neighbourhoods, and their rows in an array of `Variance.site_tables`."""

    places: Sites
    neighbourhood: Array
    tables: Array
    row: Array


class Variance:
    """One IMT's tables, with or without the site terms. `covariance` is that of β."""

    def __init__(
        self, neighbourhoods: Neighbourhoods, covariance: Array, to_ln: float, site_term: bool
    ) -> None:
        self.neighbourhoods, system = neighbourhoods, neighbourhoods.system
        self._layout, self._prior = system.layout, system.prior
        self._site_terms = self._prior.site_terms if site_term else ()
        self._source_terms = (*self._prior.event_terms, *self._prior.path_terms)
        self._parts = (
            (self._source_terms, "one"),
            (self._source_terms, "ln_distance"),
            (self._site_terms, "one"),
            (self._site_terms, "ln_vs30"),
        )
        self.priors = np.array(
            [sum(self._prior.variance(t) for t in ts if t.covariate == c) for ts, c in self._parts],
            float,
        )
        self._root = _triangular_root(covariance)
        self._whitener, self._basis = to_ln * self._root, np.empty((0, 0))
        # Cells are worked out ray by ray, which no lattice would spare.
        on_lattice = not (neighbourhoods.exact or self._prior.has_cells)
        self.spacing_km = _spacing_km(self._prior) if on_lattice else None
        terms = self._source_terms, self._site_terms
        self._detail = Detail(neighbourhoods, terms, self.spacing_km) if self.spacing_km else None
        count, events = len(neighbourhoods), len(self._layout.events_km)
        self._rank, self.fixed = min(SOURCE_FEATURES, events), len(self._root)
        parts = len(self._parts) + self._prior.has_cells
        # Padded to whole vector registers, which spares the loops over them a slow tail.
        self.site_shape = self._rank + 2, -(-(2 * self._rank + 2 + self.fixed) // 32) * 32
        self.pair_shape = parts, -(-(self.fixed + parts) // 8) * 8
        # Filled in as neighbourhoods are met. ψ is the source's kernel row times its basis.
        self._present = np.zeros((count, events), bool)
        self._bases = np.zeros((count, events, self._rank))
        self._spreading = np.zeros((count, self._rank, self._rank + self.fixed))

    def covariates(self, rows: Predictors) -> tuple[Array, ...]:
        """The factor of the source's parts, ln distance, ln Vs30, and the distance itself."""
        found = rows.one, rows.ln_distance, rows.ln_vs30, rows.distance
        return tuple(np.require(column, float, ["C", "W"]) for column in found)

    def whitened(self, design: SparseDesign) -> tuple[Array, Array, Array]:
        """R x, as wide as a pair's table, and with its weights in fours."""
        if not len(self._basis):
            spare = self.pair_shape[1] - self.fixed
            self._basis = np.pad(design.basis @ self._whitener.T, ((0, 0), (0, spare)))
        index, weight = design.row, design.weight
        if spare := -index.shape[1] % 4:
            index, weight = (np.pad(values, ((0, 0), (0, spare))) for values in (index, weight))
        return self._basis, index, weight

    def detail(self, sites: Sites) -> Array:
        """Sites × 3, as `Detail.at`; a site that is its own node has none."""
        found, between = np.zeros((len(sites.km), 3)), sites.station < 0
        if self._detail and between.any():
            found[between] = self._detail.at(sites.km[between])
        return found

    def site_tables(self, sites: Sites) -> Array:
        """Per site, the products through K⁻¹ of [paths, site, Vs30] with those, spreading and X.

        Paths and spreading have one column for each source feature.
        """
        rank = self._rank
        width = 2 * rank + 2 + self.fixed
        tables = np.zeros((len(sites.km), *self.site_shape), np.float32)
        for number, found, local in self.neighbourhoods.each(self.neighbourhoods.of(sites.km)):
            if self._detail:
                self._detail.prepare(number, local)
            features = self._features(number, local)
            spreading = self._spreading_weights(local) * features
            fixed = np.hstack([spreading, local.design @ self._root.T])
            solved = local.inverse @ fixed
            self._spreading[number] = spreading.T @ solved
            for rows in np.array_split(found, -(-len(found) // _SITES_AT_ONCE)):
                tables[rows, :, :width] = self._products(local, features, solved, sites.take(rows))
        return tables

    def pair_tables(self, events_km: Array, sites: TabledSites, event: Array, site: Array) -> Array:
        """Pairs × parts × (coefficients + parts): (R G)ᵀ beside E, or E less the cells' prior."""
        number = sites.neighbourhood[site]
        combined, source = np.unique(
            event.astype(np.int64) * len(self._bases) + number, return_inverse=True
        )
        source_event, source_number = np.divmod(combined, len(self._bases))
        kernels = self._prior.exponential(
            SOURCE_RANGE, distances(events_km, self._layout.events_km)
        )
        features, spreading = loops.source_features(
            kernels, source_event, source_number, self._present, self._bases, self._spreading
        )
        tables = np.zeros((len(event), *self.pair_shape), np.float32)
        order = np.argsort(site, kind="stable")
        loops.contract(
            order,
            sites.row[site],
            source,
            (sites.tables, features, spreading),
            self.fixed,
            tables,
        )
        if self._prior.has_cells:
            for _, found, local in self.neighbourhoods.each(number):
                for rows in np.array_split(found, len(found) // 1024 + 1):
                    row = self._ray_row(
                        local, events_km[event[rows]], sites.places.take(site[rows])
                    )
                    tables[rows, loops.CELLS, : row.shape[1]] = row
                    tables[rows, :, self.fixed + loops.CELLS] = row[:, self.fixed :]
        return tables

    def _features(self, number: int, local: NeighbourhoodSolution) -> Array:
        """ψ of each local record's event. Events count by their records."""
        layout = local.layout
        kernel = self._prior.exponential(SOURCE_RANGE, distances(*[layout.events_km] * 2))
        events = np.searchsorted(self._layout.event_number, layout.event_number)
        if not self._present[number].any():
            root = np.diff(layout.event_starts) ** 0.25
            values, vectors = np.linalg.eigh(root[:, None] * kernel * root)
            kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1][: self._rank]
            basis = root[:, None] * vectors[:, kept] / np.sqrt(values[kept])
            self._bases[number, events, : len(kept)] = basis
            self._present[number, events] = True
        return (kernel @ self._bases[number, events])[layout.event]

    def _weights(
        self,
        terms: tuple[TermKind, ...],
        covariate: str,
        local: NeighbourhoodSolution,
        sites: Sites,
    ) -> Array:
        """Records × sites: the covariance through these terms, but for the source kernel."""
        layout, prior = local.layout, self._prior
        total = np.zeros((len(sites.km), len(layout.stations.km)))
        for term in terms:
            if term.covariate == covariate:
                total += prior.variance(term) * layout.station_kernel(prior, term.stations, sites)
        return total.T[layout.station] * getattr(layout.rows, covariate)[:, None]

    def _spreading_weights(self, local: NeighbourhoodSolution) -> Array:
        anywhere = Sites(np.zeros((1, 2)), np.array([-1]))
        return self._weights(self._source_terms, "ln_distance", local, anywhere)

    def _products(
        self, local: NeighbourhoodSolution, features: Array, solved: Array, sites: Sites
    ) -> Array:
        rank, starts = self._rank, local.layout.event_starts
        by_event = features[starts[:-1]]
        paths = np.ascontiguousarray(self._weights(self._source_terms, "one", local, sites))
        own = np.stack(
            [self._weights(self._site_terms, c, local, sites).T for c in ("one", "ln_vs30")], 1
        )
        solved_own = (own.reshape(-1, len(paths)) @ local.inverse).reshape(own.shape)
        tables = np.empty((len(sites.km), rank + 2, rank + 2 + solved.shape[1]))
        upper = by_event.T @ loops.event_products(local.inverse, paths, starts) @ by_event
        tables[:, :rank, :rank] = upper + upper.transpose(0, 2, 1)
        tables[:, rank:, :rank] = (solved_own * paths.T[:, None]) @ features
        tables[:, :rank, rank : rank + 2] = tables[:, rank:, :rank].transpose(0, 2, 1)
        tables[:, rank:, rank : rank + 2] = solved_own @ own.transpose(0, 2, 1)
        tables[:, :rank, rank + 2 :] = by_event.T @ loops.event_sums(solved, paths, starts)
        tables[:, rank:, rank + 2 :] = own @ solved
        return tables

    def _ray_row(self, local: NeighbourhoodSolution, events_km: Array, sites: Sites) -> Array:
        """The row of the tables for the cells, which depend on the two places jointly."""
        layout, prior = local.layout, self._prior
        centres, shares = ray_shares(events_km, sites.km, prior.cell_km)
        crossed, lengths = layout.rays
        rays = lengths @ (shares @ prior.cell_covariance(distances(centres, crossed))).T
        solved = local.inverse @ rays
        source = prior.exponential(SOURCE_RANGE, distances(layout.events_km, events_km))
        columns = [self._weights(terms, name, local, sites) for terms, name in self._parts]
        for part in (loops.SOURCE, loops.SPREADING):
            columns[part] *= source[layout.event]
        row = np.column_stack([(solved * column).sum(axis=0) for column in (*columns, rays)])
        along = shares @ prior.cell_covariance(distances(centres, centres))
        row[:, loops.CELLS] -= np.ravel(shares.multiply(along).sum(axis=1))
        return np.hstack([solved.T @ (local.design @ self._root.T), row])


def _triangular_root(covariance: Array) -> Array:
    """The upper R with RᵀR = covariance, which is singular if a coefficient is held."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return np.linalg.qr(np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * scale)[1]


def _spacing_km(prior: Prior) -> float:
    """A power of √2, so that neighbouring periods can share their lattice."""
    # `Detail` follows the other site terms exactly. A site's ln Vs30 is within about ±0.7.
    shares = dict.fromkeys(prior.path_terms, 1.0)
    shares |= {term: 0.5 for term in prior.site_terms if term.covariate != "one"}
    slope = sum(
        share * prior.variance(term) / prior.values[term.stations]
        for term, share in shares.items()
        if term.stations in prior.values
    )
    spacing = np.clip(_NODE_SEMIVARIANCE / max(slope, 1e-12), *_SPACINGS_KM)
    return float(2 ** (np.round(2 * np.log2(spacing)) / 2))
