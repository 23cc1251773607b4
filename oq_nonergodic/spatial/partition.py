"""Compact groups of neighbouring points."""

import numpy as np

from oq_nonergodic.common.arrays import Array


def partition(points_km: Array, most: float, weights: Array | None = None) -> list[Array]:
    """Indices of groups of similar weight, each at most about `most` unless it is one point.

    Each cut crosses a group's longest axis.
    """
    weights = np.ones(len(points_km)) if weights is None else weights
    pending, groups = [np.flatnonzero(weights)], []
    while pending:
        members = pending.pop()
        total = weights[members].sum()
        pieces = int(np.ceil(total / most))
        if pieces <= 1 or len(members) == 1:
            groups.append(np.sort(members))
            continue
        centred = points_km[members] - points_km[members].mean(axis=0)
        axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
        # An eigenvector's sign is arbitrary, and rounding must not reorder points at one place.
        along = np.round(centred @ (axis * np.sign(axis[np.argmax(np.abs(axis))])), 4)
        members = members[np.lexsort([members, along])]
        cut = np.searchsorted(np.cumsum(weights[members]), total * (pieces // 2) / pieces, "right")
        cut = np.clip(cut, 1, len(members) - 1)
        pending += [members[:cut], members[cut:]]
    return groups
