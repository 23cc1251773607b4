"""Errors of the records themselves, which are no part of any ground motion."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array

_SILENT = 100.0


@dataclass(frozen=True, eq=False)
class Noise:
    """Per record, deviations in ln units: its own, and those shared by its station and its event.

    They are zero for a sound record. A faulty one has them, and so has a period that was filled
    in from others. They weaken what the record says, and never enter a prediction's τ or φ.
    """

    record: Array
    station: Array
    event: Array

    @classmethod
    def none(cls, count: int) -> "Noise":
        return cls(*np.zeros((3, count)))

    @property
    def table(self) -> Array:
        """The three deviations × records."""
        return np.array([self.record, self.station, self.event])

    @property
    def variance(self) -> Array:
        return self.record**2 + self.station**2 + self.event**2

    def take(self, records: Array) -> "Noise":
        return Noise(*self.table[:, records])

    def spread(self, records: Array, count: int) -> "Noise":
        """As the noise of these `records` among `count`, the others having none."""
        table = np.zeros((3, count))
        table[:, records] = self.table
        return Noise(*table)

    def silencing(self, records: Array) -> "Noise":
        """With so much at these records that they tell nothing."""
        table = self.table
        table[0, records] = _SILENT
        return Noise(*table)

    def draw(self, event: Array, station: Array, rng: np.random.Generator) -> Array:
        """One value for each record, given the indices of their events and stations."""
        own, by_station, by_event = rng.standard_normal((3, len(event)))
        return self.record * own + self.station * by_station[station] + self.event * by_event[event]


@dataclass(frozen=True, eq=False)
class Filled:
    """Records of the dataset that lack an IMT, and what their other IMTs say of it.

    `response` stands for the ln motion less the form's anchor, to within the records' `Noise`.
    """

    records: Array
    response: Array
