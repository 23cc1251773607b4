"""The job's logic trees, as they are and with the models in place of some GSIMs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array


@dataclass(frozen=True, eq=False)
class Branches:
    """The realizations that still differ once the GSIMs are replaced.

    `columns` marks the job's own columns that each keeps, and `source_sets` the sets that it has.
    """

    weights: Array
    columns: Array
    source_sets: Array


@dataclass(frozen=True, eq=False)
class Tree:
    """A column is one of the job's GSIMs on the sources that some realizations have in common.

    `uses` is realizations × columns. `source_set` numbers the sources of each column that a model
    takes over, and is -1 for the rest. A count is -ln(probability of no exceedance), and adds up.
    """

    weights: Array
    uses: Array
    source_set: Array
    averages_rates: bool = False

    @cached_property
    def branches(self) -> Branches:
        replaced = self.source_set[:, None] == np.arange(self.source_set.max() + 1)
        marks = np.hstack([self.uses & (self.source_set < 0), self.uses @ replaced])
        used = self.weights > 0
        distinct, branch = np.unique(marks[used], axis=0, return_inverse=True)
        weights = np.bincount(branch.ravel(), self.weights[used])
        return Branches(weights, *np.hsplit(distinct.astype(float), [len(self.source_set)]))

    @cached_property
    def set_weights(self) -> Array:
        """The weight of the realizations that have each source set."""
        return np.asarray(self.branches.weights @ self.branches.source_sets)

    def ergodic_curve(self, by_column: Array) -> Array:
        """The job's mean probabilities, from counts of columns × levels."""
        return self._averaged(self.weights, self.uses @ by_column)

    def mean_curve(self, by_column: Array, by_set: Array) -> Array:
        """The same with the models, whose counts are source sets × levels."""
        return self._averaged(self.branches.weights, self.branch_counts(by_column, by_set))

    def branch_counts(self, by_column: Array, by_set: Array) -> Array:
        """Branches × levels."""
        return np.asarray(self.branches.columns @ by_column + self.branches.source_sets @ by_set)

    def _averaged(self, weights: Array, counts: Array) -> Array:
        if self.averages_rates:
            return probability(weights @ counts)
        return np.asarray(weights @ probability(counts))


def probability(count: Array) -> Array:
    """Of at least one exceedance."""
    return np.asarray(-np.expm1(-count))
