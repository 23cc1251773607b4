"""The records' covariance, as a sum of parts (Lavrentiadis et al., equation 27).

Each part can add itself to a matrix's upper triangle, multiply vectors without one, and give what
the likelihood's gradient needs: for each of its parameters θ, with K' = ∂K/∂θ (∂K/∂ ln θ unless θ
is a slope), the trace of K⁻¹K' and the vector K'α.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix, diags, hstack

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp import covariance_loops as loops
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.noise import Noise
from oq_nonergodic.models.gp.terms import (
    CONSTANT,
    IDENTITY,
    RAY,
    RECORD,
    TAKE_OFF,
    Prior,
    TermKind,
)
from oq_nonergodic.spatial.places import distances

Derivatives = Iterator[tuple[str, float, Array]]


class Part(Protocol):
    term: TermKind

    def add_to(self, matrix: Array) -> None: ...

    def times(self, vectors: Array) -> Array: ...

    def trace(self) -> float: ...

    def derivatives(self, inverse: Array, weights: Array) -> Derivatives: ...


def parts(layout: RecordLayout, prior: Prior) -> list[Part]:
    tables = _StationTables(layout, prior)
    found: list[Part] = []
    for term in prior.terms:
        if term.aleatory:
            found.append(_WithinEvent(term, layout, prior))
        elif term.stations == RAY:
            found.append(_Cells(term, layout, prior))
        else:
            found.append(_Product(term, layout, prior, tables))
    # The records' own errors go with the remainder, so an epistemic prior is without them.
    return found + noise_parts(layout) if "remainder" in prior.values else found


def noise_parts(layout: RecordLayout) -> list[Part]:
    """The part for the records' own errors, if they have any."""
    return [_Noise(layout, layout.noise)] if layout.noise and layout.noise.table.any() else []


def upper(summed: list[Part], size: int, dtype: type = float) -> Array:
    """The matrix, right only on and above its diagonal, which is all that a factorization reads."""
    matrix: Array = np.zeros((size, size), dtype)
    for part in summed:
        part.add_to(matrix)
    return matrix


def dense(summed: list[Part], size: int) -> Array:
    matrix = upper(summed, size)
    loops.mirror(matrix)
    return matrix


class _StationTables(dict[str, Array]):
    """Stations × stations, made on first use and shared by the terms that have that kernel."""

    def __init__(self, layout: RecordLayout, prior: Prior) -> None:
        self._layout, self._prior = layout, prior

    def __missing__(self, kernel: str) -> Array:
        self[kernel] = self._layout.station_kernel(self._prior, kernel, self._layout.stations)
        return self[kernel]


class _Product:
    """An epistemic term: an event kernel times a station kernel."""

    def __init__(self, term: TermKind, layout: RecordLayout, prior: Prior, tables: _StationTables):
        self.term, self._layout, self._prior, self._tables = term, layout, prior, tables
        self._scale = prior.scale(term, layout.rows)
        self._event_km = distances(layout.events_km, layout.events_km)
        self._events = (
            np.ones_like(self._event_km)
            if term.events == CONSTANT
            else prior.exponential(term.events, self._event_km)
        )

    def add_to(self, matrix: Array) -> None:
        layout, stations = self._layout, self._tables[self.term.stations]
        loops.add_product(
            matrix, layout.event_starts, layout.station, self._events, stations, self._scale
        )

    def trace(self) -> float:
        return float(self._scale @ self._scale)

    def times(self, vectors: Array) -> Array:
        layout, kernel = self._layout, self.term.stations
        scaled = np.ascontiguousarray(self._scale[:, None] * vectors)
        if kernel == CONSTANT:
            product = (self._events @ _sums(layout.event, self._events, scaled))[layout.event]
        elif self.term.events == CONSTANT:
            sums = _sums(layout.station, layout.stations.km, scaled)
            product = (sums if kernel == IDENTITY else self._tables[kernel] @ sums)[layout.station]
        elif kernel == IDENTITY:
            order = np.argsort(layout.station, kind="stable")
            product = loops.times_at_one_station(
                order, layout.event, layout.station, self._events, scaled
            )
        else:
            product = self._times_over_both(scaled)
        return self._scale[:, None] * product

    def _times_over_both(self, vectors: Array) -> Array:
        layout, table = self._layout, self._tables[self.term.stations]
        order = np.argsort(layout.station, kind="stable")
        starts = np.searchsorted(layout.station[order], np.arange(len(table) + 1))
        events, by_station = layout.event[order], vectors[order]
        product, sums = np.empty_like(vectors), np.empty((len(table), vectors.shape[1]))
        for kernel_row, (first, end) in zip(
            self._events, pairwise(layout.event_starts), strict=True
        ):
            loops.station_sums(starts, kernel_row[events], by_station, sums)
            product[first:end] = table[layout.station[first:end]] @ sums
        return product

    def derivatives(self, inverse: Array, weights: Array) -> Derivatives:
        layout, term = self._layout, self.term
        traces, vectors = loops.product_sums(
            (inverse, weights, self._scale),
            (layout.event_starts, self._events, self._event_km),
            (layout.station, self._tables[term.stations], distances(*[layout.stations.km] * 2)),
        )
        yield term.name, 2 * traces[0], 2 * vectors[0]
        for position, kernel in enumerate((term.events, term.stations), start=1):
            if kernel in term.ranges:
                range_km = self._prior.values[kernel]
                yield kernel, traces[position] / range_km, vectors[position] / range_km


class _WithinEvent:
    """An aleatory term, which is zero between events."""

    def __init__(self, term: TermKind, layout: RecordLayout, prior: Prior) -> None:
        self.term, self._layout, self._prior, pairs = term, layout, prior, layout.pairs
        self._scale = prior.scale(term, layout.rows)
        self._values = self._scale[pairs.row] * self._scale[pairs.column]
        if term.stations == RECORD:
            self._values *= pairs.row == pairs.column
        elif term.stations == TAKE_OFF:
            self._values *= prior.take_off_kernel(pairs.take_off_chord)
        elif term.stations != CONSTANT:
            self._values *= prior.exponential(term.stations, pairs.distance_km)

    def sparse(self, factor: Array | None = None) -> csr_matrix:
        pairs, values = self._layout.pairs, self._values
        return csr_matrix(
            (values if factor is None else values * factor, pairs.column, pairs.starts)
        )

    def add_to(self, matrix: Array) -> None:
        matrix[self._layout.pairs.row, self._layout.pairs.column] += self._values

    def trace(self) -> float:
        return float(self._scale @ self._scale)

    def times(self, vectors: Array) -> Array:
        return self.sparse() @ vectors

    def derivatives(self, inverse: Array, weights: Array) -> Derivatives:
        pairs, term, values = self._layout.pairs, self.term, self._prior.values
        factors = {term.name: np.array(2.0)}
        factors |= {name: pairs.distance_km / values[name] for name in term.ranges}
        if term.slope in values:
            ramp = self._layout.rows.ramp(term.slope)
            factors[term.slope] = ramp[pairs.row] + ramp[pairs.column]
        products = inverse[pairs.row, pairs.column] * self._values
        for name, factor in factors.items():
            yield name, float(np.sum(products * factor)), self.sparse(factor) @ weights


def aleatory_blocks(layout: RecordLayout, prior: Prior) -> list[Array]:
    """The aleatory covariance of each event's records."""
    terms, starts = [term for term in prior.terms if term.aleatory], layout.event_starts
    # Event by event, since the table of all pairs of a dense network is large.
    events = (layout.take(np.arange(*span)) for span in pairwise(starts))
    return [dense([_WithinEvent(t, event, prior) for t in terms], len(event)) for event in events]


class _Cells:
    """Attenuation along the ray: ΔR κ ΔRᵀ (Lavrentiadis et al., equation 29)."""

    def __init__(self, term: TermKind, layout: RecordLayout, prior: Prior) -> None:
        self.term, self._prior = term, prior
        centres, self._lengths = layout.rays
        self._cell_km = distances(centres, centres)
        self._cells = prior.cell_covariance(self._cell_km)

    def add_to(self, matrix: Array) -> None:
        along = np.ascontiguousarray((self._lengths @ self._cells).T)
        for start in range(0, len(matrix), 512):
            matrix[start : start + 512] += self._lengths[start : start + 512] @ along

    def trace(self) -> float:
        return float((self._lengths.T @ self._lengths).multiply(self._cells).sum())

    def times(self, vectors: Array) -> Array:
        return self._lengths @ (self._cells @ (self._lengths.T @ vectors))

    def derivatives(self, inverse: Array, weights: Array) -> Derivatives:
        values, lengths = self._prior.values, self._lengths
        independent = values["cells_independent"] ** 2 * np.eye(len(self._cells))
        smooth = self._cells - independent
        projected = lengths.T @ (lengths.T @ inverse).T
        for name, change in {
            "cells": 2 * smooth,
            "cells_independent": 2 * independent,
            "cell_range_km": smooth * self._cell_km / values["cell_range_km"],
        }.items():
            yield (
                name,
                float(np.sum(projected * change)),
                lengths @ (change @ (lengths.T @ weights)),
            )


class _Noise:
    """The records' own errors, as F Fᵀ with a column of F for each record, station and event."""

    term = TermKind("noise", IDENTITY, RECORD)

    def __init__(self, layout: RecordLayout, noise: Noise) -> None:
        shared = layout.members("station", noise.station), layout.members("event", noise.event)
        self._factor = hstack([diags(noise.record), *shared], format="csr")
        self._factor.eliminate_zeros()

    def add_to(self, matrix: Array) -> None:
        entries = (self._factor @ self._factor.T).tocoo()
        matrix[entries.row, entries.col] += entries.data

    def trace(self) -> float:
        return float(self._factor.data @ self._factor.data)

    def times(self, vectors: Array) -> Array:
        return self._factor @ (self._factor.T @ vectors)

    def derivatives(self, inverse: Array, weights: Array) -> Derivatives:
        return iter(())


def _sums(index: Array, groups: Array, vectors: Array) -> Array:
    """The sum of the rows of `vectors` in each of `groups`."""
    return loops.scatter(index, vectors, np.zeros((len(groups), vectors.shape[1])))
