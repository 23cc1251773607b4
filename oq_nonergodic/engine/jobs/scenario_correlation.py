"""The correlation that `simulate` takes from a job, where the engine has defaults of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.engine.correlation.field_models import gsim_use, named_in_job
from oq_nonergodic.engine.gsims.names import CORRELATION_NAMES
from oq_nonergodic.engine.jobs.scenario_motions import has_tau_and_phi
from oq_nonergodic.models.correlation.fitted import GSIM
from oq_nonergodic.models.correlation.published import published
from oq_nonergodic.models.correlation.structures import as_correlation
from oq_nonergodic.simulation.components import FieldModel
from oq_nonergodic.simulation.coregional import covered, published_fields
from oq_nonergodic.simulation.independent import RangePerImt

_ENGINE_EXPONENTS = {"JB2009": 1.0, "HM2018": 0.55}
_LINKING = "LothBaker2013"


def scenario_field_model(
    job: Any, gsim: Any, imts: Sequence[str], recorded: Sequence[str], among_others: bool
) -> FieldModel:
    """The job's model, else the one in the GSIM's file, else one that suits the stations.

    `imts` are the job's and `recorded` the stations'. `among_others` says that another of the job's
    GSIMs has a model file.
    """
    name, use = job.ground_motion_correlation_model, gsim_use(gsim)
    parameters, joint = job.ground_motion_correlation_params, [*dict.fromkeys([*imts, *recorded])]
    if not has_tau_and_phi(job, gsim):
        if name or recorded:
            raise InputError(
                f"{type(gsim).__name__} has a total σ only, and a correlation or stations need τ "
                "and φ: choose another GSIM, or set with_betw_ratio (φ / τ, such as 1.7)."
            )
        return RangePerImt(tuple(joint), (0.0,) * len(joint))
    if name in CORRELATION_NAMES:
        return named_in_job(job, use, gsim, among_others=among_others)
    if name is None and use.model:
        if any(_covers(each.imts, imts) for each in use.model.correlations.values()):
            return named_in_job(job, use, gsim, "Coregional")
        if use.model.functional and _covers(use.model.functional.imts, imts):
            return named_in_job(job, use, gsim, "Functional")
    if name is None and not recorded:
        notice(
            "The job names no correlation model, so aleatory residuals are independent; "
            f"ground_motion_correlation_model = {_LINKING} correlates sites and IMTs."
        )
        return RangePerImt(tuple(joint), (0.0,) * len(joint))
    if (
        name is None
        and len(joint) > 1
        and not parameters
        and _covers(published(_LINKING).imts, imts)
    ):
        notice(f"The job names no correlation model, so {_LINKING} is used, which links IMTs.")
        return published_fields(_LINKING, None)
    if name is None:
        notice("The job names no correlation model, so JB2009 is used, as in the engine.")
        name, parameters = "JB2009", {"vs30_clustering": parameters.get("vs30_clustering", True)}
    elif use.residual != GSIM:
        notice(f"The correlation does not match the GSIM: {name} is for ergodic residuals.")
    return _engine_model(name, parameters, joint)


def between_event_correlation(job: Any, imts: Sequence[str], stations: bool) -> Array:
    """The job's `cross_correlation`. As in the engine, stations make Goda-Atkinson the default."""
    from openquake.hazardlib import cross_correlation
    from openquake.hazardlib.imt import from_string

    name = vars(job).get("cross_correlation", "yes")
    if name in ("yes", "no", "full"):  # the words of ShakeMap jobs, which a scenario ignores
        name = "GodaAtkinson2009" if stations else "NoCrossCorrelation"
    try:
        model = getattr(cross_correlation, name)()
    except (AttributeError, TypeError) as error:
        raise InputError(
            f"cross_correlation = {name} is not known: write GodaAtkinson2009, for instance."
        ) from error

    def between(first: str, second: str) -> float:
        spectral = imt_names.parse(first) and imt_names.parse(second)
        if first == second or not (spectral or name == "FullCrossCorrelation"):
            return float(first == second)
        return float(model.get_correlation(from_string(first), from_string(second)))

    return as_correlation(np.array([[between(a, b) for a in imts] for b in imts]))


def _covers(fitted: Sequence[str], imts: Sequence[str]) -> bool:
    return len(covered(imts, fitted)) == len(imts)


def _engine_model(name: str, parameters: dict[str, Any], imts: Sequence[str]) -> RangePerImt:
    """Each IMT's range is read back from the engine's own correlation at 1 km."""
    from openquake.hazardlib import correlation
    from openquake.hazardlib.imt import from_string

    if name not in _ENGINE_EXPONENTS or parameters.get("uncertainty_multiplier"):
        known = ", ".join([*CORRELATION_NAMES, *_ENGINE_EXPONENTS])
        raise InputError(
            f"`simulate` cannot draw {name} with these parameters: choose from {known}, with no "
            "uncertainty_multiplier."
        )
    try:
        model = getattr(correlation, f"{name}CorrelationModel")(**parameters)
    except TypeError as error:
        wanted = "{'vs30_clustering': True} (or False)" if name == "JB2009" else "{}"
        raise InputError(f"{name} needs ground_motion_correlation_params = {wanted}.") from error
    at_1_km = [model._get_correlation_matrix(np.ones(1), from_string(imt))[0] for imt in imts]
    exponent = _ENGINE_EXPONENTS[name]
    return RangePerImt(tuple(imts), tuple((-3 / np.log(at_1_km)) ** (1 / exponent)), exponent)
