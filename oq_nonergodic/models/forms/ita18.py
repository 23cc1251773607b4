"""The functional form of ITA18 (Lanzano et al. 2019), in its own units: log10 of cm/s² or cm/s.

    a + b1 (M - Mh) [M <= Mh] + b2 (M - Mh) [M > Mh] + f1 [SS] + f2 [TF]
      + (c1 (M - Mref) + c2) log10 R + c3 R + k log10(min(Vs30, 1500) / 800)

with R = sqrt(Rjb² + h²). This is equation 1 of Caramenti et al.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from oq_nonergodic.common import imts
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.tectonics import CRUSTAL_DEPTHS_KM
from oq_nonergodic.models.forms.protocol import LARGEST_MAGNITUDE, Form, Roles
from oq_nonergodic.models.scenarios import Scenarios

COEFFICIENTS = ("a", "b1", "b2", "f1", "f2", "c1", "c2", "c3", "k")
LN10 = math.log(10)
G_CM_S2 = 980.665
_C1, _C2, _C3 = (COEFFICIENTS.index(name) for name in ("c1", "c2", "c3"))

# Mean and deviation. They span ITA18's values at all periods, and matter only where the data
# cannot fix a coefficient. Few events determine f1 and f2, so those do shrink.
_PRIORS = {
    "a": (3.0, 5.0),
    "b1": (0.5, 0.5),
    "b2": (0.15, 0.25),
    "f1": (0.0, 0.05),
    "f2": (0.0, 0.05),
    "c1": (0.23, 0.15),
    "c2": (-1.4, 0.7),
    "c3": (-0.002, 0.005),
    "k": (-0.5, 0.5),
}

# By mechanism (NF, SS, TF, U). An unknown one gets the average of the three.
STRIKE_SLIP_SHARE = np.array([0.0, 1.0, 0.0, 1 / 3])
THRUST_SHARE = np.array([0.0, 0.0, 1.0, 1 / 3])

# Mh, Mref and h as published, rounded to three decimals as Caramenti et al. do.
_PEAK_SHAPES = {"PGA": (5.5, 5.324, 6.924), "PGV": (5.7, 5.016, 5.931)}
_SPECTRAL_SHAPES = {
    0.01: (5.5, 5.327, 6.926),
    0.025: (5.5, 5.373, 6.927),
    0.04: (5.5, 5.497, 6.982),
    0.05: (5.5, 5.555, 7.122),
    0.07: (5.5, 5.505, 7.29),
    0.1: (5.5, 5.38, 7.274),
    0.15: (5.5, 5.097, 6.693),
    0.2: (5.5, 4.802, 6.127),
    0.25: (5.5, 4.785, 6.091),
    0.3: (5.5, 4.717, 5.98),
    0.35: (5.5, 4.381, 5.813),
    0.4: (5.5, 4.46, 5.807),
    0.45: (5.8, 4.473, 5.951),
    0.5: (5.8, 4.306, 6.083),
    0.6: (5.8, 4.262, 6.096),
    0.7: (5.8, 4.224, 5.871),
    0.75: (5.8, 4.219, 5.94),
    0.8: (5.8, 4.179, 5.916),
    0.9: (5.8, 4.128, 5.65),
    1.0: (5.8, 4.007, 5.427),
    1.2: (5.8, 4.0, 5.211),
    1.4: (5.8, 4.0, 5.091),
    1.6: (5.8, 4.064, 5.121),
    1.8: (5.8, 4.126, 5.274),
    2.0: (5.8, 4.217, 5.391),
    2.5: (5.8, 4.084, 5.289),
    3.0: (5.8, 4.0, 5.009),
    3.5: (5.8, 4.0, 5.224),
    4.0: (5.8, 4.0, 5.143),
    4.5: (5.8, 4.0, 4.994),
    5.0: (5.8, 4.1, 4.918),
    6.0: (6.3, 4.073, 5.62),
    7.0: (6.3, 4.06, 5.339),
    8.0: (6.3, 4.288, 5.498),
    9.0: (6.3, 4.588, 6.0),
    10.0: (6.3, 4.683, 6.239),
}


class Shape(NamedTuple):
    """The form's fixed, non-linear parameters."""

    hinge_mag: float
    reference_mag: float
    pseudo_depth_km: float


@lru_cache(maxsize=512)
def shape(imt: str) -> Shape:
    """Interpolated in log period, and held constant past the table's ends."""
    if imt in _PEAK_SHAPES:
        return Shape(*_PEAK_SHAPES[imt])
    at, known = np.log(imts.period(imt)), np.log(list(_SPECTRAL_SHAPES))
    columns = zip(*_SPECTRAL_SHAPES.values(), strict=True)
    return Shape(*(float(np.interp(at, known, column)) for column in columns))


def vs30_covariate(vs30: Array) -> Array:
    return np.log10(np.minimum(vs30, 1500.0) / 800.0)


def distance(rjb: Array, imt: str) -> Array:
    """R, in km."""
    return np.sqrt(rjb**2 + shape(imt).pseudo_depth_km ** 2)


def design(scenarios: Scenarios, imt: str) -> Array:
    """Rows × covariates, in the order of COEFFICIENTS. Each column is contiguous."""
    return scenarios.once((design, imt), lambda: _design(scenarios, imt))


def _design(scenarios: Scenarios, imt: str) -> Array:
    hinge, reference, _ = shape(imt)
    kilometres = distance(scenarios.rjb, imt)
    log_distance = np.log10(kilometres)
    columns = np.empty((len(COEFFICIENTS), len(scenarios)))
    columns[0] = 1.0
    columns[1] = np.minimum(scenarios.mag - hinge, 0.0)
    columns[2] = np.maximum(scenarios.mag - hinge, 0.0)
    columns[3] = STRIKE_SLIP_SHARE[scenarios.mechanism]
    columns[4] = THRUST_SHARE[scenarios.mechanism]
    columns[5] = (scenarios.mag - reference) * log_distance
    columns[6] = log_distance
    columns[7] = kilometres
    columns[8] = vs30_covariate(scenarios.vs30)
    return columns.T


def ln_unit(imt: str) -> float:
    """ln of the form's unit of motion, in the package's (g, or cm/s for PGV)."""
    return 0.0 if imt == "PGV" else -math.log(G_CM_S2)


def to_ln(form_value: Array, imt: str) -> Array:
    return LN10 * form_value + ln_unit(imt)


def from_ln(ln_motion: Array, imt: str) -> Array:
    return (ln_motion - ln_unit(imt)) / LN10


@dataclass(frozen=True)
class Ita18Form(Form):
    """All nine coefficients are fitted, and there is no anchor."""

    to_ln: ClassVar[float] = LN10
    roles: ClassVar[Roles] = Roles(
        precedence=("a", "c2", "b1", "b2", "k", "c1", "c3", "f1", "f2"),
        of_the_event=("a", "b1", "b2", "f1", "f2"),
        dispensable=("f2", "f1", "b2"),
        of_the_site=("k",),
        never_positive=("c3",),
    )

    @property
    def names(self) -> tuple[str, ...]:
        return COEFFICIENTS

    @property
    def title(self) -> str:
        return "a fit of the ITA18 form"

    @property
    def depth_range(self) -> tuple[float, float]:
        return CRUSTAL_DEPTHS_KM

    def design(self, scenarios: Scenarios, imt: str) -> Array:
        return design(scenarios, imt)

    def prior(self, imt: str) -> tuple[Array, Array]:
        means, deviations = np.transpose(list(_PRIORS.values()))
        return means, deviations

    def offset(self, imt: str) -> float:
        return ln_unit(imt)

    def distance(self, scenarios: Scenarios, imt: str) -> Array:
        return distance(scenarios.rjb, imt)

    def decays(self, imt: str) -> list[Array]:
        unit = np.eye(len(COEFFICIENTS))
        return [unit[_C3], unit[_C2] + (LARGEST_MAGNITUDE - shape(imt).reference_mag) * unit[_C1]]

    def attenuation(self, imt: str, coefficients: Array) -> float:
        return float(coefficients[_C3] * LN10)

    def spreading(self, imt: str, coefficients: Array) -> float:
        return float(max(self.decays(imt)[1] @ coefficients, coefficients[_C2]))

    def unphysical(self, imt: str, coefficients: Array, mags: Array) -> str | None:
        if coefficients[_C3] > 0:
            return "c3"
        if _slope(coefficients, mags, imt).max() > 0:
            return next(COEFFICIENTS[i] for i in (_C1, _C3, _C2) if coefficients[i])
        return None

    def growth_with_distance(self, scenarios: Scenarios, imt: str, coefficients: Array) -> Array:
        slope = np.maximum(_slope(coefficients, scenarios.mag, imt), 0.0)
        if not slope.any():
            return slope
        return slope * np.log(np.hypot(scenarios.rjb / shape(imt).pseudo_depth_km, 1.0))


def _slope(coefficients: Array, mag: Array, imt: str) -> Array:
    """Of motion against log distance: c1 (M - Mref) + c2."""
    return coefficients[_C1] * (mag - shape(imt).reference_mag) + coefficients[_C2]
