"""The parts of an MS-GWR median, their deviations, and each record's hand in them.

A varying coefficient of distance is path, that of Vs30 is site, and any other goes with the place
that it varies with. The ergodic part is the stationary fit.
"""

from collections.abc import Sequence

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.msgwr.cascade import Stage, per_group, solve
from oq_nonergodic.models.msgwr.layout import EVENT
from oq_nonergodic.models.msgwr.limits import C1, C2, C3
from oq_nonergodic.models.msgwr.model import MSGWRModel
from oq_nonergodic.models.msgwr.system import LocalRegression
from oq_nonergodic.models.parts import TERMS
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.places import distinct

_SOURCE, _PATH, _SITE = range(len(TERMS))
_VS30 = ita18.COEFFICIENTS.index("k")
_AT_ONCE = 512


class MSGWRExplainer:
    """At one fitted IMT."""

    def __init__(self, model: MSGWRModel, imt: str) -> None:
        self._system, self._imt, self._to_km = model._system(imt), imt, model.projection.to_km
        self._residuals, self._guarded = model.residuals[imt].stationary, model.guarded

    def medians(self, rows: Scenarios) -> tuple[Array, Array, Array]:
        design, terms = ita18.design(rows, self._imt), np.zeros((len(TERMS), len(rows)))
        for letter in self._system.surfaces:
            *places, place = distinct(*_degrees(rows, letter))
            pieces = np.array_split(self._to_km(*places), len(places[0]) // _AT_ONCE + 1)
            locals_ = (self._system.local(letter, piece, self._guarded) for piece in pieces)
            departures = np.vstack([local.departures for local in locals_])[place]
            terms += self._parts(letter) @ (ita18.LN10 * design * departures).T
        ergodic = ita18.to_ln(design @ self._system.stationary, self._imt)
        return ergodic, terms[_SOURCE], terms[_SITE]

    def deviations(self, rows: Scenarios) -> Array:
        """Equations 23 to 26 for each part alone, before the limit on c3 narrows the path's."""
        system, design = self._system, ita18.design(rows, self._imt)
        width = max((sums.shape[2] for sums in system.factor.sums.values()), default=0)
        loadings = np.zeros((len(TERMS), len(rows), width))
        variances = np.zeros((len(TERMS), len(rows)))
        for letter, sums in system.factor.sums.items():
            local, columns = self._local(rows, letter), system.columns(letter)
            covariates = self._parts(letter)[:, None, columns] * design[:, columns]
            noise = per_group(system.sigma * local.gain, local.weigh(sums))
            loadings[:, :, : sums.shape[2]] += np.einsum("pra,rak->prk", covariates, noise)
            variances += (np.einsum("pra,rak->prk", covariates, local.unknown) ** 2).sum(axis=2)
        ergodic = np.einsum("ra,ra->r", design @ system.regional_covariance, design)
        return ita18.LN10 * np.sqrt(np.vstack([ergodic, variances + (loadings**2).sum(axis=2)]))

    def effects(self, rows: Scenarios) -> Array:
        """The estimator is linear, so it is run on each record's residual alone."""
        system, design = self._system, ita18.design(rows, self._imt)
        locals_ = {letter: self._local(rows, letter) for letter in system.surfaces}
        effects = np.zeros((len(rows), len(self._residuals)))
        for start in range(0, len(self._residuals), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            alone = np.eye(len(self._residuals), len(self._residuals[some]), -start)
            regional, sums = _estimates(system.stages, alone * self._residuals[some])
            for letter, local in locals_.items():
                surface = system.surfaces[letter]
                support = surface.solution(local.weigh, self._guarded).support
                effects[:, some] += support[:, None] * design * (surface.offset != 0) @ regional
                own = per_group(local.gain, local.weigh(sums[letter]))
                effects[:, some] += np.einsum("ra,rak->rk", design[:, system.columns(letter)], own)
        return effects

    def _local(self, rows: Scenarios, letter: str) -> LocalRegression:
        return self._system.local(letter, self._to_km(*_degrees(rows, letter)), self._guarded)

    def _parts(self, letter: str) -> Array:
        """Terms × coefficients: where the departures at one of the two places count.

        The constants trade off with the coefficients of distance, and go with them if they vary.
        """
        own, home = self._system.columns(letter), _SOURCE if letter == EVENT else _SITE
        of_distance = np.isin(own, [C1, C2, C3])
        part = np.full(len(ita18.COEFFICIENTS), _PATH if of_distance.any() else home)
        part[own] = np.select([of_distance, own == _VS30], [_PATH, _SITE], home)
        return np.asarray(part == np.arange(len(TERMS))[:, None], float)


def _degrees(rows: Scenarios, letter: str) -> tuple[Array, Array]:
    if letter == EVENT:
        return rows.event_lon, rows.event_lat
    return rows.station_lon, rows.station_lat


def _estimates(stages: Sequence[Stage], responses: Array) -> tuple[Array, dict[str, Array]]:
    """The regional coefficients, and each stage's centred sums, with a column per response."""
    regional, centred = np.zeros((len(ita18.COEFFICIENTS), responses.shape[1])), {}
    for stage, sums in zip(stages, solve(stages, responses)[0], strict=True):
        scaled, centred[stage.letter] = stage.centred(sums)
        regional[stage.columns] = stage.scale @ scaled
    return regional, centred
