"""The work per row, compiled: the engine asks about tens of millions."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit
from oq_nonergodic.models.gp.variance_loops import CELLS, SITE, SOURCE, SPREADING, VS30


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
    design: tuple[Array, ...], fixed: int,
) -> Array:  # fmt: skip
    """The deviation from the tables of `Variance`, and its `whitened` design."""
    pair, pair_site, corner, table_row, detail_row = slots
    tables, weights, detail, priors = tabled
    factor, ln_distance, ln_vs30, distance = covariates
    basis, index, weight = design
    parts, width = tables.shape[1:]
    deviation, rest, mixed = np.empty(len(pair)), np.empty(width), np.empty(width, np.float32)
    for row in range(len(pair)):
        ends = np.uint32(pair[row])
        site = np.uint32(pair_site[ends])
        a = tables[np.uint32(table_row[np.uint32(corner[ends, 0])])]
        b = tables[np.uint32(table_row[np.uint32(corner[ends, 1])])]
        c = tables[np.uint32(table_row[np.uint32(corner[ends, 2])])]
        wa, wb, wc = (
            np.float32(weights[site, 0]),
            np.float32(weights[site, 1]),
            np.float32(weights[site, 2]),
        )
        s, r = np.float32(factor[row]), np.float32(factor[row] * ln_distance[row])
        v, d = np.float32(ln_vs30[row]), np.float32(distance[row])
        for j in range(width):
            mixed[j] = (
                wa * (s * a[SOURCE, j] + r * a[SPREADING, j] + a[SITE, j] + v * a[VS30, j])
                + wb * (s * b[SOURCE, j] + r * b[SPREADING, j] + b[SITE, j] + v * b[VS30, j])
                + wc * (s * c[SOURCE, j] + r * c[SPREADING, j] + c[SITE, j] + v * c[VS30, j])
            )
        total = s * s * priors[SOURCE] + r * r * priors[SPREADING]
        total += priors[SITE] + v * v * priors[VS30]
        if parts > CELLS:  # with cells there is no lattice, and a site is its first node
            for j in range(width):
                mixed[j] += d * a[CELLS, j]
            total -= d * mixed[fixed + CELLS]
        total -= s * mixed[fixed + SOURCE] + r * mixed[fixed + SPREADING]
        total -= mixed[fixed + SITE] + v * mixed[fixed + VS30]
        for j in range(parts):
            mixed[fixed + j] = 0.0
        for j in range(width):
            rest[j] = -mixed[j]
        for k in range(0, index.shape[1], 4):
            w0, w1, w2, w3 = (
                weight[row, k],
                weight[row, k + 1],
                weight[row, k + 2],
                weight[row, k + 3],
            )
            k0, k1, k2, k3 = index[row, k], index[row, k + 1], index[row, k + 2], index[row, k + 3]
            for j in range(width):
                rest[j] += (
                    w0 * basis[k0, j] + w1 * basis[k1, j] + w2 * basis[k2, j] + w3 * basis[k3, j]
                )
        for j in range(width):
            total += rest[j] * rest[j]
        explained = wa * a[SOURCE, fixed] + wb * b[SOURCE, fixed] + wc * c[SOURCE, fixed]
        missed, depth = np.uint32(detail_row[site]), s * s * max(explained, 0.0)
        total -= depth * detail[missed, 0] + 2 * np.sqrt(depth) * detail[missed, 1]
        deviation[row] = np.sqrt(max(total - detail[missed, 2], 0.0))
    return deviation
