"""The user's own suite of the engine's GSIMs, with the same corrections as the published one.

The GSIMs themselves give the anchor. Their tables on rock give the covariates and the limits.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oq_nonergodic.common import mechanisms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.common.imts import ordered
from oq_nonergodic.common.tectonics import CRUSTAL
from oq_nonergodic.models.forms import grid
from oq_nonergodic.models.forms.backbone import OnBackbones, probes
from oq_nonergodic.models.forms.corrected import USUAL_DEPTH_KM, Corrected
from oq_nonergodic.models.forms.protocol import Backbone, Form
from oq_nonergodic.models.scenarios import Scenarios

# No crustal GSIM is meant for more, and some turn over beyond it.
_LARGEST_CRUSTAL_MAG = 8.5


@dataclass(frozen=True, eq=False, kw_only=True)
class BackboneSuiteForm(OnBackbones, Corrected):
    """It has no tables until `at` makes them."""

    @classmethod
    def of(cls, backbones: Sequence[Backbone], tectonic: str) -> "BackboneSuiteForm":
        specs, live = tuple(backbone.spec for backbone in backbones), tuple(backbones)
        return cls(specs=specs, live=live, tectonic=tectonic, tabulated=(), rock=np.empty(0))

    def at(self, imts: Sequence[str], records: Scenarios) -> Form:
        if self.tabulated:
            return self
        self.anchor(records, imts)  # so that a GSIM's refusal names the user's row, not the grid's
        tabulated = ordered(imts)
        tables = [rock_table(one, tabulated, records, self.tectonic) for one in self.live]
        return replace(self, tabulated=tabulated, rock=np.stack(tables, 1).astype(np.float32))

    def reported(self, records: Scenarios, imt: str) -> tuple[tuple[str, ...], Array, Array]:
        """The corrections' mean over the records."""
        return ("constant",), np.zeros(1), self.design(records, imt).mean(axis=0, keepdims=True)


def rock_table(backbone: Backbone, imts: Sequence[str], like: Scenarios, tectonic: str) -> Array:
    """IMTs × the grid. A magnitude at which the GSIM has no value takes the nearest one's."""
    largest = _LARGEST_CRUSTAL_MAG if tectonic == CRUSTAL else np.inf
    found, refusal = {}, None
    for position in np.flatnonzero(largest >= grid.MAGS):
        rows = on_rock(like, grid.MAGS[position], grid.DISTANCES_KM, tectonic)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", Notice)
                warnings.simplefilter("ignore", RuntimeWarning)
                found[position] = backbone.evaluate(rows, imts)[0]
        except InputError as error:
            refusal = error
    if not found:
        raise InputError(f"{refusal} With --no-corrections it is asked about your records only.")
    nearest = (min(found, key=lambda known: abs(known - i)) for i in range(len(grid.MAGS)))
    return np.stack([found[position] for position in nearest], axis=1)


def on_rock(like: Scenarios, mag: float, km: Array, tectonic: str) -> Scenarios:
    """A usual earthquake of this type, of unknown mechanism, at these values of the form's R."""
    depth = USUAL_DEPTH_KM.get(tectonic)
    rjb = km if depth is None else np.sqrt(np.maximum(km**2 - depth**2, 0.0))
    rows = probes(like, np.full(len(km), mag), rjb)
    own = ("rake", "dip", "event_depth", "hypo_depth")
    other = {name: values for name, values in rows.other.items() if name not in own}
    if depth is not None:
        other |= dict.fromkeys(("event_depth", "ztor"), np.full(len(km), depth))
        other |= dict.fromkeys(("rrup", "rhypo"), np.maximum(km, 1.0))
    return replace(rows, mechanism=np.full(len(km), mechanisms.UNKNOWN, np.int8), other=other)
