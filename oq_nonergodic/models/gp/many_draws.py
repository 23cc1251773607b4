"""Many posterior draws at many rows: one factorisation, and then products of matrices.

These are the sums of `Surface`, with a column for each draw.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit
from oq_nonergodic.models.gp.layout import Sites
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.posterior import Posterior
from oq_nonergodic.models.gp.surface import Surface
from oq_nonergodic.models.gp.terms import SOURCE_RANGE, TermKind
from oq_nonergodic.models.scenarios import RepeatedScenarios, Scenarios
from oq_nonergodic.spatial.places import distances, distinct
from oq_nonergodic.spatial.rays import ray_shares

# The most numbers in one table: of records × draws, of rows × draws, and of a kernel.
_SOLVED_AT_ONCE, _SUMMED_AT_ONCE, _KERNEL_AT_ONCE = 6_000_000, 16_000_000, 4_000_000


def drawn_shifts(
    model: GPModel, scenarios: Scenarios, imt: str, samples: Sequence[int], site_term: Array
) -> Iterator[tuple[slice, Array]]:
    """Some of the draws at a time: their columns, and rows × draws of what they add to the mean."""
    posterior = model.posterior(imt)
    sums = _Sums(posterior, _PlacedRows(model.placed(scenarios), model._locate), site_term)
    mean = sums.medians([posterior.mean])
    for solved in _slices(len(samples), _SOLVED_AT_ONCE // len(posterior.records)):
        surfaces = posterior.drawn(samples[solved])
        for some in _slices(len(surfaces), _SUMMED_AT_ONCE // len(site_term)):
            columns = slice(solved.start + some.start, solved.start + some.stop)
            yield columns, sums.medians(surfaces[some]) - mean


class _PlacedRows:
    """Scenarios with their distinct sources, sites and pairs. `locate` takes degrees to `Sites`."""

    def __init__(self, scenarios: Scenarios, locate: Callable[[Array, Array], Sites]) -> None:
        self.scenarios = RepeatedScenarios(*(getattr(scenarios, f.name) for f in fields(scenarios)))
        *events, self.event = distinct(scenarios.event_lon, scenarios.event_lat)
        *sites, self.site = distinct(scenarios.station_lon, scenarios.station_lat)
        self.events_km, self.sites = locate(*events).km, locate(*sites)
        pairs, self.pair = np.unique(self.event * len(sites[0]) + self.site, return_inverse=True)
        self.pair_event, self.pair_site = np.divmod(pairs, len(sites[0]))


class _Sums:
    def __init__(self, posterior: Posterior, rows: _PlacedRows, site_term: Array) -> None:
        self._form, self._prior, self._layout = (
            posterior.form,
            posterior.prior,
            posterior.mean.layout,
        )
        self._rows, self._site_term = rows, site_term
        self._predictors = self._form.predictors(rows.scenarios)

    def medians(self, surfaces: Sequence[Surface]) -> Array:
        """Rows × surfaces, less the form's anchor."""
        rows, prior = self._rows, self._prior
        weights = np.column_stack([surface.solution.weights for surface in surfaces])
        total = np.empty((len(rows.event), len(surfaces)), np.float32)
        for column, surface in enumerate(surfaces):
            total[:, column] = self._form.fitted(rows.scenarios, surface.solution.coefficients)
        for term in prior.event_terms:
            values = self._event_term(term, surfaces, weights)
            _add_rows(total, values, rows.event, self._covariate(term))
        for term in prior.site_terms:
            values = self._site_term_values(term, surfaces, weights)
            _add_rows(total, values, rows.site, self._covariate(term) * self._site_term)
        if prior.path_terms:
            values = self._kriged_paths(weights) + self._prior_paths(surfaces)
            _add_rows(total, values, rows.pair, self._covariate(prior.path_terms[0]))
        if prior.has_cells:
            ends = rows.events_km[rows.pair_event], rows.sites.km[rows.pair_site]
            centres, shares = ray_shares(*ends, prior.cell_km)
            values = shares @ np.column_stack([surface.cell_term(centres) for surface in surfaces])
            _add_rows(total, values, rows.pair, self._predictors.distance)
        return total

    def _event_term(self, term: TermKind, surfaces: Sequence[Surface], weights: Array) -> Array:
        places = self._rows.events_km
        sums = self._gathered("event", self._record_scale(term), weights)
        pieces = _slices(len(places), _KERNEL_AT_ONCE // len(sums))
        values = np.vstack([self._event_kernel(piece) @ sums for piece in pieces])
        for column, surface in enumerate(surfaces):
            if surface.draw:
                values[:, column] += surface.draw.event_term(term, places)
        if term.covariate == "ln_distance":
            return np.minimum(values, [surface.spreading_cap for surface in surfaces])
        return values

    def _site_term_values(
        self, term: TermKind, surfaces: Sequence[Surface], weights: Array
    ) -> Array:
        sites = self._rows.sites
        sums = self._gathered("station", self._record_scale(term), weights)
        pieces = _slices(len(sites.km), _KERNEL_AT_ONCE // len(sums))
        values = np.vstack([self._station_kernel(term, piece) @ sums for piece in pieces])
        for column, surface in enumerate(surfaces):
            if surface.draw:
                values[:, column] += surface.draw.site_term(term, sites)
        return values

    def _kriged_paths(self, weights: Array) -> Array:
        """Pairs × surfaces. For each place of the side that has fewer, the records are summed."""
        rows, layout, terms = self._rows, self._layout, self._prior.path_terms
        weights = weights * getattr(layout.rows, terms[0].covariate)[:, None]

        def station_kernel(sites: Array) -> Array:
            return np.sum(
                [self._prior.variance(t) * self._station_kernel(t, sites) for t in terms], 0
            )

        sides = [
            ("event", rows.pair_event, self._event_kernel),
            ("station", rows.pair_site, station_kernel),
        ]
        sides.sort(key=lambda side: side[1].max())
        (few, few_place, few_kernel), (many, many_place, many_kernel) = sides
        values, order = np.empty((len(few_place), weights.shape[1])), np.argsort(few_place)
        for pairs in np.split(order, np.flatnonzero(np.diff(few_place[order])) + 1):
            by_record = few_kernel(few_place[pairs[:1]])[0, layout.side(few)[1]]
            sums = self._gathered(many, by_record, weights)
            for piece in _slices(len(pairs), _KERNEL_AT_ONCE // len(sums)):
                values[pairs[piece]] = many_kernel(many_place[pairs[piece]]) @ sums
        return values

    def _prior_paths(self, surfaces: Sequence[Surface]) -> Array:
        rows = self._rows
        values = np.zeros((len(surfaces), len(rows.pair_event)))
        for own, surface in zip(values, surfaces, strict=True):
            if draw := surface.draw:
                halves = draw.path_at_events(rows.events_km), draw.path_at_sites(rows.sites)
                _products(own, *halves, rows.pair_event, rows.pair_site)
        return values.T

    def _gathered(self, side: str, by_record: Array, weights: Array) -> Array:
        """The records' weights times a value of each, summed by event or by station."""
        return np.asarray(self._layout.members(side, by_record).T @ weights)

    def _record_scale(self, term: TermKind) -> Array:
        return np.asarray(self._prior.variance(term) * getattr(self._layout.rows, term.covariate))

    def _covariate(self, term: TermKind) -> Array:
        return np.asarray(getattr(self._predictors, term.covariate))

    def _event_kernel(self, places: Array | slice) -> Array:
        gaps = distances(self._rows.events_km[places], self._layout.events_km)
        return self._prior.exponential(SOURCE_RANGE, gaps)

    def _station_kernel(self, term: TermKind, sites: Array | slice) -> Array:
        return self._layout.station_kernel(self._prior, term.stations, self._rows.sites.take(sites))


def _slices(count: int, most: int) -> list[slice]:
    step = max(most, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def _add_rows(total: Array, values: Array, place: Array, factor: Array) -> None:
    _add_scaled_rows(total, np.ascontiguousarray(values, np.float32), place, np.float32(factor))


@njit(cache=True, fastmath=True)
def _add_scaled_rows(total: Array, values: Array, place: Array, factor: Array) -> None:
    for row in range(len(total)):
        own = values[place[row]]
        for column in range(len(own)):
            total[row, column] += factor[row] * own[column]


@njit(cache=True, fastmath=True)
def _products(found: Array, by_event: Array, by_site: Array, event: Array, site: Array) -> None:
    for pair in range(len(found)):
        source, place, total = by_event[event[pair]], by_site[site[pair]], 0.0
        for wave in range(len(source)):
            total += source[wave] * place[wave]
        found[pair] = total
