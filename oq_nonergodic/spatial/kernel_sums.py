"""Exponential kernels between many places and some stations, compiled.

The compiler does not vectorise the library's exp, so it is written out here, as accurately.
"""

import math

import numpy as np
from scipy.sparse import csr_matrix

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit

_BLOCK = 64
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel_sums(places_km: Array, stations_km: Array, range_km: float, table: csr_matrix) -> Array:
    """Places × columns: exp(-distance / range) times a table of stations × columns."""
    sums = np.empty((len(places_km), table.shape[1]))
    ends = (np.ascontiguousarray(km, float) for km in (places_km, stations_km))
    _sums(*ends, float(range_km), table.indptr, table.indices, table.data, sums)
    return sums


@njit(**_OPTIONS)
def _sums(
    places: Array, stations: Array, range_km: float, starts: Array, columns: Array,
    entries: Array, sums: Array,
) -> None:  # fmt: skip
    east, north, kernel = np.zeros(_BLOCK), np.zeros(_BLOCK), np.empty(_BLOCK)
    totals = np.empty((sums.shape[1], _BLOCK))
    for start in range(0, len(places), _BLOCK):
        size = min(_BLOCK, len(places) - start)
        for i in range(size):
            east[i], north[i] = places[start + i, 0], places[start + i, 1]
        totals.fill(0.0)
        for station in range(len(stations)):
            x, y = stations[station, 0], stations[station, 1]
            for i in range(size):
                kernel[i] = _decay(
                    np.sqrt((east[i] - x) ** 2 + (north[i] - y) ** 2) * (1 / range_km)
                )
            for entry in range(starts[station], starts[station + 1]):
                column, weight = np.uint32(columns[entry]), entries[entry]
                for i in range(size):
                    totals[column, i] += weight * kernel[i]
        for i in range(size):
            for j in range(len(totals)):
                sums[start + i, j] = totals[j, i]


@njit(forceinline=True, **_OPTIONS)
def _decay(ranges: float) -> float:
    """exp(-ranges): a power of two times a Taylor series. Past 300 it stays at 1e-130."""
    ranges = ranges if ranges < 300.0 else 300.0
    halvings = np.rint(ranges * (1 / math.log(2)))
    rest, total = halvings * math.log(2) - ranges, 0.0
    for coefficient in _TAYLOR:
        total = total * rest + coefficient
    return total * np.int64((1023 - np.int32(halvings)) << 52).view(np.float64)
