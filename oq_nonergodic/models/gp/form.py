"""A form at one IMT, as the Gaussian process uses it."""

from dataclasses import dataclass

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms.protocol import Form, SparseDesign
from oq_nonergodic.models.gp.terms import Predictors
from oq_nonergodic.models.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class FormAtImt:
    """`anchor_slopes` are those that the form gave at the fit."""

    whole: Form
    imt: str
    anchor_slopes: dict[str, float]

    @property
    def names(self) -> tuple[str, ...]:
        return self.whole.names

    @property
    def to_ln(self) -> float:
        return self.whole.to_ln

    @property
    def decays(self) -> list[Array]:
        return self.whole.decays(self.imt)

    def design(self, scenarios: Scenarios) -> Array:
        return self.whole.design(scenarios, self.imt)

    def sparse_design(self, scenarios: Scenarios) -> SparseDesign:
        return self.whole.sparse_design(scenarios, self.imt)

    def fitted(self, scenarios: Scenarios, coefficients: Array) -> Array:
        return self.whole.fitted(scenarios, self.imt, coefficients)

    def predictors(self, scenarios: Scenarios) -> Predictors:
        distance = self.whole.distance(scenarios, self.imt)
        # IMTs with the very same distances share all that is derived from them.
        return scenarios.once(
            (Predictors, id(distance)), lambda: Predictors(scenarios.mag, distance, scenarios.vs30)
        )

    def attenuation(self, coefficients: Array) -> float:
        own = self.whole.attenuation(self.imt, coefficients)
        return own + self.anchor_slopes.get("attenuation", 0.0)

    def spreading(self, coefficients: Array) -> float:
        own = self.whole.spreading(self.imt, coefficients)
        return own + self.anchor_slopes.get("spreading", 0.0)
