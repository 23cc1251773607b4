"""One IMT of an update: what the old model says of all the records, and the new solve."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from oq_nonergodic.calibration.gp.fit import FittedIMT, conditioned, outcome, system_of
from oq_nonergodic.calibration.gp.hyperparameters import Hyperparameters
from oq_nonergodic.calibration.gp.problem import Problem
from oq_nonergodic.calibration.gp.residuals import TermDeviations, local_deviations
from oq_nonergodic.calibration.update.deviations import updated_deviations
from oq_nonergodic.calibration.update.filling import SharedError, Variances
from oq_nonergodic.calibration.update.merging import Merged
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp import solvers
from oq_nonergodic.models.gp.layout import RecordLayout, Sites
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.noise import Filled, Noise
from oq_nonergodic.models.gp.posterior import Posterior
from oq_nonergodic.models.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Before:
    """The old model at one IMT, on the merged dataset.

    `median` lacks the form's anchor. `records` are the rows that it was conditioned on, and
    `deviations` cover all events and stations, with NaN where it has none. `variances` and
    `shared_errors` (by station and by event) are those of the new rows.
    """

    median: Array
    records: Array
    noise: Noise
    filled: Filled | None
    deviations: TermDeviations
    variances: Variances
    shared_errors: tuple[SharedError, SharedError]

    @classmethod
    def of(cls, model: GPModel, merged: Merged, problem: Problem) -> "Before":
        imt, dataset, rows = problem.data.imt, problem.dataset, merged.row_of_old
        posterior, left, fitted = model.posterior(imt), model.residuals[imt], model.parameters[imt]
        events, stations = merged.old_numbers(model.dataset)
        whole = replace(problem.whole, stations=Sites(problem.whole.stations.km, stations))
        source = np.full(len(model.dataset.events.id), np.nan)
        source[posterior.system.layout.event_number] = fitted.source_sd
        known = np.setdiff1d(posterior.records, () if fitted.borrowed is None else fitted.borrowed)
        source[model.dataset.event_counts(known) == 0] = np.nan
        deviations = TermDeviations(
            _looked_up(source, events),
            _looked_up(left.event_term_sd, events),
            _looked_up(left.site_term_sd, stations),
        )
        new = merged.new_rows
        layouts = posterior.system.layout, whole.take(new)
        return cls(
            medians_at(posterior, whole, dataset.scenarios()),
            rows[known],
            (fitted.noise or Noise.none(len(rows))).spread(rows, len(dataset)),
            fitted.filled and replace(fitted.filled, records=rows[fitted.filled.records]),
            deviations,
            Variances.of(posterior.prior, *layouts, deviations.site[dataset.station[new]]),
            (
                _shared_error(posterior, "station", stations[dataset.station[new]]),
                _shared_error(posterior, "event", events[dataset.event[new]]),
            ),
        )


@dataclass(frozen=True, eq=False)
class Solve:
    """`before` is None if the old records, their weights or the hyperparameters have changed."""

    problem: Problem
    hyperparameters: Hyperparameters
    before: Before | None

    def run(self) -> FittedIMT:
        posterior, deviations = self._quickly() or self._as_in_a_fit()
        return outcome(self.problem, posterior, deviations)

    def _as_in_a_fit(self) -> tuple[Posterior, TermDeviations]:
        system = system_of(self.problem, self.hyperparameters)
        posterior = conditioned(self.problem, self.hyperparameters, system)
        return posterior, local_deviations(posterior, self.problem.dataset)

    def _quickly(self) -> tuple[Posterior, TermDeviations] | None:
        system = system_of(self.problem, self.hyperparameters)
        layout = system.layout
        if self.before is None or len(layout) > solvers.DENSE_RECORDS:
            return None
        old = self.before.deviations
        known = old.source[layout.event_number], old.event[layout.event_number]
        old = TermDeviations(*known, old.site[layout.stations.station])
        with suppress(np.linalg.LinAlgError):
            factor = solvers.SinglePrecision(layout, system.prior)
            posterior = conditioned(
                self.problem, self.hyperparameters, replace(system, solve=factor)
            )
            new = np.flatnonzero(~np.isin(posterior.records, self.before.records))
            dataset = self.problem.dataset
            return posterior, updated_deviations(system, factor, dataset, new, old)
        return None


def medians_at(posterior: Posterior, layout: RecordLayout, scenarios: Scenarios) -> Array:
    """ln medians less the form's anchor, at records that need not be the posterior's own."""
    fixed = posterior.form.fitted(scenarios, posterior.parameters.solution.coefficients)
    return fixed + posterior.mean.terms_at_records(layout)


def _looked_up(values: Array, numbers: Array) -> Array:
    return np.where(numbers >= 0, values[numbers], np.nan)


def _shared_error(posterior: Posterior, by: str, numbers: Array) -> SharedError:
    """Of the filled-in records of these old stations or events."""
    fitted, (places, index) = posterior.parameters, posterior.whole.side(by)
    deviation, mean = np.full((2, len(places)), np.nan)
    if fitted.filled and fitted.noise:
        rows = fitted.filled.records
        scale = getattr(fitted.noise, by)[rows]
        weights = fitted.solution.weights[np.searchsorted(posterior.records, rows)]
        deviation[index[rows]] = scale
        mean = deviation * np.bincount(index[rows], scale * weights, len(places))
    return SharedError(_looked_up(deviation, numbers), _looked_up(mean, numbers))
