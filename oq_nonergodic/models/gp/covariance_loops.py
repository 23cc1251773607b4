"""The compiled loops over pairs of records behind `covariance`."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit


@njit(cache=True, fastmath=True)
def scatter(index: Array, vectors: Array, sums: Array) -> Array:
    for i in range(len(index)):
        for column in range(vectors.shape[1]):
            sums[index[i], column] += vectors[i, column]
    return sums


@njit(cache=True, fastmath=True)
def station_sums(starts: Array, weights: Array, vectors: Array, sums: Array) -> None:
    """Overwrites `sums`. With records in order of station, this is four times a scatter's speed."""
    for station in range(len(sums)):
        total = sums[station]
        total[:] = 0.0
        for i in range(starts[station], starts[station + 1]):
            weight, vector = weights[i], vectors[i]
            for column in range(len(total)):
                total[column] += weight * vector[column]


@njit(cache=True, fastmath=True)
def times_at_one_station(
    order: Array, event: Array, station: Array, events: Array, vectors: Array
) -> Array:
    product, first = np.zeros_like(vectors), 0
    for position, i in enumerate(order):
        if station[i] != station[order[first]]:
            first = position
        for j in order[first:]:
            if station[j] != station[i]:
                break
            for column in range(vectors.shape[1]):
                product[i, column] += events[event[i], event[j]] * vectors[j, column]
    return product


@njit(cache=True, fastmath=True)
def add_product(
    matrix: Array, starts: Array, station: Array, events: Array, stations: Array, scale: Array
) -> None:
    for a in range(len(events)):
        first = starts[a]
        from_event, later = (np.repeat(events[a], np.diff(starts)) * scale)[first:], station[first:]
        for i in range(first, starts[a + 1]):
            row, kernel, own = matrix[i, first:], stations[station[i]], scale[i]
            for j in range(len(later)):
                row[j] += own * from_event[j] * kernel[later[j]]


@njit(cache=True, fastmath=True)
def product_sums(
    records: tuple[Array, ...], by_event: tuple[Array, ...], by_station: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Traces and vectors for K, for K times event distance, and for K times station distance."""
    inverse, weights, scale = records
    starts, events, event_km = by_event
    station, stations, station_km = by_station
    traces, vectors = np.zeros(3), np.zeros((3, len(station)))
    for a in range(len(events)):
        from_event = np.repeat(events[a], np.diff(starts)) * scale
        event_gap = np.repeat(event_km[a], np.diff(starts))
        for i in range(starts[a], starts[a + 1]):
            row, kernel, gaps = inverse[i], stations[station[i]], station_km[station[i]]
            t0 = t1 = t2 = v0 = v1 = v2 = 0.0
            for j in range(len(station)):
                k, gap = from_event[j] * kernel[station[j]], gaps[station[j]]
                t, v = k * row[j], k * weights[j]
                t0, t1, t2 = t0 + t, t1 + t * event_gap[j], t2 + t * gap
                v0, v1, v2 = v0 + v, v1 + v * event_gap[j], v2 + v * gap
            for position, (t, v) in enumerate(((t0, v0), (t1, v1), (t2, v2))):
                traces[position] += scale[i] * t
                vectors[position, i] = scale[i] * v
    return traces, vectors


@njit(cache=True)
def mirror(matrix: Array) -> None:
    """Copies the upper triangle to the lower one, in blocks that fit the processor's cache."""
    for top in range(0, len(matrix), 32):
        for left in range(0, top + 1, 32):
            for i in range(top, min(top + 32, len(matrix))):
                for j in range(left, min(left + 32, i)):
                    matrix[i, j] = matrix[j, i]
