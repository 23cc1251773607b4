"""From a job's correlation settings and its GSIM to a field model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.engine.gsims.carried import carry, job_folder
from oq_nonergodic.engine.gsims.gsim_text import is_ours
from oq_nonergodic.engine.gsims.job_checks import unwrapped
from oq_nonergodic.models.correlation.fitted import ALEATORY, GSIM, TOTAL
from oq_nonergodic.models.correlation.published import PUBLISHED_RANGES_KM
from oq_nonergodic.simulation import coregional
from oq_nonergodic.simulation.components import (
    FieldModel,
    GsimUse,
)

_ENGINE_NON_ERGODIC = ("SgobbaEtAl2020", "GridAdjustedGMPE")


def gsim_use(gsim: Any) -> GsimUse:
    for part in unwrapped(gsim):
        if is_ours(type(part)):
            residual = TOTAL if getattr(part, "sample", None) is None else ALEATORY
            return GsimUse(type(part).__name__, residual, part.model)
        if type(part).__name__ in _ENGINE_NON_ERGODIC:
            return GsimUse(type(part).__name__, TOTAL)
    return GsimUse(type(gsim).__name__, GSIM)


def named_field_model(name: str, parameters: dict[str, Any], use: GsimUse | None) -> FieldModel:
    """One of `NAMES`. Without a `model_file`, the GSIM's own file is used."""
    parameters = dict(parameters)
    if name in PUBLISHED_RANGES_KM:
        _check_parameters(name, parameters, [])
        return coregional.published_fields(name, use)
    if "model_file" in parameters:
        model = carry(parameters.pop("model_file")).model
    elif use and use.model:
        model = use.model
    else:
        raise InputError(
            f"{name} needs a model: add "
            'ground_motion_correlation_params = {"model_file": "region.hdf5"} to the job.'
        )
    if name == "Coregional":
        _check_parameters(name, parameters, ["model_file", "residual"])
        return coregional.field_model(model, use, **parameters)
    from oq_nonergodic.simulation import functional

    return functional.field_model(model, use, **parameters)


def engine_field_model(job: Any, gsims: Sequence[Any]) -> FieldModel:
    """The engine has one model for all of a job's GSIMs; it is chosen for a non-ergodic one."""
    uses = vars(job).setdefault("_gsim_residuals", set())
    found = [gsim_use(gsim) for gsim in gsims if type(gsim).__name__ != "FromFile"]
    uses.update(use.residual for use in found)
    if len(uses) > 1:
        notice(
            "The φ of the job's GSIMs describe different residuals, and the engine takes one "
            "correlation for all: it does not match every GSIM."
        )
    use = max(found, key=lambda use: use.residual != GSIM, default=None)
    if "_field_model" in vars(job) and len(uses) > 1 and use and use.residual == GSIM:
        return job._field_model  # chosen for an earlier region's non-ergodic GSIM
    fields = named_in_job(job, use, gsims)
    for imt in filter(imt_names.parse, job.imtls):
        check_covers(fields, imt)
    return fields


def check_covers(fields: FieldModel, imt: str) -> None:
    if not coregional.covered([imt], fields.imts):
        raise InputError(
            f"{imt} is outside the correlation model, which covers "
            f"{imt_names.describe(fields.imts)}: leave it out, or choose another model."
        )


def truncation_level(job: Any, parts: Sequence[str] = ("within", "between")) -> float:
    """Engine 3.26 has a level for each part of the residual; their sum takes the higher."""
    common = getattr(job, "truncation_level", None) or np.inf
    return max(float(getattr(job, f"truncation_level_{part}", None) or common) for part in parts)


def stationary_correlation(fields: FieldModel, name: str, imt: str, distance_km: Array) -> Array:
    if not isinstance(fields, coregional.CoregionalFields):
        raise InputError(
            f"The engine cannot condition {name} fields: use `oq-nonergodic simulate`."
        )
    return 1 - fields.correlation.semivariance(imt, distance_km)


def named_in_job(
    job: Any, use: GsimUse | None, gsims: Sequence[Any], default: str = ""
) -> FieldModel:
    name = job.ground_motion_correlation_model or default
    # KrigedSiteTerm restores the site term that it takes from the GSIM inside it.
    outermost = [next(filter(is_ours, unwrapped(gsim)), None) for gsim in gsims]
    amplified = "amplification" in job.inputs or any(
        getattr(part, "site_term", True) is False for part in outermost
    )
    if name == "Functional" and use and amplified:
        use = replace(use, residual=ALEATORY)  # or it would add the site term a second time
    parameters = {} if default else job.ground_motion_correlation_params
    with job_folder(job.base_path):
        fields = named_field_model(name, parameters, use)
    for gsim in gsims:
        _check_site_variance(fields, gsim)
    return fields


def _check_site_variance(fields: FieldModel, gsim: Any) -> None:
    """The mismatches that the kind of residual alone does not show."""
    for part in unwrapped(gsim):
        name = type(part).__name__
        if getattr(fields, "residual", None) == GSIM and not getattr(part, "ergodic", True):
            raise InputError(
                f"{name} with ergodic = false has no site variance left in its φ, and Functional "
                "would take it out again: leave that argument out."
            )
        if (
            getattr(part, "holds_phi_s2s", False)
            and isinstance(fields, coregional.CoregionalFields)
            and fields.correlation.key in (TOTAL, ALEATORY)
        ):
            notice(
                "The correlation does not match the GSIM: Coregional describes a fitted model's "
                f"residuals, but the φ of {name} is {type(part.gmpe).__name__}'s, with any source "
                "and path effects that the fit removes."
            )


def _check_parameters(name: str, parameters: dict[str, Any], known: list[str]) -> None:
    if unknown := [str(key) for key in parameters if key not in known]:
        raise InputError(
            f"{name} has no parameter {unknown[0]}: it takes {' and '.join(known) or 'none'}; mend "
            "ground_motion_correlation_params."
        )
