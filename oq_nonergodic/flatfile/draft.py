"""A flatfile on its way to records, with the account of what is done to it."""

from collections.abc import Set
from dataclasses import dataclass, field

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.flatfile.table import Table


@dataclass
class Draft:
    """Every array has one entry per row of `table`; `kept` marks the rows still in use.

    `taken` names the file's columns that native ones now hold, so that none is kept twice.
    Fallbacks and blanked cells are held as masks, so that the final counts cover kept rows only.
    """

    table: Table
    no_fallback: Set[str]
    columns: dict[str, Array] = field(default_factory=dict)
    motions: dict[str, Array] = field(default_factory=dict)
    left_out: dict[str, int] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)
    kept: Array = field(init=False)
    _fallbacks: dict[str, Array] = field(default_factory=dict)
    _blanked: dict[str, dict[str, Array]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.table), bool)

    def __getitem__(self, name: str) -> Array:
        """A column of numbers; all NaN if there is none."""
        return self.columns[name] if name in self.columns else np.full(len(self.kept), np.nan)

    def numbers(self, *names: str, unit: str | None = None) -> Array:
        """The first of these columns that the file has, NaN where it holds no finite number."""
        name = self.table.find(*names)
        if name is None:
            return np.full(len(self.kept), np.nan)
        values, unreadable = self.table.numbers_where_possible(name, unit=unit)
        self.mark(unreadable, f"{name} is not a number, and is taken as missing")
        return np.where(np.isfinite(values), values, np.nan)

    def text(self, *names: str) -> Array:
        """The first of these columns that the file has; empty if it has none."""
        name = self.table.find(*names)
        return np.full(len(self.kept), "") if name is None else self.table.text(name)

    def fill(self, name: str, substitute: Array, label: str) -> None:
        """Fill a column's gaps, unless the user turned that fallback off."""
        values = self[name]
        gaps = np.isnan(values) & np.isfinite(substitute) & (name not in self.no_fallback)
        self.columns[name] = np.where(gaps, substitute, values)
        self.mark(gaps, label)

    def mark(self, rows: Array, fallback: str) -> None:
        self._fallbacks[fallback] = self._fallbacks.get(fallback, False) | rows

    def leave_out(self, rows: Array, reason: str) -> None:
        if count := int((rows & self.kept).sum()):
            self.left_out[reason] = self.left_out.get(reason, 0) + count
            self.kept &= ~rows

    def blank(self, imt: str, rows: Array, reason: str) -> None:
        """Leave single motions out. A cell is counted under the first reason that applies."""
        earlier = [masks[imt] for masks in self._blanked.values() if imt in masks]
        self._blanked.setdefault(reason, {})[imt] = rows & ~np.any(earlier, axis=0)
        self.motions[imt][rows] = np.nan

    def fallbacks(self) -> dict[str, int]:
        counts = {label: int(rows[self.kept].sum()) for label, rows in self._fallbacks.items()}
        return {label: count for label, count in counts.items() if count}

    def cells_left_out(self) -> dict[str, int]:
        counts = {
            reason: sum(int(rows[self.kept].sum()) for i, rows in of.items() if i in self.motions)
            for reason, of in self._blanked.items()
        }
        return {reason: count for reason, count in counts.items() if count}
