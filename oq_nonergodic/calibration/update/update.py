"""New records into a Gaussian-process model: one more solve, at the same hyperparameters."""

from dataclasses import replace

import numpy as np

from oq_nonergodic.calibration.faults.verdict import WEIGHTED_DOWN, Verdict, notice_faults
from oq_nonergodic.calibration.gp.fit import hyperprior_of, with_large_events
from oq_nonergodic.calibration.gp.hyperparameters import (
    Hyperparameters,
    find_hyperparameters,
    judge,
)
from oq_nonergodic.calibration.gp.options import GPOptions
from oq_nonergodic.calibration.gp.periods import observed_correlations, with_period_loadings
from oq_nonergodic.calibration.gp.problem import Problem, problems_of
from oq_nonergodic.calibration.gp.spectra import with_smooth_spectra
from oq_nonergodic.calibration.provenance import provenance
from oq_nonergodic.calibration.update import account
from oq_nonergodic.calibration.update.filling import Filling, SharedError, Variances, for_regression
from oq_nonergodic.calibration.update.merging import Merged, merge
from oq_nonergodic.calibration.update.parts import with_current_parts
from oq_nonergodic.calibration.update.posterior import Before, Solve, medians_at
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.faults import Faults
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.noise import Filled, Noise
from oq_nonergodic.models.ranges import ValidRanges


def update(
    model: GPModel, records: Records, refit: bool, robust: bool, workers: int | None
) -> GPModel:
    # A copy, so that what is cached for each IMT is freed afterwards.
    model = replace(model)
    merged = merge(model, records)
    account.notice_matches(model.dataset, merged)
    if not merged.added.any() and not refit:
        notice(f"The model already has every record of {records.origin.name}, and is unchanged.")
        return model
    problems = _problems(model, merged)
    before = {imt: Before.of(model, merged, problem) for imt, problem in problems.items()}
    if refit:
        found, verdict = _refitted(model, problems, robust, workers)
    else:
        found = {
            imt: Hyperparameters(fitted.hyperparameters, fitted.errors)
            for imt, fitted in model.parameters.items()
        }
        verdict = _judge_new(merged, problems, before, found, workers) if robust else None
    faults = verdict.faults() if verdict else None
    notice_faults(faults, WEIGHTED_DOWN)

    misses = _misses(merged, problems, before, verdict)
    fills = _fills(model, merged, before, misses)
    solves = [
        _solve(problems[imt], found[imt], before[imt], fills[imt], verdict, refit)
        for imt in model.imts
    ]
    outcomes = parallel_map(Solve.run, solves, "posterior", workers)
    by_imt, dataset = dict(zip(model.imts, outcomes, strict=True)), merged.training.dataset
    medians = np.array([before[imt].median for imt in model.imts])
    entry = provenance({"refit": refit, "robust": robust}, merged.training.records) | {
        **account.counts(model.dataset, merged),
        "faulty_records": len(faults or ()),
        "filled_in": {
            imt: len(fill.records) for imt, (fill, _) in fills.items() if len(fill.records)
        },
        "old_model": {"imts": account.scores(model, merged, misses, medians)},
    }
    updated = replace(
        model,
        dataset=dataset,
        ranges=ValidRanges.of(dataset, model.tectonic),
        parameters={
            imt: replace(each.parameters, period_loadings=model.parameters[imt].period_loadings)
            for imt, each in by_imt.items()
        },
        residuals={imt: each.residuals for imt, each in by_imt.items()},
        stationary={imt: each.stationary for imt, each in by_imt.items()},
        faults=faults if refit else _both(model.faults, faults),
    )
    if model.form.safeguarded:
        updated = with_smooth_spectra(with_period_loadings(updated) if refit else updated)
    posteriors, rows = map(replace(updated).posterior, model.imts), dataset.scenarios()
    after = np.array([medians_at(each, each.whole, rows) for each in posteriors])
    entry["changed_most"] = account.changes(dataset, model.imts, after - medians)
    updated, entry["parts"] = with_current_parts(updated, merged.training.records, refit, workers)
    history = model.provenance | {f"update {len(model.updates) + 1}": entry}
    return replace(updated, provenance=history)


def _refitted(
    model: GPModel, problems: dict[str, Problem], robust: bool, workers: int | None
) -> tuple[dict[str, Hyperparameters], Verdict | None]:
    """As the model's own fit would have them from all the records."""
    given = model.provenance.get("fit", {}).get("options", {})
    hyperprior = hyperprior_of(GPOptions(given.get("add", ()), given.get("drop", ())), model.form)
    found, verdict = find_hyperparameters(problems, hyperprior, robust, workers)
    return {i: with_large_events(problems[i], found[i], model.tectonic) for i in found}, verdict


def _problems(model: GPModel, merged: Merged) -> dict[str, Problem]:
    """With the physical limits that the model has."""
    has_cells = model.posterior(model.imts[0]).prior.has_cells
    return {
        imt: replace(problem, form=model.posterior(imt).form)
        for imt, problem in problems_of(merged.training, model.cell_km, has_cells).items()
    }


def _judge_new(
    merged: Merged,
    problems: dict[str, Problem],
    before: dict[str, Before],
    hyperparameters: dict[str, Hyperparameters],
    workers: int | None,
) -> Verdict:
    """The old records keep their weights."""
    judged = {imt: added for imt, added in zip(problems, merged.added, strict=True) if added.any()}
    given = {
        imt: problems[imt].with_noise(Noise(*before[imt].noise.table * ~added))
        for imt, added in judged.items()
    }
    return judge(given, {imt: hyperparameters[imt].values for imt in judged}, workers, judged)


def _misses(
    merged: Merged, problems: dict[str, Problem], before: dict[str, Before], verdict: Verdict | None
) -> Array:
    """IMTs × records: the new motions less the old model's median, and NaN for faulty records."""
    misses = np.full(merged.added.shape, np.nan)
    for row, (imt, problem) in zip(misses, problems.items(), strict=True):
        data = problem.data
        response = data.to_ln * data.response + data.form.offset(imt)
        row[data.records] = response - before[imt].median[data.records]
    faulty = verdict.faulty.any(axis=(0, 1)) if verdict else False
    return np.where(merged.added & ~np.asarray(faulty), misses, np.nan)


def _fills(
    model: GPModel, merged: Merged, before: dict[str, Before], misses: Array
) -> dict[str, tuple[Filled, Noise]]:
    """For the IMTs that the new records lack; the noise covers the whole dataset."""
    dataset, new, olds = merged.training.dataset, merged.new_rows, list(before.values())
    if not len(new):
        return dict.fromkeys(before, (Filled(new, np.zeros(0)), Noise.none(len(dataset))))
    of_site, of_rest = (for_regression(part, model.imts) for part in observed_correlations(model))
    stand_ins, noises = Filling(
        dataset.station[new],
        dataset.event[new],
        Variances.stacked([old.variances for old in olds]),
        of_site,
        of_rest,
        tuple(map(SharedError.stacked, zip(*(old.shared_errors for old in olds), strict=True))),
    ).fill(misses[:, new])
    fills = {}
    for imt, values, noise in zip(before, stand_ins, noises, strict=True):
        rows = new[np.isfinite(values)]
        filled = Filled(rows, before[imt].median[rows] + values[np.isfinite(values)])
        fills[imt] = filled, noise.spread(new, len(dataset))
    return fills


def _solve(
    problem: Problem,
    hyperparameters: Hyperparameters,
    before: Before,
    fill: tuple[Filled, Noise],
    verdict: Verdict | None,
    refit: bool,
) -> Solve:
    (filled, noise), imt, kept = fill, problem.data.imt, before.noise.table
    is_replaced = False
    if before.filled:
        # A motion takes the place of its stand-in.
        stays = ~np.isin(before.filled.records, problem.data.records)
        kept[:, before.filled.records[~stays]], is_replaced = 0.0, not stays.all()
        rows = np.r_[before.filled.records[stays], filled.records]
        values = np.r_[before.filled.response[stays], filled.response]
        filled = Filled(np.sort(rows), values[np.argsort(rows)])
    if refit:
        kept[:, problem.data.records] = 0.0
    problem = replace(problem, filled=filled if len(filled.records) else None)
    problem = problem.with_noise(Noise(*kept)).with_noise(noise)
    if verdict and imt in verdict.imts:
        faults = verdict.noise(imt)
        # A station's new fault need not have the sign of an earlier one, as a shared error would.
        problem = problem.with_noise(
            faults if refit else replace(faults, record=faults.variance**0.5)
        )
    return Solve(problem, hyperparameters, None if refit or is_replaced else before)


def _both(earlier: Faults | None, later: Faults | None) -> Faults | None:
    if earlier is None or later is None:
        return later if earlier is None else earlier
    return earlier.followed_by(later)
