"""The permutation tests of Caramenti et al. (section 3.4), in the Freedman-Lane scheme."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from oq_nonergodic.calibration.msgwr.choice import choose_layout
from oq_nonergodic.calibration.msgwr.options import MSGWROptions, PermutationOptions
from oq_nonergodic.calibration.stationary import estimable
from oq_nonergodic.calibration.training import Observations, Training
from oq_nonergodic.common import display
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.common.summary import Summary
from oq_nonergodic.models.forms.ita18 import COEFFICIENTS
from oq_nonergodic.models.msgwr.cascade import Stage, residuals
from oq_nonergodic.models.msgwr.layout import CONSTANT, CoefficientRoles, Network

if TYPE_CHECKING:
    from pandas import DataFrame

# The paper's level, at which single tests pass a coefficient on to a joint one.
LEVEL = 0.1

_VALUES_AT_ONCE = 500_000


class Hypothesis(NamedTuple):
    """That `coefficients` are `stationary` or `zero`, `against` the model or all of it varying."""

    null: str
    coefficients: tuple[str, ...]
    against: str


@dataclass(frozen=True)
class PermutationOutcome:
    """`statistic` is the T of equation 31. Both are None if the data allow no such test."""

    hypothesis: Hypothesis
    statistic: float | None
    p_value: float | None


class PermutationResults(Summary):
    """What `test --json` prints."""

    def to_frame(self) -> "DataFrame":
        """A row for each IMT and test."""
        return display.frame(
            [
                {"imt": imt} | test | {"coefficients": " ".join(test["coefficients"])}
                for imt, found in self["imts"].items()
                for test in found["tests"]
            ]
        )


def permutation_tests(
    training: Training, model: MSGWROptions, options: PermutationOptions, workers: int | None = None
) -> PermutationResults:
    """All tests share the bandwidths of the model (section 5.1)."""
    chosen = [Hypothesis("stationary", names, options.against) for names in options.stationary]
    chosen += [Hypothesis("zero", names, "model") for names in options.zero]
    declared = CoefficientRoles(model.event_varying, model.site_varying, "", 0.0, 0.0)
    for hypothesis in chosen:
        _check(hypothesis, declared)
    layout, _ = choose_layout(training, model, workers)
    test = partial(_test, training.events_km, training.stations_km, layout, options)
    outcomes: dict[str, list[PermutationOutcome]] = {imt: [] for imt in training.observations}

    def run(hypotheses: dict[str, list[Hypothesis]]) -> None:
        jobs = [(training.observations[imt], one) for imt in hypotheses for one in hypotheses[imt]]
        for (data, _), outcome in zip(
            jobs, parallel_map(test, jobs, "tests", workers), strict=True
        ):
            outcomes[data.imt].append(outcome)

    run(dict.fromkeys(outcomes, chosen or _first_tests(layout, options.against)))
    if not chosen:
        run({imt: _joint_tests(found) for imt, found in outcomes.items()})
    return PermutationResults(
        asdict(layout),
        permutations=options.permutations,
        seed=options.seed,
        imts={imt: {"tests": list(map(_entry, found))} for imt, found in outcomes.items()},
    )


def _entry(outcome: PermutationOutcome) -> dict[str, Any]:
    return outcome.hypothesis._asdict() | {
        "statistic": outcome.statistic,
        "p_value": outcome.p_value,
    }


def _alternative(layout: CoefficientRoles, against: str) -> CoefficientRoles:
    """For `all`, the constants but the intercept vary with the site, as in the paper's table 1."""
    if against == "model":
        return layout
    freed = [name for name in COEFFICIENTS[1:] if layout.letter(name) == CONSTANT]
    return replace(layout, site_varying=(*layout.site_varying, *freed))


def _varying(layout: CoefficientRoles) -> tuple[str, ...]:
    return tuple(name for name in COEFFICIENTS if layout.letter(name) != CONSTANT)


def _check(hypothesis: Hypothesis, layout: CoefficientRoles) -> None:
    varying = _varying(_alternative(layout, hypothesis.against))
    for name in hypothesis.coefficients:
        if hypothesis.null == "stationary" and name not in varying:
            raise InputError(
                f"--stationary names {name}, which is constant in the alternative too: name it in "
                "--event-varying or --site-varying."
            )


def _first_tests(layout: CoefficientRoles, against: str) -> list[Hypothesis]:
    """Whether anything varies at all, and then steps 1 and 3: each coefficient alone."""
    overall = [
        Hypothesis("stationary", names, alternative)
        for alternative in dict.fromkeys((against, "model"))
        if len(names := _varying(_alternative(layout, alternative))) > 1 or alternative != against
    ]
    single = [
        Hypothesis("stationary", (name,), against)
        for name in _varying(_alternative(layout, against))
    ]
    single += [
        Hypothesis("zero", (name,), "model")
        for name in COEFFICIENTS
        if name not in _varying(layout)
    ]
    return [hypothesis for hypothesis in overall + single if hypothesis.coefficients]


def _joint_tests(outcomes: Sequence[PermutationOutcome]) -> list[Hypothesis]:
    """Steps 2 and 4: together, the coefficients whose single tests did not reject."""
    kept: dict[tuple[str, str], tuple[str, ...]] = {}
    for outcome in outcomes:
        null, names, against = outcome.hypothesis
        if len(names) == 1 and outcome.p_value is not None and outcome.p_value >= LEVEL:
            kept[null, against] = kept.get((null, against), ()) + names
    joint = [Hypothesis(null, names, against) for (null, against), names in kept.items()]
    done = [outcome.hypothesis for outcome in outcomes]
    return [hypothesis for hypothesis in joint if hypothesis not in done]


def _test(
    events_km: Array,
    stations_km: Array,
    layout: CoefficientRoles,
    options: PermutationOptions,
    job: tuple[Observations, Hypothesis],
) -> PermutationOutcome:
    data, hypothesis = job
    try:
        null, alternative = _models(
            data, hypothesis, layout, Network(events_km, stations_km, layout)
        )
    except InputError as error:
        notice(f"Not tested: {', '.join(hypothesis.coefficients)} {hypothesis.null}. {error}")
        return PermutationOutcome(hypothesis, None, None)
    response = data.response[:, None]
    observed = float(_statistic(null, alternative, response)[0])
    left = residuals(null, response)
    generator = np.random.default_rng(options.seed)
    step = max(_VALUES_AT_ONCE // len(left), 1)
    larger = 0
    for start in range(0, options.permutations, step):
        copies = np.tile(left.T, (min(step, options.permutations - start), 1))
        permuted = np.ascontiguousarray(generator.permuted(copies, axis=1).T)
        larger += int(np.sum(_statistic(null, alternative, response - left + permuted) > observed))
    return PermutationOutcome(hypothesis, observed, larger / options.permutations)


def _models(
    data: Observations, hypothesis: Hypothesis, layout: CoefficientRoles, network: Network
) -> tuple[list[Stage], list[Stage]]:
    names = hypothesis.coefficients
    fitted, tested = estimable(data.form, data.design), np.isin(data.names, names)
    if not (fitted & tested).any():
        raise InputError("The records do not determine it.")
    alternative = null = _alternative(layout, hypothesis.against)
    if hypothesis.null == "stationary":
        null = replace(
            null,
            event_varying=tuple(name for name in null.event_varying if name not in names),
            site_varying=tuple(name for name in null.site_varying if name not in names),
        )
    null_fitted = fitted & ~tested if hypothesis.null == "zero" else fitted
    return (
        network.stages(null, data.design, null_fitted, data.event, data.station),
        network.stages(alternative, data.design, fitted, data.event, data.station),
    )


def _statistic(null: list[Stage], alternative: list[Stage], responses: Array) -> Array:
    """Equations 31 and 32, for each column."""
    rss_null, rss = (
        np.sum(residuals(stages, responses) ** 2, axis=0) for stages in (null, alternative)
    )
    return np.asarray((rss_null - rss) / np.maximum(rss, 1e-300))
