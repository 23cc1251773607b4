"""The compiled loops behind the tables of `variance`."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit

# The parts of the terms, in the order of the tables.
SOURCE, SPREADING, SITE, VS30, CELLS = range(5)


@njit(cache=True, fastmath=True)
def event_products(inverse: Array, weights: Array, starts: Array) -> Array:
    """Sites × events × events: one triangle of Σ w_i K⁻¹_ij w_j, with half of its diagonal."""
    events, sites = len(starts) - 1, weights.shape[1]
    products = np.zeros((sites, events, events))
    inner, block = np.empty(sites), np.empty(sites)
    for a in range(events):
        for b in range(a + 1):
            block[:] = 0.0
            for i in range(starts[a], starts[a + 1]):
                inner[:] = 0.0
                for j in range(starts[b], starts[b + 1]):
                    entry, other = inverse[i, j], weights[j]
                    for site in range(sites):
                        inner[site] += entry * other[site]
                own = weights[i]
                for site in range(sites):
                    block[site] += own[site] * inner[site]
            for site in range(sites):
                products[site, a, b] = block[site] / 2 if a == b else block[site]
    return products


@njit(cache=True, fastmath=True)
def event_sums(columns: Array, weights: Array, starts: Array) -> Array:
    """Sites × events × columns: the weighted sum over each event's records."""
    sums = np.zeros((weights.shape[1], len(starts) - 1, columns.shape[1]))
    for site in range(weights.shape[1]):
        for a in range(len(starts) - 1):
            total = sums[site, a]
            for i in range(starts[a], starts[a + 1]):
                weight, row = weights[i, site], columns[i]
                for column in range(len(row)):
                    total[column] += weight * row[column]
    return sums


@njit(cache=True, fastmath=True)
def source_features(
    kernels: Array, kernel_row: Array, number: Array, present: Array, bases: Array, spreading: Array
) -> tuple[Array, Array]:
    """ψ for each source in each neighbourhood, and ψ times that one's table of spreading."""
    features = np.zeros((len(number), bases.shape[2]))
    products = np.zeros((len(number), spreading.shape[2]))
    for source, local in enumerate(number):
        for a in np.flatnonzero(present[local]):
            _add_scaled(features[source], kernels[kernel_row[source], a], bases[local, a])
        for feature, value in enumerate(features[source]):
            _add_scaled(products[source], value, spreading[local, feature])
    return features, products


@njit(cache=True, fastmath=True)
def contract(
    order: Array,
    site: Array,
    source: Array,
    inputs: tuple[Array, ...],
    fixed: int,
    tables: Array,
) -> None:
    """Fills in `Variance.pair_tables`, from the sites' tables and the sources' features."""
    site_tables, features, spreading = inputs
    rank = features.shape[1]
    path, psi = np.empty(site_tables.shape[2], np.float32), np.empty(rank, np.float32)
    for pair in order:
        table, out, slope = site_tables[site[pair]], tables[pair], spreading[source[pair]]
        for i in range(rank):
            psi[i] = features[source[pair], i]
        _combine(path, psi, table)
        own, vs30, explained = table[rank], table[rank + 1], out[:, fixed:]
        explained[SOURCE, SOURCE] = _dot(psi, path)
        explained[SPREADING, SPREADING] = _dot(psi, slope)
        for column in range(fixed):
            out[SPREADING, column] = slope[rank + column]
        for part, row in ((SOURCE, path), (SITE, own), (VS30, vs30)):
            explained[part, SPREADING] = explained[SPREADING, part] = _dot(psi, row[rank + 2 :])
            explained[part, SITE] = explained[SITE, part] = row[rank]
            explained[part, VS30] = explained[VS30, part] = row[rank + 1]
            for column in range(fixed):
                out[part, column] = row[2 * rank + 2 + column]


@njit(cache=True, fastmath=True)
def _combine(total: Array, psi: Array, table: Array) -> None:
    """ψ times the table's first rows, four at a time."""
    rank = len(psi)
    total.fill(0.0)
    for f in range(0, rank - 3, 4):
        a, b, c, d = table[f], table[f + 1], table[f + 2], table[f + 3]
        pa, pb, pc, pd = psi[f], psi[f + 1], psi[f + 2], psi[f + 3]
        for i in range(len(total)):
            total[i] += pa * a[i] + pb * b[i] + pc * c[i] + pd * d[i]
    for f in range(rank - rank % 4, rank):
        _add_scaled(total, psi[f], table[f])


@njit(cache=True, fastmath=True, inline="always")
def _add_scaled(total: Array, factor: float, row: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * row[i]


@njit(cache=True, fastmath=True, inline="always")
def _dot(short: Array, other: Array) -> float:
    total = np.float32(0.0)
    for i in range(len(short)):
        total += short[i] * other[i]
    return float(total)
