"""Fields of several IMTs, each with a spatial covariance of its own, joined at the stations.

Separate covariances define none between IMTs. Each IMT's values at the stations are therefore the
symmetric root of its covariance times normal numbers, and it is those numbers that are correlated
between IMTs. That is valid whatever the covariances, and leaves each IMT's own as it was.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.structures import triangular_root

LOADINGS = limits.Limit(
    1_000_000_000, "values (sites × stations × IMTs)", "keep fewer sites, or the nearer stations"
)
_LEAST_EIGENVALUE = 1e-9


class Unobserved(Protocol):
    """Part of a field that is independent of all that the stations record."""

    def variance(self) -> Array: ...

    def draw(self, rng: np.random.Generator, draws: int) -> Array: ...


@dataclass(frozen=True, eq=False)
class Anchored:
    """`loadings` (IMTs × rows × anchors) times normal numbers, plus a `rest` that no station sees.

    Rows that are observed load on the first `observed` anchors alone.
    """

    loadings: Array
    correlation: Array
    observed: int
    rest: Unobserved

    def mean(self) -> float:
        return 0.0

    def variance(self) -> Array:
        return explained(self.loadings) + self.rest.variance()

    def covariance(self, rows: Array, imt: Array, row: Array) -> Array:
        seen = self.loadings[imt, row, : self.observed].astype(float)
        found = self.loadings[:, rows, : self.observed].astype(float) @ seen.T
        found *= self.correlation[:, None, imt]
        return found

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        shape = self._root.shape[1], self.loadings.shape[2], draws
        normals = np.tensordot(self._root, rng.standard_normal(shape, np.float32), 1)
        return self.loadings @ normals + self.rest.draw(rng, draws)

    @cached_property
    def _root(self) -> Array:
        return triangular_root(self.correlation).astype(np.float32)


def explained(loadings: Array) -> Array:
    """The variance that the anchors account for, IMTs × rows."""
    return np.einsum("mrk,mrk->mr", loadings, loadings, dtype=float)


def whitening(covariance: Array, first: int) -> Array:
    """T such that the anchors' values times T are independent, and the `first` need no others.

    A row's covariance with the anchors, times T, is its loadings.
    """
    leading = _inverse_root(covariance[:first, :first])
    shared = covariance[first:, :first] @ leading
    trailing = _inverse_root(covariance[first:, first:] - shared @ shared.T)
    return np.block([[leading, -leading @ shared.T @ trailing], [np.zeros(shared.shape), trailing]])


def _inverse_root(covariance: Array) -> Array:
    """Symmetric, so that the order of the anchors is of no account. They may repeat a place."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _LEAST_EIGENVALUE
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T)
