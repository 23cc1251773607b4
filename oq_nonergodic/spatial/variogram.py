"""The semivariogram of one variable: GSTools' binned estimates, and the exponential model.

Equation numbers are those of Sgobba et al. (2024).
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common import display, figures
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

ESTIMATORS = ("matheron", "cressie")
_LEAST_BINS = 4
_LEAST_STRUCTURED_SHARE = 0.02


@dataclass(frozen=True)
class Variogram:
    """γ(h) = nugget + partial_sill (1 - exp(-h / range_km)) for h > 0 (equation 2).

    Parameters
    ----------
    nugget, partial_sill : float
        In ln units squared.
    range_km : float
        The correlation falls to 5% at three times this, the "practical range".

    Examples
    --------
    >>> from oq_nonergodic import Variogram
    >>> round(float(Variogram(nugget=0.04, partial_sill=0.1, range_km=20).semivariance(60)), 3)
    0.135
    """

    nugget: float
    partial_sill: float
    range_km: float

    @property
    def sill(self) -> float:
        return self.nugget + self.partial_sill

    def covariance(self, distance_km: Array) -> Array:
        """Between two different stations, so without the nugget."""
        covariance = np.exp(np.multiply(distance_km, -1 / self.range_km))
        covariance *= self.partial_sill
        return covariance

    def semivariance(self, distance_km: Array) -> Array:
        return self.sill - self.covariance(distance_km)

    def plot(self, ax: "Axes | None" = None, max_km: float | None = None) -> "Axes":
        """The curve out to `max_km` (default: four ranges)."""
        ax, lag = display.axes(ax), np.linspace(0.0, max_km or 4 * self.range_km, 100)
        ax.plot(lag, self.semivariance(lag), color=figures.ACCENT)
        return figures.label_variogram(ax, ax.get_title())


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """One entry for each bin that holds a pair; `lag_km` is the bin's centre."""

    lag_km: Array
    semivariance: Array
    pairs: Array

    def __repr__(self) -> str:
        bins, pairs = len(self.pairs), int(self.pairs.sum())
        return display.short_repr(
            self, display.counted(bins, "bin"), display.counted(pairs, "pair")
        )

    def to_frame(self) -> "DataFrame":
        """A row for each bin."""
        return display.frame(vars(self))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """A dot for each bin; `style` is matplotlib's."""
        ax, style = display.axes(ax), {"marker": "o", "ls": "", "color": figures.MODEL} | style
        ax.plot(self.lag_km, self.semivariance, **style)
        return figures.label_variogram(ax, ax.get_title())


def empirical_variogram(
    points_km: Array, values: Array, edges_km: Array, estimator: str = "matheron"
) -> EmpiricalVariogram:
    """Half the mean squared difference by distance (equation 1, with its missing ½).

    `cressie` is the robust estimator of Cressie and Hawkins.
    """
    import gstools

    lag_km, semivariance, pairs = gstools.vario_estimate(
        points_km.T, values, edges_km, estimator=estimator, return_counts=True
    )
    return EmpiricalVariogram(lag_km[pairs > 0], semivariance[pairs > 0], pairs[pairs > 0])


def default_edges(points_km: Array, bins: int = 15) -> Array:
    """Equal bins out to a third of the diagonal of the points' bounding box."""
    diagonal = float(np.linalg.norm(np.ptp(points_km, axis=0)))
    return np.linspace(0.0, max(diagonal / 3, 1.0), bins + 1)


def range_bounds(empirical: EmpiricalVariogram) -> tuple[float, float]:
    """The ranges that these bins can tell apart, within which `fit_variogram` searches."""
    return float(empirical.lag_km[0]) / 3, 3 * float(empirical.lag_km[-1])


def fit_variogram(empirical: EmpiricalVariogram) -> Variogram:
    """Least squares with weights pairs / lag², which are gstat's.

    Bins that are too few, or that do not rise, give a pure nugget (`partial_sill` 0).
    """
    from scipy.optimize import minimize_scalar, nnls

    if not len(empirical.pairs):
        raise InputError("No two places are close enough to estimate a variogram: add stations.")
    flat = Variogram(float(np.average(empirical.semivariance, weights=empirical.pairs)), 0.0, 1.0)
    if len(empirical.pairs) < _LEAST_BINS:
        return flat
    root_weights = np.sqrt(empirical.pairs) / empirical.lag_km

    # The two variances enter linearly, so a search over the range alone finds the global best,
    # where GSTools' general curve fit depends on its starting point.
    def solve(ln_range: float) -> tuple[Array, float]:
        rise = -np.expm1(-empirical.lag_km / np.exp(ln_range))
        design = np.column_stack([root_weights, root_weights * rise])
        variances, misfit = nnls(design, root_weights * empirical.semivariance)
        return variances, misfit

    low, high = np.log(range_bounds(empirical))
    grid = np.linspace(low, high, 40)
    best = int(np.argmin([solve(ln_range)[1] for ln_range in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    ln_range = minimize_scalar(lambda x: solve(x)[1], bounds=bracket, method="bounded").x
    nugget, partial_sill = solve(ln_range)[0]
    fitted = Variogram(float(nugget), float(partial_sill), float(np.exp(ln_range)))
    rise = np.ptp(fitted.semivariance(empirical.lag_km))
    return fitted if rise > _LEAST_STRUCTURED_SHARE * flat.nugget else flat
