"""Spectra as functions: natural cubic splines through their values at the fitted periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

LOG_PERIOD, PERIOD = ("log-period", "period")
_PGA_SECONDS = 0.01


@dataclass(frozen=True, eq=False)
class PeriodBasis:
    """`imts` are PGA and SA, in order of period. A curve is a row of values at them."""

    imts: tuple[str, ...]
    scale: str = LOG_PERIOD

    @cached_property
    def knots(self) -> Array:
        return self.positions(self.imts)

    def positions(self, imts: Sequence[str]) -> Array:
        """Where IMTs lie on the axis. In log period, PGA stands just short of the first SA."""
        periods = np.array([imt_names.period(imt) for imt in imts])
        if self.scale == PERIOD:
            return periods
        shortest = next(filter(None, map(imt_names.period, self.imts)))
        return np.log(np.where(periods > 0, periods, min(_PGA_SECONDS, shortest / 2)))

    def evaluation(self, imts: Sequence[str]) -> Array:
        """The matrix that gives a curve at `imts`, which must lie inside the fitted range."""
        for imt in imts:
            imt_names.interpolation_weights(imt, self.imts)
        positions = self.positions([imt_names.canonical(imt) for imt in imts])
        return np.asarray(cardinal_splines(self.knots)(positions))

    @cached_property
    def gram(self) -> Array:
        """G such that f·Gg is the mean of the two curves' product over the axis."""
        return inner_products(self.knots) / np.ptp(self.knots)

    @cached_property
    def weights(self) -> Array:
        """Each knot's share of the axis, to average what is not a spline, such as a depth."""
        steps = np.diff(self.knots)
        return np.asarray((np.r_[steps, 0] + np.r_[0, steps]) / (2 * steps.sum()))


def cardinal_splines(knots: Array) -> "CubicSpline":
    """The natural cubic splines that are one at a knot and zero at the others."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")


def inner_products(knots: Array, derivative: int = 0) -> Array:
    """The integrals of the cardinal splines' products, or of their derivatives' products."""
    # Four Gauss points are exact for the product of two cubics.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half_steps = np.diff(knots)[:, None] / 2
    values = cardinal_splines(knots)(
        (knots[:-1, None] + half_steps * (nodes + 1)).ravel(), derivative
    )
    return np.asarray(values.T * (half_steps * weights).ravel() @ values)
