"""Scalar Gaussian fields from nearest-neighbour conditionals (Vecchia 1988), linear in places.

Places are drawn from coarse to fine, each given its nearest predecessors.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.models.correlation.structures import kernel

NEIGHBOURS = 30
_SWEPT_FROM = 500
_SOLVED_AT_ONCE = 64
_STEPS_PER_DEGREE = 100_000  # the engine rounds coordinates to five decimals


@dataclass(frozen=True, eq=False)
class Graph:
    """Distinct points in drawing order, with their neighbours and conditionals built on demand."""

    points_km: Array
    most_neighbours: int = NEIGHBOURS
    _conditionals: dict[tuple[float, float], tuple[Array, Array]] = field(default_factory=dict)

    @cached_property
    def neighbours(self) -> Array:
        return _nearest_predecessors(self.points_km, self.most_neighbours)

    def conditionals(self, range_km: float, exponent: float) -> tuple[Array, Array]:
        key = float(range_km), float(exponent)
        if key not in self._conditionals:
            self._conditionals[key] = conditionals(self.points_km, self.neighbours, *key)
        return self._conditionals[key]


@dataclass(frozen=True, eq=False)
class Places:
    """Rows of sites, anywhere on Earth. Rows with the same coordinates share one `point`.

    Distance is the chord through the Earth, so no projection is needed; it is within 0.1% of the
    great circle up to 1,000 km.
    """

    lon: Array
    lat: Array
    point: Array
    graph: Graph

    @classmethod
    def of(cls, lon: Array, lat: Array, neighbours: int = NEIGHBOURS) -> "Places":
        lon, lat = np.asarray(lon, float), np.asarray(lat, float)
        north, east = (np.rint(v * _STEPS_PER_DEGREE) for v in (lat, lon))
        # Measured from the sites' own meridian, so that moving them east changes nothing.
        turn = 360 * _STEPS_PER_DEGREE
        meridian = np.angle(np.exp(2j * np.pi * np.unique(east % turn) / turn).sum())
        east = (east - np.rint(meridian * turn / (2 * np.pi) + 0.25) + turn / 2) % turn - turn / 2
        distinct, index = np.unique(north + 1j * east, return_inverse=True)
        points = on_sphere(distinct.imag / _STEPS_PER_DEGREE, distinct.real / _STEPS_PER_DEGREE)
        order = _coarse_to_fine(points)
        return cls(lon, lat, np.argsort(order)[index], Graph(points[order], neighbours))

    def __len__(self) -> int:
        return len(self.point)

    def take(self, rows: Array) -> "Places":
        """Some of the rows. They share this graph, so nothing is built again."""
        return replace(self, lon=self.lon[rows], lat=self.lat[rows], point=self.point[rows])

    def distances(self, rows: Array | slice, columns: Array | slice) -> Array:
        from scipy.spatial.distance import cdist

        points = self.graph.points_km
        return np.asarray(cdist(points[self.point[rows]], points[self.point[columns]]))

    def draw(
        self, range_km: float, exponent: float, rng: np.random.Generator, fields: int, draws: int
    ) -> Array:
        """Independent unit fields (fields × rows × draws) whose correlation is `kernel`'s.

        They are in single precision, as the engine stores them.
        """
        if range_km == 0:
            distinct, index = self._distinct
            return rng.standard_normal((fields, len(distinct), draws), np.float32).take(index, 1)
        return self.coloured(self.white(rng, fields, draws), range_km, exponent)

    def white(self, rng: np.random.Generator, fields: int, draws: int) -> Array:
        """The normal numbers that `coloured` takes. Fields from related numbers are related."""
        return rng.standard_normal((fields, len(self._drawn[0]), draws), np.float32)

    def coloured(self, values: Array, range_km: float, exponent: float) -> Array:
        """Unit fields at the rows, made of `values`, which are overwritten."""
        from oq_nonergodic.simulation import compiled

        drawn, slot = self._drawn
        weights, sd = self.graph.conditionals(range_km, exponent)
        compiled.colour(values, drawn, slot, self.graph.neighbours, weights, sd)
        return values.take(slot[self.point], axis=1)

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        return np.unique(self.point, return_inverse=True)

    @cached_property
    def _drawn(self) -> tuple[Array, Array]:
        from oq_nonergodic.simulation import compiled

        needed = compiled.with_ancestors(self.point, self.graph.neighbours)
        return np.flatnonzero(needed), np.cumsum(needed) - 1


def conditionals(
    points_km: Array, neighbours: Array, range_km: float, exponent: float
) -> tuple[Array, Array]:
    """Each point's kriging weights on its neighbours, and the deviation that they leave."""
    from oq_nonergodic.simulation import compiled

    weights, sd = np.empty(neighbours.shape), np.empty(len(neighbours))
    for start in range(0, len(sd), _SOLVED_AT_ONCE):
        stop = min(start + _SOLVED_AT_ONCE, len(sd))
        distances = compiled.local_distances(points_km, neighbours, start, stop)
        weights[start:stop], sd[start:stop] = compiled.solve_local(
            kernel(distances, range_km, exponent), neighbours.shape[1]
        )
    return weights, sd


def _coarse_to_fine(points: Array) -> Array:
    """The maximin order: each point is the farthest from all before it (Guinness 2018)."""
    from scipy.spatial import KDTree

    from oq_nonergodic.simulation import compiled

    # In a k-d tree's order, each run of points is compact.
    compact = KDTree(points, leafsize=8).indices
    centre = np.argmin(np.linalg.norm(points[compact] - points.mean(axis=0), axis=1))
    order = compiled.maximin(points[compact], centre)
    # Points of about the same spacing are swept through space, so that neighbours stay in cache.
    start = _SWEPT_FROM
    while start < len(order):
        order[start : start + start // 4].sort()
        start += start // 4
    return np.asarray(compact[order])


def _nearest_predecessors(points: Array, most: int) -> Array:
    """For point i, the nearest min(i, most) of the points before it."""
    from scipy.spatial import KDTree

    neighbours = np.tile(np.arange(most, dtype=np.int32), (len(points), 1))
    start = most + 1
    while start < len(points):
        stop = min(len(points), start + max(start // 4, most))
        tree, rows, asked = KDTree(points[:stop]), np.arange(start, stop), most + most // 2
        while len(rows):
            found = tree.query(points[rows], min(asked, stop))[1]
            earlier = found < rows[:, None]
            rank = earlier.cumsum(axis=1)
            done = rank[:, -1] >= most
            neighbours[rows[done]] = found[earlier & (rank <= most) & done[:, None]].reshape(
                -1, most
            )
            rows, asked = rows[~done], 2 * asked
        start = stop
    return neighbours
