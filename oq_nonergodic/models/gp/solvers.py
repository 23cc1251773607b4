"""Solving with the records' covariance: densely for a few thousand, iteratively beyond."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.gp.covariance import aleatory_blocks, dense, noise_parts, parts, upper
from oq_nonergodic.models.gp.covariance_loops import mirror
from oq_nonergodic.models.gp.layout import RecordLayout, rank_within, scattered
from oq_nonergodic.models.gp.terms import Prior

DENSE_RECORDS = 7000

_BLOCK_RECORDS = 300
_TOLERANCE = 1e-7
_MOST_ITERATIONS = 2000
_MOST_REFINEMENTS = 5
_ILL_POSED = "The GP's covariance is singular: look for repeated rows in the flatfile."


def solver(layout: RecordLayout, prior: Prior) -> Callable[[Array], Array]:
    """The function that takes a matrix V, records × columns, to K⁻¹V."""
    if len(layout) > DENSE_RECORDS:
        return ConjugateGradients(layout, prior)
    factor = cholesky(upper(parts(layout, prior), len(layout)))
    return lambda vectors: lapack.dpotrs(factor, vectors, lower=1)[0]


class SinglePrecision:
    """A dense factor in single precision, which takes half the time and memory.

    Calling it refines the solution until it is as good as one in double precision.
    """

    def __init__(self, layout: RecordLayout, prior: Prior) -> None:
        self._parts = parts(layout, prior)
        matrix = upper(self._parts, len(layout), np.float32)
        self._factor, failed = lapack.spotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
        if failed:
            raise np.linalg.LinAlgError("Single precision does not suffice.")

    def __call__(self, vectors: Array) -> Array:
        solution = self._roughly(vectors)
        for _ in range(_MOST_REFINEMENTS):
            step = self._roughly(vectors - sum(part.times(solution) for part in self._parts))
            solution += step
            # Each step shrinks the error as the first solve did, so it is now the step's square.
            sizes = np.linalg.norm([step, solution], axis=1)
            if np.all(sizes[0] <= _TOLERANCE**0.5 * sizes[1]):
                return solution
        raise np.linalg.LinAlgError("Single precision does not suffice.")

    def whitened(self, vectors: Array, transposed: bool = False) -> Array:
        """L⁻¹V or L⁻ᵀV, with L the factor, to about four digits."""
        single = vectors.astype(np.float32, order="F")
        return lapack.strtrs(self._factor, single, lower=1, trans=int(transposed))[0].astype(float)

    def _roughly(self, vectors: Array) -> Array:
        return lapack.spotrs(self._factor, vectors.astype(np.float32), lower=1)[0].astype(float)


def cholesky(matrix: Array) -> Array:
    """The lower factor of a symmetric matrix, from its upper triangle, which it overwrites."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise InputError(_ILL_POSED)
    return np.asarray(factor)


def inverse_from(factor: Array) -> Array:
    """The whole symmetric inverse, from the factor, which it overwrites."""
    upper = np.ascontiguousarray(lapack.dpotri(factor, lower=1, overwrite_c=1)[0].T)
    mirror(upper)
    return upper


def inverse(layout: RecordLayout, prior: Prior) -> Array:
    return inverse_from(cholesky(upper(parts(layout, prior), len(layout))))


class ConjugateGradients:
    """Preconditioned by a block Vecchia approximation of K⁻¹, which takes about 30 iterations."""

    def __init__(self, layout: RecordLayout, prior: Prior) -> None:
        self._parts = parts(layout, prior.epistemic()) + noise_parts(layout)
        self._aleatory = aleatory_blocks(layout, prior)
        self._event_starts = layout.event_starts[1:-1]
        self._whiteners = list(_whiteners(layout, prior))

    def __call__(self, vectors: Array) -> Array:
        """All columns search together, so that each gains from the others' directions."""
        solution, residual = np.zeros(vectors.shape), np.array(vectors, order="C")
        enough = _TOLERANCE * np.linalg.norm(vectors, axis=0)
        search = self._precondition(residual)
        for _ in range(_MOST_ITERATIONS):
            if np.all(np.linalg.norm(residual, axis=0) <= enough):
                return solution
            search = np.linalg.qr(search)[0]
            image = self._times(search)
            curvature = search.T @ image
            step = np.linalg.solve(curvature, search.T @ residual)
            solution += search @ step
            residual -= image @ step
            eased = self._precondition(residual)
            search = eased - search @ np.linalg.solve(curvature, image.T @ eased)
        raise InputError(_ILL_POSED)

    def _times(self, vectors: Array) -> Array:
        by_event = zip(self._aleatory, np.split(vectors, self._event_starts), strict=True)
        product = np.vstack([block @ own for block, own in by_event])
        for part in self._parts:
            product += part.times(vectors)
        return product

    def _precondition(self, vectors: Array) -> Array:
        eased = np.zeros(vectors.shape)
        for rows, whitener in self._whiteners:
            eased[rows] += whitener.T @ (whitener @ vectors[rows])
        return eased


def _whiteners(layout: RecordLayout, prior: Prior) -> Iterator[tuple[Array, Array]]:
    """For each block of stations: the matrix that whitens its records, given some earlier ones.

    Those are the nearest, spread over events. The blocks come in a scattered order.
    """
    blocks, earlier = layout.blocks("station", _BLOCK_RECORDS), np.empty(0, int)
    for number in np.argsort(scattered(len(blocks))):
        own = blocks[number]
        gaps = KDTree(layout.stations.km[layout.station[own]]).query(layout.stations.km)[0]
        gaps = gaps[layout.station[earlier]]
        crowding = 1 + rank_within(layout.event[earlier], gaps) / 3
        given = earlier[np.argsort(gaps * crowding)[: 2 * _BLOCK_RECORDS]]
        rows, earlier = np.r_[given, own], np.r_[earlier, own]
        matrix = dense(parts(layout.take(np.sort(rows)), prior), len(rows))
        position = np.argsort(np.argsort(rows))
        factor = cholesky(matrix[np.ix_(position, position)])
        last = np.eye(len(rows), len(own), -len(given))
        yield rows, lapack.dtrtrs(factor, last, lower=1, trans=1)[0].T
