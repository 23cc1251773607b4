"""The fitted mixed-effects model."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.ground_motion import GroundMotionModel, Term
from oq_nonergodic.models.mixed.estimates import MixedEstimates
from oq_nonergodic.models.mixed.levels import Levels, find, path_ends
from oq_nonergodic.models.scenarios import Prediction, Scenarios

if TYPE_CHECKING:
    from oq_nonergodic.models.mixed.predictor import MixedPredictor

_BUDGET_NAMES = {
    "tau_l2l": "source",
    "phi_p2p": "path",
    "phi_s2s": "station",
    "tau": "between_event",
    "phi": "remainder",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class MixedModel(GroundMotionModel):
    """ln Y = form + δB + δS2S + δL2L + δP2P + δW (Sgobba et al. 2024, equation 1A).

    `is_reference` marks the reference-rock stations among the dataset's.
    """

    kind = "mixed"

    levels: Levels
    is_reference: Array
    estimates: dict[str, MixedEstimates]

    def terms(self, imt: str, lon: Array, lat: Array) -> dict[str, Term]:
        """δL2L, if there are zones. Station terms hold at points only, and are in `residuals`."""
        if not self.levels.has_zones:
            return {}
        keys = self.levels.zoning.zone_keys(self.projection, np.ravel(lon), np.ravel(lat))
        zone = find(keys, self.levels.zones).reshape(np.shape(lon))
        mean, sd = self.factor_terms(imt, "zone")
        mean, sd = np.append(mean, 0.0), np.append(sd, self.estimates[imt].deviation("zone"))
        return {"source": Term("Source-zone term δL2L", "ln", mean[zone], sd[zone])}

    def factor_terms(self, imt: str, factor: str) -> Array:
        """Estimates and standard errors of the zones' or the paths' terms, by level."""
        start = len(self.dataset.events.id) + len(self.dataset.stations.id)
        end = start + len(self.levels.zones)
        return self.estimates[imt].terms[:, slice(start, end) if factor == "zone" else np.s_[end:]]

    def _predict(
        self, scenarios: Scenarios, imts: tuple[str, ...], sample: int | None, site_term: bool
    ) -> Prediction:
        return self._predictor.predict(scenarios, imts, sample, site_term)

    def _imt_summary(self, imt: str) -> dict[str, Any]:
        estimates = self.estimates[imt]
        deviations, errors = estimates.deviations, estimates.standard_errors
        fixed = {
            "coefficients": dict(estimates.coefficients),
            "standard_errors": {name: errors.get(name, 0.0) for name in estimates.names},
        }
        if self.form.needs_priors:
            fixed = self._reported(
                imt, np.array([estimates.coefficients[n] for n in self.form.names])
            )
        return {
            **fixed,
            "held_at_zero": [name for name in estimates.names if name not in errors],
            **deviations,
            "deviation_errors": {name: errors[name] for name in deviations if name in errors},
            "variance_budget": {
                term: deviations[name] ** 2
                for name, term in _BUDGET_NAMES.items()
                if name in deviations
            },
        }

    def _own_summary(self) -> dict[str, Any]:
        summary = super()._own_summary()
        if self.levels.has_zones:
            summary["zones"] = int(np.sum(self.levels.zones >= 0))
            summary["events_outside_zones"] = int(np.sum(self.levels.event_zone < 0))
        if self.levels.has_paths:
            zone = path_ends(self.levels.paths(self.dataset))[0]
            summary["paths"] = int(np.sum(self.levels.zones[zone] >= 0))
        if self.is_reference.any():
            summary["reference_stations"] = self.dataset.stations.id[self.is_reference].tolist()
        return summary

    @cached_property
    def _predictor(self) -> "MixedPredictor":
        from oq_nonergodic.models.mixed.predictor import MixedPredictor

        return MixedPredictor(self, self.levels, self.is_reference, self.estimates)
