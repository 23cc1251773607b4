"""The priors of the hyperparameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.terms import TAKE_OFF_DECAY, TERMS

# A deviation is half-normal. Its mode is zero, so a term that the data do not need shrinks away.
_DEVIATION_SCALE = 0.7
_CELL_DEVIATION_SCALE = 0.01
# A range is log-normal, and a slope normal about zero.
_RANGE_KM = {"local_site_range_km": 10.0, "field_range_km": 30.0, "site_range_km": 80.0}
_USUAL_RANGE_KM = 50.0
_LN_RANGE_SD = 1.0
_SLOPE_SD = 0.4


# With `usual`, a deviation's density in ln s is x^a exp(-a x² / 2), x being s over the value here.
# Plenty of data can still shrink a term away, but a few records no longer do. The values are round
# ones near the fits to Italy, New Zealand and Ridgecrest.
_USUAL_DEVIATIONS = {
    "source": 0.17, "spreading": 0.17, "site": 0.3, "local_site": 0.2, "station": 0.3,
    "vs30": 0.15, "path": 0.33, "station_path": 0.17, "cells": 0.002, "cells_independent": 0.002,
    "between_event": 0.24, "directivity": 0.3, "within_event_field": 0.22, "remainder": 0.18,
}  # fmt: skip
_USUAL_SHAPE = 1.5
_USUAL_SLOPES = {"phi_distance_slope": -0.3, "directivity_magnitude_slope": -0.1}
_USUAL_SLOPE_SD = 0.2

RANGE_BOUNDS_KM = (1.0, 1000.0)


@dataclass(frozen=True)
class Hyperprior:
    """Works on the vector that is searched: ln deviations, ln ranges, and slopes."""

    names: tuple[str, ...]
    usual: bool = False

    @classmethod
    def of(cls, switched_on: tuple[str, ...], usual: bool = False) -> "Hyperprior":
        terms = [term for term in TERMS if term.name in switched_on]
        names = [name for term in terms for name in term.deviations]
        names += [name for term in terms for name in term.ranges]
        for kind in ("magnitude", "distance"):
            if f"{kind}_dependence" in switched_on:
                names += [term.slope for term in terms if term.slope.endswith(f"{kind}_slope")]
        return cls(tuple(dict.fromkeys(names)), usual)

    @cached_property
    def is_range(self) -> Array:
        return np.array([name.endswith("_km") for name in self.names])

    @cached_property
    def is_slope(self) -> Array:
        return np.array([name.endswith("_slope") for name in self.names])

    @cached_property
    def is_deviation(self) -> Array:
        return ~(self.is_range | self.is_slope)

    @cached_property
    def _centre(self) -> Array:
        """ln of a deviation's scale or a range's median, and a slope's mean."""
        scales = [_CELL_DEVIATION_SCALE if "cells" in n else _DEVIATION_SCALE for n in self.names]
        ranges = [_RANGE_KM.get(name, _USUAL_RANGE_KM) for name in self.names]
        slopes = [_USUAL_SLOPES.get(name, 0.0) * self.usual for name in self.names]
        return self._by_kind(np.log(scales), np.log(ranges), np.array(slopes))

    @property
    def _slope_sd(self) -> float:
        return _USUAL_SLOPE_SD if self.usual else _SLOPE_SD

    @property
    def start(self) -> Array:
        if self.usual:
            usual = [_USUAL_DEVIATIONS.get(name, 1.0) for name in self.names]
            return np.where(self.is_deviation, np.log(usual), self._centre)
        return self._centre + self._by_kind(np.log(0.3), 0.0, 0.0)

    @property
    def bounds(self) -> tuple[Array, Array]:
        # A floor under the remainder keeps the covariance of repeated records invertible.
        least = np.log([0.02 if name == "remainder" else 0.002 for name in self.names])
        shortest, longest = np.log(RANGE_BOUNDS_KM)
        low = self._by_kind(self._centre + least, shortest, -2.0)
        return low, self._by_kind(self._centre + np.log(10), longest, 2.0)

    def values(self, vector: Array) -> dict[str, float]:
        """By name, in the vector's order, and then those that are not searched for."""
        natural = np.where(self.is_slope, vector, np.exp(vector))
        found = dict(zip(self.names, natural.tolist(), strict=True))
        return found | {"take_off_decay": TAKE_OFF_DECAY} if "directivity" in found else found

    def log_density(self, vector: Array) -> tuple[float, Array, Array]:
        """Its value, gradient and negative Hessian."""
        offset = vector - self._centre
        z = self._by_kind(np.exp(offset), offset / _LN_RANGE_SD, offset / self._slope_sd)
        dz = self._by_kind(z, 1 / _LN_RANGE_SD, 1 / self._slope_sd)
        value, gradient, curvature = -(z**2) / 2, -z * dz, dz**2 * (1 + self.is_deviation)
        if self.usual:
            ln_x, chosen = (vector - self.start)[self.is_deviation], self.is_deviation
            value[chosen] = _USUAL_SHAPE * (ln_x - np.exp(2 * ln_x) / 2)
            gradient[chosen] = _USUAL_SHAPE * (1 - np.exp(2 * ln_x))
            curvature[chosen] = 2 * _USUAL_SHAPE * np.exp(2 * ln_x)
        return float(value.sum()), gradient, np.diag(curvature)

    def errors(self, vector: Array, information: Array) -> dict[str, float]:
        """Standard errors, given the likelihood's information about the vector.

        A deviation's is the rise that one standard error of its variance would bring, which is
        still meaningful when the deviation is zero.
        """
        share = np.exp(2 * (vector - self._centre))
        from_prior = self._by_kind(2 * share, 1 / _LN_RANGE_SD, 1 / self._slope_sd)
        scaled = information / np.outer(from_prior, from_prior) + np.eye(len(vector))
        error = np.sqrt(np.linalg.inv(scaled).diagonal()) / from_prior
        size = np.exp(vector)
        found = self._by_kind(size * (np.sqrt(1 + 2 * error) - 1), size * error, error)
        return dict(zip(self.names, found.tolist(), strict=True))

    def _by_kind(
        self, deviation: Array | float, span: Array | float, slope: Array | float
    ) -> Array:
        return np.where(self.is_range, span, np.where(self.is_slope, slope, deviation))
