"""The fixed part of the median: the ITA18 form, or a constant added to a backbone."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.gp.terms import Predictors
from oq_nonergodic.models.scenarios import Scenarios

# The total geometric spreading is kept from turning positive up to this magnitude.
LARGEST_MAGNITUDE = 7.5

_C1, _C2, _C3 = (ita18.COEFFICIENTS.index(name) for name in ("c1", "c2", "c3"))


@dataclass(frozen=True, eq=False)
class Form:
    """`backbone_slopes` is empty for the ITA18 form."""

    imt: str
    backbone_slopes: dict[str, float]

    @property
    def names(self) -> tuple[str, ...]:
        return ("constant",) if self.backbone_slopes else ita18.COEFFICIENTS

    @property
    def to_ln(self) -> float:
        return 1.0 if self.backbone_slopes else ita18.LN10

    @property
    def offset(self) -> float:
        return 0.0 if self.backbone_slopes else ita18.ln_unit(self.imt)

    @property
    def decays(self) -> list[Array]:
        """The combinations of coefficients that may not be positive: c3, and the spreading."""
        if self.backbone_slopes:
            return []
        unit = np.eye(len(ita18.COEFFICIENTS))
        excess = LARGEST_MAGNITUDE - ita18.shape(self.imt).reference_mag
        return [unit[_C3], unit[_C2] + excess * unit[_C1]]

    def design(self, scenarios: Scenarios) -> Array:
        """Rows × coefficients, in the form's units."""
        if self.backbone_slopes:
            return np.ones((1, len(scenarios))).T
        return ita18.design(scenarios, self.imt)

    def predictors(self, scenarios: Scenarios) -> Predictors:
        return Predictors(scenarios.mag, ita18.distance(scenarios.rjb, self.imt), scenarios.vs30)

    def attenuation(self, coefficients: Array) -> float:
        """The ergodic anelastic attenuation, in ln units per km."""
        if self.backbone_slopes:
            return self.backbone_slopes["attenuation"]
        return float(coefficients[_C3] * ita18.LN10)

    def spreading(self, coefficients: Array) -> float:
        """The ergodic d ln motion / d ln R of geometric spreading, at LARGEST_MAGNITUDE."""
        if self.backbone_slopes:
            return self.backbone_slopes["spreading"]
        return float(max(self.decays[1] @ coefficients, coefficients[_C2]))
