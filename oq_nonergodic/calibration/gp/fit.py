"""Records to a Gaussian-process model: hyperparameters first, then the posterior."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from oq_nonergodic.calibration.faults.verdict import WEIGHTED_DOWN, notice_faults
from oq_nonergodic.calibration.gp.hyperparameters import (
    Hyperparameters,
    find_hyperparameters,
    weighted,
)
from oq_nonergodic.calibration.gp.large_events import large_event_prior
from oq_nonergodic.calibration.gp.options import GPOptions
from oq_nonergodic.calibration.gp.periods import with_period_loadings
from oq_nonergodic.calibration.gp.priors import Hyperprior
from oq_nonergodic.calibration.gp.problem import Problem, problems_of
from oq_nonergodic.calibration.gp.residuals import (
    TermDeviations,
    local_deviations,
    residuals,
    sound_stationary,
    variance_budget,
)
from oq_nonergodic.calibration.gp.spectra import with_smooth_spectra
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.models.dataset import Residuals, StationaryFit
from oq_nonergodic.models.forms.protocol import LARGEST_MAGNITUDE, Form
from oq_nonergodic.models.gp.form import FormAtImt
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.parameters import Parameters, Solution
from oq_nonergodic.models.gp.posterior import Posterior
from oq_nonergodic.models.gp.posterior_draws import kept_variance
from oq_nonergodic.models.gp.surface import Surface
from oq_nonergodic.models.gp.system import System
from oq_nonergodic.models.gp.terms import Prior


@dataclass(frozen=True, eq=False)
class FittedIMT:
    """What a model keeps of one IMT."""

    parameters: Parameters
    residuals: Residuals
    stationary: StationaryFit


def fit(training: Training, options: GPOptions, workers: int | None = None) -> GPModel:
    robust = training.form.safeguarded if options.robust is None else options.robust
    hyperprior = hyperprior_of(options, training.form)
    problems = problems_of(training, options.cell_km, "cells" in hyperprior.names)
    found, verdict = find_hyperparameters(problems, hyperprior, robust, workers)
    faults = verdict.faults() if verdict else None
    notice_faults(faults, WEIGHTED_DOWN)
    jobs = [
        (weighted(problem, verdict), with_large_events(problem, found[imt], training.tectonic))
        for imt, problem in problems.items()
    ]
    fitted = dict(zip(problems, parallel_map(_fitted, jobs, "posterior", workers), strict=True))
    shared = training.model_fields(asdict(options) | {"robust": robust})
    shared["stationary"] = {imt: each.stationary for imt, each in fitted.items()}
    model = GPModel(
        **shared,
        parameters={imt: each.parameters for imt, each in fitted.items()},
        residuals={imt: each.residuals for imt, each in fitted.items()},
        cell_km=options.cell_km,
        faults=faults,
    )
    return with_smooth_spectra(with_period_loadings(model)) if training.form.safeguarded else model


def hyperprior_of(options: GPOptions, form: Form) -> Hyperprior:
    return Hyperprior.of(options.switched_on, usual=form.safeguarded)


def with_large_events(problem: Problem, found: Hyperparameters, tectonic: str) -> Hyperparameters:
    """With the prior on τ and φ of large earthquakes, if the form has that safeguard."""
    if not problem.form.whole.safeguarded:
        return found
    mags = problem.dataset.events.mag[np.unique(problem.data.event)]
    return replace(found, values=found.values | large_event_prior(problem.data.imt, tectonic, mags))


def _fitted(job: tuple[Problem, Hyperparameters]) -> FittedIMT:
    problem, hyperparameters = job
    posterior = conditioned(problem, hyperparameters, system_of(problem, hyperparameters))
    return outcome(problem, posterior, local_deviations(posterior, problem.dataset))


def system_of(problem: Problem, hyperparameters: Hyperparameters) -> System:
    """Of the records that have the IMT, or have it filled in."""
    data, (records, _) = problem.data, problem.responses
    design = data.to_ln * problem.form.design(problem.dataset.scenarios())[records]
    prior = Prior(hyperparameters.values, problem.whole.cell_km)
    return System(problem.whole.take(records), prior, design, data.coefficient_prior[1])


def conditioned(problem: Problem, hyperparameters: Hyperparameters, system: System) -> Posterior:
    """The posterior, which still lacks its `source_sd`."""
    data, (records, response) = problem.data, problem.responses
    solution, covariance = solve(system, problem.form, response, data.coefficient_prior[0])
    parameters = Parameters(
        hyperparameters=hyperparameters.values,
        errors=hyperparameters.errors,
        solution=solution,
        coefficient_precision=system.precision,
        coefficient_covariance=covariance,
        source_sd=np.zeros(len(system.layout.events_km)),
        backbone_slopes=problem.form.anchor_slopes,
        variance_budget=variance_budget(system),
        noise=problem.whole.noise,
        filled=problem.filled,
    )
    design = data.to_ln * problem.form.design(problem.dataset.scenarios())
    posterior = Posterior(problem.form, parameters, problem.whole, design, records)
    _notice_spreading(posterior.mean)
    return posterior


def outcome(problem: Problem, posterior: Posterior, deviations: TermDeviations) -> FittedIMT:
    data = sound_stationary(problem.data, problem.whole.noise)
    return FittedIMT(
        replace(posterior.parameters, source_sd=deviations.source),
        residuals(posterior, data, problem.dataset, deviations),
        data.stationary,
    )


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
