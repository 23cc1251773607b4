"""What describes a flatfile layout, and the steps that several layouts share."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.flatfile import headers, units
from oq_nonergodic.flatfile.columns import MECHANISM_WORDS, TECTONIC_WORDS
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.table import Table

# The roles of a column of motions.
MAIN, SECOND_CHOICE, FIRST_HORIZONTAL, SECOND_HORIZONTAL, UNUSED = range(5)
VERTICAL = "vertical"
DEEPEST_SENSOR_M = 10

_ROTD50 = re.compile(r"^rotd50[ ._]*|[ _]*\(?rotd50[).]?$", re.IGNORECASE)


def named_motion(header: str) -> tuple[int, str] | None:
    """The role and IMT of a header such as `SA(0.2)`, `PGA (cm/s2)` or `SA_0.2_RotD50`."""
    name, unit = headers.split_unit(header)
    bare = _ROTD50.sub("", name)
    imt = headers.imt_of(bare) if unit not in units.LOGARITHMS else None
    return (MAIN if bare == name else SECOND_CHOICE, imt) if imt else None


@dataclass(frozen=True)
class FlatfileLayout:
    """How one database's columns become the native ones.

    A table has this layout if it has most of `marks`, each a name or a choice of names. `columns`
    lists the names that a native column goes by, besides its own. `derived` completes or computes
    columns, in order. `motion` gives a header's role and IMT, if it is a motion. `high_pass` gives
    each record's corner in Hz, and `screen` leaves out or refuses what only this layout shows.
    `missing` lists its own codes for a missing number. In a `hand_made` table, columns may go by
    any of their usual names.
    """

    name: str
    title: str
    marks: tuple[str | tuple[str, ...], ...]
    columns: Mapping[str, tuple[str, ...]]
    derived: Mapping[str, Callable[[Draft], None]] = field(default_factory=dict)
    acceleration_unit: str = "g"
    velocity_unit: str = "cm/s"
    motion: Callable[[str], tuple[int, str] | None] = named_motion
    component: Callable[[Table], str] = lambda table: "not stated"
    high_pass: Callable[[Draft], Array] | None = None
    screen: Callable[[Draft], None] = lambda draft: None
    mechanism_words: Mapping[str, str] = field(default_factory=lambda: MECHANISM_WORDS)
    tectonic_words: Mapping[str, str] = field(default_factory=lambda: TECTONIC_WORDS)
    month_first: bool | None = None
    missing: tuple[float, ...] = ()
    hand_made: bool = False

    def matches(self, table: Table) -> bool:
        choices = ((mark,) if isinstance(mark, str) else mark for mark in self.marks)
        return sum(any(name in table for name in names) for names in choices) > len(self.marks) / 2


def station_ids(network: Array, station: Array, location: Array) -> Array:
    """`NETWORK.STATION`, as codes collide across networks, and any location code but the usual."""
    parts = zip(network.tolist(), station.tolist(), location.tolist(), strict=True)
    return np.array([_station_id(*codes) for codes in parts], str)


def fill_vs30(draft: Draft, substitutes: Mapping[str, str]) -> None:
    """After a column of measured values, the columns of estimates, best first."""
    draft.columns.setdefault("vs30measured", (draft["vs30"] > 0).astype(float))
    for column, label in substitutes.items():
        if column in draft.table:
            values = draft.numbers(column)
            draft.columns["vs30"] = np.where(draft["vs30"] > 0, draft["vs30"], np.nan)
            draft.fill("vs30", np.where(values > 0, values, np.nan), label)


def leave_out_boreholes(draft: Draft, among: Array | bool = True) -> None:
    deep = (draft.numbers("sensor_depth_m") > DEEPEST_SENSOR_M) & among
    draft.leave_out(deep, f"sensor over {DEEPEST_SENSOR_M} m below the surface")


def max_period_from_hertz(draft: Draft, *names: str) -> None:
    """From a column of lowest usable frequencies, in which 0 sets no limit."""
    frequency = draft.numbers(*names)
    draft.columns["max_period"] = 1 / np.where(frequency > 0, frequency, np.nan)


def mark_other_scales(draft: Draft, type_column: str) -> None:
    """Count as a fallback each magnitude whose stated scale is not moment magnitude."""
    if "mag" not in draft.columns:
        return
    stated, scales = draft["mag"], np.char.lower(draft.text(type_column))
    for scale in ("ML", "Ms", "mb", "Md"):
        rows = np.char.startswith(scales, scale.lower())
        draft.columns["mag"] = np.where(rows, np.nan, draft["mag"])
        draft.fill("mag", np.where(rows, stated, np.nan), f"{scale} taken as Mw")


def _station_id(network: str, station: str, location: str) -> str:
    if not station:
        return ""
    # Spreadsheets turn the location code 01 into 1 or 1.0.
    location = location.removesuffix(".0").lstrip("0-")
    return ".".join(filter(None, (network, station, location and location.zfill(2))))
