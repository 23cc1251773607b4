"""An endless lattice of equilateral triangles on the plane, for linear interpolation."""

import numpy as np

from oq_nonergodic.common.arrays import Array

_HEIGHT = np.sqrt(3) / 2


def corners(points_km: Array, spacing_km: float) -> tuple[Array, Array]:
    """Each point's three nodes (points × 3 × 2, in km), and their weights, which add to one."""
    up = points_km[:, 1] / (spacing_km * _HEIGHT)
    along = points_km[:, 0] / spacing_km - up / 2
    column, row = np.floor(along), np.floor(up)
    along, up = along - column, up - row
    upper = along + up > 1
    rows = np.column_stack([row + upper, row, row + 1])
    columns = np.column_stack([column + upper, column + 1, column])
    weights = np.column_stack(
        [np.abs(1 - along - up), np.where(upper, 1 - up, along), np.where(upper, 1 - along, up)]
    )
    return spacing_km * np.stack([columns + rows / 2, rows * _HEIGHT], axis=2), weights
