"""Rates of exceedance, summed in one compiled pass from a table of the engine's distribution."""

import math
from functools import lru_cache

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit

# Past this many deviations, the normal distribution is 0 or 1 in double precision.
_WIDEST = 8.5
_STEPS_PER_DEVIATION = 200


@lru_cache(maxsize=4)
def survival_table(truncation_level: float) -> tuple[Array, float]:
    """A parabola for each step from -reach to +reach deviations, and that reach.

    The steps end where the distribution is truncated, so that no parabola has to follow a kink.
    """
    from openquake.hazardlib.stats import ndtr, truncnorm_sf

    reach = min(truncation_level, _WIDEST)
    steps = math.ceil(2 * reach * _STEPS_PER_DEVIATION)
    values = truncnorm_sf(ndtr(truncation_level), np.linspace(-reach, reach, 2 * steps + 1))
    start, middle, end = values[:-1:2], values[1::2], values[2::2]
    curvature = 2 * (start - 2 * middle + end)
    return np.column_stack([start, end - start - curvature, curvature]), reach


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def add_exceedances(
    rates: Array, site: Array, weight: Array, mean: Array, sigma: Array, ln_levels: Array,
    table: Array, reach: float,
) -> None:  # fmt: skip
    """Adds each row's `weight` × probability to `rates`, which is IMTs × sites × rising levels.

    The order of the sums and their rounding are the engine's.
    """
    steps = len(table)
    per_deviation = steps / (2 * reach)
    for m in range(len(rates)):
        levels = ln_levels[m]
        for row in range(len(site)):
            own, scale = rates[m, np.uint32(site[row])], per_deviation / sigma[m, row]
            origin, row_weight = steps / 2 - mean[m, row] * scale, weight[row]
            if not np.isfinite(origin):
                own[:] = np.nan
                continue
            for level in range(len(levels)):
                position = max(origin + levels[level] * scale, 0.0)
                if position >= steps:
                    break
                step = np.uint32(position)
                part = position - step
                probability = table[step, 0] + part * (table[step, 1] + part * table[step, 2])
                own[level] += row_weight * np.float32(probability)


@njit(cache=True)
def grouped(rows: Array, group: Array) -> Array:
    """The rows sorted by their small group number, and otherwise in their order."""
    starts = np.zeros(group.max() + 2, np.int64)
    for row in rows:
        starts[group[row] + 1] += 1
    starts, order = np.cumsum(starts), np.empty_like(rows)
    for row in rows:
        order[starts[group[row]]] = row
        starts[group[row]] += 1
    return order
