"""Spectra as a mix of independent scalar fields, in single precision for speed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.structures import kernel
from oq_nonergodic.simulation.components import streams
from oq_nonergodic.simulation.vecchia import Places


class ScalarFields(Protocol):
    """Zero-mean fields, independent of each other."""

    @property
    def count(self) -> int: ...

    def variance(self) -> Array | float:
        """Fields × rows, or a constant."""
        ...

    def covariance(self, rows: Array, columns: Array) -> Array:
        """Fields × rows × columns; the first axis has length one if all fields share it."""
        ...

    def draw(self, rng: np.random.Generator, out: Array) -> None:
        """Fill `out`, which is fields × rows × draws."""
        ...


@dataclass(frozen=True, eq=False)
class StationaryFields:
    """Unit fields; a range of zero makes them white."""

    places: Places
    practical_range_km: float
    count: int

    def variance(self) -> float:
        return 1.0

    def covariance(self, rows: Array, columns: Array) -> Array:
        return kernel(self.places.distances(rows, columns), self.practical_range_km)[None]

    def draw(self, rng: np.random.Generator, out: Array) -> None:
        if self.practical_range_km:
            out[:] = self.places.draw(self.practical_range_km, 1.0, rng, self.count, out.shape[2])
            return
        # Most of the numbers drawn are these, so they go straight into place.
        rng.standard_normal(dtype=np.float32, out=out)
        repeats, firsts = self._repeats
        out[:, repeats] = out[:, firsts]

    @cached_property
    def _repeats(self) -> tuple[Array, Array]:
        """The rows whose place is that of an earlier row, and those earlier rows."""
        _, first, place = np.unique(self.places.point, return_index=True, return_inverse=True)
        repeats = np.flatnonzero(first[place] != np.arange(len(place)))
        return repeats, first[place[repeats]]


@dataclass(frozen=True, eq=False)
class Mixture:
    """A component: at row r, `shift` plus `scale` times `mixing[kind[r]]` times the fields.

    `shift` and `scale` are IMTs × rows. Nearly all rows are of kind 0; each calibration station
    has a kind of its own.
    """

    shift: Array
    scale: Array
    mixing: Array
    kind: Array
    fields: Sequence[ScalarFields]

    def mean(self) -> Array:
        return self.shift

    def variance(self) -> Array:
        variances = np.empty((self.mixing.shape[2], len(self.kind), 1))
        for fields, block in self._blocks:
            variances[block, :, 0] = fields.variance()
        return np.asarray(self.scale**2 * _mixed(self.mixing**2, self.kind, variances)[:, :, 0])

    def covariance(self, rows: Array, imt: Array, row: Array) -> Array:
        stations, station = np.unique(row, return_inverse=True)
        cells = self.mixing[self.kind[row], imt].T * self.scale[imt, row]
        with_cells = np.empty((len(cells), len(rows), len(row)))
        for fields, block in self._blocks:
            if fields.count:
                between = fields.covariance(rows, stations)[:, :, station]
                np.multiply(between, cells[block, None], out=with_cells[block])
        covariance = _mixed(self.mixing, self.kind[rows], with_cells)
        covariance *= self.scale[:, rows, None]
        return covariance

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        values = np.empty((self.mixing.shape[2], len(self.kind), draws), np.float32)
        for (fields, block), own in zip(self._blocks, streams(rng, len(self.fields)), strict=True):
            if fields.count:
                fields.draw(own, values[block])
        mixed = _mixed(self.mixing.astype(np.float32), self.kind, values)
        mixed *= self.scale.astype(np.float32)[:, :, None]
        return mixed

    @cached_property
    def _blocks(self) -> list[tuple[ScalarFields, slice]]:
        stops = np.cumsum([fields.count for fields in self.fields])
        return [
            (f, slice(stop - f.count, stop)) for f, stop in zip(self.fields, stops, strict=True)
        ]


def _mixed(mixing: Array, kind: Array, values: Array) -> Array:
    """From fields × rows × anything to IMTs × rows × the same."""
    mixed = np.tensordot(mixing[0], values, 1)
    own = np.flatnonzero(kind)
    mixed[:, own] = (mixing[kind[own]] @ values[:, own].transpose(1, 0, 2)).transpose(1, 0, 2)
    return mixed
