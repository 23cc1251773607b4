"""A site's ruptures as a few hundred lumps, each with a hazard curve that a draw only shifts.

A posterior draw adds to each rupture's ln median an amount that is smooth in its place, magnitude
and distance. So neighbouring ruptures can share the amount of one of them. Those that matter most
at the site stay on their own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.hazard import loops
from oq_nonergodic.hazard.plan import Plan
from oq_nonergodic.hazard.ruptures import Ruptures
from oq_nonergodic.models.scenarios import Scenarios

# A lump's share of the hazard, times the deviation of its ruptures' shifts from its own.
TOLERANCE = 2e-4
_STEP, _MARGIN = 0.04, 2.5
# How the shifts of typical models differ: in variance per km, and in deviation per unit.
_PER_KM, _PER_MAGNITUDE, _PER_LN_DISTANCE, _PER_MECHANISM = 0.005, 0.2, 0.15, 0.1
_NORMALS = np.linspace(-5, 5, 41)


@dataclass(frozen=True, eq=False)
class Lumps:
    """`scenarios` has each lump's most central rupture, and `share` its part in the hazard.

    `tables` are the counts of exceedances under aleatory σ, on the IMT's `_grid`.
    """

    scenarios: Scenarios
    source_set: Array
    share: Array
    tables: Array
    epistemic: Array
    central_epistemic: Array

    def __len__(self) -> int:
        return len(self.share)

    @classmethod
    def of(
        cls, plan: Plan, ruptures: Ruptures, motion: Array, hints: tuple[Array, Array]
    ) -> "Lumps":
        """`motion` is the IMT's. `hints` are rough design motions, and each row's `offsets_km`."""
        (median, aleatory, epistemic, _), (design, offsets) = motion.T, hints
        rows, weight = ruptures.scenarios, plan.tree.set_weights[ruptures.source_set]
        share = _shares(
            plan, ruptures.count * weight, median, np.hypot(aleatory, epistemic), design
        )
        traits = np.column_stack(
            [
                _PER_KM * offsets,
                _PER_MAGNITUDE * rows.mag,
                _PER_LN_DISTANCE * np.log(np.hypot(rows.rjb, 8.0)),
                _PER_MECHANISM * rows.mechanism,
            ]
        )
        # A set's error counts in few realizations, but there with the set's whole hazard.
        need = share / np.sqrt(np.maximum(weight, 1e-6))
        lump, central = loops.lumped(traits, need, ruptures.source_set, TOLERANCE)
        tables = loops.curves_by_group(
            (lump, len(central)),
            (ruptures.count, ruptures.odds),
            (median, aleatory),
            _grid(plan),
            plan.truncation_level,
        )
        total = np.bincount(lump, share + 1e-30)
        return cls(
            rows.take(central),
            ruptures.source_set[central],
            total / total.sum(),
            tables.astype(np.float32),
            np.sqrt(np.bincount(lump, (share + 1e-30) * epistemic**2) / total),
            epistemic[central],
        )

    def sums(
        self, plan: Plan, shifts: tuple[Array, Array], samples: tuple[Array, Array], has: Array
    ) -> Array:
        """Counts of samples × levels, with the arguments of `loops.shifted_sums` in ln units."""
        positions = (np.log(plan.levels) - _grid(plan)[0]) / _STEP
        in_steps = shifts[0] / _STEP, shifts[1] / _STEP
        return loops.shifted_sums(self.tables, positions, in_steps, samples, (self.source_set, has))

    def mean_counts(self, plan: Plan, shift: Array | float = 0.0) -> Array:
        """Source sets × levels: the mean over all possible draws, each lump moved by `shift`."""
        sets, weights = len(plan.model_of_set), np.exp(-(_NORMALS**2) / 2)
        own = np.broadcast_to(shift, len(self))[:, None]
        samples = np.zeros(sets * len(_NORMALS)), np.tile(_NORMALS, sets)
        has = np.repeat(np.eye(sets, dtype=bool), len(_NORMALS), axis=1)
        sums = self.sums(plan, (own, self.epistemic), samples, has)
        return np.asarray(weights / weights.sum() @ sums.reshape(sets, len(_NORMALS), -1))


def exceedances(count: Array, median: Array, sigma: Array, motion: float) -> Array:
    """Each row's expected exceedances of one motion, without truncation."""
    return np.asarray(count * ndtr((median - np.log(motion)) / sigma))


def _shares(plan: Plan, count: Array, median: Array, sigma: Array, design: Array) -> Array:
    """Of the hazard at the design motions, and for a quarter at motions well to either side."""
    design = np.clip(np.nan_to_num(design, nan=np.inf), *plan.levels[[0, -1]])
    weights = [*np.full(len(design), 0.75 / len(design)), 0.125, 0.125]
    share = np.zeros(len(count))
    for weight, motion in zip(weights, [*design, design.min() / 5, design.max() * 2], strict=True):
        part = np.abs(exceedances(count, median, sigma, motion))
        share += part * (weight / max(part.sum(), 1e-300))
    return share


def _grid(plan: Plan) -> Array:
    low, high = np.log(plan.levels[[0, -1]])
    return np.arange(low - _MARGIN, high + _MARGIN, _STEP)
