"""Medians and deviations for rows of scenarios."""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit
from oq_nonergodic.models.forms.protocol import Form
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.mixed import form
from oq_nonergodic.models.mixed.estimates import MixedEstimates
from oq_nonergodic.models.mixed.levels import Levels
from oq_nonergodic.models.mixed.lookup import Located, Lookup
from oq_nonergodic.models.mixed.posterior import MixedPosterior, Values
from oq_nonergodic.models.scenarios import Prediction, Scenarios

_ROWS_AT_ONCE = 2**15
_DRAWS_KEPT = 2048


class MixedPredictor:
    """What one process keeps between calls: places, posteriors and draws."""

    def __init__(
        self,
        model: GroundMotionModel,
        levels: Levels,
        is_reference: Array,
        estimates: dict[str, MixedEstimates],
    ) -> None:
        self._model, self._levels, self._estimates = model, levels, estimates
        self._lookup = Lookup(levels, model.dataset, model.projection)
        self._ordinary = np.append(~is_reference, True)
        self._typical = np.median(model.dataset.rjb), np.median(model.dataset.vs30)
        self.posterior = cache(self._rebuild)
        self._draw = lru_cache(_DRAWS_KEPT)(lambda imt, k: self.posterior(imt).draw(k))

    def predict(
        self, scenarios: Scenarios, imts: tuple[str, ...], sample: int | None, site_term: bool
    ) -> Prediction:
        result = Prediction(imts, *np.zeros((5, len(imts), len(scenarios))))
        for position, imt in enumerate(imts):
            result.tau[position] = self._estimates[imt].deviations["tau"]
            result.phi[position] = self._estimates[imt].deviations["phi"]
        for start in range(0, len(scenarios), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            self._fill(result, part, scenarios.take(part), sample, site_term)
        return result

    def levels_and_design(self, scenarios: Scenarios, imt: str) -> tuple[Located, Array]:
        rows = self._lookup.locate(scenarios)
        return rows, self._design(scenarios, imt, rows.station)

    def _fill(
        self,
        result: Prediction,
        part: slice,
        scenarios: Scenarios,
        sample: int | None,
        site_term: bool,
    ) -> None:
        rows = self._lookup.locate(scenarios)
        unseen = {} if sample is None else self._lookup.new_normals(rows, sample)
        if not site_term:
            rows = replace(rows, station=np.full(len(scenarios), -1))
            unseen.pop("station", None)
        for position, imt in enumerate(result.imts):
            posterior = self.posterior(imt)
            estimates = posterior.estimates
            design = self._design(scenarios, imt, rows.station)
            values = posterior.mean if sample is None else self._draw(imt, sample)
            median = _median(values, self._model.form, design, rows, scenarios, imt)
            for factor, normal in unseen.items():
                median += estimates.deviation(factor) * normal
            if not site_term and form.REFERENCE_STEP in estimates.names:
                # Site terms are measured from the estimated rock level, so its error is in neither.
                median -= posterior.mean.coefficients[-1]
            result.ln_median[position, part] = median
            if sample is None:
                variance = _variance(posterior, design, rows, site_term)
                shared = np.minimum(self._source_variance(imt, scenarios, rows), variance)
                result.epistemic[position, part] = np.sqrt(variance)
                result.epistemic_shared[position, part] = np.sqrt(shared)

    def _source_variance(self, imt: str, scenarios: Scenarios, rows: Located) -> Array:
        """What all sites of an earthquake share: its zone, and the form at a typical record."""
        depth = np.nan_to_num(scenarios.numbers("event_depth"))
        source = scenarios.mag, scenarios.mechanism, rows.zone, depth
        changed = np.r_[True, np.any([values[1:] != values[:-1] for values in source], axis=0)]
        first = np.flatnonzero(changed)
        rjb, vs30, none = (np.full(len(first), value) for value in (*self._typical, -1))
        sources = scenarios.take(first)
        other = {name: values for name, values in sources.other.items() if name != "rrup"}
        typical = replace(sources, rjb=rjb, vs30=vs30, other=other)
        posterior, zone = self.posterior(imt), rows.zone[first]
        design = self._design(typical, imt, none)
        variance = _form_variance(posterior, design, none, zone, none)
        if self._levels.has_zones:
            variance += posterior.variances["zone"][zone]
        return np.maximum(variance, 0.0)[np.cumsum(changed) - 1]

    def _rebuild(self, imt: str) -> MixedPosterior:
        model = self._model
        estimates, records = self._estimates[imt], model.residuals[imt].records
        design = self._design(model.dataset.scenarios(), imt, model.dataset.station)[records]
        return MixedPosterior(
            estimates, self._levels, model.dataset, records, design, model.form, imt
        )

    def _design(self, scenarios: Scenarios, imt: str, station: Array) -> Array:
        ordinary = None if self._ordinary.all() else self._ordinary[station]
        return form.design(self._model.form, scenarios, imt, ordinary)


def _median(
    values: Values,
    fixed: Form,
    design: Array,
    rows: Located,
    scenarios: Scenarios,
    imt: str,
) -> Array:
    """Sgobba et al. (2024), equation 1A, without δB and δW."""
    own, step = np.split(values.coefficients, [len(fixed.names)])
    median = fixed.fitted(scenarios, imt, own / fixed.to_ln) + design[:, len(own) :] @ step
    median -= fixed.growth_with_distance(scenarios, imt, own / fixed.to_ln)
    for factor in ("station", "zone", "path"):
        if factor in values.terms:
            median += values.terms[factor][getattr(rows, factor)]
    return median


def _variance(posterior: MixedPosterior, design: Array, rows: Located, site_term: bool) -> Array:
    variance = _form_variance(posterior, design, rows.station, rows.zone, rows.path)
    variance += posterior.term_variance(rows.station, rows.zone, rows.path, site_term)
    return np.maximum(variance, 0.0)


def _form_variance(posterior: MixedPosterior, design: Array, *levels: Array) -> Array:
    """The variance of the form, plus twice its covariance with the station, zone and path."""
    columns = np.ascontiguousarray(design.T)
    return _quadratic(columns, posterior.covariance, posterior.cross_covariance, np.array(levels))


@njit(cache=True)
def _quadratic(columns: Array, covariance: Array, cross: tuple[Array, ...], levels: Array) -> Array:
    count, rows = columns.shape
    variance, x = np.empty(rows), np.empty(count)
    with_station, with_zone, with_path = cross
    for row in range(rows):
        station, zone, path = levels[0, row], levels[1, row], levels[2, row]
        total = 0.0
        for i in range(count):
            x[i] = columns[i, row]
            inner = with_station[station, i] + with_zone[zone, i] + with_path[path, i]
            for j in range(i):
                inner += covariance[i, j] * x[j]
            total += (2 * inner + covariance[i, i] * x[i]) * x[i]
        variance[row] = total
    return variance
