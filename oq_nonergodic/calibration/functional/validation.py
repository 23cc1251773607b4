"""Cross-validation of the systematic term over stations: Menafoglio et al. (2020), section 5."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from oq_nonergodic.calibration.functional import alternatives
from oq_nonergodic.calibration.functional.alternatives import DRAWS, AlternativeTrial, Method
from oq_nonergodic.calibration.functional.fit import Smoothed
from oq_nonergodic.calibration.functional.options import FOLDS, FunctionalOptions
from oq_nonergodic.calibration.functional.residuals import ResidualCurves
from oq_nonergodic.calibration.functional.systematic import SmoothedStations
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.models.correlation.structures import triangular_root
from oq_nonergodic.models.functional.axis import LOG_PERIOD, PERIOD, PeriodBasis
from oq_nonergodic.models.functional.depth import Boxplot, boxplot, share_deeper
from oq_nonergodic.models.functional.terms import StationCurves

# A method's name, how it draws, and the axis of its curves.
METHODS: dict[str, tuple[Method, str]] = {
    LOG_PERIOD: (alternatives.functional, LOG_PERIOD),
    PERIOD: (alternatives.functional, PERIOD),
    "multivariate": (alternatives.multivariate, LOG_PERIOD),
    "four-periods": (alternatives.four_periods, LOG_PERIOD),
    "per-period": (alternatives.per_period, LOG_PERIOD),
}
_LEVEL = 0.95
_LEAST_TRAINING_STATIONS = 10


@dataclass(frozen=True, eq=False)
class HeldOutSpectra:
    """One station's observed `curve` against the draws made without it.

    The draws carry the curve's estimation error, but for those behind `deeper_without_error`.
    `covered` is whether each period lies in their central 95%; it and `error` are NaN past the end.
    """

    station: str
    curve: Array
    error: Array
    covered: Array
    deeper: float
    deeper_without_error: float
    boxplot: Boxplot


@dataclass(frozen=True, eq=False)
class StationValidation:
    folds: int
    methods: dict[str, list[HeldOutSpectra]]

    def examples(self, method: str, count: int = 6) -> list[HeldOutSpectra]:
        """Stations evenly spaced in rank, from the most central to the most extreme."""
        ranked = sorted(self.methods[method], key=lambda each: each.deeper)
        return [ranked[i] for i in np.linspace(0, len(ranked) - 1, count).round().astype(int)]

    def summary(self) -> dict[str, Any]:
        """JSON data. Errors and coverage are means over all stations and fitted periods."""
        first = next(iter(self.methods.values()))
        curves = np.array([each.curve for each in first])
        return {
            "folds": self.folds,
            "draws": DRAWS,
            "stations": len(first),
            "curves_sd_ln": float(np.sqrt(np.nanmean((curves - np.nanmean(curves, axis=0)) ** 2))),
            "methods": {name: _scores(held_out) for name, held_out in self.methods.items()},
        }


def cross_validate_stations(
    residuals: ResidualCurves,
    options: FunctionalOptions,
    folds: int = FOLDS,
    methods: Sequence[str] = tuple(METHODS),
    seed: int = 0,
    workers: int | None = None,
) -> StationValidation:
    """Each well-recorded station is left out once; components and variograms are fitted anew."""
    axes = {METHODS[name][1] for name in methods}
    data = {axis: Smoothed(residuals, replace(options, axis=axis)).stations for axis in axes}
    tests = _folds(next(iter(data.values())).reliable, folds, seed)
    jobs = [(name, fold) for name in methods for fold in range(folds)]
    run = partial(_run, data, residuals.imts, options, tests, seed)
    found: dict[str, list[HeldOutSpectra]] = {name: [] for name in methods}
    for (name, _), held_out in zip(jobs, parallel_map(run, jobs, "folds", workers), strict=True):
        found[name] += held_out
    return StationValidation(folds, found)


def _folds(reliable: Array, folds: int, seed: int) -> list[Array]:
    stations = np.random.default_rng(seed).permutation(np.flatnonzero(reliable.any(axis=1)))
    if not 2 <= folds <= len(stations):
        raise InputError(f"--validate is {folds}: give from 2 to {len(stations)} folds.")
    tests = [np.sort(test) for test in np.array_split(stations, folds)]
    left = min((reliable.sum(axis=0) - reliable[test].sum(axis=0)).min() for test in tests)
    if left < _LEAST_TRAINING_STATIONS:
        raise InputError(
            f"With --validate {folds}, a fold leaves only {left} well-recorded stations to fit: "
            "use more folds, or leave out the longest periods with --imt."
        )
    return tests


def _run(
    data: dict[str, SmoothedStations],
    imts: tuple[str, ...],
    options: FunctionalOptions,
    tests: list[Array],
    seed: int,
    job: tuple[str, int],
) -> list[HeldOutSpectra]:
    (method, axis), fold = METHODS[job[0]], job[1]
    whole, rng = data[axis], np.random.default_rng([seed, fold])
    targets = replace(whole.stations, curves=whole.raw).take(tests[fold])
    training = whole.take(np.delete(np.arange(len(whole.raw)), tests[fold]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        mean, deviations = method(AlternativeTrial(training, targets, imts, options, rng))
    weights = PeriodBasis(imts).weights
    return [
        _held_out(targets, i, mean[:, i], deviations[:, i].T, whole.aleatory, weights, rng)
        for i in range(len(targets))
    ]


def _held_out(
    targets: StationCurves,
    row: int,
    mean: Array,
    deviations: Array,
    aleatory: Array,
    weights: Array,
    rng: np.random.Generator,
) -> HeldOutSpectra:
    curve, exact = targets.curves[row], mean + deviations
    root = triangular_root(targets.errors(aleatory, np.array([row]))[0])
    draws = exact + rng.standard_normal((DRAWS, root.shape[1])) @ root.T
    low, high = np.quantile(draws, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=0)
    return HeldOutSpectra(
        station=str(targets.id[row]),
        curve=curve,
        error=curve - mean,
        covered=np.where(np.isfinite(curve), (low <= curve) & (curve <= high), np.nan),
        deeper=share_deeper(curve, draws, weights),
        deeper_without_error=share_deeper(curve, exact, weights),
        boxplot=boxplot(draws, weights),
    )


def _scores(held_out: list[HeldOutSpectra]) -> dict[str, Any]:
    outside = [each.station for each in held_out if each.deeper > _LEVEL]
    return {
        "outside_95": len(outside) / len(held_out),
        "outside_95_without_error": float(
            np.mean([e.deeper_without_error > _LEVEL for e in held_out])
        ),
        "rmse_ln": float(np.sqrt(np.nanmean([each.error**2 for each in held_out]))),
        "coverage_95": float(np.nanmean([each.covered for each in held_out])),
        "stations_outside": sorted(outside),
    }
