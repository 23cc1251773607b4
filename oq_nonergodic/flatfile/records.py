"""Validated recordings, in the native columns."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Origin:
    """Where records came from, and what was done to them.

    `left_out`, `cells_left_out` and `fallbacks` map a reason to a count. `units` are the file's,
    and `options` those of `read_flatfile` that were given. `late_triggered` counts the records
    used that are flagged so, and `questions` ask about `unused_columns` that may be slips.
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
    late_triggered: int = 0
    unused_columns: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """One row per recording.

    `columns` always has `event_id`, `station_id` and `mechanism` (text: NF, SS, TF or U), and
    `mag`, `event_lon`, `event_lat`, `station_lon`, `station_lat`, `vs30` and `rjb` (finite). An
    event has one place, magnitude and mechanism, and a station has one place. Other columns are
    named in lower case, and are floats if all their cells are numbers, true, false or empty, else
    text.

    `motions` is in g (PGV in cm/s), and is NaN where a record cannot be used at that IMT.

    Parameters
    ----------
    columns, motions : dict of arrays
        By column and by IMT, with an entry for each record. `read_flatfile` makes and checks them.
    origin : Origin
        What was filled in and left out.

    Examples
    --------
    >>> from oq_nonergodic import read_flatfile
    >>> records = read_flatfile("flatfile.csv")
    >>> large = records.take(records["mag"] >= 5).to_frame()
    """

    columns: dict[str, Array]
    motions: dict[str, Array]
    origin: Origin = field(default_factory=Origin)

    def __len__(self) -> int:
        return len(self.columns["event_id"])

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    def __repr__(self) -> str:
        counts = [display.counted(self._count(of), of) for of in ("event", "station")]
        records = display.counted(len(self), "record")
        return display.short_repr(self, records, *counts, display.listed(self.imts))

    def to_frame(self) -> "DataFrame":
        """A native flatfile: the columns, then the motions in g (PGV in cm/s)."""
        return display.frame(self.columns | {imt: self.motions[imt] for imt in self.imts})

    def summary(self) -> dict[str, Any]:
        """What `check` prints, as JSON data."""
        return {
            "layout": self.origin.layout,
            "records": len(self),
            "events": self._count("event"),
            "stations": self._count("station"),
            "imts": list(self.imts),
            "records_by_imt": {imt: len(self.usable(imt)) for imt in self.imts},
            "ranges": {
                name: [float(self[name].min()), float(self[name].max())]
                for name in ("mag", "rjb", "vs30")
            },
            **asdict(self.origin),
        }

    def _count(self, of: str) -> int:
        return len(set(self[f"{of}_id"].tolist()))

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
