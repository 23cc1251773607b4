"""The correlation that `simulate` takes from a job, where the engine has defaults of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.engine.correlation.field_models import gsim_use, named_in_job
from oq_nonergodic.engine.correlation.joint import NAMES
from oq_nonergodic.models.correlation.fitted import GSIM
from oq_nonergodic.models.correlation.structures import as_correlation
from oq_nonergodic.simulation.components import (
    FieldModel,
)
from oq_nonergodic.simulation.independent import IndependentImts

_ENGINE_EXPONENTS = {"JB2009": 1.0, "HM2018": 0.55}


def scenario_field_model(job: Any, gsim: Any, imts: Sequence[str], stations: bool) -> FieldModel:
    """The job's model, else the one in the GSIM's file, else what the engine would use."""
    name, use = job.ground_motion_correlation_model, gsim_use(gsim)
    parameters = job.ground_motion_correlation_params
    if name in NAMES:
        return named_in_job(job, use, [gsim])
    if name is None and use.model and use.model.correlations:
        return named_in_job(job, use, [gsim], "Coregional")
    if name is None and use.model and use.model.functional:
        return named_in_job(job, use, [gsim], "Functional")
    advice = "ground_motion_correlation_model = LothBaker2013 correlates sites and IMTs"
    if name is None and not stations:
        notice(f"The job names no correlation model, so sites are independent; {advice}.")
        return IndependentImts(tuple(imts), (0.0,) * len(imts))
    if name is None:
        notice(
            f"The job names no correlation model, so JB2009 is used, as in the engine; {advice}."
        )
        name, parameters = "JB2009", {"vs30_clustering": parameters.get("vs30_clustering", True)}
    if use.residual != GSIM:
        notice(f"The correlation does not match the GSIM: {name} is for ergodic residuals.")
    return _engine_model(name, parameters, imts)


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
    kinds = [from_string(imt) for imt in imts]
    return as_correlation(
        np.array([[model.get_correlation(a, b) for a in kinds] for b in kinds], float)
    )


def _engine_model(name: str, parameters: dict[str, Any], imts: Sequence[str]) -> IndependentImts:
    """Each IMT's range is read back from the engine's own correlation at 1 km."""
    from openquake.hazardlib import correlation
    from openquake.hazardlib.imt import from_string

    if name not in _ENGINE_EXPONENTS or parameters.get("uncertainty_multiplier"):
        raise InputError(
            f"`simulate` cannot draw {name} with these parameters: choose from "
            f"{', '.join([*NAMES, *_ENGINE_EXPONENTS])}, with no uncertainty_multiplier."
        )
    try:
        model = getattr(correlation, f"{name}CorrelationModel")(**parameters)
    except TypeError as error:
        raise InputError(
            f"Mend the ground_motion_correlation_params of {name} ({error})."
        ) from error
    if len(imts) > 1:
        notice(f"{name} has no correlation between IMTs, so only their event terms are linked.")
    at_1_km = [model._get_correlation_matrix(np.ones(1), from_string(imt))[0] for imt in imts]
    exponent = _ENGINE_EXPONENTS[name]
    return IndependentImts(tuple(imts), tuple((-3 / np.log(at_1_km)) ** (1 / exponent)), exponent)
