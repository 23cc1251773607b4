"""The posterior given only the records that matter most to one neighbourhood.

An exact variance needs K⁻¹, records × records. Leaving records out can only raise a variance, and
distant ones barely do, since nearer ones screen them. The fixed coefficients keep their covariance
from all the records. With no more than LOCAL_RECORDS records, everything here is exact.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp import solvers
from oq_nonergodic.models.gp.layout import Layout, rank_within, scattered
from oq_nonergodic.models.gp.system import System
from oq_nonergodic.spatial.partition import partition

LOCAL_RECORDS = 800

_OWN_RECORDS = {"station": 220, "event": 500}
# A record counts as twice as far once this many nearer ones share its event, or its station.
_CROWD, _REPEATS = 30, 5


@dataclass(frozen=True, eq=False)
class Local:
    """Some records, their design matrix, and the inverse of their covariance."""

    records: Array
    layout: Layout
    design: Array
    inverse: Array


class Neighbourhoods:
    """Groups of neighbouring stations or events. A place belongs to that of the nearest one."""

    def __init__(self, system: System, by: str, coefficient_covariance: Array) -> None:
        self.system, self._by, self._covariance = system, by, coefficient_covariance
        self._places, self._index = system.layout.side(by)
        most = _OWN_RECORDS[by] if len(self._index) > LOCAL_RECORDS else LOCAL_RECORDS
        self._groups = partition(self._places, most, np.bincount(self._index))
        self._group_of = np.empty(len(self._places), np.int64)
        for number, members in enumerate(self._groups):
            self._group_of[members] = number

    def __len__(self) -> int:
        return len(self._groups)

    def of(self, places_km: Array) -> Array:
        return self._group_of[self._tree.query(places_km)[1]]

    def each(self, numbers: Array) -> Iterator[tuple[int, Array, Local]]:
        """For each neighbourhood among `numbers`: itself, where it occurs, and its records."""
        for number in np.unique(numbers).tolist():
            records, layout, packed = _inverted(self, number)
            inverse = solvers.symmetric(lapack.dtpttr(len(records), packed, uplo="L")[0])
            local = Local(records, layout, self.system.design[records], inverse)
            yield number, np.flatnonzero(numbers == number), local

    def deviation(
        self,
        places_km: Array,
        prior_variance: Array | float,
        cross: Callable[[Layout, Array], Array],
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

    def records(self, number: int) -> Array:
        """The group's own records, then others by distance, spread over events and stations."""
        gap = KDTree(self._places[self._groups[number]]).query(self._places)[0][self._index]
        gap = np.round(gap, 3)
        other = self.system.layout.side("event" if self._by == "station" else "station")[1]
        shuffle = scattered(len(gap))
        crowding = 1 + rank_within(other, shuffle, gap) / _CROWD
        repetition = 1 + rank_within(self._index, shuffle) / _REPEATS
        return np.sort(np.lexsort([shuffle, gap * crowding * repetition])[:LOCAL_RECORDS])


# About 400 MB at most, over all IMTs and models.
@lru_cache(maxsize=160)
def _inverted(neighbourhoods: Neighbourhoods, number: int) -> tuple[Array, Layout, Array]:
    records, system = neighbourhoods.records(number), neighbourhoods.system
    inverse = solvers.inverse(system.layout.take(records), system.prior)
    return records, system.layout.take(records), lapack.dtrttp(inverse.T, uplo="L")[0]
