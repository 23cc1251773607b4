"""Predictions for many rows, from work done once per source, per site and per pair of them."""

from collections.abc import Callable, Hashable

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.memory import Distinct, Memory, Recalled
from oq_nonergodic.models.forms.protocol import SparseDesign
from oq_nonergodic.models.gp import rows as compiled
from oq_nonergodic.models.gp.batch import Batch
from oq_nonergodic.models.gp.layout import Sites
from oq_nonergodic.models.gp.posterior import Posterior
from oq_nonergodic.models.gp.surface import Surface
from oq_nonergodic.models.gp.terms import Predictors
from oq_nonergodic.models.gp.variance import TabledSites, Variance
from oq_nonergodic.models.scenarios import Prediction, Scenarios
from oq_nonergodic.spatial.rays import ray_shares

# What is remembered at most. Each has a budget of its own, so that none crowds out a dearer one.
MOST_BYTES = {"places": 100e6, "vectors": 620e6, "nodes": 400e6, "pairs": 150e6}
ROWS_AT_ONCE = 32_768
PLACES_AT_ONCE = 1024

_VECTOR_ENTRIES_AT_ONCE = 2**24


class Predictor:
    """`locate` takes degrees to `Sites`."""

    def __init__(self, locate: Callable[[Array, Array], Sites]) -> None:
        self._locate = locate
        self._memory = {name: Memory(most) for name, most in MOST_BYTES.items()}
        self._last: tuple[Hashable, list[Array], Array] | None = None

    def predict(
        self, posteriors: list[Posterior], scenarios: Scenarios, sample: int | None, site_term: bool
    ) -> Prediction:
        """A scenario job asks the same again for each field, and gets the last answer."""
        imts = tuple(posterior.form.imt for posterior in posteriors)
        if not _has_one_source(scenarios):
            return Prediction(imts, *self._answer(posteriors, scenarios, sample, site_term))
        question, columns = (imts, sample, site_term, *scenarios.other), _columns(scenarios)
        last = self._last
        if not (last and last[0] == question and all(map(_same, last[1], columns))):
            answer = self._answer(posteriors, scenarios, sample, site_term)
            last = self._last = question, [column.copy() for column in columns], answer
        return Prediction(imts, *last[2].copy())

    def _answer(
        self, posteriors: list[Posterior], scenarios: Scenarios, sample: int | None, site_term: bool
    ) -> Array:
        out = np.zeros((5, len(posteriors), len(scenarios)))
        events = max((len(posterior.whole.events_km) for posterior in posteriors), default=1)
        step = min(ROWS_AT_ONCE, _VECTOR_ENTRIES_AT_ONCE // events)
        for start in range(0, len(scenarios), step):
            part = scenarios.take(slice(start, start + step))
            batch = self._batch(part)
            for position, posterior in enumerate(posteriors):
                found = self._rows(posterior, part, batch, sample, site_term)
                for quantity, values in zip(out, found, strict=False):
                    quantity[position, start : start + step] = values
        return out

    def _batch(self, part: Scenarios) -> Batch:
        return part.once(self, lambda: Batch(part, self._locate, self._memory["places"]))

    def _rows(
        self,
        posterior: Posterior,
        part: Scenarios,
        batch: Batch,
        sample: int | None,
        site_term: bool,
    ) -> list[Array]:
        """ln median, τ and φ; and for the posterior mean, the two epistemic deviations."""
        form, surface = posterior.form, posterior.surface(sample)
        rows = part.once(form, lambda: form.predictors(part))
        median = form.fitted(part, surface.solution.coefficients)
        terms = self._terms(surface, batch, site_term)
        compiled.add_terms(median, batch.pair, terms, rows.ln_distance, rows.ln_vs30)
        if posterior.prior.has_cells:
            median += self._along_rays(surface, batch)[batch.pair] * rows.distance
        found = [median, *part.once(posterior, lambda: posterior.prior.aleatory(rows))]
        if sample is not None:
            return found
        design = form.sparse_design(part)
        epistemic = self._epistemic(posterior.variance(site_term), batch, rows, design)
        shared = self._memory["places"].recall(
            posterior, batch.events.keys, lambda new: posterior.shared_sd(batch.events_km[new])
        )
        return [*found, epistemic, np.minimum(shared.values[batch.events.slot], epistemic)]

    def _terms(self, surface: Surface, batch: Batch, site_term: bool) -> Array:
        recall = self._memory["vectors"].recall
        by_event = recall(
            (surface, "events"),
            batch.events.keys,
            lambda new: surface.event_vectors(batch.events_km[new]),
        )
        if batch.is_a_scenario:  # whose many sites would fill the memory for nothing
            return _of_one_source(by_event.values, surface, batch.places, site_term)
        by_site = recall(
            (surface, "sites"), batch.sites.keys, _in_pieces(surface.site_vectors, batch.places)
        )
        ends = by_event.row[batch.pair_event], by_site.row[batch.pair_site]
        return compiled.pair_terms(*ends, by_event.table, by_site.table, site_term)

    def _along_rays(self, surface: Surface, batch: Batch) -> Array:
        def compute(new: Array) -> Array:
            ends = batch.pairs_km[new]
            centres, shares = ray_shares(ends[:, :2], ends[:, 2:], surface.prior.cell_km)
            return np.asarray(shares @ surface.cell_term(centres))

        return self._memory["pairs"].recall(surface, batch.pairs_km, compute).values

    def _epistemic(
        self, variance: Variance, batch: Batch, rows: Predictors, design: SparseDesign
    ) -> Array:
        stencil = batch.stencil(variance.spacing_km)
        # A point source comes back at each magnitude. A fault's ruptures seldom do.
        if batch.mostly_new_sources or len(batch.events_km) == 1:
            every = np.arange(len(stencil.keys), dtype=np.int32)
            tables = Recalled(self._pair_tables(variance, stencil.keys), every)
        else:
            tables = self._memory["pairs"].recall(
                variance, stencil.keys, lambda new: self._pair_tables(variance, stencil.keys[new])
            )
        detail = self._memory["places"].recall(
            variance, batch.sites.keys, lambda new: variance.detail(batch.places.take(new))
        )
        return compiled.epistemic(
            (batch.pair, batch.pair_site, stencil.corner, tables.row, detail.row),
            (tables.table, stencil.weights, detail.table, variance.priors),
            variance.covariates(rows),
            variance.whitened(design),
            variance.fixed,
        )

    def _pair_tables(self, variance: Variance, keys: Array) -> Array:
        """For keys of a `Stencil`."""
        events, nodes = Distinct.of(*keys[:, :2].T), Distinct.of(*keys[:, 2:].T)
        places = Sites(nodes.keys[:, :2], nodes.keys[:, 2].astype(int))
        near = (
            self._memory["places"]
            .recall(
                variance.neighbourhoods,
                nodes.keys,
                lambda new: variance.neighbourhoods.of(places.km[new]),
            )
            .values
        )
        # Neighbours go together, since they share the records that inform them.
        order = np.argsort(near, kind="stable")
        piece, position = np.divmod(np.argsort(order)[nodes.slot], PLACES_AT_ONCE)
        found = np.empty((len(keys), *variance.pair_shape), np.float32)
        for number, start in enumerate(range(0, len(order), PLACES_AT_ONCE)):
            some, own = order[start : start + PLACES_AT_ONCE], piece == number
            tables = self._site_tables(variance, nodes.keys[some], places.take(some))
            sites = TabledSites(places.take(some), near[some], *tables)
            found[own] = variance.pair_tables(events.keys, sites, events.slot[own], position[own])
        return found

    def _site_tables(self, variance: Variance, keys: Array, places: Sites) -> Recalled:
        recall = self._memory["nodes"].recall
        return recall(variance, keys, lambda new: variance.site_tables(places.take(new)))


def _in_pieces(compute: Callable[[Sites], Array], sites: Sites) -> Callable[[Array], Array]:
    def for_some(new: Array) -> Array:
        pieces = np.array_split(new, -(-len(new) // PLACES_AT_ONCE))
        return np.concatenate([compute(sites.take(piece)) for piece in pieces])

    return for_some


def _of_one_source(source: Array, surface: Surface, sites: Sites, site_term: bool) -> Array:
    terms = np.empty((len(sites.km), 3))
    for start in range(0, len(terms), PLACES_AT_ONCE):
        piece = np.arange(start, min(start + PLACES_AT_ONCE, len(terms)))
        vectors, row = surface.site_vectors(sites.take(piece)), (piece - start).astype(np.int32)
        terms[piece] = compiled.pair_terms(0 * row, row, source, vectors, site_term)
    return terms


def _has_one_source(scenarios: Scenarios) -> bool:
    """Judged by the first row and the last, which is enough to choose what to remember."""
    columns = scenarios.event_lon, scenarios.event_lat, scenarios.mag
    return bool(len(scenarios)) and all(column[0] == column[-1] for column in columns)


def _columns(scenarios: Scenarios) -> list[Array]:
    own = [value for value in vars(scenarios).values() if isinstance(value, np.ndarray)]
    return [*own, *scenarios.other.values()]


def _same(first: Array, second: Array) -> bool:
    """By their bytes, so that NaN equals NaN."""
    return first.dtype == second.dtype and first.tobytes() == second.tobytes()
