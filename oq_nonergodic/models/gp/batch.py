"""The rows of one prediction, with their distinct sources, sites and pairs of the two."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.memory import Distinct, Memory
from oq_nonergodic.models.gp.layout import Sites
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.lattice import corners


class Stencil(NamedTuple):
    """Where the variance is worked out: pairs of a source and a node, three for each site.

    A `key` is the source's km, the node's km, and its station. `corner` gives each pair of the
    batch its three keys, and `weights` each site its three weights.
    """

    keys: Array
    corner: Array
    weights: Array


class Batch:
    """`locate` takes degrees to `Sites`, and `memory` keeps what it finds."""

    def __init__(
        self, scenarios: Scenarios, locate: Callable[[Array, Array], Sites], memory: Memory
    ) -> None:
        unknown: dict[str, int] = {}

        def located(name: str, places: Distinct) -> Sites:
            def compute(new: Array) -> Array:
                unknown[name] = len(new)
                found = locate(*places.keys[new].T)
                return np.column_stack([found.km, found.station])

            table = memory.recall(name, places.keys, compute).values
            return Sites(table[:, :2], table[:, 2].astype(int))

        self.events = Distinct.of(scenarios.event_lon, scenarios.event_lat)
        self.sites = Distinct.of(scenarios.station_lon, scenarios.station_lat)
        self.events_km = located("sources", self.events).km
        self.places = located("sites", self.sites)
        self.mostly_new_sources = 2 * unknown.get("sources", 0) > len(self.events_km)
        new_sites = 2 * unknown.get("sites", 0) > len(self.sites.keys)
        self.is_a_scenario = new_sites and memory.count("sources") == 1
        if len(self.events_km) == 1:
            first, self.pair = self.sites.first, self.sites.slot
        else:
            _, first, self.pair = Distinct.of(self.events.slot, self.sites.slot)
        self.pair_event, self.pair_site = self.events.slot[first], self.sites.slot[first]
        self._stencils: dict[float | None, Stencil] = {}

    @cached_property
    def pairs_km(self) -> Array:
        """Pairs × 4: the source, then the site."""
        return np.hstack([self.events_km[self.pair_event], self.places.km[self.pair_site]])

    def stencil(self, spacing_km: float | None) -> Stencil:
        """A site is its own node if it is at a station, or if there is no lattice."""
        if spacing_km not in self._stencils:
            km, station = self.places.km, self.places.station
            nodes_km, weights = corners(km, spacing_km or 1.0)
            own = station >= 0 if spacing_km else slice(None)
            nodes_km[own], weights[own] = km[own, None], (1.0, 0.0, 0.0)
            nodes = Distinct.of(*nodes_km.reshape(-1, 2).T, np.repeat(station, 3))
            event, node, corner = self._with_sources(nodes.slot.reshape(-1, 3), len(nodes.keys))
            keys = np.hstack([self.events_km[event], nodes.keys[node]])
            self._stencils[spacing_km] = Stencil(keys, corner, weights)
        return self._stencils[spacing_km]

    def _with_sources(self, node: Array, count: int) -> tuple[Array, Array, Array]:
        """The distinct pairs of a source and a node, and which three belong to each pair."""
        if len(self.events_km) == 1:
            return np.zeros(count, int), np.arange(count), node
        combined = node[self.pair_site] + count * self.pair_event.astype(np.int64)[:, None]
        found = Distinct.of(combined.ravel())
        return *np.divmod(combined.ravel()[found.first], count), found.slot.reshape(-1, 3)
