"""Checks that need both the job and its GSIMs, made while the engine validates the job."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from oq_nonergodic.common import imts
from oq_nonergodic.common.errors import InputError, notice, notices_to
from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.attachment.features import engine_version, is_supported, require
from oq_nonergodic.engine.attachment.job_log import log_once
from oq_nonergodic.engine.gsims.carried import find, job_folder
from oq_nonergodic.engine.gsims.fitted import FittedGSIM
from oq_nonergodic.engine.gsims.gsim_text import is_ours, our_parts, unwrapped
from oq_nonergodic.engine.gsims.names import our_correlation_in
from oq_nonergodic.store.locate import shipped_at

# Each gets the job's parameters and one region's GSIMs, and may refuse or raise notices.
Check = Callable[[Any, list[Any]], None]
CHECKS: list[Check] = []


def register(engine: EngineChanges) -> None:
    for name in ("imtls", "inputs", "base_path", "hazard_calculation_id"):
        engine.need(f"commonlib.oqvalidation:OqParam.{name}")
    engine.wrap("commonlib.oqvalidation:OqParam.check_gsims", "self, gsims")(_check_gsims)


def check_job(job: Any, gsims: list[Any], checks: Sequence[Check] = CHECKS) -> None:
    """Runs the checks, and logs their notices."""
    if not may_use_ours(job, gsims):
        return
    messages: list[str] = []
    with notices_to(messages.append):
        for check in checks:
            check(job, gsims)
    for message in messages:
        log_once(message)


def may_use_ours(job: Any, gsims: list[Any]) -> bool:
    """An amplification file may be one of ours."""
    return _uses_ours(job, gsims) or "amplification" in job.inputs


def correlation_file(job: Any) -> str:
    """The `model_file` of the job's correlation model, if that is ours and has one."""
    parameters = getattr(job, "ground_motion_correlation_params", {})
    name = parameters.get("model_file") if our_correlation_in(vars(job)) else None
    return name if isinstance(name, str) else ""


def _check_gsims(
    engine_check: Callable[..., Any], job: Any, gsims: Any, *more: Any, **keywords: Any
) -> Any:
    if job.hazard_calculation_id is None:
        check_job(job, list(gsims))
    elif _uses_ours(job, list(gsims)):
        require("A job with --hc that uses oq-nonergodic", "jobs in two steps")
        job._names_correlation_file = bool(correlation_file(job))
        check_no_stale_results(job, list(gsims))
    result = engine_check(job, gsims, *more, **keywords)
    if our_parts(gsims) and isinstance(getattr(job, "req_site_params", None), set):
        # Every site has these, and the engine refuses a required parameter that is always zero.
        job.req_site_params -= {"lon", "lat"}
    return result


def _uses_ours(job: Any, gsims: list[Any]) -> bool:
    return bool(our_parts(gsims) or our_correlation_in(vars(job)))


def state_revisions(job: Any, gsims: list[Any]) -> None:
    """Logs them, and writes the correlation's into its name, which later steps inherit."""
    models = [part.carried.shipped for part in our_parts(gsims)]
    if name := correlation_file(job):
        parameters = dict(job.ground_motion_correlation_params)
        with job_folder(job.base_path):
            path = find(name, parameters.pop("revision", None))
        if shipped := shipped_at(path):
            job.ground_motion_correlation_params = parameters | {"model_file": str(shipped)}
            models.append(shipped)
    for model in filter(None, models):
        log_once(f"Using revision {model.revision} of {model.name}", logging.INFO)


def check_engine_is_known(job: Any, gsims: list[Any]) -> None:
    if our_parts(gsims) and not is_supported(engine_version()):
        notice(
            f"oq-nonergodic has not been tested with engine {engine_version()}: "
            "`oq-nonergodic doctor` says what works with it."
        )


def check_imts(job: Any, gsims: list[Any]) -> None:
    """Only for outermost GSIMs: a wrapper may ask the one inside for other IMTs than the job's."""
    for gsim in gsims:
        if isinstance(gsim, FittedGSIM):
            for imt in job.imtls:
                imts.interpolation_weights(imt, gsim.model.imts)


def check_site_term_counts_once(job: Any, gsims: list[Any]) -> None:
    amplified = "amplification" in job.inputs
    for gsim in gsims:
        for inner in unwrapped(gsim):
            if amplified and is_ours(inner) and getattr(inner, "site_term", False):
                raise InputError(
                    f"{type(inner).__name__} and the amplification file would both count the site "
                    "term and its variance: give the GSIM site_term = false."
                )
        if not amplified and is_ours(gsim) and not getattr(gsim, "site_term", True):
            notice(
                f"{type(gsim).__name__} has site_term = false and the job has no amplification "
                "file, so the results lack the site term and its variance."
            )


def check_fields_can_be_drawn(job: Any, gsims: list[Any]) -> None:
    """Left to itself, the engine would draw the epistemic part as independent noise."""
    if job.calculation_mode.startswith(("scenario", "event_based", "ebrisk")):
        for part in our_parts(gsims):
            if part.sample is None:
                require(f"A job with fields of {type(part).__name__}", "fields by GSIM")


def check_no_stale_results(job: Any, gsims: list[Any]) -> None:
    """The engine's checksum of a job misses a model that is shipped, nested or named in job.ini."""
    if getattr(job, "cache", False) and (our_parts(gsims) or correlation_file(job)):
        job.cache = False
        log_once("cache = true is ignored: the engine cannot tell when a model file has changed.")


CHECKS += [
    state_revisions,
    check_engine_is_known,
    check_imts,
    check_site_term_counts_once,
    check_fields_can_be_drawn,
    check_no_stale_results,
]
