"""What a model asks of its form. A new one subclasses `Form` and gives its first three members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.scenarios import Scenarios

# The total geometric spreading is kept from turning positive up to this magnitude.
LARGEST_MAGNITUDE = 7.5
PSEUDO_DEPTH_KM = 6.0


@dataclass(frozen=True)
class BackboneSpec:
    """A GSIM as plain data: its name, its arguments as JSON, and the parameters that it needs.

    `own_defaults` are those that the GSIM fills in itself where they are missing.
    """

    name: str
    arguments: str = "{}"
    requires: tuple[str, ...] = ()
    own_defaults: tuple[str, ...] = ()


class Backbone(Protocol):
    """An ergodic model that a fit adjusts. The engine folder implements it for any GSIM."""

    @property
    def spec(self) -> BackboneSpec: ...

    def evaluate(self, scenarios: Scenarios, imts: Sequence[str]) -> tuple[Array, Array, Array]:
        """ln median, τ and φ, each IMTs × rows."""
        ...


@dataclass(frozen=True)
class Roles:
    """What some coefficients are for, which matters to a fit that gives them no prior.

    Of two that the data cannot tell apart, the later in `precedence` is held at zero. Those
    `of_the_event` compete with τ, and the `dispensable` ones give way first. Those `of_the_site`
    give way to reference stations, and `never_positive` ones are cut at zero in a draw.
    """

    precedence: tuple[str, ...] = ()
    of_the_event: tuple[str, ...] = ()
    dispensable: tuple[str, ...] = ()
    of_the_site: tuple[str, ...] = ()
    never_positive: tuple[str, ...] = ()


class SparseDesign(NamedTuple):
    """Row i of the design is Σ_k weight[i, k] × basis[row[i, k]], with one basis for each IMT."""

    basis: Array
    row: Array
    weight: Array


class Form(Protocol):
    """The part of a model that is the same everywhere: ln median = `anchor` + `fitted`.

    The anchor is fixed beforehand, and `fitted` is linear in the coefficients but for the form's
    physical limits.
    """

    # One unit of a coefficient, in ln units.
    to_ln: ClassVar[float] = 1.0
    roles: ClassVar[Roles] = Roles()
    # Whether the covariates overlap, so that no fit can do without their priors.
    needs_priors: ClassVar[bool] = False
    # Whether a fit gets the safeguards for large earthquakes: priors on σ and on the terms, terms
    # at the rupture's centre, robust weights, and draws that vary with period.
    safeguarded: ClassVar[bool] = False

    def __hash__(self) -> int:
        """What is worked out for one form is kept under it."""
        return id(self)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the coefficients."""
        ...

    def design(self, scenarios: Scenarios, imt: str) -> Array:
        """Rows × covariates, in the form's units."""
        ...

    def prior(self, imt: str) -> tuple[Array, Array]:
        """The means and deviations of the coefficients' independent Gaussian priors."""
        ...

    @property
    def title(self) -> str:
        """A phrase that names it in a sentence."""
        return "the model's form"

    @property
    def requires(self) -> tuple[str, ...]:
        """The optional native columns that it reads, besides its backbones' own."""
        return ()

    @property
    def depth_range(self) -> tuple[float, float] | None:
        """The hypocentral depths that it is meant for, in km, if the data state none."""
        return None

    @property
    def backbone_specs(self) -> tuple[BackboneSpec, ...]:
        """The engine's GSIMs in its anchor."""
        return ()

    @property
    def backbones(self) -> tuple[Backbone, ...]:
        """Those GSIMs themselves, once `attached`."""
        return ()

    def attached(self, make: Callable[[BackboneSpec], Backbone]) -> "Form":
        """A form fresh from a file, ready to predict."""
        return self

    def at(self, imts: Sequence[str], records: Scenarios) -> "Form":
        """The form as a model of these IMTs and records carries it."""
        return self

    def anchor(self, scenarios: Scenarios, imts: Sequence[str]) -> Array:
        """IMTs × rows in ln units, at any IMT and not only the fitted ones."""
        return np.zeros((len(imts), len(scenarios)))

    def members(self, scenarios: Scenarios, imt: str) -> dict[str, Array]:
        """The ln median of each published model that the anchor is the mean of."""
        return {}

    def anchor_slopes(self, records: Scenarios, imt: str) -> dict[str, float]:
        """The anchor's `spreading` and `attenuation`, if the two methods below leave them out."""
        return {}

    def offset(self, imt: str) -> float:
        """ln of the form's unit of motion, in the package's."""
        return 0.0

    def fitted(self, scenarios: Scenarios, imt: str, coefficients: Array) -> Array:
        """What the coefficients add to the anchor, in ln units and in a new array."""
        from oq_nonergodic.models.linear import linear

        columns = np.ascontiguousarray(self.design(scenarios, imt).T)
        return linear(columns, self.to_ln * coefficients, self.offset(imt))

    def sparse_design(self, scenarios: Scenarios, imt: str) -> SparseDesign:
        """A form with many covariates, read from tables, can spare `predict` writing them out."""
        weight = np.ascontiguousarray(self.design(scenarios, imt), float)
        index = np.tile(np.arange(len(self.names), dtype=np.uint32), (len(weight), 1))
        return SparseDesign(np.eye(len(self.names)), index, weight)

    def distance(self, scenarios: Scenarios, imt: str) -> Array:
        """R in km, on which the varying terms and σ depend."""
        return np.sqrt(scenarios.rjb**2 + PSEUDO_DEPTH_KM**2)

    def decays(self, imt: str) -> list[Array]:
        """The combinations of coefficients that may not be positive."""
        return []

    def attenuation(self, imt: str, coefficients: Array) -> float:
        """The anelastic attenuation, in ln units per km."""
        return 0.0

    def spreading(self, imt: str, coefficients: Array) -> float:
        """The weakest d ln motion / d ln R of geometric spreading, up to LARGEST_MAGNITUDE."""
        return -1.0

    def unphysical(self, imt: str, coefficients: Array, mags: Array) -> str | None:
        """The next coefficient to hold at zero, if motion grows with distance at some of `mags`."""
        return None

    def growth_with_distance(self, scenarios: Scenarios, imt: str, coefficients: Array) -> Array:
        """What `fitted` gains between Rjb = 0 and each row, where its spreading is positive."""
        return np.zeros(len(scenarios))

    def summary(self) -> dict[str, Any]:
        """Its entries in `info`."""
        return {}

    def reported(self, records: Scenarios, imt: str) -> tuple[tuple[str, ...], Array, Array]:
        """The coefficients that `info` gives: their names, and b and A of b + A β."""
        return self.names, np.zeros(len(self.names)), np.eye(len(self.names))
