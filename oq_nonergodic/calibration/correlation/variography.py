"""Semivariograms by event, and the four least-squares ranges of Sgobba et al. (2023)."""

import numpy as np

from oq_nonergodic.calibration.correlation.residuals import EventResiduals
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.fitted import Variograms
from oq_nonergodic.spatial.places import close_pairs

RANGE_BOUNDS_KM = (0.5, 2000.0)
EXPONENT_BOUNDS = (0.2, 1.8)
_WEIGHT_DECAY_KM = 5.0
_HIGHEST_FOR_LOGARITHM = 0.99
_NEAR_SILL = 0.9
_SHORTEST_LAG_KM = 0.05
_RANGE_STEPS = 1000
_EXPONENT_STEPS = 81


def semivariograms(residuals: EventResiduals, bin_width_km: float, bins: int) -> Variograms:
    """Equation 5, for each event and for all events' pairs together.

    GSTools would take one call for each event and IMT, where this finds the pairs once.
    """
    pairs, distance = close_pairs(residuals.points_km, residuals.event, bin_width_km * bins)
    position = np.minimum(distance // bin_width_km, bins - 1).astype(int)
    cell, shape = residuals.event[pairs[:, 0]] * bins + position, (len(residuals.event_id), bins)
    sums, counts = np.empty((2, len(residuals.imts), *shape))
    for row, values in enumerate(residuals.within.T):
        halves = (values[pairs[:, 0]] - values[pairs[:, 1]]) ** 2 / 2
        sums[row].flat = np.bincount(cell, np.nan_to_num(halves), shape[0] * bins)
        counts[row].flat = np.bincount(cell, np.isfinite(halves), shape[0] * bins)
    with np.errstate(invalid="ignore"):
        lag = np.bincount(position, distance, bins) / np.bincount(position, minlength=bins)
        return Variograms(
            lag_km=np.where(np.isnan(lag), (np.arange(bins) + 0.5) * bin_width_km, lag),
            pooled=sums.sum(axis=1) / counts.sum(axis=1),
            pairs=counts.sum(axis=1).astype(np.int32),
            event_id=residuals.event_id,
            by_event=(sums / counts).astype(np.float32),
            pairs_by_event=counts.astype(np.int32),
        )


def least_squares(
    lag_km: Array, semivariance: Array, pairs: Array, estimator: str, exponent: float | None = 1.0
) -> tuple[Array, Array]:
    """The range and exponent of equation 6 for each row of `semivariance` (curves × bins).

    `exponent=None` fits it too. The search is over a grid, in steps of 0.8% of the range, so it
    cannot stop at a local minimum. A curve with fewer than two bins gives NaN.
    """
    lag = np.maximum(lag_km, _SHORTEST_LAG_KM)
    ranges = np.geomspace(*RANGE_BOUNDS_KM, _RANGE_STEPS)
    exponents = np.linspace(*EXPONENT_BOUNDS, _EXPONENT_STEPS) if exponent is None else [exponent]
    weights = _weights(lag, pairs, estimator) * (pairs > 0)
    observed = np.nan_to_num(np.asarray(semivariance, float))
    if estimator == "lr":
        # Near the sill the logarithm is all noise, and would stretch the range.
        reached = np.cumsum(observed >= _NEAR_SILL, axis=1) > 0
        weights *= ~reached | (np.cumsum(pairs > 0, axis=1) == 1)
        observed = -np.log(1 - np.minimum(observed, _HIGHEST_FOR_LOGARITHM))
    least, best = np.full(len(observed), np.inf), np.full((len(observed), 2), np.nan)
    for power in exponents:
        decay = 3 * (lag[:, None] / ranges) ** power
        curves = decay if estimator == "lr" else 1 - np.exp(-decay)
        misfit = weights @ curves**2 - 2 * (weights * observed) @ curves
        better = (misfit.min(axis=1) < least) & (np.count_nonzero(pairs, axis=1) > 1)
        least[better] = misfit.min(axis=1)[better]
        best[better, 0], best[better, 1] = ranges[misfit.argmin(axis=1)][better], power
    return best[:, 0], best[:, 1]


def _weights(lag_km: Array, pairs: Array, estimator: str) -> Array:
    """Equations 7 and 8; the regression on ln(1 - γ) is weighted by 1 / h."""
    if estimator == "wls1":
        return np.asarray(pairs * np.exp(-lag_km / _WEIGHT_DECAY_KM))
    if estimator == "wls2":
        return np.asarray(pairs / lag_km**2)
    return np.ones(pairs.shape) / (lag_km if estimator == "lr" else 1.0)
