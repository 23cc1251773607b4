"""The grid of magnitudes and distances on which published models are tabulated.

Model files hold tables on this grid, so it cannot change without a new format.
"""

from typing import NamedTuple

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.tectonics import CRUSTAL
from oq_nonergodic.models.scenarios import Scenarios

MAGS = np.arange(3.0, 9.51, 0.25)
# Even steps in ln(R + 4 km), from 0 to 1,000 km.
_SHIFT_KM = 4.0
_LN_DISTANCES = np.linspace(np.log(_SHIFT_KM), np.log(1000 + _SHIFT_KM), 41)
DISTANCES_KM = np.maximum(np.exp(_LN_DISTANCES) - _SHIFT_KM, 0.0)


class Cells(NamedTuple):
    """Per row: its cell's first node in a flattened table, and its place along the cell's sides."""

    node: Array
    first: Array
    second: Array

    @classmethod
    def of(cls, first: Array, second: Array, shape: tuple[int, int]) -> "Cells":
        """From positions in grid steps. Past the ends, the last cell is extended."""
        row, column = (
            np.clip(position, 0, size - 2).astype(np.int32)
            for position, size in zip((first, second), shape, strict=True)
        )
        return cls(row * np.int32(shape[1]) + column, first - row, second - column)

    def read(self, tables: Array) -> Array:
        """Bilinear interpolation in a table, or in each of a stack of them."""
        from oq_nonergodic.models.forms.grid_loops import bilinear

        stack = np.ascontiguousarray(tables, float).reshape(-1, *tables.shape[-2:])
        return bilinear(stack, *self).reshape(*tables.shape[:-2], len(self.node))


def distance(scenarios: Scenarios, tectonic: str) -> Array:
    """Rjb for crustal earthquakes. Otherwise Rrup, which Rjb and the depth stand in for."""
    if tectonic == CRUSTAL:
        return scenarios.rjb
    rrup = scenarios.numbers("rrup")
    return np.where(rrup >= 0, rrup, np.hypot(scenarios.rjb, depth(scenarios, tectonic)))


def depth(scenarios: Scenarios, tectonic: str) -> Array:
    values = scenarios.numbers("event_depth")
    if len(missing := np.flatnonzero(~np.isfinite(values))):
        raise InputError(
            f"Scenario {missing[0]} has no event_depth, which a model of {tectonic} earthquakes "
            "needs: give it in km."
        )
    return values


def cells(scenarios: Scenarios, tectonic: str) -> Cells:
    def locate() -> Cells:
        ln_distance = np.log(distance(scenarios, tectonic) + _SHIFT_KM)
        positions = steps(scenarios.mag, MAGS), steps(ln_distance, _LN_DISTANCES)
        return Cells.of(*positions, (len(MAGS), len(DISTANCES_KM)))

    return scenarios.once((cells, tectonic), locate)


def steps(values: Array, nodes: Array) -> Array:
    """Positions among evenly spaced nodes."""
    return (values - nodes[0]) / (nodes[1] - nodes[0])


def period_weights(imt: str, tabulated: tuple[str, ...]) -> dict[int, float]:
    """By position in `tabulated`: linear in ln period, level below it and extended above it."""
    if imt in tabulated:
        return {tabulated.index(imt): 1.0}
    spectral = [i for i, name in enumerate(tabulated) if name.startswith("SA")]
    at = np.log([imt_names.period(tabulated[i]) for i in spectral])
    wanted = max(np.log(imt_names.period(imt)), at[0])
    low = int(np.clip(np.searchsorted(at, wanted) - 1, 0, len(at) - 2))
    share = float((wanted - at[low]) / (at[low + 1] - at[low]))
    return {spectral[low]: 1 - share, spectral[low + 1]: share}


def at_period(tables: Array, imt: str, tabulated: tuple[str, ...]) -> Array:
    """From one table for each of the `tabulated` IMTs."""
    weights = period_weights(imt, tabulated)
    return np.sum([weight * tables[i].astype(float) for i, weight in weights.items()], axis=0)
