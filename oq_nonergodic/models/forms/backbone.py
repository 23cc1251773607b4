"""An ergodic model that a fit adjusts. The engine folder implements it for any GSIM."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.scenarios import Scenarios


@dataclass(frozen=True)
class BackboneSpec:
    """A GSIM as plain data: its name, its arguments as JSON, and the parameters that it needs."""

    name: str
    arguments: str = "{}"
    requires: tuple[str, ...] = ()


class Backbone(Protocol):
    @property
    def spec(self) -> BackboneSpec: ...

    def evaluate(self, scenarios: Scenarios, imts: Sequence[str]) -> tuple[Array, Array, Array]:
        """ln median, τ and φ, each IMTs × rows."""
        ...
