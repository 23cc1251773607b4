"""The variogram by restricted maximum likelihood, which weighs each station by its error.

GSTools fits variograms to bins only.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, orth
from scipy.optimize import minimize, minimize_scalar

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.spatial.kriging import Sample
from oq_nonergodic.spatial.partition import partition
from oq_nonergodic.spatial.places import distances
from oq_nonergodic.spatial.variogram import Variogram

_BLOCK_STATIONS = 1000
# Akaike's price, in log-likelihood, for the partial sill and the range.
_PRICE_OF_STRUCTURE = 2.0
_LEAST_VARIANCE = 1e-10


def range_bounds(points_km: Array) -> tuple[float, float]:
    """Where the range is searched: from a thousandth of the network's size to its size."""
    size = max(float(np.linalg.norm(np.ptp(points_km, axis=0))), 1.0)
    return size / 1000, size


def fit_by_likelihood(sample: Sample, start: Variogram | None = None) -> Variogram:
    """The most likely variogram, or a pure nugget if a spatial structure does not pay."""
    # The likelihoods of blocks of neighbours are added, so that cost is linear in stations.
    groups = partition(sample.points_km, _BLOCK_STATIONS)
    blocks = [_detrended(sample.take(rows)) for rows in groups]
    scale = max(
        float(np.mean([block.values @ block.values / len(block.values) for block in blocks])),
        _LEAST_VARIANCE,
    )
    lags = [distances(block.points_km, block.points_km) for block in blocks]
    low, high = range_bounds(sample.points_km)
    if start is None or not start.partial_sill:
        start = Variogram(scale / 2, scale / 2, high / 20)
    bounds = np.log([(1e-3 * scale, 10 * scale), (1e-3 * scale, 100 * scale), (low, high)])
    guess = np.clip(np.log([start.nugget, start.partial_sill, start.range_km]), *bounds.T)

    def objective(logs: Array) -> tuple[float, Array]:
        variogram = Variogram(*np.exp(logs))
        parts = [_deviance(*pair, variogram) for pair in zip(blocks, lags, strict=True)]
        return sum(part[0] for part in parts), np.sum([part[1] for part in parts], axis=0)

    options = {"gtol": 0.02, "ftol": 1e-12, "maxiter": 60}
    best = minimize(objective, guess, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    nugget, flat = _pure_nugget(blocks, scale)
    if flat - best.fun < _PRICE_OF_STRUCTURE:
        return Variogram(nugget, 0.0, 1.0)
    return Variogram(*map(float, np.exp(best.x)))


def mean_and_variance(sample: Sample) -> tuple[float, float]:
    """The mean and the error-free variance of the values, with no regard to place."""
    values, errors = sample.values, sample.errors
    variance = variance_about_drift(replace(sample, design=np.ones((len(values), 1))))
    return float(np.average(values, weights=1 / (variance + errors**2))), variance


def variance_about_drift(sample: Sample) -> float:
    """The error-free variance that a regression on the design leaves."""
    block = _detrended(sample)
    return _pure_nugget([block], max(float(np.mean(block.values**2)), _LEAST_VARIANCE))[0]


def _deviance(block: Sample, distance: Array, variogram: Variogram) -> tuple[float, Array]:
    """Minus the restricted log-likelihood, and its gradient in the parameters' logarithms."""
    spatial = variogram.covariance(distance)
    covariance = spatial.copy()
    covariance[np.diag_indices_from(covariance)] += variogram.nugget + block.errors**2
    factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    log_determinant = np.log(np.diag(factor)).sum()
    solved = cho_solve((factor, True), np.c_[block.values, block.design], check_finite=False)
    root = np.linalg.cholesky(block.design.T @ solved[:, 1:])
    drift = np.linalg.solve(root, solved[:, 1:].T).T
    weights = solved[:, 0] - drift @ (drift.T @ block.values)
    value = log_determinant + np.log(np.diag(root)).sum() + block.values @ weights / 2
    # LAPACK fills one triangle of the inverse, and the other is zero.
    half_inverse = lapack.dpotri(factor, lower=1, overwrite_c=1)[0].T
    trace, low_rank = np.trace(half_inverse), np.c_[drift, weights]

    def slope(change: Array) -> float:
        inner = 2 * np.vdot(half_inverse, change) - trace * change[0, 0]
        return float(inner - np.vdot(low_rank, change @ low_rank)) / 2

    by_nugget = variogram.nugget * (trace - np.vdot(low_rank, low_rank)) / 2
    by_sill = slope(spatial)
    spatial *= distance
    return float(value), np.array([by_nugget, by_sill, slope(spatial) / variogram.range_km])


def _pure_nugget(blocks: list[Sample], scale: float) -> tuple[float, float]:
    """The best variance with no spatial part, and its `_deviance`."""

    def deviance(ln_nugget: float) -> float:
        total = 0.0
        for block in blocks:
            sd = np.sqrt(np.exp(ln_nugget) + block.errors**2)
            q, r = np.linalg.qr(block.design / sd[:, None])
            misfit = block.values / sd - q @ (q.T @ (block.values / sd))
            total += np.log(sd).sum() + np.log(np.abs(np.diag(r))).sum() + misfit @ misfit / 2
        return total

    bounds = np.log([1e-3 * scale, 10 * scale])
    best = minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 1e-8})
    return float(np.exp(best.x)), float(best.fun)


def _detrended(sample: Sample) -> Sample:
    """The same restricted likelihood, with a design of full rank and values on their own scale."""
    basis = orth(sample.design)
    return replace(sample, design=basis, values=sample.values - basis @ (basis.T @ sample.values))
