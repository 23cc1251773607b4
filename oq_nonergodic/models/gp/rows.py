"""The work per row, compiled: the engine asks about tens of millions."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit
from oq_nonergodic.models.gp.variance_loops import CELLS, SITE, SOURCE, SPREADING, VS30

_BLOCK = 256


@njit(cache=True, fastmath=True)
def pair_terms(
    event: Array, site: Array, by_event: Array, by_site: Array, site_term: bool
) -> Array:
    """From the vectors of `Surface`: each pair's constant, and its factors of the covariates."""
    terms = np.zeros((len(event), 3))
    for pair in range(len(event)):
        source, place = by_event[event[pair]], by_site[site[pair]]
        path = source.dtype.type(0)
        for j in range(2, len(source)):
            path += source[np.uint32(j)] * place[np.uint32(j)]
        terms[pair, 0], terms[pair, 1] = path + source[0], source[1]
        if site_term:
            terms[pair, 0] += place[0]
            terms[pair, 2] = place[1]
    return terms


@njit(cache=True)
def add_terms(median: Array, pair: Array, terms: Array, ln_distance: Array, ln_vs30: Array) -> None:
    for row in range(len(median)):
        own = terms[pair[row]]
        median[row] += own[0] + own[1] * ln_distance[row] + own[2] * ln_vs30[row]


@njit(cache=True, fastmath=True, error_model="numpy")
def epistemic(
    slots: tuple[Array, ...], tabled: tuple[Array, ...], covariates: tuple[Array, ...],
    columns: Array, whitener: Array,
) -> Array:  # fmt: skip
    """The deviation from the tables of `Variance`. `columns` is the design, transposed."""
    pair, pair_site, corner, table_row, detail_row = slots
    tables, weights, detail, priors = tabled
    factor, ln_distance, ln_vs30, distance = covariates
    fixed, (parts, width) = len(columns), tables.shape[1:]
    flat, mixed = tables.reshape(len(tables), -1), np.empty(parts * width, np.float32)
    table = mixed.reshape(parts, width)
    deviation, whitened = np.empty(len(pair)), np.empty((fixed, _BLOCK + 8))
    for start in range(0, len(pair), _BLOCK):
        size = min(_BLOCK, len(pair) - start)
        for c in range(fixed):
            own = whitened[c]
            own.fill(0.0)
            for e in range(c, fixed):
                entry, column = whitener[c, e], columns[e, start : start + size]
                for i in range(size):
                    own[i] += entry * column[i]
        for i in range(size):
            row = np.uint32(start + i)
            ends = np.uint32(pair[row])
            site = np.uint32(pair_site[ends])
            n0 = np.uint32(table_row[np.uint32(corner[ends, 0])])
            n1 = np.uint32(table_row[np.uint32(corner[ends, 1])])
            n2 = np.uint32(table_row[np.uint32(corner[ends, 2])])
            w0, w1 = np.float32(weights[site, 0]), np.float32(weights[site, 1])
            w2 = np.float32(weights[site, 2])
            for j in range(len(mixed)):
                mixed[j] = w0 * flat[n0, j] + w1 * flat[n1, j] + w2 * flat[n2, j]
            s, r, v = factor[row], factor[row] * ln_distance[row], ln_vs30[row]
            d, last = (distance[row], CELLS) if parts > CELLS else (0.0, VS30)
            total = 0.0
            for c in range(fixed):
                rest = whitened[c, i] - (
                    s * table[SOURCE, c] + r * table[SPREADING, c] + table[SITE, c]
                    + v * table[VS30, c] + d * table[last, c]
                )  # fmt: skip
                total += rest * rest
            for part, z in ((SOURCE, s), (SPREADING, r), (SITE, 1.0), (VS30, v), (last, d)):
                at = np.uint32(fixed)
                total -= z * (
                    s * table[part, at] + r * table[part, at + 1] + table[part, at + 2]
                    + v * table[part, at + 3] + d * table[part, at + last]
                )  # fmt: skip
            total += s * s * priors[SOURCE] + r * r * priors[SPREADING]
            total += priors[SITE] + v * v * priors[VS30]
            missed, depth = np.uint32(detail_row[site]), s * s * max(table[SOURCE, fixed], 0.0)
            total -= depth * detail[missed, 0] + 2 * np.sqrt(depth) * detail[missed, 1]
            deviation[row] = np.sqrt(max(total - detail[missed, 2], 0.0))
    return deviation
