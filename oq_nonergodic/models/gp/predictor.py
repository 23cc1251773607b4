"""Predictions for many rows, from work done once per source, per site and per pair of them."""

from collections.abc import Callable, Hashable

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp import rows as compiled
from oq_nonergodic.models.gp.layout import Sites
from oq_nonergodic.models.gp.memory import Memory, SiteTables
from oq_nonergodic.models.gp.posterior import Posterior
from oq_nonergodic.models.gp.surface import Surface
from oq_nonergodic.models.gp.terms import COVARIATES
from oq_nonergodic.models.gp.variance import TabledSites
from oq_nonergodic.models.scenarios import Prediction, RepeatedScenarios, Scenarios
from oq_nonergodic.spatial.place_index import PairIndex, PlaceIndex
from oq_nonergodic.spatial.rays import ray_shares

# Places and bytes to remember at most.
_EVENTS = 1024, 100e6
_SITES = 32_768, 600e6
_PAIRS = 400_000, 400e6
_SITE_TABLE_BYTES = 500e6
_PLACES_AT_ONCE = 1024

Slots = tuple[Array, Array, Array]


class Predictor:
    """`locate` takes degrees to `Sites`."""

    def __init__(self, locate: Callable[[Array, Array], Sites]) -> None:
        self._locate = locate
        self._events, self._sites = Memory(PlaceIndex, *_EVENTS), Memory(PlaceIndex, *_SITES)
        bounds = _EVENTS[0], _SITES[0]
        self._pairs = Memory(lambda: PairIndex(bounds), *_PAIRS)
        self._site_tables = SiteTables(_SITE_TABLE_BYTES, _PLACES_AT_ONCE)

    def predict(
        self, posteriors: list[Posterior], scenarios: Scenarios, sample: int | None, site_term: bool
    ) -> Prediction:
        out = np.zeros((5, len(posteriors), len(scenarios)))
        by_pair = sample is None or any(posterior.prior.has_cells for posterior in posteriors)
        pending: list[Array | slice] = [slice(None)] if len(scenarios) else []
        while pending:
            rows = pending.pop()
            part = scenarios.take(rows)
            slots = self._slots(part, by_pair)
            if (half := self._half(slots)) is not None:
                numbers = np.arange(len(scenarios))[rows]
                pending += [numbers[half], numbers[~half]]
                continue
            for position, posterior in enumerate(posteriors):
                found = self._rows(posterior, part, slots, sample, site_term)
                for quantity, values in zip(out, found, strict=False):
                    quantity[position, rows] = values
        return Prediction(tuple(posterior.form.imt for posterior in posteriors), *out)

    def _slots(self, scenarios: Scenarios, by_pair: bool) -> Slots:
        """Each row's source, site and pair. Older places are forgotten if room runs out."""
        memories = self._events, self._sites, self._pairs
        for _ in range(2):
            if stale := [memory for memory in memories if memory.stale]:
                for memory in (*stale, self._pairs):
                    memory.forget()
            event = self._events.slots(scenarios.event_lon, scenarios.event_lat)
            site = self._sites.slots(scenarios.station_lon, scenarios.station_lat)
            room = not (self._events.crowded or self._sites.crowded)
            pair = self._pairs.slots(event, site) if by_pair and room else site
            if not any(memory.crowded for memory in memories):
                break
        return event, site, pair

    def _half(self, slots: Slots) -> Array | None:
        """A mask of half the places, if these rows alone have too many."""
        event, site, pair = slots
        for memory, slot in ((self._sites, site), (self._events, event), (self._pairs, pair)):
            if memory.crowded:
                return np.asarray(slot < np.ceil((slot.min() + slot.max() + 1) / 2))
        return None

    def _rows(
        self,
        posterior: Posterior,
        part: Scenarios,
        slots: Slots,
        sample: int | None,
        site_term: bool,
    ) -> list[Array]:
        """ln median, τ and φ; and for the posterior mean, the two epistemic deviations."""
        form, surface, (event, site, pair) = posterior.form, posterior.surface(sample), slots
        rows = part.once(form, lambda: form.predictors(part))
        median = form.fitted(part, surface.solution.coefficients)
        if sample is None:
            key, slot = (surface, site_term), pair
            terms = self._pairs.values(key, lambda new: self._terms(*key, self._ends(new)))
        else:
            # A tree has too many draws to remember each one's pairs.
            first, slot = _distinct_pairs(part, event, site)
            terms = self._terms(surface, site_term, (event[first], site[first]))
        compiled.add_terms(median, slot, terms, rows.ln_distance, rows.ln_vs30)
        if posterior.prior.has_cells:
            along = self._pairs.values(surface, lambda new: self._along_rays(surface, new))
            median += along[pair] * rows.distance
        found = [median, *part.once(posterior, lambda: posterior.prior.aleatory(rows))]
        if sample is not None:
            return found
        tables = self._variance_tables(posterior, site_term)
        covariates = tuple(getattr(rows, name) for name in COVARIATES[: tables.shape[1]])
        covariance = posterior.parameters.coefficient_covariance
        columns = np.ascontiguousarray(form.design(part).T)
        epistemic = compiled.epistemic(pair, tables, covariates, columns, form.to_ln, covariance)
        shared = self._per_event(posterior, posterior.shared_sd)[event]
        return [*found, epistemic, np.minimum(shared, epistemic)]

    def _terms(self, surface: Surface, site_term: bool, ends: tuple[Array, Array]) -> Array:
        by_event = self._per_event(surface, surface.event_vectors)
        by_site = self._per_site(surface, surface.site_vectors)
        return compiled.pair_terms(*ends, by_event, by_site, site_term)

    def _variance_tables(self, posterior: Posterior, site_term: bool) -> Array:
        variance = posterior.variance(site_term)

        def compute(new: slice) -> Array:
            (event, site), events_km = self._ends(new), self._events_km()
            needed, site = np.unique(site, return_inverse=True)
            sites = self._all_sites().take(needed)
            near = posterior.near_stations
            neighbourhood = self._per_site(near, lambda some: near.of(some.km))[needed]
            # Neighbours go together, since they share the records that inform them.
            order = np.argsort(neighbourhood, kind="stable")
            piece, position = np.divmod(np.argsort(order)[site], _PLACES_AT_ONCE)
            found = np.empty((len(event), *variance.pair_shape), np.float32)
            for number, start in enumerate(range(0, len(order), _PLACES_AT_ONCE)):
                some, own = order[start : start + _PLACES_AT_ONCE], piece == number
                tables = self._site_tables.of(variance, sites.take(some), self._sites_recur)
                tabled = TabledSites(sites.take(some), neighbourhood[some], *tables)
                found[own] = variance.pair_tables(events_km, tabled, event[own], position[own])
            return found

        return self._pairs.values(variance, compute)

    def _along_rays(self, surface: Surface, new: slice) -> Array:
        event, site = self._ends(new)
        ends = self._events_km()[event], self._all_sites().km[site]
        centres, shares = ray_shares(*ends, surface.prior.cell_km)
        return shares @ surface.cell_term(centres)

    def _ends(self, pairs: slice) -> tuple[Array, Array]:
        event, site = self._pairs.index.members[pairs].T.copy()
        return event, site

    def _events_km(self) -> Array:
        return self._placed(self._events).km

    def _all_sites(self) -> Sites:
        return self._placed(self._sites)

    def _placed(self, memory: Memory) -> Sites:
        def compute(new: slice) -> Array:
            sites = self._locate(memory.index.lon[new], memory.index.lat[new])
            return np.column_stack([sites.km, sites.station])

        table = memory.values("places", compute)
        return Sites(table[:, :2], table[:, 2])

    def _per_event(self, key: Hashable, compute: Callable[[Array], Array]) -> Array:
        return self._events.values(key, lambda new: compute(self._events_km()[new]))

    def _per_site(self, key: Hashable, compute: Callable[[Sites], Array]) -> Array:
        def in_pieces(new: slice) -> Array:
            sites, step = self._all_sites().take(new), _PLACES_AT_ONCE
            starts = range(0, len(sites.km), step)
            return np.concatenate([compute(sites.take(slice(i, i + step))) for i in starts])

        return self._sites.values(key, in_pieces, self._sites_recur)

    @property
    def _sites_recur(self) -> bool:
        """A scenario has one source, and asks about each of its many sites once."""
        return bool(self._events.index.count > 1 or self._sites.index.count <= _PLACES_AT_ONCE)


def _distinct_pairs(part: Scenarios, event: Array, site: Array) -> tuple[Array | slice, Array]:
    """One row of each pair of places, and each row's pair. Looking for them pays in a tree only."""
    if not isinstance(part, RepeatedScenarios):
        return slice(None), np.arange(len(part), dtype=np.int32)

    def look() -> tuple[Array, Array]:
        key = (event.astype(np.int64) << 32) + site
        _, first, pair = np.unique(key, return_index=True, return_inverse=True)
        return first, pair.astype(np.int32)

    return part.once(_distinct_pairs, look)
