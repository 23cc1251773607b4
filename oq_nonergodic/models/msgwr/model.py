"""Multi-source geographically weighted regression (Caramenti et al.) of the ITA18 form."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.ground_motion import GroundMotionModel, Term
from oq_nonergodic.models.msgwr.draws import period_mixing
from oq_nonergodic.models.msgwr.estimates import MSGWREstimates
from oq_nonergodic.models.msgwr.layout import CONSTANT, CoefficientRoles, Network
from oq_nonergodic.models.msgwr.system import MSGWRSystem
from oq_nonergodic.models.msgwr.terms import coefficient_terms
from oq_nonergodic.models.scenarios import Prediction, Scenarios

if TYPE_CHECKING:
    from oq_nonergodic.models.msgwr.predictor import MSGWRPredictor

_SYSTEM_BYTES = 512 * 2**20


@dataclass(frozen=True, kw_only=True, eq=False)
class MSGWRModel(GroundMotionModel):
    """If `guarded`, coefficients fade where data are thin, and motion never grows with distance.

    `selection` is JSON data: the scores by which the bandwidths and the order were chosen.
    """

    kind = "msgwr"

    layout: CoefficientRoles
    estimates: dict[str, MSGWREstimates]
    guarded: bool = True
    selection: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def raw(self) -> "MSGWRModel":
        """The paper's own estimates everywhere, without the guard: not for hazard."""
        return replace(self, guarded=False)

    def terms(self, imt: str, lon: Array, lat: Array) -> dict[str, Term]:
        system = self._system(imt_names.canonical(imt))
        at_km = self.projection.to_km(lon, lat).reshape(-1, 2)
        raw = coefficient_terms(system, at_km, guarded=False)
        used = coefficient_terms(system, at_km, guarded=True) if self.guarded else raw
        return used | {f"{name}_raw": term for name, term in raw.items()}

    def _predict(
        self, scenarios: Scenarios, imts: tuple[str, ...], sample: int | None, site_term: bool
    ) -> Prediction:
        median, epistemic, shared = self._predictor.predict(scenarios, imts, sample)
        tau, phi = np.empty((2, *median.shape))
        for row, imt in enumerate(imts):
            fit = self.estimates[imt]
            tau[row] = fit.tau
            phi[row] = fit.phi if site_term else math.sqrt(fit.phi**2 - fit.phi_s2s**2)
        return Prediction(imts, median, tau, phi, epistemic, shared)

    def _imt_summary(self, imt: str) -> dict[str, Any]:
        fit, layout, ergodic = self.estimates[imt], self.layout, self.stationary[imt]
        constant = [layout.letter(name) == CONSTANT for name in ita18.COEFFICIENTS]

        def named(values: Array, wanted: bool = True) -> dict[str, float]:
            rows = zip(ita18.COEFFICIENTS, values.tolist(), constant, strict=True)
            return {name: value for name, value, is_constant in rows if is_constant == wanted}

        return {
            "coefficients": named(fit.regional),
            "standard_errors": named(fit.standard_errors),
            "regional_coefficients": named(fit.regional, wanted=False),
            "sigma": fit.sigma,
            "tau": fit.tau,
            "phi": fit.phi,
            "phi_s2s": fit.phi_s2s,
            "order": layout.order,
            "bandwidths_km": {"event": layout.event_bandwidth_km, "site": layout.site_bandwidth_km},
            "trace_h": fit.trace,
            "delta1": fit.degrees_of_freedom,
            "rss_log10": fit.rss,
            "gcv_log10": fit.gcv,
            "variance_budget": {
                "varying_coefficients": max(ergodic.tau**2 + ergodic.phi**2 - fit.sigma**2, 0.0),
                "between_event": fit.tau**2,
                "station": fit.phi_s2s**2,
                "remainder": fit.phi**2 - fit.phi_s2s**2,
            },
        }

    def _own_summary(self) -> dict[str, Any]:
        return super()._own_summary() | {
            "event_varying": list(self.layout.event_varying),
            "site_varying": list(self.layout.site_varying),
            "guarded": self.guarded,
            "selection": self.selection,
        }

    def _system(self, imt: str) -> MSGWRSystem:
        systems = self._systems
        if imt not in systems:
            while sum(system.factor.nbytes for system in systems.values()) > _SYSTEM_BYTES:
                systems.popitem()
            stationary = np.array(
                [self.stationary[imt].coefficients[name] for name in ita18.COEFFICIENTS]
            )
            records = self.residuals[imt].records
            systems[imt] = MSGWRSystem(
                imt,
                self.estimates[imt],
                stationary,
                records,
                self.dataset,
                self.layout,
                self._network,
            )
        return systems[imt]

    @cached_property
    def _systems(self) -> dict[str, MSGWRSystem]:
        return {}

    @cached_property
    def _network(self) -> Network:
        events, stations = self.dataset.events, self.dataset.stations
        to_km = self.projection.to_km
        return Network(
            to_km(events.lon, events.lat), to_km(stations.lon, stations.lat), self.layout
        )

    @cached_property
    def _mixing(self) -> dict[str, Array]:
        return period_mixing({imt: self.residuals[imt] for imt in self.imts}, len(self.dataset))

    @cached_property
    def _predictor(self) -> "MSGWRPredictor":
        from oq_nonergodic.models.msgwr.predictor import MSGWRPredictor

        return MSGWRPredictor(
            self._system, lambda imt: self._mixing[imt], self.projection, self.guarded
        )
