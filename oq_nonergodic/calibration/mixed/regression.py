"""One IMT's fit: what the data determine, the physical limits, and the estimates."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.calibration.mixed import reml
from oq_nonergodic.calibration.stationary import estimable
from oq_nonergodic.calibration.training import Observations
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.dataset import Residuals
from oq_nonergodic.models.mixed import form
from oq_nonergodic.models.mixed.equations import Equations
from oq_nonergodic.models.mixed.estimates import DEVIATIONS, MixedEstimates
from oq_nonergodic.models.mixed.levels import GroupingFactor


@dataclass(frozen=True, eq=False)
class MixedRegression:
    """`is_reference` is by station, and `mag_range` is the data's."""

    data: Observations
    factors: dict[str, GroupingFactor]
    is_reference: Array
    mag_range: Array

    @property
    def names(self) -> tuple[str, ...]:
        return self.data.names + (form.REFERENCE_STEP,) * bool(self.is_reference.any())


@dataclass(frozen=True, eq=False)
class MixedFit:
    """`remarks` name no IMT, so that those of all IMTs can be told together."""

    estimates: MixedEstimates
    residuals: Residuals
    remarks: list[str]


def solve(regression: MixedRegression) -> MixedFit:
    data, names, remarks = regression.data, regression.names, list[str]()
    design, free = _fixed_effects(regression, remarks)
    varied = _separable(regression.factors, remarks)
    prior = form.prior_ratios(data.form, data.imt, len(names))
    while True:
        equations = Equations(regression.factors, design, free, prior)
        best, converged = reml.maximise(equations, data.response * data.to_ln, varied)
        values = equations.basis @ best.solution[equations.fixed] / data.to_ln
        coefficients = dict(zip(names, values.tolist(), strict=True))
        culprit = data.form.unphysical(data.imt, values[: len(data.names)], regression.mag_range)
        if not culprit:
            break
        free[names.index(culprit)] = False
        remarks.append(f"{culprit} is held at zero, since motion would grow with distance")
    if not converged or best.ratios.max() > reml.GREATEST_RATIO / 2:
        remarks.append("The deviations are unreliable: the terms leave almost nothing unexplained")
    for name in np.array(list(regression.factors))[varied & ~best.estimated]:
        remarks.append(f"{DEVIATIONS[name]} is estimated as zero, so all {name} terms are zero")
    estimates = _estimates(best, coefficients, data.to_ln)
    return MixedFit(estimates, _residuals(regression, best, estimates), remarks)


def _fixed_effects(regression: MixedRegression, remarks: list[str]) -> tuple[Array, Array]:
    """The design, and a mask of the columns that get a coefficient."""
    data, roles = regression.data, regression.data.form.roles
    fitted = estimable(data.form, data.design) | data.form.needs_priors
    free = dict(zip(data.names, fitted, strict=True))
    # With as many source coefficients as events, nothing would be left to estimate τ from.
    events = len(np.unique(data.event))
    for name in roles.dispensable:
        if events - sum(free[other] for other in roles.of_the_event) < 2:
            free[name] = False
    if held := [name for name in free if not free[name]]:
        remarks.append(f"The data do not determine {', '.join(held)}, held at zero")
    if not regression.is_reference.any():
        return data.design, np.array(list(free.values()))
    ordinary = ~regression.is_reference[data.station]
    if ordinary.all() or not ordinary.any():
        raise InputError(
            f"{'No' if ordinary.all() else 'Every'} station with records at {data.imt} is a "
            "reference station: change --reference-stations, or choose other IMTs with --imt."
        )
    # The site terms then hold the whole amplification, so the form has no Vs30 scaling.
    mask = np.array(
        [*(kept and name not in roles.of_the_site for name, kept in free.items()), True]
    )
    design = np.column_stack([data.design, ordinary])
    if np.linalg.matrix_rank(design[:, mask]) <= np.linalg.matrix_rank(data.design[:, mask[:-1]]):
        raise InputError(
            f"At {data.imt} the reference stations share no earthquake with the others, so their "
            "level is unknown: change --reference-stations."
        )
    return design, mask


def _separable(factors: dict[str, GroupingFactor], remarks: list[str]) -> Array:
    """A mask of the factors that group the records as nothing before them does."""
    twins = reml.twins(factors)
    remarks += [
        f"{DEVIATIONS[name]} is held at zero, since the data cannot tell {name} terms from {twin}"
        for name, twin in twins.items()
        if twin
    ]
    return np.array([twin is None for twin in twins.values()])


def _estimates(
    best: reml.REMLTrial, coefficients: dict[str, float], to_ln: float
) -> MixedEstimates:
    equations = best.equations
    covariance = best.variance * best.system.columns(equations.fixed)[equations.fixed]
    spread = np.sqrt((equations.basis @ covariance @ equations.basis.T).diagonal()) / to_ln
    errors = {name: float(sd) for name, sd in zip(coefficients, spread, strict=True) if sd}
    labels = np.array([*(DEVIATIONS[name] for name in equations.factors), "phi"])
    with_error = labels[np.append(best.estimated, True)].tolist()
    errors.update(zip(with_error, best.deviation_errors().tolist(), strict=True))
    deviations = dict(zip(labels.tolist(), best.deviations.tolist(), strict=True))
    return MixedEstimates(coefficients, deviations, errors, best.terms())


def _residuals(
    regression: MixedRegression, best: reml.REMLTrial, estimates: MixedEstimates
) -> Residuals:
    data, span = regression.data, best.equations.span
    event, site = (estimates.terms[:, span[name]].copy() for name in ("event", "station"))
    total = best.residual + event[0, data.event]
    if regression.is_reference.any():
        site[:, ~regression.is_reference] = _from_reference(best, site)[:, ~regression.is_reference]
    event[:, regression.factors["event"].is_empty] = np.nan
    site[:, regression.factors["station"].is_empty] = np.nan
    return Residuals(data.records, data.stationary_residual, total, *event, *site)


def _from_reference(best: reml.REMLTrial, site: Array) -> Array:
    """δS2S + fs and its standard error (δS2S_ref in the appendix of Sgobba et al. 2024)."""
    equations = best.equations
    step = np.zeros(equations.size)
    step[equations.fixed] = equations.basis[-1]
    with_step = best.variance * best.system.solve(step)
    variance = site[1] ** 2 + 2 * with_step[equations.span["station"]] + step @ with_step
    return np.array([site[0] + step @ best.solution, np.sqrt(variance)])
