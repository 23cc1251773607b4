"""The independent Gaussian parts whose sum is a residual field, and the models that supply them.

A field model lists components; the engine's adapter draws them, and `simulate` also conditions
them on stations. Arrays run over IMTs, then rows of places, then draws.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.structures import Structure, triangular_root
from oq_nonergodic.simulation.vecchia import Places


class Component(Protocol):
    """Part of ln motion minus the GSIM's ln median."""

    def mean(self) -> Array | float:
        """IMTs × rows, or a constant."""
        ...

    def variance(self) -> Array:
        """IMTs × rows."""
        ...

    def covariance(self, rows: Array, imt: Array, row: Array) -> Array:
        """IMTs × `rows` × cells, where cell k is IMT number `imt[k]` at row `row[k]`."""
        ...

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        """IMTs × rows × draws, about the mean, in a new array."""
        ...


@dataclass(frozen=True, eq=False)
class Shaking:
    """What a field model is told of one earthquake. `phi` is the GSIM's, IMTs × rows.

    `epicentre` is (lon, lat). The engine does not give it to a correlation model.
    `observed_rows` are those of the stations that fields are conditioned on.
    """

    imts: tuple[str, ...]
    places: Places
    phi: Array
    epicentre: tuple[float, float] | None = None
    observed_rows: Array = field(default_factory=lambda: np.zeros(0, int))


@dataclass(frozen=True)
class GsimUse:
    """The job's GSIM, and which residual its φ describes.

    `residual` is "total" for a non-ergodic GSIM by default, "aleatory" with `sample = k`, and
    "gsim" for any other GSIM. `model` is a non-ergodic GSIM's own. `epistemic_apart` says that
    the epistemic part can be drawn apart, which leaves a correlation only the aleatory one.
    """

    name: str
    residual: str
    model: Any = field(default=None, compare=False, repr=False)
    epistemic_apart: bool = False


class FieldModel(Protocol):
    """Small and picklable: it travels to the engine's workers."""

    @property
    def imts(self) -> tuple[str, ...]:
        """The fitted IMTs; periods between them are interpolated."""
        ...

    @property
    def holds_epistemic(self) -> bool:
        """Whether it describes a non-ergodic GSIM's whole φ, and not its aleatory part alone."""
        ...

    def within_event(self, shaking: Shaking) -> Sequence[Component]:
        """What takes the place of the engine's φ × ε."""
        ...

    def between_event(self, shaking: Shaking, tau: Array) -> Component | None:
        """What takes the place of τ × η in `simulate`; None leaves it to the job."""
        ...


@dataclass(frozen=True, eq=False)
class Coregionalised:
    """`scale` (IMTs × rows) times a mix of independent scalar fields."""

    structures: Sequence[Structure]
    places: Places
    scale: Array

    def mean(self) -> float:
        return 0.0

    def variance(self) -> Array:
        return self.scale**2 * sum(np.diag(each.matrix)[:, None] for each in self.structures)

    def covariance(self, rows: Array, imt: Array, row: Array) -> Array:
        stations, station = np.unique(row, return_inverse=True)
        distance = self.places.distances(rows, stations)
        total = np.zeros((len(self.scale), len(rows), len(row)))
        for each in self.structures:
            kernel = each.kernel(distance)[:, station]
            for block, factors in zip(
                total, each.matrix[:, imt] * self.scale[imt, row], strict=True
            ):
                block += kernel * factors
        total *= self.scale[:, rows, None]
        return total

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        return self.mixed(self.supplies(rng, draws), draws)

    def supplies(self, rng: np.random.Generator, draws: int) -> Iterator["FieldSupply"]:
        """One per structure. Kept, they also serve a component that has more IMTs at the end."""
        for each, stream in zip(self.structures, streams(rng, len(self.structures)), strict=True):
            yield FieldSupply(
                partial(self.places.draw, each.practical_range_km, each.exponent, stream), draws
            )

    def mixed(self, supplies: Iterable["FieldSupply"], draws: int) -> Array:
        total = np.zeros((len(self.scale), len(self.places), draws), np.float32)
        for each, supply in zip(self.structures, supplies, strict=True):
            if count := each.loadings.shape[1]:
                total += np.tensordot(each.loadings.astype(np.float32), supply.first(count), 1)
        total *= self.scale.astype(np.float32)[:, :, None]
        return total


class FieldSupply:
    """An endless row of independent scalar fields, each drawn when it is first asked for."""

    def __init__(self, draw: Callable[[int, int], Array], draws: int) -> None:
        self._draw, self._draws = draw, draws
        self._fields: Array | None = None

    def first(self, count: int) -> Array:
        if self._fields is None:
            self._fields = self._draw(count, self._draws)
        elif count > len(self._fields):
            more = self._draw(count - len(self._fields), self._draws)
            self._fields = np.concatenate([self._fields, more])
        return self._fields[:count]


@dataclass(frozen=True, eq=False)
class EventTerm:
    """`tau` (IMTs × rows) times one number per IMT and draw, shared by all places."""

    correlation: Array
    tau: Array

    def mean(self) -> float:
        return 0.0

    def variance(self) -> Array:
        return self.tau**2

    def covariance(self, rows: Array, imt: Array, row: Array) -> Array:
        return self.tau[:, rows, None] * (self.correlation[:, imt] * self.tau[imt, row])[:, None]

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        root = triangular_root(self.correlation)
        terms = root @ rng.standard_normal((root.shape[1], draws))
        return self.tau.astype(np.float32)[:, :, None] * terms.astype(np.float32)[:, None]


def streams(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Independent generators, so that how much one of them is used never moves another."""
    return [np.random.default_rng(seed) for seed in rng.integers(2**63, size=count)]


def draw_sum(components: Sequence[Component], rng: np.random.Generator, draws: int) -> Array:
    """Draws of the components' sum, about its mean."""
    first, *others = zip(components, streams(rng, len(components)), strict=True)
    total = first[0].draw(first[1], draws)
    for component, stream in others:
        total += component.draw(stream, draws)
    return total
