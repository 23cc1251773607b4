"""The systematic term's scalar fields at a job's sites, conditional on the calibration stations.

The fields are solved for exactly at the stations, and carried to each site from its nearest ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.models.correlation.structures import kernel
from oq_nonergodic.simulation.components import streams
from oq_nonergodic.simulation.functional.posterior import TermPosterior
from oq_nonergodic.simulation.vecchia import Places, conditionals
from oq_nonergodic.spatial.places import distances, match_stations

NEAREST_STATIONS = 20
_JITTER = 1e-9


@dataclass(frozen=True, eq=False)
class StationLinks:
    """`places` lists the sites, and then the stations `used`, which are the nearest to some site.

    `station` is the one that each site stands on, or -1. `nearest` indexes `used`.
    """

    posterior: TermPosterior
    places: Places
    station: Array
    used: Array
    nearest: Array

    @classmethod
    def of(cls, posterior: TermPosterior, lon: Array, lat: Array) -> "StationLinks":
        stations, points = posterior.term.stations, on_sphere(lon, lat)
        station = match_stations(points, posterior.points, stations.records.max(axis=1))
        lon = np.where(station < 0, lon, stations.lon[station])
        lat = np.where(station < 0, lat, stations.lat[station])
        ranks = np.arange(min(NEAREST_STATIONS, len(stations))) + 1
        nearest = KDTree(posterior.points).query(points, ranks)[1]
        is_used = np.bincount(nearest.ravel(), minlength=len(stations)) > 0
        places = Places.of(np.r_[lon, stations.lon[is_used]], np.r_[lat, stations.lat[is_used]])
        nearest = (np.cumsum(is_used, dtype=np.int32) - 1)[nearest]
        return cls(posterior, places, station, np.flatnonzero(is_used), nearest)

    @cached_property
    def remainder(self) -> Array:
        """Sites × periods: the kriged ξ of Menafoglio et al. (2020), equation 7."""
        term = self.posterior.term
        if not term.remainder.partial_sill:
            return np.zeros((len(self.station), len(term.mean)), np.float32)
        weights = self._sparse(self._kriging(3 * term.remainder.range_km)[0])
        return np.asarray(weights @ term.kriged_remainder[self.used], np.float32)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The fields' means and variances, each sites × fields."""
        from oq_nonergodic.simulation.functional.compiled import quadratic_forms

        if not self.posterior.loadings.size:
            return np.zeros((len(self.station), 0)), np.zeros((len(self.station), 0))
        (weights, sd), (mean, covariances) = self._own_kriging, self._at_stations
        carried = [quadratic_forms(matrix, self.nearest, weights) for matrix in covariances]
        return self.weights @ mean, np.transpose(sd**2 + np.maximum(carried, 0.0))

    @cached_property
    def weights(self) -> csr_array:
        """Sparse, sites × stations used."""
        return self._sparse(self._own_kriging[0])

    @cached_property
    def roots(self) -> Array:
        """Factors of each field's covariance between the stations used."""
        return np.linalg.cholesky(self._at_stations[1] + _JITTER * np.eye(len(self.used)))

    @cached_property
    def misfit_covariances(self) -> Array:
        """Of a conditional draw less an independent unconditional one, at the stations used."""
        points = self.posterior.points[self.used]
        return np.asarray(
            self._at_stations[1] + kernel(distances(points, points), self.practical_range_km)
        )

    @property
    def practical_range_km(self) -> float:
        return self.posterior.term.field.practical_range_km

    @cached_property
    def _at_stations(self) -> tuple[Array, Array]:
        return self.posterior.fields_at(self.used)

    @cached_property
    def _own_kriging(self) -> tuple[Array, Array]:
        return self._kriging(self.practical_range_km)

    def _kriging(self, practical_range_km: float) -> tuple[Array, Array]:
        """Each site's weights on its nearest stations, and the deviation that they leave."""
        count, most = len(self.used), self.nearest.shape[1]
        points = self.places.graph.points_km[np.roll(self.places.point, count)]
        # The stations come first, as the sites' predecessors; their own rows are thrown away.
        idle = np.tile(np.arange(most, dtype=np.int32), (count, 1))
        weights, sd = conditionals(points, np.vstack([idle, self.nearest]), practical_range_km, 1.0)
        return weights[count:], sd[count:]

    def _sparse(self, weights: Array) -> csr_array:
        starts = np.arange(len(weights) + 1) * weights.shape[1]
        entries = weights.ravel(), self.nearest.ravel(), starts
        return csr_array(entries, shape=(len(weights), len(self.used)), copy=True)


@dataclass(frozen=True, eq=False)
class ConditionalFields:
    """The fields about their means, at the layout's `sites`.

    A draw is an unconditional one plus its kriged misfit to a conditional draw at the stations.
    """

    layout: StationLinks
    sites: Array

    @property
    def count(self) -> int:
        return int(self.layout.posterior.loadings.shape[1])

    def variance(self) -> Array:
        return np.asarray(self.layout.moments[1][self.sites].T)

    def covariance(self, rows: Array, columns: Array) -> Array:
        def prior(a: Array | slice, b: Array | slice) -> Array:
            return kernel(self._places.distances(a, b), self.layout.practical_range_km)

        stations = slice(len(self.sites), None)
        left, right = self._weights[rows], self._weights[columns]
        shared = prior(rows, columns) - left @ prior(stations, columns)
        shared -= (right @ prior(stations, rows)).T
        return np.array([shared + left @ (right @ m).T for m in self.layout.misfit_covariances])

    def draw(self, rng: np.random.Generator, out: Array) -> None:
        (count, sites, draws), layout = out.shape, self.layout
        field_stream, station_stream = streams(rng, 2)
        free = self._places.draw(layout.practical_range_km, 1.0, field_stream, count, draws)
        at_stations = layout.roots @ station_stream.standard_normal(free[:, sites:].shape)
        for field, target, values in zip(free, at_stations, out, strict=True):
            np.add(field[:sites], self._weights @ (target - field[sites:]), out=values)

    @cached_property
    def _places(self) -> Places:
        layout = self.layout
        return layout.places.take(np.r_[self.sites, len(layout.station) : len(layout.places)])

    @cached_property
    def _weights(self) -> csr_array:
        return self.layout.weights[self.sites]
