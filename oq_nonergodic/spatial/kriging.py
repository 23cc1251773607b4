"""Ordinary and universal kriging with measurement error, and its closed-form leave-one-out.

This solves equations 3 and 5 of Sgobba et al. (2024) in their covariance form, by one Cholesky
factor. The nugget is real variation from site to site, so it is part of what is predicted;
measurement error is not.

GSTools gives the same means, but maps many times more slowly (benchmarks/site_term_map.py), and
would need a new system for each station left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cholesky, lapack, solve_triangular

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.spatial.partition import partition
from oq_nonergodic.spatial.places import SAME_PLACE_KM, distances
from oq_nonergodic.spatial.variogram import Variogram

_PAIRS_AT_ONCE = 1_000_000
_EXACT_UP_TO_STATIONS = 2500
_NEGLIGIBLE_NUGGET = 1e-4
_JITTER = 1e-12


@dataclass(frozen=True, eq=False)
class Sample:
    """Values at stations, with their standard errors and the drift functions (equation 4)."""

    points_km: Array
    values: Array
    errors: Array
    design: Array

    def take(self, rows: Array) -> "Sample":
        return Sample(self.points_km[rows], self.values[rows], self.errors[rows], self.design[rows])


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Per station: its value minus the prediction from the others, and that error's variance.

    `coefficients` are the drift's without the station. All are NaN for a station without which
    the drift cannot be estimated, such as the only one of its class.
    """

    error: Array
    variance: Array
    coefficients: Array


class Kriging:
    """A solved kriging system. A design of ones alone gives ordinary kriging."""

    def __init__(self, sample: Sample, variogram: Variogram) -> None:
        self.sample, self.variogram = sample, variogram
        distance = distances(sample.points_km, sample.points_km)
        self.noise = _noise(sample, variogram, distance)
        covariance = variogram.covariance(distance)
        covariance[np.diag_indices_from(covariance)] += variogram.nugget + self.noise
        factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        self._whiten = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        self._q, self._r = np.linalg.qr(self._whiten @ sample.design)
        self.coefficients, self._weights = self._solve(sample.values)

    @property
    def nbytes(self) -> int:
        return int(self._whiten.nbytes)

    def predict(self, points_km: Array, design: Array) -> tuple[Array, Array]:
        """The mean and variance of the error-free value at each point."""
        mean, variance = design @ self.coefficients, np.empty(len(points_km))
        for rows, covariance, _ in self._chunks(points_km):
            mean[rows] += covariance @ self._weights
            white = blas.dtrmm(1.0, self._whiten, covariance.T, lower=1, overwrite_b=1)
            drift = solve_triangular(self._r, design[rows].T, trans="T") - self._q.T @ white
            explained = np.einsum("ij,ij->j", white, white) - np.einsum("ij,ij->j", drift, drift)
            variance[rows] = self.variogram.sill - explained
        return mean, np.maximum(variance, 0.0)

    def draw(
        self, points_km: Array, design: Array, at_stations: Array, at_points: Array
    ) -> tuple[Array, Array]:
        """The mean, and a draw of its error: an unconditional field minus its own kriging.

        The arguments hold independent unit normal draws, one kind in each row: a field with the
        variogram's correlation, white noise, and (at the stations) measurement error.
        """
        sd = np.sqrt([self.variogram.partial_sill, self.variogram.nugget])
        observed = sd @ at_stations[:2] + np.sqrt(self.noise) * at_stations[2]
        coefficients, weights = self._solve(observed)
        mean, draw = design @ self.coefficients, sd[0] * at_points[0] - design @ coefficients
        for rows, covariance, shares in self._chunks(points_km):
            own = np.sqrt(np.maximum(1 - (shares**2).sum(axis=1), 0.0)) * at_points[1, rows]
            draw[rows] += sd[1] * (shares @ at_stations[1] + own) - covariance @ weights
            mean[rows] += covariance @ self._weights
        return mean, draw

    def leave_one_out(self) -> LeaveOneOut:
        """From the diagonal of the inverse of the system (Dubrule 1983)."""
        drift = self._whiten.T @ self._q
        simple = np.einsum("ij,ij->j", self._whiten, self._whiten)
        precision = simple - np.einsum("ij,ij->i", drift, drift)
        precision[precision < 1e-9 * simple] = np.nan
        error = self._weights / precision
        influence = solve_triangular(self._r, drift.T).T
        return LeaveOneOut(error, 1 / precision, self.coefficients - influence * error[:, None])

    def _solve(self, values: Array) -> tuple[Array, Array]:
        white = self._whiten @ values
        projected = self._q.T @ white
        return solve_triangular(self._r, projected), (white - self._q @ projected) @ self._whiten

    def _chunks(self, points_km: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Rows, their covariances with the stations, and their shares in the stations' nuggets."""
        step = _PAIRS_AT_ONCE // len(self.noise) + 1
        precision = 1 / (self.variogram.nugget + self.noise)
        for start in range(0, len(points_km), step):
            rows = slice(start, start + step)
            distance = distances(points_km[rows], self.sample.points_km)
            covariance, shares = self.variogram.covariance(distance), np.zeros(distance.shape)
            near = np.flatnonzero(distance.min(axis=1) <= SAME_PLACE_KM)
            # A site at a station is that station's site; among several, the surer counts more.
            weights = (distance[near] <= SAME_PLACE_KM) * precision
            shares[near] = weights / weights.sum(axis=1, keepdims=True)
            covariance[near] += self.variogram.nugget * shares[near]
            yield rows, covariance, shares


def leave_one_out(sample: Sample, variogram: Variogram) -> LeaveOneOut:
    """Exact up to 2,500 stations, and past that linear in their number.

    Residuals from the least-squares drift are then kriged within blocks of neighbours, which
    slightly overstates the error of a station on a block's edge.
    """
    count = len(sample.values)
    if count <= _EXACT_UP_TO_STATIONS:
        return Kriging(sample, variogram).leave_one_out()
    q, r = np.linalg.qr(sample.design)
    coefficients = solve_triangular(r, q.T @ sample.values)
    residuals = sample.values - sample.design @ coefficients
    detrended = Sample(sample.points_km, residuals, sample.errors, np.ones((count, 1)))
    error, variance = np.empty((2, count))
    for rows in partition(sample.points_km, _EXACT_UP_TO_STATIONS):
        found = Kriging(detrended.take(rows), variogram).leave_one_out()
        error[rows], variance[rows] = found.error, found.variance
    # Take out each station's own pull on the drift, which counts in a rare class.
    others = 1 - np.einsum("ij,ij->i", q, q)
    others[others < 1e-9] = np.nan
    error += residuals * (1 / others - 1)
    return LeaveOneOut(error, variance / others, np.tile(coefficients, (count, 1)))


def _noise(sample: Sample, variogram: Variogram, distance: Array) -> Array:
    """Each station's error variance.

    Stations at one place may differ by the nugget. Where there is none, their own spread stands
    in for it, or the system would be singular.
    """
    noise = sample.errors**2 + _JITTER * (variogram.sill or 1.0)
    if variogram.nugget <= _NEGLIGIBLE_NUGGET * variogram.sill:
        together = distance <= SAME_PLACE_KM
        for row in np.flatnonzero(together.sum(axis=1) > 1):
            spread = sample.values[together[row]].var(ddof=1)
            noise[row] = max(noise[row], spread, _NEGLIGIBLE_NUGGET * variogram.sill)
    return noise
