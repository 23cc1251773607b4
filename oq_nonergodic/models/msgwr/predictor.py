"""Predictions for many rows: each distinct place is worked out once, and remembered."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.msgwr import rows as compiled
from oq_nonergodic.models.msgwr.draws import DRAWS_AT_ONCE, Draws
from oq_nonergodic.models.msgwr.layout import EVENT, SITE
from oq_nonergodic.models.msgwr.system import MSGWRSystem
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.place_index import PlaceCache, PlaceIndex
from oq_nonergodic.spatial.projection import Projection

# For each of the two sources.
CACHE_BYTES = 512 * 2**20
# Remembered at each IMT, in 8 MB; fewer if a pair has more than two covariances.
PAIRS = 2**19

_MOST_BATCHES_OF_DRAWS = 256


class MSGWRPredictor:
    """`system(imt)` gives an IMT's regressions, and `mixing(imt)` its weights for draws."""

    def __init__(
        self,
        system: Callable[[str], MSGWRSystem],
        mixing: Callable[[str], Array],
        projection: Projection,
        guarded: bool,
    ) -> None:
        self._system, self._mixing = system, mixing
        self._guarded = guarded
        self._places = {letter: _Places(projection) for letter in (EVENT, SITE)}
        self._forms: dict[str, compiled.RowForm] = {}
        self._table_bytes: dict[tuple[str, str], int] = {}
        self._met: dict[str, tuple[Any, Array, Array]] = {}
        self._draws: dict[tuple[str, int], Draws] = {}

    @property
    def nbytes(self) -> int:
        """Of all that is remembered about single places."""
        return sum(places.nbytes for places in self._places.values())

    def predict(self, scenarios: Scenarios, imts: tuple[str, ...], sample: int | None) -> Array:
        """The ln median, the epistemic deviation and its shared part: 3 × IMTs × rows."""
        found = np.zeros((3, len(imts), len(scenarios)))
        if not len(scenarios):
            return found
        batch = None if sample is None else int(sample) // DRAWS_AT_ONCE
        coordinates = {
            EVENT: (scenarios.event_lon, scenarios.event_lat),
            SITE: (scenarios.station_lon, scenarios.station_lat),
        }
        slots = {}
        for letter, places in self._places.items():
            slots[letter] = places.slots(*coordinates[letter], self._sizes(letter, imts, batch))
            if places.overfull:
                # Split by place, not by row, so that no place is worked out in both halves.
                first = slots[letter] < places.count // 2
                for half in (np.flatnonzero(first), np.flatnonzero(~first)):
                    places.forget()
                    found[:, :, half] = self.predict(scenarios.take(half), imts, sample)
                return found
        rupture = _plain(scenarios.mag, float), _plain(scenarios.mechanism, np.int8)
        rjb_squared, vs30 = scenarios.rjb**2.0, _plain(ita18.vs30_covariate(scenarios.vs30), float)
        for position, imt in enumerate(imts):
            distance = _plain(np.sqrt(rjb_squared + ita18.shape(imt).pseudo_depth_km ** 2), float)
            rows = compiled.Rows(*rupture, distance, np.log10(distance), vs30, *slots.values())
            self._fill(rows, imt, sample, found[:, position])
        return found

    def _fill(self, rows: compiled.Rows, imt: str, sample: int | None, found: Array) -> None:
        form = self._form(imt)
        event, site = (self._table(letter, imt) for letter in (EVENT, SITE))
        if sample is None:
            compiled.distribution(rows, form, *event, *site, self._pairs(imt, event, site), *found)
            return
        batch, which = divmod(int(sample), DRAWS_AT_ONCE)
        draws = self._batch(imt, batch)
        at_event, at_site = (self._errors(letter, imt, batch) for letter in (EVENT, SITE))
        regional = draws.regional[which]
        compiled.draw(rows, form, event[0], at_event, site[0], at_site, regional, which, found[0])

    def _pairs(self, imt: str, event: list[Array], site: list[Array]) -> compiled.Pairs:
        """Entries name places by their slots, so they last only as long as both numberings."""
        numbering = tuple(places.generation for places in self._places.values())
        if self._met.get(imt, (None,))[0] != numbering:
            shape, dtype = (event[1].shape[1], site[1].shape[1]), site[1].dtype
            length = PAIRS >> max(math.prod(shape).bit_length() - 2, 0)
            self._met[imt] = (
                numbering,
                np.zeros(length, np.int64),
                np.zeros((length, *shape), dtype),
            )
        stride = 1 << (self._places[SITE].count - 1).bit_length()
        return compiled.Pairs(stride, *self._met[imt][1:])

    def _table(self, letter: str, imt: str) -> list[Array]:
        return self._places[letter].values(
            (imt, None), lambda at_km: self._system(imt).table(letter, at_km, self._guarded), 2
        )

    def _errors(self, letter: str, imt: str, batch: int) -> Array:
        def compute(at_km: Array) -> list[Array]:
            draws = self._batch(imt, batch)
            return [draws.errors(self._system(imt), letter, at_km, self._guarded)]

        return self._places[letter].values((imt, batch), compute, 1)[0]

    def _batch(self, imt: str, batch: int) -> Draws:
        if (imt, batch) not in self._draws:
            if len(self._draws) >= _MOST_BATCHES_OF_DRAWS:
                self._draws.clear()
            self._draws[imt, batch] = Draws(self._system(imt), self._mixing(imt), batch)
        return self._draws[imt, batch]

    def _form(self, imt: str) -> compiled.RowForm:
        if imt not in self._forms:
            system = self._system(imt)
            self._forms[imt] = compiled.RowForm(
                *ita18.shape(imt)[:2],
                ita18.ln_unit(imt),
                system.exchange_km,
                self._guarded,
                system.stationary,
                system.regional_covariance,
                system.columns(EVENT),
                system.columns(SITE),
            )
        return self._forms[imt]

    def _sizes(self, letter: str, imts: tuple[str, ...], batch: int | None) -> dict[Any, int]:
        """Bytes per place of each cache that a call needs."""
        sizes: dict[Any, int] = {}
        for imt in imts:
            if (letter, imt) not in self._table_bytes:
                own, shared = map(math.prod, self._system(imt).table_shapes(letter))
                self._table_bytes[letter, imt] = 8 * own + (4 if self._guarded else 8) * shared
            sizes[imt, None] = self._table_bytes[letter, imt]
            if batch is not None:
                form = self._form(imt)
                columns = form.event_columns if letter == EVENT else form.site_columns
                sizes[imt, batch] = 8 * DRAWS_AT_ONCE * len(columns)
        return sizes


class _Places:
    """The places of one source that have been met, and what is known of them."""

    def __init__(self, projection: Projection) -> None:
        self._projection, self.generation = projection, 0
        self.forget()

    @property
    def count(self) -> int:
        return self._index.count

    @property
    def nbytes(self) -> int:
        return sum(cache.nbytes for caches in self._caches.values() for cache in caches)

    @property
    def overfull(self) -> bool:
        # The spare rows of a cache are never written, so they take no memory.
        return self.count > 1 and self.count * sum(self._sizes.values()) > CACHE_BYTES

    def forget(self) -> None:
        self.generation += 1
        self._index = PlaceIndex()
        self._sizes: dict[Any, int] = {}
        self._caches: dict[Any, list[PlaceCache]] = {}

    def slots(self, lon: Array, lat: Array, sizes: dict[Any, int]) -> Array:
        """Each row's place. Earlier calls' places are dropped if there is no room for all."""
        had_places = self.count > 0
        self._sizes.update(sizes)
        slots = self._index.slots(lon, lat)
        if self.overfull and had_places:
            self.forget()
            return self.slots(lon, lat, sizes)
        return slots

    def values(
        self, key: Any, compute: Callable[[Array], Sequence[Array]], count: int
    ) -> list[Array]:
        """For all known places, the `count` arrays that `compute` makes from places in km."""
        if key not in self._caches:
            index = self._index
            made: list[Array] = []

            def next_array(new: slice) -> Array:
                if not made:
                    made.extend(compute(self._projection.to_km(index.lon[new], index.lat[new])))
                return made.pop(0)

            self._caches[key] = [PlaceCache(index, next_array) for _ in range(count)]
        return [cache.values() for cache in self._caches[key]]


def _plain(values: Array, dtype: Any) -> Array:
    """One layout for every column, so that the row loops are compiled once."""
    return np.require(values, dtype, ["C", "W"])
