"""Henderson's mixed-model equations, solved on the smaller side of the event × station table.

With W = [Z X], the levels' indicators beside the covariates, and γ each level's variance over
φ0², the matrix is A = WᵀW + diag(1/γ, 0). The terms solve A u = Wᵀy, and their errors have the
covariance φ0² A⁻¹. Stations and paths meet only inside one site cell, and events never meet, so
either set makes a block-diagonal part D of A = [[D, B], [Bᵀ, E]]. That part is eliminated, and
only the Schur complement C = E - Bᵀ D⁻¹ B is dense.
"""

from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, lapack
from scipy.sparse.csgraph import connected_components

from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.mixed.levels import GroupingFactor

# A variance ratio this small stands for zero.
LEAST_RATIO = 1e-9
DENSE_UNKNOWNS = limits.Limit(
    12_000, "coupled events, zones or stations", "select fewer events, or fit one region at a time"
)
_CHUNK_NUMBERS = 2**20


class Equations:
    """What does not depend on the variances. Unknowns: each factor's levels, then `fixed`.

    The fixed unknowns are orthonormal, for stability; `basis` turns them into coefficients of
    the design's columns, and has zeros for the columns that are not `free`. With `prior`, the
    coefficients' prior deviations over φ0, they are scaled by those and have a penalty of one.
    """

    def __init__(
        self,
        factors: dict[str, GroupingFactor],
        design: Array,
        free: Array,
        prior: Array | None = None,
    ) -> None:
        ends = list(accumulate(factor.count for factor in factors.values()))
        self.factors = factors
        self.span = {
            name: slice(end - factor.count, end)
            for (name, factor), end in zip(factors.items(), ends, strict=True)
        }
        self.fixed_penalty = float(prior is not None)
        if prior is None:
            orthonormal, triangle = np.linalg.qr(design[:, free])
        else:
            orthonormal, triangle = (design * prior)[:, free], np.diag(1 / prior[free])
        self.size = ends[-1] + len(triangle)
        self.fixed = slice(ends[-1], self.size)
        self.degrees_of_freedom = len(design) - len(triangle) * (prior is None)
        self.basis = np.zeros((len(free), len(triangle)))
        self.basis[free] = np.linalg.inv(triangle)
        self.matrix = self._beside_indicators(orthonormal)
        gram = sparse.csr_matrix(self.matrix.T @ self.matrix)
        self.eliminated, blocks = self._choose_side(gram)
        self.dense = np.setdiff1d(np.arange(self.size), self.eliminated)
        self.blocks = _Blocks(gram[self.eliminated][:, self.eliminated], blocks)
        self.coupling = gram[self.eliminated][:, self.dense]
        self.dense_gram = gram[self.dense][:, self.dense]

    def _beside_indicators(self, covariates: Array) -> sparse.csr_matrix:
        rows = len(covariates)
        levels = [factor.level + self.span[name].start for name, factor in self.factors.items()]
        fixed = np.broadcast_to(np.arange(self.size)[self.fixed], covariates.shape)
        columns = np.column_stack([*levels, fixed])
        values = np.column_stack([np.ones((rows, len(levels))), covariates])
        starts = np.arange(rows + 1) * columns.shape[1]
        return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (rows, self.size))

    def _choose_side(self, gram: sparse.csr_matrix) -> tuple[Array, Array]:
        """The unknowns whose elimination leaves the least dense work, and their blocks."""
        choices = []
        for names in (("station", "path"), ("event",)):
            side = np.r_[tuple(self.span[name] for name in names if name in self.span)]
            blocks = connected_components(gram[side][:, side], directed=False)[1]
            choices.append((self.size - len(side) + np.bincount(blocks).max(), side, blocks))
        dense, side, blocks = min(choices, key=lambda choice: choice[0])
        limits.check(DENSE_UNKNOWNS, dense, "The mixed-effects fit")
        return side, blocks


class Factorisation:
    """A, for one variance ratio per factor."""

    def __init__(self, equations: Equations, ratios: Array) -> None:
        self.equations = equations
        self.penalty = np.full(equations.size, equations.fixed_penalty)
        for span, ratio in zip(equations.span.values(), ratios, strict=True):
            self.penalty[span] = 1 / max(ratio, LEAST_RATIO)
        eliminated, dense = equations.eliminated, equations.dense
        self._block_inverse, blocks_log_det = equations.blocks.invert(self.penalty[eliminated])
        self._gain = self._block_inverse @ equations.coupling
        schur = (equations.dense_gram - equations.coupling.T @ self._gain).toarray(order="F")
        schur[np.diag_indices_from(schur)] += self.penalty[dense]
        self._factor = cholesky(schur, lower=True, overwrite_a=True, check_finite=False)
        self.log_det = blocks_log_det + 2 * np.log(self._factor.diagonal()).sum()

    def solve(self, right: Array) -> Array:
        """A⁻¹ times a vector or a matrix."""
        eliminated, dense = self.equations.eliminated, self.equations.dense
        solution = np.empty(right.shape)
        reduced = right[dense] - self._gain.T @ right[eliminated]
        solution[dense] = cho_solve((self._factor, True), reduced, check_finite=False)
        solution[eliminated] = self._block_inverse @ right[eliminated]
        solution[eliminated] -= self._gain @ solution[dense]
        return solution

    def columns(self, unknowns: Array | slice) -> Array:
        """These columns of A⁻¹."""
        shared = self._loading @ (self._loading[unknowns] @ self._dense_inverse).T
        return shared + self._local[:, unknowns].toarray()

    def entries(self, rows: Array, columns: Array) -> Array:
        """A⁻¹ at each pair of a row and a column."""
        values = np.empty(len(rows))
        step = max(_CHUNK_NUMBERS // len(self._factor), 1)
        for start in range(0, len(rows), step):
            left, right = rows[start : start + step], columns[start : start + step]
            shared = self._loading[right].multiply(self._loading[left] @ self._dense_inverse)
            values[start : start + step] = np.ravel(shared.sum(axis=1))
            values[start : start + step] += np.ravel(self._local[left, right])
        return values

    def traces(self) -> Array:
        """The sum of the diagonal of A⁻¹ over each factor's levels."""
        local, found = self._local.diagonal(), []
        for span in self.equations.span.values():
            loading = self._loading[span]
            gram = (loading.T @ loading).tocoo()
            found.append(local[span].sum() + gram.data @ self._dense_inverse[gram.row, gram.col])
        return np.array(found)

    @cached_property
    def _dense_inverse(self) -> Array:
        lower = lapack.dpotri(self._factor, lower=True)[0]
        inverse = np.ascontiguousarray(lower + lower.T)
        np.fill_diagonal(inverse, lower.diagonal())
        return inverse

    @cached_property
    def _loading(self) -> sparse.csr_matrix:
        """F in A⁻¹ = `_local` + F C⁻¹ Fᵀ."""
        stacked = sparse.vstack([-self._gain, sparse.identity(len(self._factor), format="csr")])
        return stacked.tocsr()[np.argsort(np.r_[self.equations.eliminated, self.equations.dense])]

    @cached_property
    def _local(self) -> sparse.csr_matrix:
        """D⁻¹, in the places of its unknowns."""
        inverse, place = self._block_inverse.tocoo(), self.equations.eliminated
        shape = (self.equations.size,) * 2
        return sparse.csr_matrix((inverse.data, (place[inverse.row], place[inverse.col])), shape)


class _Blocks:
    """A block-diagonal matrix, with the blocks of each size stacked to invert them at once."""

    def __init__(self, matrix: sparse.csr_matrix, block: Array) -> None:
        sizes = np.bincount(block)[block]
        order = np.lexsort([block, sizes])
        self._shape = matrix.shape
        self._stacks, rows, columns = [], [], []
        for size in np.unique(sizes):
            members = order[sizes[order] == size].reshape(-1, size)
            rows.append(np.repeat(members, size, axis=1).ravel())
            columns.append(np.tile(members, size).ravel())
            values = np.asarray(matrix[rows[-1], columns[-1]]).reshape(-1, size, size)
            self._stacks.append((members, values))
        self._places = np.concatenate(rows), np.concatenate(columns)

    def invert(self, diagonal: Array) -> tuple[sparse.csr_matrix, float]:
        """The inverse and the log determinant, after adding `diagonal`."""
        inverses, log_det = [], 0.0
        for members, values in self._stacks:
            stack = values + diagonal[members][..., None] * np.eye(members.shape[1])
            inverses.append(np.linalg.inv(stack).ravel())
            log_det += np.linalg.slogdet(stack)[1].sum()
        return sparse.csr_matrix((np.concatenate(inverses), self._places), self._shape), log_det
