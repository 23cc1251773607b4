"""The systematic term at the calibration stations, given their curves.

A station's curve is m + G u + w + e: `loadings` G times independent unit fields u, a white part w,
and its estimation error e. Only the periods that it reaches are used.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.models.correlation.structures import kernel
from oq_nonergodic.models.functional.terms import SystematicTerm
from oq_nonergodic.spatial.places import distances

_UNOBSERVED_VARIANCE = 1e8
_JITTER = 1e-6


@dataclass(frozen=True, eq=False)
class TermPosterior:
    """`aleatory` is the covariance of one record about its station's curve."""

    term: SystematicTerm
    aleatory: Array

    @cached_property
    def points(self) -> Array:
        stations = self.term.stations
        return on_sphere(np.round(stations.lon, 5), np.round(stations.lat, 5))

    @cached_property
    def centred(self) -> Array:
        return np.nan_to_num(self.term.stations.curves - self.term.mean)

    @property
    def loadings(self) -> Array:
        return self._scores[0]

    def fields_at(self, stations: Array) -> tuple[Array, Array]:
        """The mean of u (stations × fields) and its covariance (fields × stations × stations)."""
        _, values, errors = self._scores
        prior = kernel(distances(self.points, self.points), self.term.field.practical_range_km)
        means, covariances = [], []
        for value, error in zip(values.T, errors.T, strict=True):
            root = cholesky(prior + np.diag(error), lower=True, check_finite=False)
            both = np.column_stack([value, prior[:, stations]])
            whitened = solve_triangular(root, both, lower=True, check_finite=False)
            gain = whitened[:, 1:]
            means.append(whitened[:, 0] @ gain)
            covariances.append(prior[np.ix_(stations, stations)] - gain.T @ gain)
        return np.transpose(means), np.array(covariances)

    def white_gain(self, stations: Array) -> Array:
        """For each station, the matrix that takes its curve, less m + G u, to the mean of w."""
        white = np.broadcast_to(self.term.field.white, (len(stations), *self.aleatory.shape))
        return np.linalg.solve(self._noise(stations), white).transpose(0, 2, 1)

    def _noise(self, stations: Array) -> Array:
        """The covariance of w + e at each station."""
        seen = self.term.stations
        noise = self.term.field.white + seen.errors(self.aleatory, stations)
        diagonal = np.einsum("sii->si", noise)
        diagonal *= 1 + _JITTER
        diagonal += _UNOBSERVED_VARIANCE * (seen.records[stations] == 0)
        return np.asarray(noise)

    @cached_property
    def _scores(self) -> tuple[Array, Array, Array]:
        """G, and each curve's least-squares estimate of u with its error variances.

        G is turned so that the errors of different fields are nearly uncorrelated, which leaves
        one scalar kriging problem for each field.
        """
        loadings = self.term.field.loadings
        _, first, pattern = np.unique(
            self.term.stations.records, axis=0, return_index=True, return_inverse=True
        )
        stacked = np.broadcast_to(loadings, (len(first), *loadings.shape))
        weights = np.linalg.solve(self._noise(first), stacked)[pattern.ravel()]
        precision = loadings.T @ weights + _JITTER * np.eye(loadings.shape[1])
        turn = np.linalg.eigh(precision.mean(axis=0))[1]
        error = np.linalg.inv(precision)
        values = (self.centred[:, None] @ weights @ error)[:, 0]
        return loadings @ turn, values @ turn, np.einsum("sii->si", turn.T @ error @ turn)
