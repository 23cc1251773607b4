"""What the three kinds of ground-motion model share: `predict`, and the terms behind it."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.base import Model, check_sample
from oq_nonergodic.models.dataset import Dataset, Residuals, StationaryFit
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.forms.backbone import Backbone, BackboneSpec
from oq_nonergodic.models.ranges import ValidRanges
from oq_nonergodic.models.scenarios import Prediction, Scenarios

_QUANTITIES = ("ln_median", "tau", "phi", "epistemic", "epistemic_shared")


@dataclass(frozen=True, eq=False)
class Term:
    """A varying coefficient or term at some places; far from data it tends to `stationary`."""

    title: str
    units: str
    mean: Array
    sd: Array
    stationary: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class GroundMotionModel(Model):
    """A kind implements `_predict`, `terms` and `_imt_summary`.

    `backbone` is the live form of `backbone_spec`; whoever loads the file attaches it.
    """

    dataset: Dataset
    ranges: ValidRanges
    stationary: dict[str, StationaryFit]
    residuals: dict[str, Residuals]
    backbone_spec: BackboneSpec | None = None
    backbone: Backbone | None = field(default=None, metadata={"stored": False})

    def __getstate__(self) -> dict[str, Any]:
        """What is rebuilt on demand does not travel to other processes."""
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @cached_property
    def imts(self) -> tuple[str, ...]:
        return imt_names.ordered(self.stationary)

    def predict(
        self,
        scenarios: Any,
        imts: str | Iterable[str] | None = None,
        *,
        sample: int | None = None,
        site_term: bool = True,
    ) -> Prediction:
        """The distribution of ln motion for each scenario, at `imts` (default: all fitted ones).

        `scenarios` is a dict or data frame of the native columns. With `sample=k` the median is
        posterior draw k and `epistemic` is zero. With `site_term=False` the site term δS2S and
        its variance are left out, for use where something else supplies them.
        """
        scenarios = Scenarios.of(scenarios)
        names = self._names(imts)
        check_sample(sample)
        self.ranges.notice_outside(scenarios, self)
        weights = [imt_names.interpolation_weights(imt, self.imts) for imt in names]
        fitted = tuple(dict.fromkeys(imt for row in weights for imt in row))
        prediction = self._predict(scenarios, fitted, sample, site_term)
        if fitted != names:
            prediction = _interpolated(prediction, names, weights)
        if self.backbone_spec:
            prediction.ln_median[:] += self._backbone_median(scenarios, names)
        return prediction

    def stationary_median(self, scenarios: Any, imt: str) -> Array:
        """ln median of the ergodic fit, at a fitted IMT."""
        scenarios = Scenarios.of(scenarios)
        fitted = self.stationary[imt].coefficients
        if self.backbone_spec:
            return self._backbone_median(scenarios, [imt])[0] + fitted["constant"]
        coefficients = [fitted[name] for name in ita18.COEFFICIENTS]
        return ita18.to_ln(ita18.design(scenarios, imt) @ coefficients, imt)

    def terms(self, imt: str, lon: Array, lat: Array) -> dict[str, Term]:
        """Each term that varies with one place (the source's or the site's), at a fitted IMT."""
        raise NotImplementedError

    def _predict(
        self, scenarios: Scenarios, imts: tuple[str, ...], sample: int | None, site_term: bool
    ) -> Prediction:
        """At fitted IMTs, in new arrays; with a backbone, the median is the adjustment to it."""
        raise NotImplementedError

    def _imt_summary(self, imt: str) -> dict[str, Any]:
        """`coefficients`, `tau`, `phi`, `variance_budget` (ln², by term) and the kind's own."""
        raise NotImplementedError

    def _own_summary(self) -> dict[str, Any]:
        return {
            "records": len(self.dataset),
            "events": len(self.dataset.events.id),
            "stations": len(self.dataset.stations.id),
            "valid_ranges": asdict(self.ranges),
            "backbone": asdict(self.backbone_spec) if self.backbone_spec else None,
            "imts": {
                imt: {
                    "records": len(self.residuals[imt].records),
                    **self._imt_summary(imt),
                    "stationary": asdict(self.stationary[imt]),
                }
                for imt in self.imts
            },
        }

    def _names(self, imts: str | Iterable[str] | None) -> tuple[str, ...]:
        if imts is None:
            return self.imts
        return tuple(map(imt_names.canonical, [imts] if isinstance(imts, str) else imts))

    def _backbone_median(self, scenarios: Scenarios, imts: Sequence[str]) -> Array:
        if self.backbone is None:
            raise InputError("This model adjusts an engine GSIM: open it with oq_nonergodic.load.")
        return self.backbone.evaluate(scenarios, imts)[0]


def _interpolated(
    fitted: Prediction, names: tuple[str, ...], weights: list[dict[str, float]]
) -> Prediction:
    def blend(values: Array) -> Array:
        rows = dict(zip(fitted.imts, values, strict=True))
        return np.array([sum(w * rows[imt] for imt, w in row.items()) for row in weights])

    return Prediction(names, *(blend(getattr(fitted, name)) for name in _QUANTITIES))
