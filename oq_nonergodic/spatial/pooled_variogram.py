"""Semivariograms pooled over groups, such as earthquakes, and over the columns of curves.

Of curves it is the trace-semivariogram ½ E‖f − g‖²: Menafoglio et al. (2020), equation 6. Each
period's semivariance comes from the pairs that both reach it, and `weights` average over the
periods. With `groups`, only pairs within a group count. GSTools has neither, and would visit
every pair of a group where a tree finds the close ones.
"""

import numpy as np
from scipy.sparse import csr_array

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.spatial.places import SAME_PLACE_KM, close_pairs
from oq_nonergodic.spatial.variogram import EmpiricalVariogram

_PERMUTATIONS = 199
_NEAR_SHARE = 0.1


def pooled_variogram(
    points_km: Array, curves: Array, weights: Array, edges_km: Array, groups: Array | None = None
) -> EmpiricalVariogram:
    """`curves` is rows × periods, with NaN where one has no value."""
    pairs, distance = separate_pairs(points_km, groups, edges_km[-1])
    bins = np.searchsorted(edges_km[1:-1], distance, "right")
    filled, counts = np.unique(bins, return_counts=True)
    semivariance = np.array(
        [_semivariance(_links(pairs[bins == i], len(curves)), curves, weights) for i in filled]
    )
    known = np.isfinite(semivariance)
    centres = (edges_km[:-1] + edges_km[1:])[filled] / 2
    return EmpiricalVariogram(centres[known], semivariance[known], counts[known])


def whiteness_p_value(
    points_km: Array, curves: Array, weights: Array, within_km: float, groups: Array | None = None
) -> float:
    """How often shuffling each group's curves makes the nearest tenth of pairs as alike.

    A small value rejects the flat trace-semivariogram of the paper's section 4.2.
    """
    pairs, distance = separate_pairs(points_km, groups, within_km)
    if not len(pairs):
        return 1.0
    near = _links(pairs[distance <= np.quantile(distance, _NEAR_SHARE)], len(curves))
    observed = _semivariance(near, curves, weights)
    groups = np.zeros(len(curves)) if groups is None else groups
    rng, slots = np.random.default_rng(0), np.argsort(groups, kind="stable")
    shuffled, as_alike = np.empty_like(curves), 0
    for _ in range(_PERMUTATIONS):
        shuffled[slots] = curves[np.lexsort([rng.random(len(curves)), groups])]
        as_alike += not _semivariance(near, shuffled, weights) > observed
    return (as_alike + 1) / (_PERMUTATIONS + 1)


def separate_pairs(points_km: Array, groups: Array | None, within_km: float) -> tuple[Array, Array]:
    """The pairs of rows at different places, and their distances."""
    pairs, distance = close_pairs(points_km, groups, within_km)
    return pairs[distance > SAME_PLACE_KM], distance[distance > SAME_PLACE_KM]


def _links(pairs: Array, size: int) -> csr_array:
    one_way = csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    return one_way + one_way.T


def _semivariance(links: csr_array, curves: Array, weights: Array) -> float:
    observed = np.isfinite(curves)
    values = np.where(observed, curves, 0.0)
    partners = links @ observed.astype(float)
    squares = np.sum(values * (values * partners - links @ values), axis=0)
    count = np.sum(observed * partners, axis=0)
    has = count > 0
    return (
        float(np.average(squares[has] / count[has], weights=weights[has])) if has.any() else np.nan
    )
