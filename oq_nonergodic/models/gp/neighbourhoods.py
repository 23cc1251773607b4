"""The posterior given only the records that matter most to one neighbourhood.

An exact variance needs K⁻¹, records × records. Leaving records out can only raise a variance, and
distant ones barely do, since nearer ones screen them. The fixed coefficients keep their covariance
from all the records. With no more than LOCAL_RECORDS records, everything here is exact.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import blas
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp import solvers
from oq_nonergodic.models.gp.covariance_loops import mirror
from oq_nonergodic.models.gp.layout import RecordLayout, rank_within, scattered
from oq_nonergodic.models.gp.system import System
from oq_nonergodic.spatial.partition import partition

LOCAL_RECORDS = 800

_OWN_RECORDS = {"station": 220, "event": 500}
# A record counts as twice as far once this many nearer ones share its event, or its station.
_CROWD, _REPEATS = 30, 5
# Extrapolation allows larger groups, and wants a few records of more events.
_OWN_RECORDS_EXTRAPOLATED, _CROWD_EXTRAPOLATED = 380, 15
# If what n records of an event leave unexplained falls as 1 / n, endless further ones would explain
# three times as much as the last quarter did. Less is taken, to err towards a larger variance.
_LAST_SHARE, _LEFT_OUT_GAIN, _FIRST_RECORDS = 0.25, 2.5, 4


@dataclass(frozen=True, eq=False)
class NeighbourhoodSolution:
    """Some records, their design matrix, and the inverse of their covariance."""

    records: Array
    layout: RecordLayout
    design: Array
    inverse: Array


class Neighbourhoods:
    """Groups of neighbouring stations or events. A place belongs to that of the nearest one.

    If `extrapolated`, each event's last records taken also stand for those left out. A variance
    is then closer to the exact one.
    """

    def __init__(
        self, system: System, by: str, coefficient_covariance: Array, extrapolated: bool = False
    ) -> None:
        self.system, self._by, self._covariance = system, by, coefficient_covariance
        self._places, self._index = system.layout.side(by)
        self.exact = len(self._index) <= LOCAL_RECORDS
        self._extrapolated = extrapolated and not self.exact
        own = _OWN_RECORDS_EXTRAPOLATED if extrapolated else _OWN_RECORDS[by]
        most = LOCAL_RECORDS if self.exact else own
        self._groups = partition(self._places, most, np.bincount(self._index))
        self._group_of = np.empty(len(self._places), np.int64)
        for number, members in enumerate(self._groups):
            self._group_of[members] = number

    def __len__(self) -> int:
        return len(self._groups)

    def of(self, places_km: Array) -> Array:
        return self._group_of[self._tree.query(places_km)[1]]

    def each(self, numbers: Array) -> Iterator[tuple[int, Array, NeighbourhoodSolution]]:
        """For each neighbourhood among `numbers`: itself, where it occurs, and its records."""
        for number in np.unique(numbers).tolist():
            yield number, np.flatnonzero(numbers == number), self.local(number)

    def local(self, number: int) -> NeighbourhoodSolution:
        return _local(self, number)

    def members_km(self, number: int) -> Array:
        return self._places[self._groups[number]]

    def deviation(
        self,
        places_km: Array,
        prior_variance: Array | float,
        cross: Callable[[RecordLayout, Array], Array],
    ) -> Array:
        """The posterior deviation of a term at places (Lavrentiadis et al., equation 44).

        `cross(layout, rows)` is its covariance at those rows of the places with those records.
        """
        variance = np.zeros(len(places_km)) + prior_variance
        for _, found, local in self.each(self.of(places_km)):
            for rows in np.array_split(found, len(found) // 2048 + 1):
                columns = cross(local.layout, rows)
                solved = columns @ local.inverse
                through = solved @ local.design
                variance[rows] -= (solved * columns).sum(axis=1)
                variance[rows] += (through @ self._covariance * through).sum(axis=1)
        return np.sqrt(np.maximum(variance, 0.0))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._places)

    def _ranked(self, number: int) -> Array:
        """The group's own records, then others by distance, spread over events and stations."""
        gap = KDTree(self.members_km(number)).query(self._places)[0][self._index]
        gap = np.round(gap, 3)
        other = self.system.layout.side("event" if self._by == "station" else "station")[1]
        shuffle = scattered(len(gap))
        crowd = _CROWD_EXTRAPOLATED if self._extrapolated else _CROWD
        crowding = 1 + rank_within(other, shuffle, gap) / crowd
        repetition = 1 + rank_within(self._index, shuffle) / _REPEATS
        return np.lexsort([shuffle, gap * crowding * repetition])[:LOCAL_RECORDS]

    def _invert(self, number: int) -> NeighbourhoodSolution:
        ranked = self._ranked(number)
        records = np.sort(ranked)
        layout = self.system.layout.take(records)
        inverse = solvers.inverse(layout, self.system.prior)
        if self._extrapolated:
            last, gain = self._last(number, ranked)
            last = np.searchsorted(records, last)
            root = np.linalg.cholesky(inverse[np.ix_(last, last)])
            added = np.sqrt(gain)[:, None] * np.linalg.inv(root) @ inverse[last]
            blas.dsyrk(1.0, added.T, 1.0, inverse.T, lower=1, overwrite_c=1)
            mirror(inverse)
        return NeighbourhoodSolution(records, layout, self.system.design[records], inverse)

    def _last(self, number: int, ranked: Array) -> tuple[Array, Array]:
        """Each event's last records, the group's own apart, and how many times more they count."""
        events = self.system.layout.event
        event = events[ranked]
        taken, whole = np.bincount(event)[event], np.bincount(events)[event]
        last = rank_within(event, np.arange(len(event))) >= np.maximum(
            (1 - _LAST_SHARE) * taken, _FIRST_RECORDS
        )
        last &= self._group_of[self._index[ranked]] != number
        return ranked[last][::-1], _LEFT_OUT_GAIN * (1 - taken / whole)[last][::-1]


# About 250 MB at most, over all IMTs and models.
_local = lru_cache(maxsize=48)(Neighbourhoods._invert)
