"""The fitted Gaussian-process model.

The numerics are imported on first use, since they bring in the compiler.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import geometric_mean
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.imts import canonical, interpolation_weights
from oq_nonergodic.models.gp.form import FormAtImt
from oq_nonergodic.models.gp.noise import Noise
from oq_nonergodic.models.gp.parameters import Parameters
from oq_nonergodic.models.gp.periods import PARTS, usual_correlation
from oq_nonergodic.models.gp.terms import Prior
from oq_nonergodic.models.ground_motion import GroundMotionModel, Term
from oq_nonergodic.models.scenarios import Prediction, Scenarios
from oq_nonergodic.spatial.places import match_stations

if TYPE_CHECKING:
    from oq_nonergodic.models.gp.joint import ScaledResiduals
    from oq_nonergodic.models.gp.layout import Sites
    from oq_nonergodic.models.gp.posterior import Posterior
    from oq_nonergodic.models.gp.predictor import Predictor


@dataclass(frozen=True, kw_only=True, eq=False)
class GPModel(GroundMotionModel):
    kind = "gp"

    parameters: dict[str, Parameters]
    cell_km: float

    @property
    def updates(self) -> list[dict[str, Any]]:
        """The account of each `update`, oldest first, as the provenance has them."""
        return [entry for name, entry in self.provenance.items() if name.startswith("update ")]

    def covariance(self, scenarios: Any, imt: str, *, aleatory: bool = False) -> Array:
        """The exact posterior covariance of the scenarios' ln medians, at a fitted IMT.

        With `aleatory`, that of their ln motions: rows with the same epicentre and magnitude are
        then one earthquake.
        """
        from oq_nonergodic.models.gp.joint import covariance

        rows = Scenarios.of(scenarios)
        self._notice_outside(rows)
        rows = self.placed(rows)
        events_km = self.projection.to_km(rows.event_lon, rows.event_lat)
        sites = self._locate(rows.station_lon, rows.station_lat)
        return covariance(self.posterior(imt), rows, events_km, sites, aleatory)

    def terms(self, imt: str, lon: Array, lat: Array) -> dict[str, Term]:
        from oq_nonergodic.models.gp.mapped import mapped_terms

        return mapped_terms(self.posterior(imt), self.projection.to_km(lon, lat))

    def period_correlation(self, imts: Sequence[str], part: str) -> Array:
        """Between these IMTs, of the "site" terms or the "other" ones, as the draws have it.

        A model whose draws are the same at all periods gives the usual correlation.
        """
        imts = [canonical(imt) for imt in imts]
        fitted = {imt: each.period_loadings for imt, each in self.parameters.items()}
        known = {imt: own[PARTS.index(part)] for imt, own in fitted.items() if own is not None}
        if not known:
            return usual_correlation(imts)
        weights = (interpolation_weights(imt, self.imts) for imt in imts)
        loadings = np.array([sum(w * known[imt] for imt, w in row.items()) for row in weights])
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        return loadings @ loadings.T

    def held_out(self, imt: str) -> "ScaledResiduals":
        """Each record's miss when its earthquake is left out, with the total τ and φ."""
        from oq_nonergodic.models.gp.joint import held_out

        posterior, observed = self.posterior(imt), self._observed(imt)
        terms = posterior.mean.terms_at_records()[observed]
        return held_out(posterior, observed, self.residuals[imt].total + terms)

    def aleatory_residuals(self, imt: str) -> "ScaledResiduals":
        """Each record's miss by one posterior draw, which unlike the mean's is not shrunk."""
        from oq_nonergodic.models.gp.joint import ScaledResiduals

        rows = self.dataset.scenarios().take(self.residuals[imt].records)
        draw = self._predict(rows, (imt,), 0, True)
        residual = self.responses(imt) - draw.ln_median[0]
        return ScaledResiduals(residual, draw.tau[0], draw.phi[0])

    def responses(self, imt: str) -> Array:
        """The ln motion less the form's anchor, of each record that has this fitted IMT."""
        posterior = self.posterior(imt)
        median = posterior.mean.at_records(self.dataset.scenarios().take(posterior.records))
        return self.residuals[imt].total + median[self._observed(imt)]

    def weighted_down(self, imt: str) -> Array:
        noise, records = self.parameters[imt].noise, self.residuals[imt].records
        return noise.variance[records] > 0 if noise else super().weighted_down(imt)

    def posterior(self, imt: str) -> "Posterior":
        from oq_nonergodic.models.gp.layout import RecordLayout
        from oq_nonergodic.models.gp.posterior import Posterior

        imt = canonical(imt)
        if imt not in self.parameters:
            raise InputError(f"{imt} was not fitted: choose from {', '.join(self.imts)}.")
        if imt not in self._posteriors:
            data, form, rows = self.dataset, self._form(imt), self.dataset.scenarios()
            events_km = self.projection.to_km(data.events.lon, data.events.lat)
            fitted, places = self.parameters[imt], (events_km, self._stations_km)
            records, noise = self.residuals[imt].records, fitted.noise
            if fitted.filled:
                records = np.union1d(records, fitted.filled.records)
            if fitted.borrowed is not None:
                records = np.union1d(records, fitted.borrowed)
                noise = (noise or Noise.none(len(data))).silencing(fitted.borrowed)
            indices, design = (data.event, data.station), form.to_ln * form.design(rows)
            whole = RecordLayout.of(*places, indices, form.predictors(rows), self.cell_km, noise)
            self._posteriors[imt] = Posterior(
                form, fitted, whole, design, records, self._typical_km()
            )
        return self._posteriors[imt]

    def _predict(
        self, scenarios: Scenarios, imts: tuple[str, ...], sample: int | None, site_term: bool
    ) -> Prediction:
        posteriors = [self._posteriors.get(imt) or self.posterior(imt) for imt in imts]
        return self._predictor.predict(posteriors, scenarios, sample, bool(site_term))

    def _imt_summary(self, imt: str) -> dict[str, Any]:
        fitted, form = self.parameters[imt], self._form(imt)
        rows = form.predictors(self.dataset.scenarios().take(self.residuals[imt].records))
        tau, phi = Prior(fitted.hyperparameters, self.cell_km).aleatory(rows)
        return {
            **self._reported(imt, fitted.solution.coefficients, fitted.coefficient_covariance),
            "tau": float(np.sqrt(np.mean(tau**2))),
            "phi": float(np.sqrt(np.mean(phi**2))),
            "hyperparameters": fitted.hyperparameters,
            "hyperparameter_errors": fitted.errors,
            "variance_budget": fitted.variance_budget,
        }

    def _observed(self, imt: str) -> Array:
        """Where the records that have this IMT stand among the posterior's."""
        return np.searchsorted(self.posterior(imt).records, self.residuals[imt].records)

    def _typical_km(self) -> dict[str, float]:
        fits = [fitted.hyperparameters for fitted in self.parameters.values()]
        ranges = [name for name in fits[0] if name.endswith("_km")]
        return {name: geometric_mean(fit[name] for fit in fits) for name in ranges}

    def _form(self, imt: str) -> FormAtImt:
        return FormAtImt(self.form, imt, self.parameters[imt].backbone_slopes)

    def _locate(self, lon: Array, lat: Array) -> "Sites":
        from oq_nonergodic.models.gp.layout import Sites

        km = self.projection.to_km(lon, lat)
        if not np.isfinite(km).all():
            raise InputError("A place lies outside the model's projection: check its coordinates.")
        return Sites(km, match_stations(km, self._stations_km, self.dataset.station_counts()))

    @cached_property
    def _stations_km(self) -> Array:
        return self.projection.to_km(self.dataset.stations.lon, self.dataset.stations.lat)

    @cached_property
    def _posteriors(self) -> dict[str, "Posterior"]:
        return {}

    @cached_property
    def _predictor(self) -> "Predictor":
        from oq_nonergodic.models.gp.predictor import Predictor

        return Predictor(self._locate)
