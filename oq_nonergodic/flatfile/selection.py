"""Choosing records."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile import cells
from oq_nonergodic.flatfile.columns import IDS
from oq_nonergodic.flatfile.dates import day_of
from oq_nonergodic.flatfile.draft import Draft

_RANGES = {"mag": "mag", "rjb": "rjb", "depth": "event_depth", "vs30": "vs30"}


@dataclass(frozen=True)
class Selection:
    """Limits include their ends. `region` is west, south, east and north, in degrees.

    `where` maps a column, the file's own or a native one, to the value or values to keep.
    """

    min_mag: float | None = None
    max_mag: float | None = None
    min_rjb: float | None = None
    max_rjb: float | None = None
    min_depth: float | None = None
    max_depth: float | None = None
    min_vs30: float | None = None
    max_vs30: float | None = None
    region: tuple[float, float, float, float] | None = None
    from_date: str | None = None
    to_date: str | None = None
    min_event_records: int | None = None
    min_station_records: int | None = None
    where: Mapping[str, str | float | Iterable[str | float]] | None = None
    skip_late_triggered: bool = False

    def __post_init__(self) -> None:
        for name in _RANGES:
            low, high = self._range(name)
            if not low <= high:
                raise InputError(
                    f"--min-{name} {low:g} and --max-{name} {high:g} leave nothing between them: "
                    "give the smaller number first."
                )
        if self.region is not None:
            west, south, east, north = self.region
            if not (-90 <= south < north <= 90 and abs(west) <= 360 and abs(east) <= 360):
                raise InputError("--region is no box: give WEST SOUTH EAST NORTH, in degrees.")
        for option, date in (("from", self.from_date), ("to", self.to_date)):
            if date is not None and day_of(str(date)) != str(date):
                raise InputError(f"--{option}-date {date} is no date: write it as 2016-10-30.")
        for what, least in self._least_records().items():
            if least < 1:
                raise InputError(f"--min-{what}-records is {least}: give 1 or more.")

    def apply(self, draft: Draft) -> None:
        for column, wanted in (self.where or {}).items():
            several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
            _keep_where(draft, column, [str(v) for v in wanted] if several else [str(wanted)])  # type: ignore[union-attr]
        if self.skip_late_triggered:
            _require(draft, "late_triggered")
            draft.leave_out(draft["late_triggered"] == 1, "triggered late")
        for name, column in _RANGES.items():
            self._apply_range(draft, name, column)
        if self.region is not None:
            for side, label in (("event", "epicentre"), ("station", "station")):
                inside = _inside(self.region, draft[f"{side}_lon"], draft[f"{side}_lat"])
                draft.leave_out(~inside, f"{label} outside --region")
        if self.from_date or self.to_date:
            days = _days(draft)
            draft.leave_out(days == "", "no event_time to select by")
            draft.leave_out(days < str(self.from_date or ""), f"before {self.from_date}")
            draft.leave_out(days > str(self.to_date or "9999-12-31"), f"after {self.to_date}")
        self._apply_counts(draft)

    def _range(self, name: str) -> tuple[float, float]:
        low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
        return -math.inf if low is None else low, math.inf if high is None else high

    def _least_records(self) -> dict[str, int]:
        asked = {"event": self.min_event_records, "station": self.min_station_records}
        return {what: least for what, least in asked.items() if least is not None}

    def _apply_range(self, draft: Draft, name: str, column: str) -> None:
        low, high = self._range(name)
        if (low, high) != (-math.inf, math.inf):
            _require(draft, column)
            draft.leave_out(np.isnan(draft[column]), f"no {column} to select by")
            draft.leave_out(draft[column] < low, f"{column} below {low:g}")
            draft.leave_out(draft[column] > high, f"{column} above {high:g}")

    def _apply_counts(self, draft: Draft) -> None:
        """Repeated until both hold, since dropping a station can leave an event short."""
        asked = self._least_records()
        groups = {what: np.unique(draft[f"{what}_id"], return_inverse=True)[1] for what in asked}
        before = -1
        while before != (before := int(draft.kept.sum())):
            for what, least in asked.items():
                counts = np.bincount(groups[what], draft.kept)[groups[what]]
                draft.leave_out(counts < least, f"{what} has fewer than {least} records")


def _require(draft: Draft, column: str) -> None:
    if column not in draft.columns:
        raise InputError(
            f"{draft.table.name} has no column {column} to select by: add it, or name yours with "
            f"--column {column}=THEIRS."
        )


def _keep_where(draft: Draft, column: str, wanted: list[str]) -> None:
    """A value may be written as the file has it, or as the native column does."""
    ours = [name for name in draft.columns if cells.key(name) == cells.key(column)]
    readings = [draft[name] for name in ours]
    if column in draft.table:
        readings.append(draft.table.text(column))
        if not set(ours) & set(IDS):
            readings.append(draft.table.values(column))
    if not readings:
        raise InputError(
            f"{draft.table.name} has no column {column} for --where: choose from "
            f"{', '.join(draft.table.header[:40])}."
        )
    keep = np.zeros(len(draft.kept), bool)
    for value in wanted:
        rows = np.any([_equals(values, value) for values in readings], axis=0)
        if not rows.any():
            present = np.unique(readings[0]).astype(str).tolist()
            raise InputError(
                f"{draft.table.name} has no row with {column} = {value}: choose from "
                f"{', '.join(present[:12])}{' and others' * (len(present) > 12)}."
            )
        keep |= rows
    draft.leave_out(~keep, f"{column} is not {' or '.join(wanted)}")


def _equals(values: Array, wanted: str) -> Array:
    if values.dtype.kind != "f":
        return np.asarray(np.char.lower(values) == wanted.strip().lower())
    flag = cells.to_flags(np.array([wanted]))
    number = cells.to_numbers([wanted], "")[0] if flag is None else flag
    return np.asarray(values == number[0])


def _inside(region: tuple[float, float, float, float], lon: Array, lat: Array) -> Array:
    west, south, east, north = region
    span = east - west if east >= west else east - west + 360
    return ((lon - west + 1e-9) % 360 <= span + 2e-9) & (lat >= south) & (lat <= north)


def _days(draft: Draft) -> Array:
    _require(draft, "event_time")
    times, index = np.unique(draft["event_time"], return_inverse=True)
    days = np.array([day_of(time) or "" for time in times.tolist()])[index]
    unclear = np.flatnonzero(draft.kept & (days == "") & (draft["event_time"] != ""))
    if len(unclear):
        raise InputError(
            f"{draft.table.where(unclear[0])}, has the time '{draft['event_time'][unclear[0]]}', "
            "whose day, month and year are not clear: write dates as 2016-10-30."
        )
    return days
