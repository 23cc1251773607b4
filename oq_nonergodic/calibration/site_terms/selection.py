"""Steps 2 and 3 of Sgobba et al. (2024): fit each candidate drift, and choose by leave-one-out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oq_nonergodic.calibration.site_terms.options import KrigingOptions
from oq_nonergodic.calibration.site_terms.screening import regression_test
from oq_nonergodic.calibration.site_terms.terms import LEAST_STATIONS, Terms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.site_terms import drift as drifts
from oq_nonergodic.models.site_terms.drift import Covariates
from oq_nonergodic.models.site_terms.surface import KrigedSurface
from oq_nonergodic.spatial import variogram as variograms
from oq_nonergodic.spatial import variogram_likelihood as likelihood
from oq_nonergodic.spatial.kriging import LeaveOneOut, Sample, leave_one_out
from oq_nonergodic.spatial.variogram import EmpiricalVariogram, Variogram


@dataclass(frozen=True, eq=False)
class DriftProblem:
    """One quantity to krige. `vs30_map` is given if a new site's Vs30 will come from it."""

    name: str
    terms: Terms
    stations: Covariates
    candidates: tuple[str, ...]
    options: KrigingOptions
    vs30_map: KrigedSurface | None = None

    @property
    def scored(self) -> Array:
        """The stations with enough records, or all if those are too few."""
        observed = np.isfinite(self.terms.values)
        enough = observed & (self.terms.records >= self.options.min_records)
        return enough if enough.sum() >= LEAST_STATIONS else observed

    def sample(self, drift: str) -> tuple[Sample, Array] | None:
        """The stations that have this drift's proxies, unless they cannot determine it."""
        used = np.isfinite(self.terms.values) & self.stations.has(drift)
        if used.sum() < LEAST_STATIONS:
            return None
        stations = self.stations.take(used)
        design = drifts.design(drift, stations, stations)
        width = design.shape[1]
        least_size = 1e-6 * np.sqrt(len(design))
        if len(design) < 2 * width + 1 or np.linalg.matrix_rank(design, least_size) < width:
            return None
        return Sample(stations.km, self.terms.values[used], self.terms.errors[used], design), used


@dataclass(frozen=True, eq=False)
class Choice:
    """`scores` is JSON data, and `on_bound` tells that the range ended on its search bound."""

    surface: KrigedSurface
    scores: dict[str, Any]
    on_bound: bool


@dataclass(frozen=True, eq=False)
class _Candidate:
    drift: str
    variogram: Variogram
    residuals: Array
    loo_error: Array
    loo_sd: Array
    scores: dict[str, Any]


def choose(problem: DriftProblem) -> Choice:
    """The simplest candidate whose leave-one-out error is within a standard error of the best."""
    everything = problem.sample(drifts.CONSTANT)
    assert everything
    regional = likelihood.mean_and_variance(everything[0])
    fitted: list[_Candidate] = []
    for drift in problem.candidates:
        if found := problem.sample(drift):
            start = fitted[-1].variogram if fitted else None
            fitted.append(_fit(problem, drift, *found, regional, start))
    if not fitted:
        raise InputError(
            f"The stations cannot determine the drift '{problem.candidates[0]}' for "
            f"{problem.name}: they are too few, or a proxy does not vary. Choose a simpler drift."
        )
    table = [candidate.scores for candidate in fitted]
    chosen = fitted[simplest_near_best(table)]
    empirical = _empirical(problem, chosen.residuals)
    terms, scored = problem.terms, problem.scored
    surface = KrigedSurface(
        chosen.drift, chosen.variogram, empirical, *regional, float(np.sqrt(regional[1])),
        terms.values, terms.errors, chosen.loo_error, chosen.loo_sd,
    )  # fmt: skip
    scores = {
        "variance": float(terms.given[scored].var(ddof=1)),
        "loo_mse": chosen.scores["loo_mse"],
        "stations": int(scored.sum()),
        "stations_used": int(np.isfinite(chosen.residuals).sum()),
        "standardised_variance": chosen.scores["standardised_variance"],
        "candidates": table,
    }
    return Choice(surface, scores, _on_bound(problem, chosen, empirical))


def simplest_near_best(table: list[dict[str, Any]]) -> int:
    best = min(table, key=lambda row: row["loo_mse"])
    near = [row for row in table if row["loo_mse"] <= best["loo_mse"] + best["standard_error"]]
    return table.index(min(near, key=lambda row: (row["parameters"], row["loo_mse"])))


def _fit(
    problem: DriftProblem,
    drift: str,
    sample: Sample,
    used: Array,
    regional: tuple[float, float],
    start: Variogram | None,
) -> _Candidate:
    """A station that the drift cannot predict is scored as such a site is: by the regional mean."""
    terms, scored = problem.terms, problem.scored
    residuals = np.full(len(used), np.nan)
    least_squares = np.linalg.lstsq(sample.design, sample.values, rcond=None)[0]
    residuals[used] = sample.values - sample.design @ least_squares
    variogram = problem.options.variogram or (
        likelihood.fit_by_likelihood(sample, start)
        if problem.options.variogram_fit == "likelihood"
        else _fit_bins(problem, sample, residuals)
    )
    error, variance = np.full((2, len(used)), np.nan)
    left_out = leave_one_out(sample, variogram)
    error[used], variance[used] = _without_own_vs30(problem, drift, left_out, used)
    variance = np.where(np.isnan(error), regional[1] + terms.errors**2, variance)
    error = np.where(np.isnan(error), terms.values - regional[0], error)
    squares = (terms.given - terms.values + error)[scored] ** 2
    test = regression_test(sample.design[scored[used]], terms.given[used & scored])
    scores = {
        "drift": drift,
        "parameters": sample.design.shape[1],
        "loo_mse": float(squares.mean()),
        "standard_error": float(squares.std(ddof=1) / np.sqrt(len(squares))),
        "standardised_variance": float((error / np.sqrt(variance))[scored].var(ddof=1)),
        "regression_p": test["p"] if test else None,
    }
    return _Candidate(drift, variogram, residuals, error, np.sqrt(variance), scores)


def _without_own_vs30(
    problem: DriftProblem, drift: str, found: LeaveOneOut, used: Array
) -> tuple[Array, Array]:
    """Where new sites get their Vs30 from the map, a station's measured one is left out too."""
    if problem.vs30_map is None:
        return found.error, found.variance
    stations = problem.stations.take(used)
    slope = found.coefficients @ drifts.vs30_gradient(drift, stations)
    excess = np.nan_to_num(problem.vs30_map.loo_sd[used]) ** 2 - stations.vs30_variance.mean()
    error = found.error + slope * np.nan_to_num(problem.vs30_map.loo_error[used])
    return error, found.variance + slope**2 * np.maximum(excess, 0.0)


def _fit_bins(problem: DriftProblem, sample: Sample, residuals: Array) -> Variogram:
    empirical = _empirical(problem, residuals)
    fitted = variograms.fit_variogram(empirical) if len(empirical.pairs) else None
    if fitted and fitted.sill > 0:
        return fitted
    return Variogram(likelihood.variance_about_drift(sample), 0.0, 1.0)


def _empirical(problem: DriftProblem, residuals: Array) -> EmpiricalVariogram:
    """Of the scored stations' residuals from the drift, less their mean measurement error."""
    options, rows = problem.options, problem.scored & np.isfinite(residuals)
    rows = rows if rows.any() else np.isfinite(residuals)
    km = problem.stations.km[rows]
    edges = variograms.default_edges(km)
    if options.bins:
        edges = options.bins[0] * np.arange(round(options.bins[1] / options.bins[0]) + 1)
    estimator = "cressie" if options.variogram_fit == "cressie" else "matheron"
    bins = variograms.empirical_variogram(km, residuals[rows], edges, estimator)
    error_free = bins.semivariance - np.mean(problem.terms.errors[rows] ** 2)
    return replace(bins, semivariance=np.maximum(error_free, 0.0))


def _on_bound(problem: DriftProblem, chosen: _Candidate, empirical: EmpiricalVariogram) -> bool:
    if problem.options.variogram or not chosen.variogram.partial_sill:
        return False
    if problem.options.variogram_fit == "likelihood":
        bounds = likelihood.range_bounds(problem.stations.km[np.isfinite(chosen.residuals)])
    else:
        bounds = variograms.range_bounds(empirical)
    return bool(np.isclose(chosen.variogram.range_km, bounds, rtol=0.01).any())
