"""The work per row, compiled: the engine asks about tens of millions."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit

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


@njit(cache=True)
def epistemic(
    pair: Array, tables: Array, covariates: tuple[Array, ...], columns: Array, to_ln: float,
    covariance: Array,
) -> Array:  # fmt: skip
    """The deviation from the tables of `Variance`. `columns` is the design, transposed."""
    count, fixed = len(covariates), len(columns)
    deviation = np.empty(len(pair))
    rest, variance = np.empty((fixed, _BLOCK)), np.empty(_BLOCK)
    for start in range(0, len(pair), _BLOCK):
        size = min(_BLOCK, len(pair) - start)
        for i in range(size):
            row = np.uint64(start + i)
            table = tables[np.uint32(pair[row])]
            # Written out, since a loop over three covariates costs more than their arithmetic.
            r, v = covariates[1][row], covariates[2][row]
            total = table[0, 0] + r * (2 * table[0, 1] + r * table[1, 1] + 2 * v * table[1, 2])
            total += v * (2 * table[0, 2] + v * table[2, 2])
            for c in range(fixed):
                at = np.uint32(count + c)
                rest[c, i] = table[0, at] + r * table[1, at] + v * table[2, at]
            if count > 3:
                d, last = covariates[-1][row], table[-1]
                total += d * (2 * (last[0] + r * last[1] + v * last[2]) + d * last[3])
                for c in range(fixed):
                    rest[c, i] += d * last[count + c]
            variance[i] = total
        for c in range(fixed):
            known, own = rest[c], columns[c, start : start + size]
            for i in range(size):
                known[i] = to_ln * own[i] - known[i]
        # Across a block of rows, the quadratic form vectorises.
        for c in range(fixed):
            for e in range(c + 1):
                factor, first, second = covariance[c, e] * (1 if c == e else 2), rest[c], rest[e]
                for i in range(size):
                    variance[i] += factor * first[i] * second[i]
        for i in range(size):
            deviation[start + i] = np.sqrt(max(variance[i], 0.0))
    return deviation
