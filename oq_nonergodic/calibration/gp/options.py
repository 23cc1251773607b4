"""The choices of a Gaussian-process fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.gp.terms import TERMS

# The remainder cannot be switched off. The last two switch the slopes of τ and φ.
SWITCHES = (
    *(term.name for term in TERMS if term.name != "remainder"),
    "magnitude_dependence",
    "distance_dependence",
)
OFF_BY_DEFAULT = ("cells",)


@dataclass(frozen=True)
class GPOptions:
    """The choices of `fit_gp`.

    Parameters
    ----------
    add, drop : list of str
        Terms to switch on and off. All but "cells" are on by default.
    cell_km : float
        The side of an attenuation cell, in km.
    robust : bool, optional
        Whether faulty records are weighted down. By default they are, except on the ITA18 form
        and on a backbone without corrections.

    Examples
    --------
    >>> from oq_nonergodic import GPOptions
    >>> "path" in GPOptions(drop=["path"]).switched_on
    False
    """

    add: Sequence[str] = ()
    drop: Sequence[str] = ()
    cell_km: float = 25.0
    robust: bool | None = None

    def __post_init__(self) -> None:
        for name in ("add", "drop"):
            given = getattr(self, name)
            words = [given] if isinstance(given, str) else given
            terms = tuple(word.strip().lower().replace("-", "_") for word in words)
            object.__setattr__(self, name, terms)
            if unknown := [term for term in terms if term not in SWITCHES]:
                raise InputError(
                    f"--{name} {unknown[0]} names no term: choose from {', '.join(SWITCHES)}."
                )
        if both := sorted(set(self.add) & set(self.drop)):
            raise InputError(f"{both[0]} is given to both --add and --drop: keep one.")
        if not (math.isfinite(self.cell_km) and self.cell_km >= 1):
            raise InputError(f"--cell-size is {self.cell_km:g}: give 1 km or more.")

    @property
    def switched_on(self) -> tuple[str, ...]:
        off = (set(OFF_BY_DEFAULT) - set(self.add)) | set(self.drop)
        return (*(name for name in SWITCHES if name not in off), "remainder")
