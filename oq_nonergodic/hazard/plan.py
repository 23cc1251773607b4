"""What a study asks for."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.hazard.tree import Tree

FRACTILES = {"q05": 0.05, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95}
CURVES = ("ergodic", "mean", *FRACTILES)
DEFAULT_DRAWS = 1000
MOST_DRAWS = 10_000
_SAMPLES_PER_MODEL = 2**30
RETURN_PERIODS = (475, 2475)
# As many as one of the engine's branch sets holds.
MOST_AS_BRANCHES = 183

# A job's levels were chosen for its mean, and the outer fractiles often lie past them.
_LOWER_LEVELS, _HIGHER_LEVELS = (1 / 10, 1 / 4, 1 / 2), (1.4, 2.2, 4.0)
JOB_LEVELS = slice(len(_LOWER_LEVELS), -len(_HIGHER_LEVELS))


@dataclass(frozen=True)
class DrawOptions:
    """Which of the models' posterior draws a study takes, and how."""

    count: int = DEFAULT_DRAWS
    seed: int = 0
    as_branches: bool = False

    def __post_init__(self) -> None:
        if not _whole(self.count) or not 2 <= self.count <= MOST_DRAWS:
            raise InputError(f"--draws is {self.count!r}: give a whole number from 2 to 10,000.")
        if not _whole(self.seed) or not 0 <= self.seed <= 100_000:
            raise InputError(f"--seed is {self.seed!r}: give a whole number from 0 to 100,000.")

    def samples(self, model: int) -> range:
        """The numbers that `predict` takes as `sample`. No two models of a study share any."""
        first = self.seed * self.count + model * _SAMPLES_PER_MODEL
        return range(first, first + self.count)

    @property
    def stratified(self) -> bool:
        return not self.as_branches and self.count > MOST_AS_BRANCHES


@dataclass(frozen=True, eq=False)
class Plan:
    """One IMT's. `levels` are `widened`, and `model_of_set` has each source set's model."""

    imt: str
    levels: Array
    poes: Array
    truncation_level: float
    tree: Tree
    model_of_set: Array
    draws: DrawOptions

    def motions(self, curve: Array) -> Array:
        """Where a curve has the `poes`, interpolated in logarithms as the engine does.

        Zero if it never rises to one, and NaN if it never falls to it.
        """
        ln_curve, ln_levels = np.log(np.maximum(curve, 1e-30))[::-1], np.log(self.levels)[::-1]
        return np.exp(np.interp(np.log(self.poes), ln_curve, ln_levels, np.nan, -np.inf))


def widened(levels: Array) -> Array:
    """A job's rising levels, with a few more at each end."""
    ends = np.multiply(levels[0], _LOWER_LEVELS), np.multiply(levels[-1], _HIGHER_LEVELS)
    return np.concatenate([ends[0], levels, ends[1]])


def _whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)
