"""One IMT's regressions, rebuilt from a stored model, and what they give at any place."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.msgwr import kernel, limits
from oq_nonergodic.models.msgwr.cascade import per_group
from oq_nonergodic.models.msgwr.estimates import MSGWREstimates
from oq_nonergodic.models.msgwr.layout import EVENT, SITE, CoefficientRoles, Network
from oq_nonergodic.models.msgwr.limits import C3
from oq_nonergodic.models.msgwr.sensitivity import sensitivity
from oq_nonergodic.models.msgwr.surface import surfaces

# Places go in blocks of one size, so that a result does not depend on its batch even in the last
# digit.
_PLACES_AT_ONCE = 48
_COUNT = len(ita18.COEFFICIENTS)


class LocalRegression(NamedTuple):
    """One source's local regressions at a block of places, in the form's units.

    `gain` turns weighted sums into coefficients, and `unknown` turns unit fields into them.
    """

    weigh: Callable[[Array], Array]
    departures: Array
    gain: Array
    unknown: Array


class SolvedTable(NamedTuple):
    """What one source adds to a prediction, place by place.

    `own[:, 0]` adds to the stationary coefficients, and `own[:, 1]` to their covariances with c3.
    With x the covariates and x' this source's, x'ᵀ `own[:, 2:]` x adds to the variance. The two
    sources' errors have the covariance of their `shared` loadings.
    """

    own: Array
    shared: Array


class MSGWRSystem:
    """Variances are in the form's units: log10², for `sigma` as fitted (equation 26)."""

    def __init__(
        self,
        imt: str,
        estimates: MSGWREstimates,
        stationary: Array,
        records: Array,
        dataset: Dataset,
        layout: CoefficientRoles,
        network: Network,
    ) -> None:
        design = ita18.design(dataset.scenarios().take(records), imt)
        stages = network.stages(
            layout, design, estimates.fitted, dataset.event[records], dataset.station[records]
        )
        self.stages = stages
        scales = {stage.letter: stage.scale for stage in stages}
        sums = {key: part.sums @ scales[key] for key, part in estimates.varying.items()}
        self.surfaces = surfaces(stages, sums, estimates.regional, stationary)
        self.stationary = stationary
        self.exchange_km = limits.exchange_km(design)
        self.sigma = estimates.sigma / ita18.LN10
        self.factor = sensitivity(stages, records).factor()
        self._prior_roots = {}
        for letter, part in estimates.varying.items():
            unscale = np.linalg.inv(scales[letter])
            self._prior_roots[letter] = np.linalg.cholesky(unscale @ part.prior @ unscale.T)
        self.bandwidth_km, self._places_km = layout.bandwidth_km, network.places_km

    @cached_property
    def regional_covariance(self) -> Array:
        return np.asarray(self.sigma**2 * self.factor.regional @ self.factor.regional.T)

    def columns(self, letter: str) -> Array:
        found = self.surfaces[letter].stage.columns if letter in self.surfaces else []
        return np.array(found, np.int64)

    def table_shapes(self, letter: str) -> tuple[tuple[int, int], tuple[int, int]]:
        """Of one place's entry in each of the two arrays of a Table."""
        width = len(self.columns(letter))
        both = EVENT in self.surfaces and SITE in self.surfaces
        shared = min(rows.shape[2] for rows in self.factor.sums.values()) if both else 0
        return (2 + width, _COUNT), (width, shared)

    def table(self, letter: str, at_km: Array, guarded: bool) -> SolvedTable:
        """Equations 23 to 26 at the places, with the prior's share where support is lacking."""
        own, shared = self.table_shapes(letter)
        # Raw estimates far from data are differences of huge numbers.
        precision = np.float32 if guarded else np.float64
        table = SolvedTable(
            np.zeros((len(at_km), *own)), np.zeros((len(at_km), *shared), precision)
        )
        if letter not in self.surfaces:
            return table
        regional, columns = self.sigma * self.factor.regional, self.columns(letter)
        for rows, block in blocks(at_km):
            local = self.local(letter, block, guarded)
            loadings = per_group(self.sigma * local.gain, local.weigh(self.factor.sums[letter]))
            covariance = 2 * loadings[:, :, : regional.shape[1]] @ regional.T
            covariance[:, :, columns] += _squared(loadings) + _squared(local.unknown)
            count = len(table.own[rows])
            table.own[rows, 0] = local.departures[:count]
            table.own[rows, 2:] = covariance[:count]
            table.shared[rows] = loadings[:count, :, : shared[1]]
        table.own[:, 1, columns] = table.own[:, 2:, C3] / 2
        table.own[:, 1] += table.own[:, 2:][:, columns == C3].sum(axis=1) / 2
        return table

    def local(self, letter: str, at_km: Array, guarded: bool) -> LocalRegression:
        surface = self.surfaces[letter]
        bandwidth_km = self.bandwidth_km(letter)
        weights = kernel.weights(at_km, self._places_km[letter], bandwidth_km, not guarded)
        weigh = partial(_weighted, weights)
        solution = surface.solution(weigh, guarded)
        scale = surface.stage.scale
        return LocalRegression(
            weigh,
            surface.departures(weigh, solution),
            scale @ solution.inverse,
            scale @ solution.unknown @ self._prior_roots[letter],
        )


def blocks(at_km: Array) -> Iterator[tuple[slice, Array]]:
    """The places a block at a time, the last one padded, and the rows that each stands for."""
    for start in range(0, len(at_km), _PLACES_AT_ONCE):
        rows = slice(start, start + _PLACES_AT_ONCE)
        yield rows, np.resize(at_km[rows], (_PLACES_AT_ONCE, 2))


def _squared(loadings: Array) -> Array:
    return np.einsum("uak,ubk->uab", loadings, loadings)


def _weighted(weights: Array, values: Array) -> Array:
    return (weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
