"""Checks that need both the job and its GSIMs, made while the engine validates the job."""

from collections.abc import Callable, Iterator
from typing import Any

from oq_nonergodic.common import imts
from oq_nonergodic.common.errors import InputError, notice, notices_to
from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.attachment.job_log import log_once
from oq_nonergodic.engine.gsims.fitted import FittedGSIM
from oq_nonergodic.engine.gsims.gsim_text import is_ours

# Each gets the job's parameters and one region's GSIMs, and may refuse or raise notices.
CHECKS: list[Callable[[Any, list[Any]], None]] = []


def register(engine: EngineChanges) -> None:
    @engine.wrap("commonlib.oqvalidation:OqParam.check_gsims", "self, gsims")
    def check_gsims(engine_check: Any, job: Any, gsims: Any, *more: Any, **keywords: Any) -> Any:
        messages: list[str] = []
        with notices_to(messages.append):
            for check in CHECKS:
                check(job, list(gsims))
        for message in messages:
            log_once(message)
        return engine_check(job, gsims, *more, **keywords)


def unwrapped(gsim: Any) -> Iterator[Any]:
    """A GSIM, and all those inside it."""
    from openquake.hazardlib.gsim.base import GMPE

    yield gsim
    for value in vars(gsim).values():
        items = value.values() if isinstance(value, dict) else value
        for item in items if isinstance(value, dict | list | tuple) else [value]:
            if isinstance(item, GMPE):
                yield from unwrapped(item)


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


def check_no_stale_results(job: Any, gsims: list[Any]) -> None:
    """The engine's checksum of a job misses a model that is shipped, nested or named in job.ini."""
    parts = (part for gsim in gsims for part in unwrapped(gsim))
    if getattr(job, "cache", False) and any(map(is_ours, parts)):
        job.cache = False
        notice("cache = true is ignored: the engine cannot tell when a model file has changed.")


CHECKS += [check_imts, check_site_term_counts_once, check_no_stale_results]
