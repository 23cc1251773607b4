"""Polygons as plain arrays, which a model file can hold."""

from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array


class Polygons:
    """GeoArrow's layout: where each ring starts among the vertices, and each polygon in rings.

    A subclass lists these among its stored fields.
    """

    vertices: Array
    ring_starts: Array
    polygon_starts: Array

    @cached_property
    def parts(self) -> Array:
        """As shapely's polygons."""
        import shapely

        starts = (self.ring_starts, self.polygon_starts)
        return np.asarray(
            shapely.from_ragged_array(shapely.GeometryType.POLYGON, self.vertices, starts)
        )

    def holding(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Every pair of a point and a polygon that holds it, edges included."""
        import shapely

        finite = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        tree = shapely.STRtree(shapely.points(x[finite], y[finite]))
        polygon, point = tree.query(self.parts, predicate="intersects")
        return finite[point], polygon
