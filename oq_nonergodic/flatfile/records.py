"""Validated recordings, in the native columns."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError


@dataclass(frozen=True)
class Origin:
    """Where records came from, and what was done to them.

    `left_out`, `cells_left_out` and `fallbacks` map a reason to a count. `units` are the file's,
    and `options` those of `read_flatfile` that were given.
    """

    name: str = "records"
    sha256: str = ""
    layout: str = "native"
    component: str = ""
    rows: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    cells_left_out: dict[str, int] = field(default_factory=dict)
    fallbacks: dict[str, int] = field(default_factory=dict)
    units: str = "g"
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Records:
    """One row per recording.

    `columns` always has `event_id`, `station_id` and `mechanism` (text: NF, SS, TF or U), and
    `mag`, `event_lon`, `event_lat`, `station_lon`, `station_lat`, `vs30` and `rjb` (finite). An
    event has one place, magnitude and mechanism, and a station has one place. Other columns are
    named in lower case, and are floats if all their cells are numbers, true, false or empty, else
    text.

    `motions` is in g (PGV in cm/s), and is NaN where a record cannot be used at that IMT.
    """

    columns: dict[str, Array]
    motions: dict[str, Array]
    origin: Origin = field(default_factory=Origin)

    def __len__(self) -> int:
        return len(self.columns["event_id"])

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    @property
    def imts(self) -> tuple[str, ...]:
        return imt_names.ordered(self.motions)

    def take(self, rows: Array) -> "Records":
        """The rows picked by an index or a mask."""
        return replace(
            self,
            columns={name: values[rows] for name, values in self.columns.items()},
            motions={imt: values[rows] for imt, values in self.motions.items()},
        )

    def only(self, imts: Iterable[str] | None) -> "Records":
        """The same rows with just these IMTs; None keeps them all."""
        if imts is None:
            return self
        wanted = imt_names.ordered([imts] if isinstance(imts, str) else imts)
        missing = [imt for imt in wanted if imt not in self.motions]
        if missing:
            raise InputError(
                f"{self.origin.name} has no {', '.join(missing)}: "
                f"choose from {', '.join(self.imts)}."
            )
        return replace(self, motions={imt: self.motions[imt] for imt in wanted})

    def usable(self, imt: str) -> Array:
        """Indices of the rows that have a motion at `imt`."""
        return np.flatnonzero(np.isfinite(self.motions[imt]))
