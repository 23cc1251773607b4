"""The compiled loops behind `grid`."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit


@njit(cache=True)
def bilinear(tables: Array, node: Array, first: Array, second: Array) -> Array:
    """Tables × rows."""
    values, width, one = (
        np.empty((len(tables), len(node))),
        np.uint32(tables.shape[2]),
        np.uint32(1),
    )
    for number in range(len(tables)):
        table, out = tables[number].ravel(), values[number]
        for row in range(len(node)):
            low = np.uint32(node[row])
            high = low + width
            near = table[low] + second[row] * (table[low + one] - table[low])
            far = table[high] + second[row] * (table[high + one] - table[high])
            out[row] = near + first[row] * (far - near)
    return values


@njit(cache=True)
def corner_weights(
    node: Array, first: Array, second: Array, shape: tuple[int, int], rest: Array
) -> tuple[Array, Array]:
    """Each row's four nodes and their weights; then `rest`, numbered on from the last node."""
    index = np.empty((len(node), 4 + len(rest)), np.uint32)
    weight = np.empty(index.shape)
    for row in range(len(node)):
        for corner in range(4):
            down, across = corner // 2, corner % 2
            index[row, corner] = node[row] + down * shape[1] + across
            weight[row, corner] = (first[row] if down else 1 - first[row]) * (
                second[row] if across else 1 - second[row]
            )
        for k in range(len(rest)):
            index[row, 4 + k], weight[row, 4 + k] = shape[0] * shape[1] + k, rest[k, row]
    return index, weight
