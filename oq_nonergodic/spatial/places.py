"""Points on the plane: their distances, their repeats, and which of them are at a station."""

import numpy as np

from oq_nonergodic.common.arrays import Array

SAME_PLACE_KM = 0.05


def distances(a_km: Array, b_km: Array) -> Array:
    """The table of distances from each point of `a_km` to each of `b_km`."""
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(a_km, b_km))


def close_pairs(points_km: Array, group: Array | None, within_km: float) -> tuple[Array, Array]:
    """The pairs of rows of one group that are at most `within_km` apart, and their distances."""
    from scipy.spatial import KDTree

    # An extra axis sets the groups too far apart to pair.
    apart = np.zeros(len(points_km)) if group is None else np.unique(group, return_inverse=True)[1]
    tree = KDTree(np.column_stack([points_km, apart * (2 * within_km + 1)]))
    pairs = tree.query_pairs(within_km, output_type="ndarray")
    return pairs, np.linalg.norm(points_km[pairs[:, 0]] - points_km[pairs[:, 1]], axis=1)


def distinct(lon: Array, lat: Array) -> tuple[Array, Array, Array]:
    """The distinct places, and each row's index among them."""
    places, index = np.unique(np.asarray(lon, float) + 1j * np.asarray(lat), return_inverse=True)
    return places.real, places.imag, index


def same_place_groups(points_km: Array) -> Array:
    """A label from 0 up for each point. Points within 50 m of one another share theirs."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    first, second = KDTree(points_km).query_pairs(SAME_PLACE_KM, output_type="ndarray").T
    links = coo_matrix((np.ones(len(first)), (first, second)), shape=(len(points_km),) * 2)
    return np.asarray(connected_components(links, directed=False)[1], int)


def match_stations(sites_km: Array, stations_km: Array, record_counts: Array) -> Array:
    """Each site's nearest station within 50 m, or -1; a tie goes to the one with more records."""
    from scipy.spatial import KDTree

    matched = np.full(len(sites_km), -1)
    finite = np.flatnonzero(np.isfinite(sites_km).all(axis=1))
    if not len(stations_km) or not len(finite):
        return matched
    tree = KDTree(stations_km)
    gap, _ = tree.query(sites_km[finite], distance_upper_bound=SAME_PLACE_KM)
    near = np.isfinite(gap)
    tied = tree.query_ball_point(sites_km[finite[near]], gap[near] + 1e-9, return_sorted=True)
    matched[finite[near]] = [max(group, key=record_counts.__getitem__) for group in tied]
    return matched
