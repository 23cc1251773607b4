"""The parts of a mixed model's median, their deviations, and each record's hand in them."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.mixed.lookup import Located
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.scenarios import Scenarios

_FACTORS = ("zone", "path", "station")


class MixedExplainer:
    """The step from reference stations to the others is part of the site term."""

    def __init__(self, model: MixedModel, imt: str) -> None:
        self._predictor, self._imt, self._misses = model._predictor, imt, model.residuals[imt].total
        self._posterior = self._predictor.posterior(imt)
        self._form = form = model.form
        self._own, self._step = slice(len(form.names)), slice(len(form.names), None)

    def medians(self, rows: Scenarios) -> tuple[Array, Array, Array]:
        (levels, design), mean, form = self._place(rows), self._posterior.mean, self._form
        own = mean.coefficients[self._own] / form.to_ln
        ergodic = form.fitted(rows, self._imt, own) - form.growth_with_distance(
            rows, self._imt, own
        )
        source, _, site = _by_factor(mean.terms, levels)
        return ergodic, source, site + design[:, self._step] @ mean.coefficients[self._step]

    def deviations(self, rows: Scenarios) -> Array:
        (levels, design), posterior = self._place(rows), self._posterior
        own, step = (
            np.einsum("ra,ab,rb->r", design[:, s], posterior.covariance[s, s], design[:, s])
            for s in (self._own, self._step)
        )
        source, path, site = _by_factor(posterior.variances, levels)
        with_step = (design * posterior.cross_covariance[0][levels.station])[:, self._step]
        return np.sqrt(np.maximum([own, source, path, site + step + 2 * with_step.sum(axis=1)], 0))

    def effects(self, rows: Scenarios) -> Array:
        levels, _ = self._place(rows)
        asked = {factor: getattr(levels, factor) for factor in _FACTORS}
        return self._posterior.effects(asked, self._misses)

    def _place(self, rows: Scenarios) -> tuple[Located, Array]:
        return self._predictor.levels_and_design(rows, self._imt)


def _by_factor(values: dict[str, Array], levels: Located) -> list[Array]:
    """Zero for a factor that the model lacks."""
    none = np.zeros(len(levels.station))
    return [values[name][getattr(levels, name)] if name in values else none for name in _FACTORS]
