"""Draws of the coefficients' errors: smooth maps that can be evaluated at any place.

Near data a draw is the estimator's response to one draw of noise. Where support is lacking, a
Gaussian field with the prior's covariance takes over. Both mix the same normal numbers at every
IMT, so that they are correlated across periods as the residuals are.
"""

from functools import cache

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Residuals
from oq_nonergodic.models.msgwr.layout import EVENT, SITE
from oq_nonergodic.models.msgwr.system import MSGWRSystem, blocks

# Neighbouring draws are made together: they share the kernel weights, which cost more than they.
DRAWS_AT_ONCE = 24

_WAVES = 128
_STREAMS = {"noise": 0, EVENT: 1, SITE: 2}


def period_mixing(residuals: dict[str, Residuals], records: int) -> dict[str, Array]:
    """Each IMT's weights on independent normals, from the correlation of the residuals."""
    table = np.zeros((len(residuals), records))
    for row, found in zip(table, residuals.values(), strict=True):
        row[found.records] = found.total / max(float(np.linalg.norm(found.total)), 1e-100)
    lower = np.linalg.cholesky(table @ table.T + 1e-6 * np.eye(len(table)))
    lower /= np.linalg.norm(lower, axis=1, keepdims=True)
    return {imt: lower[position, : position + 1] for position, imt in enumerate(residuals)}


class Draws:
    """Draws DRAWS_AT_ONCE × `batch` onwards, at one IMT, in the form's units."""

    def __init__(self, system: MSGWRSystem, mixing: Array, batch: int) -> None:
        self._mixing, self._batch = mixing, batch
        factor = system.factor
        length = max(rows.shape[-1] for rows in (factor.regional, *factor.sums.values()))
        noise = system.sigma * self._normals("noise", length)
        self.regional = np.ascontiguousarray(
            (factor.regional @ noise[: factor.regional.shape[1]]).T
        )
        self._sums, self._amplitudes = {}, {}
        for letter, rows in factor.sums.items():
            groups, width, length = rows.shape
            self._sums[letter] = (rows.reshape(-1, length) @ noise[:length]).reshape(
                groups, width, -1
            )
            self._amplitudes[letter] = self._normals(letter, 2 * _WAVES * width).reshape(
                2 * _WAVES, -1
            )

    def errors(self, system: MSGWRSystem, letter: str, at_km: Array, guarded: bool) -> Array:
        """Places × draws × the source's coefficients."""
        errors = np.zeros((len(at_km), DRAWS_AT_ONCE, len(system.columns(letter))))
        if letter not in self._sums:
            return errors
        for rows, block in blocks(at_km):
            local = system.local(letter, block, guarded)
            fields = _waves(block / system.bandwidth_km(letter)) @ self._amplitudes[letter]
            drawn = local.gain @ local.weigh(self._sums[letter])
            drawn += local.unknown @ fields.reshape(drawn.shape)
            errors[rows] = drawn.transpose(0, 2, 1)[: len(errors[rows])]
        return errors

    def _normals(self, stream: str, length: int) -> Array:
        mixed = np.zeros((length, DRAWS_AT_ONCE))
        for position, weight in enumerate(self._mixing):
            generator = np.random.default_rng([self._batch, _STREAMS[stream], position])
            mixed += weight * generator.standard_normal(mixed.shape)
        return mixed


def _waves(at_bandwidths: Array) -> Array:
    """Features of unit length whose products give the correlation exp(-d² / 4h²).

    That is the correlation of white noise smoothed by the kernel.
    """
    east, north = np.clip(np.nan_to_num(at_bandwidths), -1e6, 1e6).T[:, :, None]
    phase = east * _wavenumbers().real + north * _wavenumbers().imag
    return np.hstack([np.cos(phase), np.sin(phase)]) / np.sqrt(_WAVES)


@cache
def _wavenumbers() -> Array:
    """A sunflower spiral through the quantiles of that correlation's spectrum."""
    step = np.arange(_WAVES) + 0.5
    return np.sqrt(-np.log1p(-step / _WAVES)) * np.exp(1j * np.pi * (np.sqrt(5) - 1) / 2 * step)
