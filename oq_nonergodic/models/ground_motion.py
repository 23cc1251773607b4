"""What the three kinds of ground-motion model share: `predict`, and the terms behind it."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.tectonics import CRUSTAL
from oq_nonergodic.models.base import Model, check_sample
from oq_nonergodic.models.dataset import Dataset, Residuals, StationaryFit
from oq_nonergodic.models.faults import Faults
from oq_nonergodic.models.forms.ita18 import Ita18Form
from oq_nonergodic.models.forms.protocol import Backbone, BackboneSpec, Form
from oq_nonergodic.models.maps import Points
from oq_nonergodic.models.points import fitted_points
from oq_nonergodic.models.ranges import ValidRanges
from oq_nonergodic.models.scenarios import Prediction, Scenarios, ScenariosLike

if TYPE_CHECKING:
    from pandas import DataFrame

_QUANTITIES = ("ln_median", "tau", "phi", "epistemic", "epistemic_shared")


@dataclass(frozen=True, eq=False)
class Term:
    """A varying coefficient or term at some places; far from data it tends to `stationary`."""

    title: str
    units: str
    mean: Array
    sd: Array
    stationary: float = 0.0

    def __repr__(self) -> str:
        return display.short_repr(self, self.title, display.counted(self.mean.size, "place"))

    def to_frame(self) -> "DataFrame":
        """A row for each place, in `units`."""
        return display.frame({"mean": self.mean.ravel(), "sd": self.sd.ravel()})


@dataclass(frozen=True, kw_only=True, eq=False)
class GroundMotionModel(Model):
    """A kind implements `_predict`, `terms` and `_imt_summary`.

    `backbone_spec` is the form's first engine GSIM. With `terms_at_rupture_centre`, a rupture
    takes the varying terms of `rupture_lon`, `rupture_lat` where a scenario gives them.
    `faults` is None unless faulty records were sought.
    """

    dataset: Dataset
    ranges: ValidRanges
    stationary: dict[str, StationaryFit]
    residuals: dict[str, Residuals]
    backbone_spec: BackboneSpec | None = None
    form: Form = field(default_factory=Ita18Form)
    tectonic: str = CRUSTAL
    terms_at_rupture_centre: bool = False
    faults: Faults | None = None

    def __getstate__(self) -> dict[str, Any]:
        """What is rebuilt on demand does not travel to other processes."""
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @cached_property
    def imts(self) -> tuple[str, ...]:
        return imt_names.ordered(self.stationary)

    @property
    def backbone(self) -> Backbone | None:
        """The form's first engine GSIM."""
        return next(iter(self.form.backbones), None)

    def predict(
        self,
        scenarios: ScenariosLike,
        imts: str | Iterable[str] | None = None,
        *,
        sample: int | None = None,
        site_term: bool = True,
    ) -> Prediction:
        """The distribution of ln motion for each scenario.

        Parameters
        ----------
        scenarios : data frame, dict or Records
            `mag`, `rjb` in km, `vs30` in m/s, `event_lon`, `event_lat`, `station_lon` and
            `station_lat` in degrees, and any other native columns. Single values are repeated.
        imts : str or list of str, optional
            Fitted IMTs, or periods between them (default: all fitted).
        sample : int, optional
            Take posterior draw `sample` as the median, with no epistemic deviation.
        site_term : bool
            False leaves out δS2S and its variance, for use where something else supplies them.

        Returns
        -------
        Prediction
            Arrays of IMTs × scenarios, in ln g or ln cm/s.

        Examples
        --------
        >>> from oq_nonergodic import load, read_flatfile
        >>> load("NonErgodicItaly").predict(read_flatfile("flatfile.csv"), "PGA")
        <Prediction: 600 scenarios, PGA>
        """
        scenarios = Scenarios.of(scenarios)
        names = self._names(imts)
        check_sample(sample)
        self._notice_outside(scenarios)
        weights = [imt_names.interpolation_weights(imt, self.imts) for imt in names]
        fitted = tuple(dict.fromkeys(imt for row in weights for imt in row))
        prediction = self._predict(self.placed(scenarios), fitted, sample, site_term)
        if fitted != names:
            prediction = _interpolated(prediction, names, weights)
        anchor = scenarios.once((self.form, names), lambda: self.form.anchor(scenarios, names))
        prediction.ln_median[:] += anchor
        return prediction

    def stationary_median(self, scenarios: ScenariosLike, imt: str) -> Array:
        """ln median of the ergodic fit, at a fitted IMT."""
        scenarios = Scenarios.of(scenarios)
        return self.form.anchor(scenarios, [imt])[0] + self.stationary_fitted(scenarios, imt)

    def stationary_fitted(self, scenarios: Scenarios, imt: str) -> Array:
        """The same without the form's anchor, so that it needs no engine."""
        return self.form.fitted(scenarios, imt, self._stationary_coefficients(imt))

    def weighted_down(self, imt: str) -> Array:
        """A mask of the faulty among this fitted IMT's `residuals`."""
        return np.zeros(len(self.residuals[imt].records), bool)

    def placed(self, scenarios: Scenarios) -> Scenarios:
        """With each source where this model takes its terms."""
        return scenarios.at_rupture_centres() if self.terms_at_rupture_centre else scenarios

    def usual_depth(self) -> dict[str, float]:
        """The column that a made-up scenario needs for a model of subduction earthquakes."""
        depths = self.dataset.events.depth
        if self.tectonic == CRUSTAL or depths is None or np.isnan(depths).all():
            return {}
        return {"event_depth": float(np.nanmedian(depths).round())}

    def aleatory_sigma(self, imt: str) -> float:
        """Of `info`'s τ and φ together."""
        weights = imt_names.interpolation_weights(imt, self.imts)
        rows = ((self._imt_summary(fitted), weight) for fitted, weight in weights.items())
        return float(sum(weight * np.hypot(row["tau"], row["phi"]) for row, weight in rows))

    def terms(self, imt: str, lon: Array, lat: Array) -> dict[str, Term]:
        """Each term that varies with one place (the source's or the site's), at a fitted IMT."""
        raise NotImplementedError

    def points(self, imts: Sequence[str]) -> dict[str, Points]:
        return fitted_points(self.dataset, [self.residuals[imt] for imt in imts])

    def _facts(self) -> list[str]:
        counts = len(self.dataset), len(self.dataset.events.id), len(self.dataset.stations.id)
        return list(map(display.counted, counts, ("record", "event", "station")))

    def _predict(
        self, scenarios: Scenarios, imts: tuple[str, ...], sample: int | None, site_term: bool
    ) -> Prediction:
        """At fitted IMTs, in new arrays; the median lacks the form's anchor."""
        raise NotImplementedError

    def _imt_summary(self, imt: str) -> dict[str, Any]:
        """`coefficients`, `tau`, `phi`, `variance_budget` (ln², by term) and the kind's own."""
        raise NotImplementedError

    def _own_summary(self) -> dict[str, Any]:
        return {
            "records": len(self.dataset),
            "events": len(self.dataset.events.id),
            "stations": len(self.dataset.stations.id),
            "tectonic": self.tectonic,
            "valid_ranges": asdict(self._valid_ranges),
            "form": self.form.title,
            "suite": [],
            **self.form.summary(),
            "backbone": asdict(self.backbone_spec) if self.backbone_spec else None,
            "faults": None if self.faults is None else self.faults.summary(),
            "imts": {
                imt: {
                    "records": len(self.residuals[imt].records),
                    **self._imt_summary(imt),
                    "stationary": asdict(self.stationary[imt])
                    | self._reported(imt, self._stationary_coefficients(imt)),
                }
                for imt in self.imts
            },
        }

    def _names(self, imts: str | Iterable[str] | None) -> tuple[str, ...]:
        if imts is None:
            return self.imts
        return tuple(map(imt_names.canonical, [imts] if isinstance(imts, str) else imts))

    def _stationary_coefficients(self, imt: str) -> Array:
        return np.array([self.stationary[imt].coefficients[name] for name in self.form.names])

    def _reported(
        self, imt: str, coefficients: Array, covariance: Array | None = None
    ) -> dict[str, dict[str, float]]:
        """`coefficients` and `standard_errors`, as the form would have `info` give them."""
        records = self.dataset.scenarios().take(self.residuals[imt].records)
        names, offset, matrix = self.form.reported(records, imt)
        found = {"coefficients": offset + matrix @ coefficients}
        if covariance is not None:
            variances = (matrix @ covariance @ matrix.T).diagonal()
            found["standard_errors"] = np.sqrt(np.maximum(variances, 0.0))
        return {key: dict(zip(names, row.tolist(), strict=True)) for key, row in found.items()}

    @cached_property
    def _valid_ranges(self) -> ValidRanges:
        return replace(self.ranges, depth=self.ranges.depth or self.form.depth_range)

    def _notice_outside(self, scenarios: Scenarios) -> None:
        self._valid_ranges.notice_outside(scenarios, self)


def _interpolated(
    fitted: Prediction, names: tuple[str, ...], weights: list[dict[str, float]]
) -> Prediction:
    def blend(values: Array) -> Array:
        rows = dict(zip(fitted.imts, values, strict=True))
        return np.array([sum(w * rows[imt] for imt, w in row.items()) for row in weights])

    return Prediction(names, *(blend(getattr(fitted, name)) for name in _QUANTITIES))
