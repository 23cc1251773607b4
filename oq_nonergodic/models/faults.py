"""The records that a fit found faulty."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.display import counted, frame, short_repr
from oq_nonergodic.common.output import write_csv

if TYPE_CHECKING:
    from pandas import DataFrame

# What a fault belongs to, in the order of the fields of `gp.noise.Noise`.
RECORD, STATION, EVENT = KINDS = ("record", "station", "event")


@dataclass(frozen=True, eq=False, repr=False)
class Faults:
    """One row per record. `kind` says whether the fault is its own, its station's or its event's.

    `factor` is the motion over what the other records predict, and `z` the same miss in standard
    deviations. `imts` names those affected. `weight` is what the miss keeps of its influence.
    """

    kind: Array
    event_id: Array
    station_id: Array
    imts: Array
    factor: Array
    z: Array
    weight: Array
    cause: Array

    def __len__(self) -> int:
        return len(self.kind)

    def __repr__(self) -> str:
        return short_repr(self, self.describe())

    @property
    def columns(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def followed_by(self, later: Faults) -> Faults:
        pairs = zip(self.columns.values(), later.columns.values(), strict=True)
        return Faults(*map(np.concatenate, pairs))

    def to_frame(self) -> DataFrame:
        """The table, with one row per record."""
        return frame(self.columns)

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """The same table as a file."""
        rows = zip(*(values.tolist() for values in self.columns.values()), strict=True)
        write_csv(path, list(self.columns), rows)

    def entries(self) -> list[dict[str, str | float]]:
        """One for each fault, so that a station's or an event's stands for all its records."""
        merged: dict[tuple[object, ...], dict[str, str | float]] = {}
        counts: Counter[tuple[object, ...]] = Counter()
        for number, cells in enumerate(
            zip(*(v.tolist() for v in self.columns.values()), strict=True)
        ):
            row = dict(zip(self.columns, cells, strict=True))
            if row["kind"] != RECORD:
                row["event_id" if row["kind"] == STATION else "station_id"] = ""
            key = (number,) if row["kind"] == RECORD else tuple(row.values())[:5]
            counts[key] += 1
            merged.setdefault(key, row)
        return [row | {"records": counts[key]} for key, row in merged.items()]

    def counts(self) -> dict[str, int]:
        """Of all the records, and of the stations and events that are faulty as a whole."""
        return {
            "records": len(self),
            "stations": len(set(self.station_id[self.kind == STATION])),
            "events": len(set(self.event_id[self.kind == EVENT])),
        }

    def describe(self) -> str:
        """Such as `31 records, with 2 stations and 1 event`."""
        counts = self.counts()
        groups = [counted(counts[f"{k}s"], k) for k in (STATION, EVENT) if counts[f"{k}s"]]
        return counted(len(self), RECORD) + (f", with {' and '.join(groups)}" if groups else "")

    def summary(self) -> dict[str, object]:
        """Its entry in `info`."""
        return {**self.counts(), "listed": self.entries()}
