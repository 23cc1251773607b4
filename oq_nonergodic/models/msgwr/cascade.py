"""The estimator of Caramenti et al. (equations 10 to 22), in any order, on grouped sums.

An order such as SEC names three stages. The first letter's is a plain geographically weighted
regression; each later one regresses on what the stages before it leave of its covariates; and
coefficients are found from the last stage back. The constants are a stage with one group.

A stage needs one local regression per event or station, so no records × records matrix is made.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.msgwr.local import independent_moments, raw_solution

_LEAST_SHARE_LEFT = 1e-9


class Source(NamedTuple):
    """The design's `columns` vary with each record's `group`, which `kernel` weighs."""

    letter: str
    columns: list[int]
    group: Array
    kernel: Any


class Stage:
    """One source's local regressions. `scale` times its coefficients is in the form's units.

    `spread` takes each group's coefficients to the records' fitted values (equations 11 and 15),
    and `gather` takes the records' responses to each group's sums.
    """

    def __init__(self, source: Source, design: Array, earlier: Sequence["Stage"]) -> None:
        self.letter, self.columns, self.group, self.kernel = source
        self.earlier = tuple(earlier)
        self.count = self.kernel.shape[0]
        self.scale = _whitening(design[:, self.columns])
        self.covariates = design[:, self.columns] @ self.scale
        self.filtered = residuals(self.earlier, self.covariates)
        self.spread = self._grouped(self.covariates)
        self.gather = self._grouped(self.filtered).T
        self.moments = self._by_group(self.gather @ self.filtered)
        self.regional_inverse = self._checked_inverse(self.moments.sum(axis=0))
        self.inverse = raw_solution(self.weighted(self.moments)).inverse

    @property
    def size(self) -> int:
        return self.count * len(self.columns)

    @cached_property
    def record_counts(self) -> Array:
        return np.bincount(self.group, minlength=self.count)

    @cached_property
    def independent(self) -> Array:
        totals = (self.gather @ np.ones(len(self.group))).reshape(self.count, -1)
        return independent_moments(self.moments, totals, self.record_counts)

    def sums(self, response: Array) -> Array:
        """Groups × covariates × responses: the right sides of equations 10, 14 and 20."""
        return self._by_group(self.gather @ residuals(self.earlier, response))

    def centred(self, sums: Array) -> tuple[Array, Array]:
        """The coefficients that fit the whole region, and what they leave of the sums."""
        regional = self.regional_inverse @ sums.sum(axis=0)
        explained = self.moments.reshape(self.size, -1) @ regional
        return regional, sums - self._by_group(explained)

    def coefficients(self, sums: Array) -> Array:
        """The local coefficients at each group's own place (equations 10, 14 and 20)."""
        regional, rest = self.centred(sums)
        local = regional + per_group(self.inverse, self.weighted(rest))
        return local.reshape(self.size, -1)

    def coefficients_transposed(self, values: Array) -> Array:
        """The transpose of the linear map `coefficients`."""
        values = self._by_group(values)
        local = self.weighted(per_group(self.inverse, values)).reshape(self.size, -1)
        left = values.sum(axis=0) - self.moments.reshape(self.size, -1).T @ local
        return (self._by_group(local) + self.regional_inverse @ left).reshape(self.size, -1)

    def weighted(self, values: Array) -> Array:
        """Kernel-weighted sums over the groups, at each group's own place."""
        return np.asarray(self.kernel @ values.reshape(self.count, -1)).reshape(values.shape)

    def _by_group(self, values: Array) -> Array:
        return values.reshape(self.count, len(self.columns), -1)

    def _grouped(self, values: Array) -> Any:
        """Records × (groups × covariates), with each record's values under its own group."""
        from scipy.sparse import csr_array

        records, width = values.shape
        column = (self.group[:, None] * width + np.arange(width)).ravel()
        starts = np.arange(records + 1) * width
        return csr_array((values.ravel(), column, starts), shape=(records, self.size))

    def _checked_inverse(self, moments: Array) -> Array:
        left, axes = np.linalg.eigh(moments / len(self.group))
        if not left[0] > _LEAST_SHARE_LEFT:
            name = ita18.COEFFICIENTS[self.columns[np.argmax(np.abs(axes[:, 0]))]]
            raise InputError(
                f"The data cannot tell {name} from the coefficients that vary in space: "
                "let fewer coefficients vary, or widen --bandwidths."
            )
        return np.linalg.inv(moments)


def build(sources: Sequence[Source], design: Array) -> list[Stage]:
    """The stages of those sources that have coefficients, in the order's own sequence."""
    stages: list[Stage] = []
    for source in sources:
        if source.columns:
            stages.append(Stage(source, design, stages))
    return stages


def solve(stages: Sequence[Stage], response: Array) -> tuple[list[Array], Array]:
    """Each stage's sums, and the residuals (figure 3). `response` is records × responses."""
    sums: list[Array] = []
    for stage in reversed(stages):
        sums.insert(0, stage.sums(response))
        response = response - stage.spread @ stage.coefficients(sums[0])
    return sums, response


def residuals(stages: Sequence[Stage], response: Array) -> Array:
    """(I - H) times `response`, with the H of equation 22."""
    return solve(stages, response)[1]


def per_group(matrices: Array, values: Array) -> Array:
    """Each group's small matrix times its values."""
    return matrices * values if matrices.shape[2] == 1 else matrices @ values


def _whitening(covariates: Array) -> Array:
    """The symmetric choice keeps each scaled covariate closest to its own original."""
    size = np.sqrt(np.mean(covariates**2, axis=0))
    values, axes = np.linalg.eigh((covariates / size).T @ (covariates / size) / len(covariates))
    return (axes / np.sqrt(np.maximum(values, 1e-14))) @ axes.T / size[:, None]
