"""The posterior covariance of one earthquake's medians, between all its sites and a few of them.

With k the prior's covariance, X the design and Σ the covariance of its coefficients, that of sites
x with anchors u is (Lavrentiadis et al., equation 44)

    k(x, u) - k(x, R) [K⁻¹k(R, u) + K⁻¹X(R) B] + X(x) B,    B = Σ (X(u) - k(u, R) K⁻¹X(R))ᵀ,

where R are the records. The anchors and the records so act alike, as weighted sources, and each
term's sources add up by station. A site then costs one kernel row for each term.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag, csr_matrix
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp import solvers
from oq_nonergodic.models.gp.layout import RecordLayout, Sites, rank_within
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.terms import CONSTANT, IDENTITY, RAY, Predictors, Prior, TermKind
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.places import distances
from oq_nonergodic.spatial.rays import ray_shares

# Leaving records out can only raise a variance, and those that go are screened by the rest.
# With the fewest, deviations are within 3% of the exact ones, and nine in ten within 0.3%.
RECORDS, _RECORDS_PER_ANCHOR = (2000, 5000), 12
# Of more sites than this, close neighbours share their kernel rows.
EXACT_SITES = 4000
_CELL_PER_GAP, _CELL_KM = 1 / 16, (0.125, 2.0)
_ROWS_AT_ONCE = 512
_NEAR_KM, _REPEATS = 10.0, 2.0


@dataclass(frozen=True, eq=False)
class _Points:
    """Rows of sites. `identity` is the same for those that share a station's own terms."""

    km: Array
    identity: Array
    rows: Predictors

    def take(self, rows: Array | slice) -> "_Points":
        return _Points(self.km[rows], self.identity[rows], self.rows.take(rows))


class EventCovariance:
    """For `scenarios` of one earthquake, of which the rows `anchors` are the few."""

    def __init__(
        self, model: GPModel, scenarios: Scenarios, anchors: Array, site_term: bool = True
    ) -> None:
        self._model, self._anchors, self._site_term = model, anchors, site_term
        self._scenarios = rows = model.placed(scenarios)
        self._event_km = model.projection.to_km(rows.event_lon[:1], rows.event_lat[:1])
        sites = model._locate(rows.station_lon, rows.station_lat)
        place = np.unique(sites.km @ [1, 1j], return_inverse=True)[1]
        stations = model.dataset.stations
        self._km = sites.km
        self._identity = np.where(sites.station >= 0, sites.station, len(stations.id) + place)
        sources_km = np.vstack(
            [model.projection.to_km(stations.lon, stations.lat), self._km[anchors]]
        )
        self._cells_km, self._cell = _cells(sites, sources_km, np.isin(place, place[anchors]))

    def times(self, imt: str, factor: Callable[[Array], Array]) -> Array:
        """Rows × anchors at a fitted IMT, times the `factor` of the anchors' own covariance."""
        posterior, anchors = self._model.posterior(imt), self._anchors
        system, prior, form = posterior.system, posterior.prior, posterior.form
        points = _Points(self._km, self._identity, form.predictors(self._scenarios))
        design, few = form.to_ln * form.design(self._scenarios), points.take(anchors)
        kept = self._telling_records(system.layout)
        layout, known_design = system.layout.take(kept), system.design[kept]
        terms = [
            _Term(term, prior, layout, few, self._event_km)
            for term in prior.epistemic().terms
            if self._site_term or term not in prior.site_terms
        ]
        zero = np.zeros((len(layout) + len(anchors), len(anchors)))
        cross, among = np.vsplit(sum((term.with_anchors() for term in terms), zero), [len(layout)])
        solved = solvers.solver(layout, prior)(np.hstack([cross, known_design]))
        solved, solved_design = np.hsplit(solved, [len(anchors)])
        rest = design[anchors] - solved.T @ known_design
        through = posterior.parameters.coefficient_covariance @ rest.T
        among = among - cross.T @ solved + rest @ through
        after = factor((among + among.T) / 2)
        weights = np.vstack([-(solved + solved_design @ through) @ after, after])
        found = (design @ (through @ after)).astype(np.float32)
        by_covariate: dict[str, Array] = {}
        for term in terms:
            if term.kind.stations in (RAY, IDENTITY):
                term.add_to(found, points, weights)
            else:
                name, by_cell = term.kind.covariate, term.at(self._cells_km, weights)
                by_covariate[name] = by_covariate.get(name, 0) + by_cell
        for name, by_cell in by_covariate.items():
            factor_of_row = getattr(points.rows, name).astype(np.float32)[:, None]
            for rows in _slices(len(found)):
                at_rows = by_cell[self._cell[rows]] if len(by_cell) > 1 else by_cell
                found[rows] += factor_of_row[rows] * at_rows
        return found

    def _telling_records(self, layout: RecordLayout) -> Array:
        """Those from stations near the anchors, and of each station those of the nearest events."""
        most = int(np.clip(_RECORDS_PER_ANCHOR * len(self._anchors), *RECORDS))
        if len(layout) <= most:
            return np.arange(len(layout))
        gap = KDTree(self._km[self._anchors]).query(layout.stations.km)[0][layout.station]
        event_gap = distances(self._event_km, layout.events_km)[0, layout.event]
        repetition = 1 + rank_within(layout.station, event_gap) / _REPEATS
        remoteness = (1 + gap / _NEAR_KM) * repetition * np.sqrt(1 + event_gap / _NEAR_KM)
        return np.sort(np.argsort(remoteness, kind="stable")[:most])


class _Term:
    """One term's prior covariance of sites with the sources: the records, and then the anchors."""

    def __init__(
        self,
        term: TermKind,
        prior: Prior,
        layout: RecordLayout,
        anchors: _Points,
        event_km: Array,
    ) -> None:
        self.kind, self._prior, self._anchors, self._event_km = term, prior, anchors, event_km
        if term.stations == RAY:
            self._places_km, self._on_places = self._crossed(layout)
            return
        scale = prior.scale(term, layout.rows)
        if term.events != CONSTANT:
            nearness = prior.exponential(term.events, distances(event_km, layout.events_km))
            scale = scale * nearness[0, layout.event]
        scale = np.r_[scale, prior.scale(term, anchors.rows)]
        self._places_km = np.vstack([layout.stations.km, anchors.km])
        place = np.r_[layout.station, len(layout.stations.km) + np.arange(len(anchors.km))]
        count = len(self._places_km)
        if term.stations == CONSTANT:
            place, count = np.zeros(len(scale), int), 1
        elif term.stations == IDENTITY:
            place = np.r_[layout.stations.station[layout.station], anchors.identity]
            self._identities, place = np.unique(place, return_inverse=True)
            count = len(self._identities)
        self._on_places = csr_matrix((scale, (place, np.arange(len(scale)))), (count, len(scale)))

    def with_anchors(self) -> Array:
        """Sources × anchors."""
        anchors = self._anchors
        if self.kind.stations == RAY:
            return np.asarray(self._on_places.T @ self._along_rays(anchors).T)
        if self.kind.stations == IDENTITY:
            kernel = (anchors.identity[:, None] == self._identities).astype(float)
        else:
            kernel = self._kernel(anchors.km)
        return np.asarray(self._on_places.T @ kernel.T * self._prior.scale(self.kind, anchors.rows))

    def at(self, cells_km: Array, weights: Array) -> Array:
        """For a covariate of one: the cells' covariance with the sources, times their `weights`.

        A term that is the same at all sites gives one row.
        """
        sums = (self._prior.values[self.kind.name] * self._on_places @ weights).astype(np.float32)
        if self.kind.stations == CONSTANT:
            return np.asarray(sums)
        kernels = (
            self._prior.exponential(
                self.kind.stations, distances(cells_km[cells], self._places_km).astype(np.float32)
            )
            for cells in _slices(len(cells_km))
        )
        return np.vstack([kernel @ sums for kernel in kernels])

    def add_to(self, total: Array, points: _Points, weights: Array) -> None:
        """Adds the same at the points themselves, for a term of rays or of single stations."""
        sums = self._on_places @ weights
        if self.kind.stations == RAY:
            for rows in _slices(len(total)):
                total[rows] += self._along_rays(points.take(rows)) @ sums
            return
        known = np.flatnonzero(np.isin(points.identity, self._identities))
        position = np.searchsorted(self._identities, points.identity[known])
        scale = self._prior.scale(self.kind, points.rows.take(known))
        total[known] += scale[:, None] * sums[position]

    def _kernel(self, km: Array) -> Array:
        if self.kind.stations == CONSTANT:
            return np.ones((len(km), 1))
        return self._prior.exponential(self.kind.stations, distances(km, self._places_km))

    def _rays(self, points: _Points) -> tuple[Array, csr_matrix]:
        """The centres of the cells crossed, and points × cells: the km of R in each."""
        ends = np.repeat(self._event_km, len(points.km), axis=0), points.km
        centres, shares = ray_shares(*ends, self._prior.cell_km)
        return centres, shares.multiply(points.rows.distance[:, None]).tocsr()

    def _crossed(self, layout: RecordLayout) -> tuple[Array, csr_matrix]:
        centres, lengths = zip(layout.rays, self._rays(self._anchors), strict=True)
        return np.vstack(centres), block_diag(lengths).T.tocsr()

    def _along_rays(self, points: _Points) -> Array:
        centres, lengths = self._rays(points)
        return np.asarray(
            lengths @ self._prior.cell_covariance(distances(centres, self._places_km))
        )


def _cells(sites: Sites, sources_km: Array, exact: Array) -> tuple[Array, Array]:
    """Where kernels are evaluated, and each site's index there. Cells grow away from sources."""
    km = sites.km
    if len(km) > EXACT_SITES:
        wanted = np.clip(_CELL_PER_GAP * KDTree(sources_km).query(km)[0], *_CELL_KM)
        size = 2 ** np.floor(np.log2(wanted))[:, None]
        km = np.where(exact[:, None], km, (np.floor(km / size) + 0.5) * size)
    centres, cell = np.unique(km @ [1, 1j], return_inverse=True)
    return np.column_stack([centres.real, centres.imag]), cell


def _slices(count: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE))
