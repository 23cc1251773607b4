"""From a job's correlation settings and its GSIM to a field model."""

from collections.abc import Hashable, Sequence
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
_FOR_ERGODIC = "LothBaker2013"


def gsim_use(gsim: Any, epistemic_apart: bool = True) -> GsimUse:
    """`epistemic_apart` says whether the fields' maker can draw that part apart."""
    for part in unwrapped(gsim):
        if is_ours(type(part)):
            residual = TOTAL if getattr(part, "sample", None) is None else ALEATORY
            return GsimUse(
                type(part).__name__, residual, part.model, epistemic_apart and residual == TOTAL
            )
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


def choose_for_gsims(job: Any, gsims: Sequence[Any]) -> None:
    """Runs in the master for each tectonic type. The choices travel to the workers in the job."""
    gsims = [gsim for gsim in gsims if type(gsim).__name__ != "FromFile"]
    for gsim in gsims:
        vars(job).setdefault("_field_models", {})[_key(gsim)] = _checked(job, gsim)
        lacking = _lacks_model(job, gsim_use(gsim))
        job._lacks_field_model = vars(job).get("_lacks_field_model", True) and lacking
    if gsims and "station_data" in job.inputs:
        uses = {gsim: gsim_use(gsim).residual for gsim in gsims}
        job._field_model = fields_of_job(job, max(gsims, key=lambda gsim: uses[gsim] != GSIM))
        if len(set(uses.values())) > 1:
            notice(
                "The φ of the job's GSIMs describe different residuals, and the engine conditions "
                "with one correlation for all: it does not match every GSIM."
            )


def check_job_has_model(job: Any) -> None:
    """Once all its GSIMs are known: one of them, or the job itself, must name a model file."""
    if vars(job).get("_lacks_field_model"):
        named_field_model(job.ground_motion_correlation_model, {}, None)


def fields_of_job(job: Any, gsim: Any = None) -> FieldModel:
    """What was chosen for this GSIM. Without one, what the engine's own conditioning takes."""
    chosen = vars(job).setdefault("_field_models", {})
    if gsim is None:
        return vars(job).get("_field_model") or next(iter(chosen.values()), None) or _checked(job)
    key = _key(gsim)
    if key not in chosen:
        chosen[key] = _checked(job, gsim)
    found: FieldModel = chosen[key]
    return found


def _key(gsim: Any) -> Hashable:
    """All that the choice depends on. A GSIM's text will not do, since the engine rewrites it."""
    ours = (part for part in unwrapped(gsim) if is_ours(type(part)))
    return gsim_use(gsim).residual, *((part.carried.digest, part.site_term) for part in ours)


def _checked(job: Any, gsim: Any = None) -> FieldModel:
    use = gsim and gsim_use(gsim, "station_data" not in job.inputs)
    fields = named_in_job(job, use, gsim, among_others="gsim_logic_tree" in job.inputs)
    for imt in filter(imt_names.parse, job.imtls):
        check_covers(fields, imt)
    return fields


def _lacks_model(job: Any, use: GsimUse) -> bool:
    return not (
        job.ground_motion_correlation_model in (None, *PUBLISHED_RANGES_KM)
        or "model_file" in job.ground_motion_correlation_params
        or use.model
    )


def check_covers(fields: FieldModel, imt: str) -> None:
    if imt not in fields.imts and not coregional.covered([imt], fields.imts):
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
    job: Any, use: GsimUse | None, gsim: Any, default: str = "", among_others: bool = False
) -> FieldModel:
    """`among_others` says that the job's model may be meant for another GSIM's file."""
    name = job.ground_motion_correlation_model or default
    if among_others and use and _lacks_model(job, use):
        notice(f"{use.name} has no model file for {name}, so its ruptures get {_FOR_ERGODIC}.")
        return coregional.published_fields(_FOR_ERGODIC, None)
    # KrigedSiteTerm restores the site term that it takes from the GSIM inside it.
    outermost = gsim and next(filter(is_ours, unwrapped(gsim)), None)
    amplified = "amplification" in job.inputs or getattr(outermost, "site_term", True) is False
    if name == "Functional" and use and amplified:
        use = replace(use, residual=ALEATORY)  # or it would add the site term a second time
    parameters = {} if default else job.ground_motion_correlation_params
    with job_folder(job.base_path):
        fields = named_field_model(name, parameters, use)
    if gsim:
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
