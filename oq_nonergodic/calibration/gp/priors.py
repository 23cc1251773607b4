"""The weak priors of the hyperparameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.terms import TERMS

# A deviation is half-normal. Its mode is zero, so a term that the data do not need shrinks away.
_DEVIATION_SCALE = 0.7
_CELL_DEVIATION_SCALE = 0.01
# A range is log-normal, and a slope normal about zero.
_RANGE_KM = {"local_site_range_km": 10.0, "field_range_km": 30.0, "site_range_km": 80.0}
_USUAL_RANGE_KM = 50.0
_LN_RANGE_SD = 1.0
_SLOPE_SD = 0.4

RANGE_BOUNDS_KM = (1.0, 1000.0)


@dataclass(frozen=True)
class Hyperprior:
    """Works on the vector that is searched: ln deviations, ln ranges, and slopes."""

    names: tuple[str, ...]

    @classmethod
    def of(cls, switched_on: tuple[str, ...]) -> "Hyperprior":
        terms = [term for term in TERMS if term.name in switched_on]
        names = [name for term in terms for name in term.deviations]
        names += [name for term in terms for name in term.ranges]
        for kind in ("magnitude", "distance"):
            if f"{kind}_dependence" in switched_on:
                names += [term.slope for term in terms if term.slope.endswith(f"{kind}_slope")]
        return cls(tuple(dict.fromkeys(names)))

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
        """ln of a deviation's scale or a range's median, and zero for a slope."""
        scales = [_CELL_DEVIATION_SCALE if "cells" in n else _DEVIATION_SCALE for n in self.names]
        ranges = [_RANGE_KM.get(name, _USUAL_RANGE_KM) for name in self.names]
        return self._by_kind(np.log(scales), np.log(ranges), 0.0)

    @property
    def start(self) -> Array:
        return self._centre + self._by_kind(np.log(0.3), 0.0, 0.0)

    @property
    def bounds(self) -> tuple[Array, Array]:
        # A floor under the remainder keeps the covariance of repeated records invertible.
        least = np.log([0.02 if name == "remainder" else 0.002 for name in self.names])
        shortest, longest = np.log(RANGE_BOUNDS_KM)
        low = self._by_kind(self._centre + least, shortest, -2.0)
        return low, self._by_kind(self._centre + np.log(10), longest, 2.0)

    def values(self, vector: Array) -> dict[str, float]:
        natural = np.where(self.is_slope, vector, np.exp(vector))
        return dict(zip(self.names, natural.tolist(), strict=True))

    def log_density(self, vector: Array) -> tuple[float, Array, Array]:
        """Its value, gradient and negative Hessian."""
        offset = vector - self._centre
        z = self._by_kind(np.exp(offset), offset / _LN_RANGE_SD, offset / _SLOPE_SD)
        dz = self._by_kind(z, 1 / _LN_RANGE_SD, 1 / _SLOPE_SD)
        return float(-z @ z / 2), -z * dz, np.diag(dz**2 * (1 + self.is_deviation))

    def errors(self, vector: Array, information: Array) -> dict[str, float]:
        """Standard errors, given the likelihood's information about the vector.

        A deviation's is the rise that one standard error of its variance would bring, which is
        still meaningful when the deviation is zero.
        """
        share = np.exp(2 * (vector - self._centre))
        from_prior = self._by_kind(2 * share, 1 / _LN_RANGE_SD, 1 / _SLOPE_SD)
        scaled = information / np.outer(from_prior, from_prior) + np.eye(len(vector))
        error = np.sqrt(np.linalg.inv(scaled).diagonal()) / from_prior
        size = np.exp(vector)
        found = self._by_kind(size * (np.sqrt(1 + 2 * error) - 1), size * error, error)
        return dict(zip(self.names, found.tolist(), strict=True))

    def _by_kind(
        self, deviation: Array | float, span: Array | float, slope: Array | float
    ) -> Array:
        return np.where(self.is_range, span, np.where(self.is_slope, slope, deviation))
