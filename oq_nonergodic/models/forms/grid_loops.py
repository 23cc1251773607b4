"""The compiled loop behind `grid`."""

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
