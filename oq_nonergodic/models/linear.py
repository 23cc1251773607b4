"""A design's product with its coefficients, compiled."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit


@njit(cache=True)
def linear(columns: Array, coefficients: Array, offset: float) -> Array:
    """As a matrix product, but summed in an order that does not depend on the number of rows."""
    total = np.full(columns.shape[1], offset)
    for column, coefficient in zip(columns, coefficients):  # noqa: B905  (numba has no strict=)
        for row in range(len(total)):
            total[row] += coefficient * column[row]
    return total
