"""A sum of components given observations: exact moments, and draws corrected by kriging.

Only observations × observations and sites × observations are ever formed, the latter in slices.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.progress import progress
from oq_nonergodic.simulation.components import Component, draw_sum, streams

_JITTER = 1e-9
_CELLS_AT_ONCE = 1_000_000
_DRAWS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class StationResiduals:
    """Observation k is of IMT number `imt[k]` at row `row[k]`, with an independent error."""

    imt: Array
    row: Array
    value: Array
    error_sd: Array

    @classmethod
    def none(cls) -> "StationResiduals":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True, eq=False)
class Fields:
    """`mean` and `sd` are IMTs × rows. `deviations` from the mean are IMTs × rows × draws."""

    mean: Array
    sd: Array
    deviations: Array


@dataclass(frozen=True, eq=False)
class ConditionedField:
    """All components updated together. With no observations it is the prior.

    `site` labels each observation's site (default: its row). Where several observations of one
    IMT share a site, any spread that the model cannot explain is added to their errors.
    """

    components: Sequence[Component]
    observations: StationResiduals
    site: Array | None = None

    def fields(self, rng: np.random.Generator, draws: int, rows: int | None = None) -> Fields:
        """Moments and draws at the first `rows` rows (default: all).

        Each draw is an unconditional one plus the kriged misfit at the stations (Matheron's rule).
        """
        seen = self.observations
        mean, variance = self._prior_mean[:, :rows].copy(), self._prior_variance[:, :rows].copy()
        deviations = np.empty((*mean.shape, draws), np.float32)
        misfit = np.empty((len(seen), draws))
        field_stream, error_stream = streams(rng, 2)
        for start in progress(range(0, draws, _DRAWS_AT_ONCE), "Batches of fields"):
            batch = slice(start, min(start + _DRAWS_AT_ONCE, draws))
            prior = draw_sum(self.components, field_stream, batch.stop - start)
            deviations[:, :, batch], misfit[:, batch] = prior[:, :rows], -prior[seen.imt, seen.row]
        if len(seen):
            misfit += np.sqrt(self._noise)[:, None] * error_stream.standard_normal(misfit.shape)
            innovation, misfit = self._whitening @ self._residual, self._whitening @ misfit
            for part in self._slices(mean.shape[1]):
                gain = self._covariance(np.arange(part.start, part.stop)) @ self._whitening.T
                mean[:, part] += gain @ innovation
                variance[:, part] -= np.einsum("mrk,mrk->mr", gain, gain)
                deviations[:, part] += gain @ misfit
        return Fields(mean, np.sqrt(np.maximum(variance, 0.0)), deviations)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each observation's mean and deviation given those of all other sites, at every IMT."""
        precision = self._whitening.T @ self._whitening
        weights = precision @ self._residual
        mean, variance = np.empty(len(weights)), np.empty(len(weights))
        for members in _groups(self._site):
            covariance = np.linalg.inv(precision[np.ix_(members, members)])
            mean[members] = self.observations.value[members] - covariance @ weights[members]
            variance[members] = np.diag(covariance)
        # The added noise is read from the values left out, so it is no part of their prediction.
        variance += self.observations.error_sd**2 - self._noise
        return mean, np.sqrt(np.maximum(variance, _JITTER))

    @cached_property
    def _prior_variance(self) -> Array:
        return np.sum([component.variance() for component in self.components], axis=0)

    @cached_property
    def _prior_mean(self) -> Array:
        shape = self._prior_variance.shape
        return np.sum([np.broadcast_to(each.mean(), shape) for each in self.components], axis=0)

    @cached_property
    def _residual(self) -> Array:
        seen = self.observations
        return np.asarray(seen.value - self._prior_mean[seen.imt, seen.row])

    @cached_property
    def _site(self) -> Array:
        return self.observations.row if self.site is None else self.site

    def _covariance(self, rows: Array) -> Array:
        first, *others = self.components
        total = first.covariance(rows, self.observations.imt, self.observations.row)
        for component in others:
            total += component.covariance(rows, self.observations.imt, self.observations.row)
        return total

    def _slices(self, count: int) -> Iterator[slice]:
        step = max(_CELLS_AT_ONCE // (len(self._prior_mean) * len(self.observations)), 32)
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

    @cached_property
    def _observed_covariance(self) -> Array:
        seen = self.observations
        stations, station = np.unique(seen.row, return_inverse=True)
        matrix = np.empty((len(seen), len(seen)))
        for part in self._slices(len(stations)):
            inside = np.flatnonzero((station >= part.start) & (station < part.stop))
            block = self._covariance(stations[part])
            matrix[inside] = block[seen.imt[inside], station[inside] - part.start]
        return matrix

    @cached_property
    def _noise(self) -> Array:
        seen = self.observations
        noise = np.array(seen.error_sd, float) ** 2
        for members in _groups(self._site * (seen.imt.max() + 1) + seen.imt):
            if (count := len(members)) > 1:
                block = self._observed_covariance[np.ix_(members, members)] + np.diag(
                    noise[members]
                )
                expected = (np.trace(block) - block.sum() / count) / (count - 1)
                noise[members] += max(np.var(self._residual[members], ddof=1) - expected, 0.0)
        return noise

    @cached_property
    def _whitening(self) -> Array:
        """The inverse of the Cholesky factor of the observations' covariance."""
        root = cholesky(self._observed_covariance + np.diag(self._noise + _JITTER), lower=True)
        return np.asarray(solve_triangular(root, np.eye(len(root)), lower=True, overwrite_b=True))


def _groups(labels: Array) -> list[Array]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
