"""How the estimates respond to noise in the records: traces, leverages and covariances.

Everything that a fit estimates is linear in the response, and depends on it only through the
grouped sums of the stages. Equations 22 to 26 of Caramenti et al. therefore reduce to matrices
as large as those sums. When even they are too large, the estimator is run on random noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.msgwr.cascade import Stage, solve
from oq_nonergodic.models.msgwr.layout import CONSTANT

MOST_EXACT_SUMS = 3000
PROBES = 256

_PROBES_AT_ONCE = 32
_JITTER = 1e-12


class SensitivityFactor(NamedTuple):
    """Rows of F, where F Fᵀ is the covariance for noise of unit variance.

    `regional` is in the form's units. `sums` holds each source's centred sums, groups ×
    covariates × columns; columns past the end of one are zero.
    """

    regional: Array
    sums: dict[str, Array]

    @property
    def nbytes(self) -> int:
        return sum(rows.nbytes for rows in self.sums.values())


class Exact:
    """The records' covariates, grouped, make a basis V; a stage's sums are `maps` times Vᵀy."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        from scipy.sparse import vstack

        self._stages = stages
        self._basis = vstack([stage.gather for stage in stages], format="csr")
        self._gram = self._basis @ self._basis.T
        self._starts = np.cumsum([0] + [stage.size for stage in stages])
        self._maps = self._sum_maps()

    def hat(self) -> tuple[Array, float]:
        """The diagonal of H (equation 22), and δ1 = tr (I - H)ᵀ(I - H) (equation 26)."""
        from scipy.sparse import hstack

        stages = self._stages
        local = np.vstack([s.coefficients(m) for s, m in zip(stages, self._maps, strict=True)])
        place = np.hstack(
            [
                start + stage.spread.indices.reshape(len(stage.group), -1)
                for start, stage in zip(self._starts, stages, strict=False)
            ]
        )
        filtered = np.hstack([stage.filtered for stage in stages])
        covariates = np.hstack([stage.covariates for stage in stages])
        leverage = np.einsum(
            "na,nab,nb->n", covariates, local[place[:, :, None], place[:, None, :]], filtered
        )
        spread = hstack([stage.spread for stage in stages], format="csr")
        squares = np.einsum("ab,ba->", (spread.T @ spread) @ local, self._gram @ local.T)
        return leverage, float(len(leverage) - 2 * leverage.sum() + squares)

    def regional_covariance(self) -> Array:
        regional = _centred(self._stages, self._maps).regional
        return np.asarray(regional @ (self._gram @ regional.T))

    def factor(self) -> SensitivityFactor:
        """Triangular, with the smaller source first, so that the two share few columns."""
        regional, sums = _centred(self._stages, self._maps)
        letters = sorted(sums, key=lambda letter: sums[letter].size)
        blocks = [regional, *(sums[letter].reshape(-1, regional.shape[1]) for letter in letters)]
        rows = np.vstack(blocks)
        covariance = rows @ (self._gram @ rows.T)
        lower = _semidefinite_cholesky(covariance)
        ends = np.cumsum([len(block) for block in blocks])
        return SensitivityFactor(
            lower[: ends[0], : ends[0]].copy(),
            {
                letter: lower[start:end, :end].reshape(*sums[letter].shape[:2], end).copy()
                for letter, start, end in zip(letters, ends, ends[1:], strict=False)
            },
        )

    def _sum_maps(self) -> list[Array]:
        """A stage's sums see the response through (I - H) of every other stage."""
        overlaps = [(stage.spread.T @ self._basis.T).tocsr() for stage in self._stages]
        seen: list[Array] = []

        def filtered(weights: Array, others: range) -> Array:
            for other in others:
                fitted = self._stages[other].coefficients_transposed(overlaps[other] @ weights)
                weights = weights - seen[other] @ fitted
            return weights

        for position, stage in enumerate(self._stages):
            own = np.eye(self._starts[-1], stage.size, -self._starts[position])
            seen.append(filtered(own, range(position)))
        return [
            filtered(seen[position], range(position + 1, len(seen))).T.reshape(
                stage.count, len(stage.columns), -1
            )
            for position, stage in enumerate(self._stages)
        ]


class Probed:
    """The same by Monte Carlo: a standard error is then good to 1/√(2 PROBES), about 4%."""

    def __init__(self, stages: Sequence[Stage], records: Array) -> None:
        self._leverage, self._degrees = np.zeros(len(records)), 0.0
        batches = []
        for batch in range(PROBES // _PROBES_AT_ONCE):
            # A record has the same noise at every IMT, which keeps draws coherent across them.
            shape = (records.max() + 1, _PROBES_AT_ONCE)
            signs = np.random.default_rng(batch).integers(0, 2, shape, np.int8)[records]
            noise = (2 * signs - 1) / np.sqrt(PROBES)
            sums, left = solve(stages, noise)
            batches.append(sums)
            self._leverage += np.einsum("nk,nk->n", noise - left, noise)
            self._degrees += float(np.vdot(left, left))
        self._factor = _centred(stages, [np.dstack(sums) for sums in zip(*batches, strict=True)])

    def hat(self) -> tuple[Array, float]:
        return self._leverage, self._degrees

    def regional_covariance(self) -> Array:
        return np.asarray(self._factor.regional @ self._factor.regional.T)

    def factor(self) -> SensitivityFactor:
        return self._factor


def sensitivity(stages: Sequence[Stage], records: Array) -> Exact | Probed:
    """`records` numbers the rows of the stages within their data set."""
    if sum(stage.size for stage in stages) <= MOST_EXACT_SUMS:
        return Exact(stages)
    return Probed(stages, records)


def _centred(stages: Sequence[Stage], sums: Sequence[Array]) -> SensitivityFactor:
    regional = np.zeros((len(ita18.COEFFICIENTS), sums[0].shape[2]))
    rest = {}
    for stage, values in zip(stages, sums, strict=True):
        scaled, rest[stage.letter] = stage.centred(values)
        regional[stage.columns] = stage.scale @ scaled
    rest.pop(CONSTANT, None)
    return SensitivityFactor(regional, rest)


def _semidefinite_cholesky(covariance: Array) -> Array:
    """Centred sums add up to zero, so their covariance is singular, and needs a little added."""
    from scipy.linalg import cholesky

    variance = covariance.diagonal().copy()
    # Groups without records must stay exactly zero: raw estimates can magnify anything there.
    empty = variance == 0
    scale = np.abs(variance) + 1e-6 * max(variance.mean(), 1.0)
    for jitter in _JITTER * 100.0 ** np.arange(5):
        np.fill_diagonal(covariance, variance + jitter * scale)
        try:
            lower = np.asarray(cholesky(covariance, lower=True, check_finite=False))
        except np.linalg.LinAlgError:
            continue
        lower[empty] = 0.0
        return lower
    raise InputError("The local regressions are unstable: widen --bandwidths.")
