"""The compiled loops: ruptures into lumps, into curves, and sums of shifted curves."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit

_WIDEST_DEVIATIONS = 7.0
_STEPS_PER_DEVIATION = 200
# Levels are summed this many at a time, so that the sums vectorise.
_LANES = 16


def curves_by_group(
    groups: tuple[Array, int],
    occurrence: tuple[Array, Array],
    motion: tuple[Array, Array],
    ln_levels: Array,
    truncation_level: float,
) -> Array:
    """Groups × rising levels: -ln of the probability that none of a group's rows exceeds.

    The pairs are each row's group and the number of groups; count and odds; ln median and σ.
    """
    group, size = groups
    curves, certain = np.zeros((size, len(ln_levels))), np.zeros((size, len(ln_levels) + 1))
    columns = (np.ascontiguousarray(values, float) for values in (*occurrence, *motion))
    table = _survival(truncation_level)
    _add_curves(curves, certain, group.astype(np.int64), *columns, ln_levels, *table)
    return np.asarray(curves + np.cumsum(certain[:, :0:-1], axis=1)[:, ::-1])


@lru_cache(maxsize=4)
def _survival(truncation_level: float) -> tuple[Array, float]:
    """The truncated normal's survival function from -reach to +reach, and that reach."""
    reach = min(max(truncation_level, 1e-6), _WIDEST_DEVIATIONS)
    values = ndtr(np.linspace(reach, -reach, math.ceil(2 * reach * _STEPS_PER_DEVIATION) + 1))
    return np.append((values - values[-1]) / (values[0] - values[-1]), 0.0), reach


@njit(cache=True, error_model="numpy")
def _add_curves(
    curves: Array, certain: Array, group: Array, count: Array, odds: Array, median: Array,
    sigma: Array, ln_levels: Array, table: Array, reach: float,
) -> None:  # fmt: skip
    """What a row adds to all levels under its reach goes once into `certain`, at the next level."""
    steps = len(table) - 2
    for row in range(len(group)):
        own, spread = curves[group[row]], max(sigma[row], 1e-6) * reach
        lowest, scale = median[row] - spread, steps / (2 * spread)
        level, end = 0, len(ln_levels)
        while level < end:
            middle = (level + end) // 2
            level, end = (middle + 1, end) if ln_levels[middle] < lowest else (level, middle)
        poissonian = True
        for times in range(odds.shape[1]):
            poissonian &= odds[row, times] == 0
        certain[group[row], level] += count[row] if poissonian else _exponent(odds[row], 1.0)
        while level < len(ln_levels):
            position = (ln_levels[level] - lowest) * scale
            if not position < steps:
                break
            step = np.uint32(position)
            chance = table[step] + (position - step) * (table[step + 1] - table[step])
            own[level] += count[row] * chance if poissonian else _exponent(odds[row], chance)
            level += 1


@njit(cache=True)
def _exponent(odds: Array, chance: float) -> float:
    """-ln Σ P(n occurrences) (1 - chance)ⁿ."""
    none, total = 0.0, 0.0
    for times in range(len(odds) - 1, -1, -1):
        none, total = none * (1 - chance) + odds[times], total + odds[times]
    return -math.log(max(none / total, 1e-16))


def lumped(traits: Array, share: Array, group: Array, tolerance: float) -> tuple[Array, Array]:
    """Each row's lump, and each lump's most central row. No lump spans two groups.

    `traits` is rows × (east, north, others), scaled so that a draw's shift differs between two
    rows by a variance of the distance between their places plus the squares of the others' gaps.
    Lumps are halved until each one's share times its deviation is within `tolerance`.
    """
    order = np.argsort(group, kind="stable")
    edges = np.flatnonzero(np.r_[True, np.diff(group[order]) != 0, True])
    lump, central = np.empty(len(order), np.int64), np.empty(len(order), np.int64)
    pending = np.empty((len(order), 2), np.int64)
    pending[: len(edges) - 1] = np.column_stack([edges[:-1], edges[1:]])
    size = _halve(traits, share + 1e-14, order, pending, len(edges) - 1, tolerance, lump, central)
    return lump, central[:size]


# Far apart, two places' terms are independent and differ no further.
_MOST_PLACE_VARIANCE = 0.12


@njit(cache=True, error_model="numpy")
def _halve(
    traits: Array, share: Array, order: Array, pending: Array, waiting: int, tolerance: float,
    lump: Array, central: Array,
) -> int:  # fmt: skip
    width, size = traits.shape[1], 0
    mean, spread = np.empty(width), np.empty(width)
    while waiting:
        waiting -= 1
        start, end = pending[waiting, 0], pending[waiting, 1]
        total, first = 0.0, traits[order[start]]
        for trait in range(width):
            mean[trait] = spread[trait] = 0.0
        for at in range(start, end):
            row = order[at]
            total += share[row]
            for trait in range(width):
                gap = traits[row, trait] - first[trait]
                mean[trait] += share[row] * gap
                spread[trait] += share[row] * gap * gap
        for trait in range(width):
            spread[trait] = max(spread[trait] / total - (mean[trait] / total) ** 2, 0.0)
            mean[trait] = first[trait] + mean[trait] / total
        variance = largest = min(math.sqrt(spread[0] + spread[1]), _MOST_PLACE_VARIANCE)
        widest = 0 if spread[0] >= spread[1] else 1
        for trait in range(2, width):
            variance += spread[trait]
            if spread[trait] > largest:
                widest, largest = trait, spread[trait]
        cut = start
        if total * math.sqrt(variance) > tolerance:
            for at in range(start, end):
                if traits[order[at], widest] < mean[widest]:
                    order[at], order[cut] = order[cut], order[at]
                    cut += 1
        if start < cut < end:
            pending[waiting, 1], pending[waiting + 1, 0], pending[waiting + 1, 1] = cut, cut, end
            waiting += 2
            continue
        nearest = np.inf
        for at in range(start, end):
            row = order[at]
            lump[row] = size
            gap = 0.0
            for trait in range(width):
                gap += (traits[row, trait] - mean[trait]) ** 2
                if trait == 1:
                    gap = math.sqrt(gap)
            if gap < nearest:
                nearest, central[size] = gap, row
        size += 1
    return size


def shifted_sums(
    tables: Array, positions: Array, shifts: tuple[Array, Array], samples: tuple[Array, Array],
    members: tuple[Array, Array],
) -> Array:  # fmt: skip
    """Samples × levels: the sum of the lumps' curves, each moved to higher motions by its shift.

    `tables` is lumps × evenly spaced ln motions, and `positions` has the levels' places on it.
    All is in its steps. With `shifts` = (own, slope) and `samples` = (draw, common), lump i moves
    by own[i, draw[j]] + slope[i] common[j] in sample j. With `members` = (source_set, has), it
    counts there only if has[source_set[i], j].
    """
    (own, slope), (draw, common), (source_set, has) = shifts, samples, members
    padded = np.pad(positions, (0, -len(positions) % _LANES), "edge").reshape(-1, _LANES)
    sums = np.zeros((len(padded), len(draw), _LANES), np.float32)
    numbers = (np.ascontiguousarray(values, np.float32) for values in (own, slope, common))
    indices = (np.ascontiguousarray(values, np.uint32) for values in (draw, source_set))
    _add_shifted(sums, tables, padded, *numbers, *indices, np.ascontiguousarray(has, bool))
    return np.hstack(tuple(sums))[:, : len(positions)]


@njit(cache=True, fastmath=True)
def _add_shifted(
    sums: Array, tables: Array, positions: Array, own: Array, slope: Array, common: Array,
    draw: Array, source_set: Array, has: Array,
) -> None:  # fmt: skip
    last = tables.shape[1] - 1
    moved = np.empty((2 * last + 2, _LANES), np.float32)
    shift = np.empty(len(draw), np.float32)
    for lump in range(len(tables)):
        table, counts = tables[lump], has[source_set[lump]]
        low, high = np.float32(last), np.float32(-last)
        for j in range(len(draw)):
            value = own[lump, draw[j]] + slope[lump] * common[j]
            shift[j] = value = min(max(value, np.float32(-last)), np.float32(last))
            low, high = min(low, value), max(high, value)
        least = math.floor(low)
        for block in range(len(positions)):
            # The curve at these levels for each whole shift, so that a sample reads two rows.
            for step in range(math.floor(high) - least + 2):
                for lane in range(_LANES):
                    position = min(max(positions[block, lane] - (least + step), 0.0), last - 1e-6)
                    at = np.uint32(position)
                    moved[step, lane] = table[at] + (position - at) * (table[at + 1] - table[at])
            total = sums[block]
            for j in range(len(draw)):
                if counts[j]:
                    place = shift[j] - np.float32(least)
                    at = np.uint32(place)
                    part = place - np.float32(at)
                    for lane in range(_LANES):
                        before = moved[at, lane]
                        total[j, lane] += before + part * (moved[at + 1, lane] - before)
