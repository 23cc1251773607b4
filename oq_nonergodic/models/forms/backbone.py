"""One of the engine's GSIMs plus a constant, which leaves its scaling as it is."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.forms.protocol import LARGEST_MAGNITUDE, Backbone, BackboneSpec, Form
from oq_nonergodic.models.scenarios import Scenarios

_NEAR_KM = np.array([20.0, 80.0])
_FAR_KM = np.array([100.0, 170.0, 300.0])
_KM_PER_DEGREE = 111.2
# A backbone works these out anew for each probe.
_DERIVED = ("rrup", "repi", "rhypo", "rx", "ry0", "width", "ztor", "z1pt0", "z2pt5")


@dataclass(frozen=True, eq=False, kw_only=True)
class OnBackbones(Form):
    """A form whose anchor is the mean of some of the engine's GSIMs."""

    specs: tuple[BackboneSpec, ...]
    live: tuple[Backbone, ...] = field(default=(), repr=False, metadata={"stored": False})

    @property
    def title(self) -> str:
        return " and ".join(spec.name for spec in self.specs)

    @property
    def backbone_specs(self) -> tuple[BackboneSpec, ...]:
        return self.specs

    @property
    def backbones(self) -> tuple[Backbone, ...]:
        return self.live

    def attached(self, make: Callable[[BackboneSpec], Backbone]) -> Form:
        return replace(self, live=tuple(map(make, self.specs)))

    def anchor(self, scenarios: Scenarios, imts: Sequence[str]) -> Array:
        return np.mean(self._medians(scenarios, imts), axis=0)

    def members(self, scenarios: Scenarios, imt: str) -> dict[str, Array]:
        medians = self._medians(scenarios, [imt])
        return {label: median[0] for label, median in zip(self.labels, medians, strict=True)}

    def summary(self) -> dict[str, Any]:
        return {"suite": list(self.labels)}

    @property
    def labels(self) -> tuple[str, ...]:
        """The GSIMs' names, with their arguments where a name stands twice."""
        names = [spec.name for spec in self.specs]
        return tuple(s.name + f" {s.arguments}" * (names.count(s.name) > 1) for s in self.specs)

    def _medians(self, scenarios: Scenarios, imts: Sequence[str]) -> list[Array]:
        if not self.live:
            raise InputError("This model adjusts an engine GSIM: open it with oq_nonergodic.load.")
        return [backbone.evaluate(scenarios, imts)[0] for backbone in self.live]


@dataclass(frozen=True, eq=False, kw_only=True)
class BackboneForm(OnBackbones):
    """The GSIM's median, and one `constant` in ln units."""

    @classmethod
    def of(cls, backbone: Backbone) -> "BackboneForm":
        return cls(specs=(backbone.spec,), live=(backbone,))

    @property
    def names(self) -> tuple[str, ...]:
        return ("constant",)

    def design(self, scenarios: Scenarios, imt: str) -> Array:
        return np.ones((1, len(scenarios))).T

    def prior(self, imt: str) -> tuple[Array, Array]:
        return np.zeros(1), np.full(1, 2.0)

    def distance(self, scenarios: Scenarios, imt: str) -> Array:
        return ita18.distance(scenarios.rjb, imt)

    def spreading(self, imt: str, coefficients: Array) -> float:
        return 0.0

    def anchor_slopes(self, records: Scenarios, imt: str) -> dict[str, float]:
        """`spreading` is the slope in ln R near a large earthquake. `attenuation` is c in
        ln y = a + b ln R + c R far from a moderate one, or zero if that is positive.
        """
        rjb = np.r_[_NEAR_KM, _FAR_KM]
        mag = np.r_[np.full(len(_NEAR_KM), LARGEST_MAGNITUDE), np.full(len(_FAR_KM), 5.5)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)
            median = self.anchor(probes(records, mag, rjb), [imt])[0]
        near, far = np.split(ita18.distance(rjb, imt), [len(_NEAR_KM)])
        decay = np.column_stack([np.ones(len(far)), np.log(far), far])
        return {
            "spreading": float((median[1] - median[0]) / np.log(near[1] / near[0])),
            "attenuation": min(float(np.linalg.solve(decay, median[len(near) :])[2]), 0.0),
        }


def probes(records: Scenarios, mag: Array, rjb: Array) -> Scenarios:
    """Sites on rock, north of the first record's event, with whatever else that record states."""
    first = records.take(np.zeros(len(rjb), int))
    northward = np.where(first.event_lat > 80, -1.0, 1.0)
    return replace(
        first,
        mag=mag,
        station_lon=first.event_lon,
        station_lat=first.event_lat + northward * rjb / _KM_PER_DEGREE,
        vs30=np.full(len(rjb), 760.0),
        rjb=rjb,
        other={name: values for name, values in first.other.items() if name not in _DERIVED},
    )
