"""Records to a Gaussian-process model: hyperparameters first, then the posterior."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from oq_nonergodic.calibration.gp.likelihood import Block, Mode, find_mode
from oq_nonergodic.calibration.gp.options import GPOptions
from oq_nonergodic.calibration.gp.priors import RANGE_BOUNDS_KM, Hyperprior
from oq_nonergodic.calibration.gp.residuals import residuals, variance_budget
from oq_nonergodic.calibration.gp.smoothing import smooth_over_periods
from oq_nonergodic.calibration.training import Observations, Training
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.models.dataset import Dataset, Residuals
from oq_nonergodic.models.forms.protocol import LARGEST_MAGNITUDE
from oq_nonergodic.models.gp.form import FormAtImt
from oq_nonergodic.models.gp.layout import Layout
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.parameters import Parameters, Solution
from oq_nonergodic.models.gp.posterior import Posterior
from oq_nonergodic.models.gp.posterior_draws import kept_variance
from oq_nonergodic.models.gp.surface import Surface
from oq_nonergodic.models.gp.system import System
from oq_nonergodic.models.gp.terms import Prior
from oq_nonergodic.models.scenarios import Scenarios

_SELECT = "select a region or a range of magnitudes, or use `fit mixed`"
_RECORDS = limits.Limit(250_000, "records", _SELECT)
_PLACES = limits.Limit(20_000, "stations or events", _SELECT)
_CELLS = limits.Limit(15_000, "cells crossed by rays", "give a larger --cell-size")


@dataclass(frozen=True, eq=False)
class _Problem:
    """One IMT's share of the work. `whole` has all the records, at this IMT's distances."""

    data: Observations
    form: FormAtImt
    whole: Layout
    dataset: Dataset
    hyperprior: Hyperprior


def fit(training: Training, options: GPOptions, workers: int | None = None) -> GPModel:
    hyperprior = Hyperprior.of(options.switched_on)
    problems = _problems(training, options, hyperprior)
    modes = parallel_map(_mode, problems.values(), "hyperparameters", workers)
    vectors = {imt: mode.vector for imt, mode in zip(problems, modes, strict=True)}
    smoothed = smooth_over_periods(vectors, hyperprior)
    jobs = [
        (problem, replace(mode, vector=smoothed[imt]))
        for (imt, problem), mode in zip(problems.items(), modes, strict=True)
    ]
    fitted = dict(zip(problems, parallel_map(_posterior, jobs, "posterior", workers), strict=True))
    return GPModel(
        **training.model_fields(asdict(options)),
        parameters={imt: found[0] for imt, found in fitted.items()},
        residuals={imt: found[1] for imt, found in fitted.items()},
        cell_km=options.cell_km,
    )


def _problems(
    training: Training, options: GPOptions, hyperprior: Hyperprior
) -> dict[str, _Problem]:
    data, name = training.dataset, f"A GP of {training.records.origin.name}"
    limits.check(_RECORDS, len(data), name)
    limits.check(_PLACES, max(len(training.stations_km), len(training.events_km)), name)
    scenarios = Scenarios.of(training.records)
    problems = {}
    for imt, observations in training.observations.items():
        form = FormAtImt(training.form, imt, training.form.anchor_slopes(scenarios, imt))
        places, rows = (training.events_km, training.stations_km), form.predictors(scenarios)
        whole = Layout.of(*places, (data.event, data.station), rows, options.cell_km)
        problems[imt] = _Problem(observations, form, whole, data, hyperprior)
    if "cells" in hyperprior.names:
        limits.check(_CELLS, len(whole.rays[0]), name)
    return problems


def _mode(problem: _Problem) -> Mode:
    data, hyperprior = problem.data, problem.hyperprior
    means, precision = data.coefficient_prior
    design = data.to_ln * data.design
    response = data.to_ln * data.response - design @ means
    block = Block(problem.whole.take(data.records), design / np.sqrt(precision), response)
    mode = find_mode(block, hyperprior)
    if not mode.settled:
        notice(f"At {data.imt} the search for hyperparameters did not settle: validate the model.")
    for name, value in hyperprior.values(mode.vector).items():
        if name.endswith("_km") and np.isclose(value, RANGE_BOUNDS_KM).any():
            notice(f"At {data.imt}, {name} ends on its search bound of {value:g} km.")
    return mode


def _posterior(job: tuple[_Problem, Mode]) -> tuple[Parameters, Residuals]:
    problem, mode = job
    data, hyperprior, whole = problem.data, problem.hyperprior, problem.whole
    values = hyperprior.values(mode.vector)
    means, precision = data.coefficient_prior
    prior = Prior(values, whole.cell_km)
    system = System(whole.take(data.records), prior, data.to_ln * data.design, precision)
    solution, covariance = solve(system, problem.form, data.to_ln * data.response, means)
    parameters = Parameters(
        hyperparameters=values,
        errors=mode.errors,
        solution=solution,
        coefficient_precision=precision,
        coefficient_covariance=covariance,
        source_sd=np.zeros(len(system.layout.events_km)),
        backbone_slopes=problem.form.anchor_slopes,
        variance_budget=variance_budget(system),
    )
    design = data.to_ln * problem.form.design(problem.dataset.scenarios())
    posterior = Posterior(problem.form, parameters, whole, design, data.records)
    _notice_spreading(posterior.mean)
    for term in prior.event_terms:
        if term.name == "source":
            source_sd = posterior.event_term_sd(term, system.layout.events_km)
            parameters = replace(parameters, source_sd=source_sd)
    return parameters, residuals(posterior, data, problem.dataset)


def _notice_spreading(mean: Surface) -> None:
    where = f"At {mean.form.imt}, motion from an M {LARGEST_MAGNITUDE} earthquake"
    if mean.form.spreading(mean.solution.coefficients) > -1e-9:
        notice(f"{where} does not spread out: add large earthquakes, or choose a --backbone.")
    for term in (term for term in mean.prior.event_terms if term.name == "spreading"):
        if capped := np.sum(mean.event_term(term, mean.layout.events_km) >= mean.spreading_cap):
            notice(f"{where} would grow with distance at {capped} epicentres: it is capped there.")


def solve(system: System, form: FormAtImt, response: Array, means: Array) -> tuple[Solution, Array]:
    """The posterior mean within the physical limits, and β's covariance."""
    responses, prior_means = response[:, None], means[:, None]
    found = system.condition(responses, prior_means)
    covariance = found.covariance
    for decay in form.decays:
        # As ITA18 does with c3, a decay that comes out positive is held at zero.
        value = np.minimum(decay @ found.coefficients, 0.0)
        kept = kept_variance(-value[0] / np.sqrt(decay @ covariance @ decay))
        free, found = found, found.given(decay, value)
        covariance = covariance - (1 - kept) * (free.covariance - found.covariance)
    # Rounding must not leave a c3 that is held at zero slightly positive.
    solution = Solution(found.coefficients[:, 0].round(15), found.weights[:, 0])
    if not system.prior.has_cells:
        return solution, covariance
    centres, lengths = system.layout.rays
    solution = replace(solution, cell_weights=lengths.T @ solution.weights)
    cells = Surface(system.layout, system.prior, form, solution).cell_term(centres)
    held = [(decay, decay @ found.coefficients) for decay in form.decays]
    rest = system.condition_on_cells(responses, prior_means, cells[:, None], held)
    limited = replace(
        solution, coefficients=rest.coefficients[:, 0].round(15), weights=rest.weights[:, 0]
    )
    return limited, covariance
