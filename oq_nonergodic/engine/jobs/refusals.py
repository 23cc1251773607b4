"""Refuses a job that names a correlation model of ours which this engine could not be given.

The engine would stop in its own words, or pass over a setting that it has since renamed.
"""

from collections.abc import Callable
from typing import Any

from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.attachment.features import fault_of, require
from oq_nonergodic.engine.gsims.names import our_correlation_in

_FEATURE = "correlation models"


def register(engine: EngineChanges) -> None:
    engine.wrap("commonlib.oqvalidation:OqParam.__init__", "self")(_read_settings)


def _read_settings(engine_read: Callable[..., None], job: Any, *more: Any, **settings: Any) -> None:
    name = our_correlation_in(settings)
    if name is None or not fault_of(_FEATURE):
        return engine_read(job, *more, **settings)
    # An engine that has a model of that name itself takes it.
    try:
        engine_read(job, *more, **settings)
    except ValueError as error:
        if name in str(error):
            require(f"The correlation model {name}", _FEATURE)
        raise
    if our_correlation_in(vars(job)) is None:
        require(f"The correlation model {name}", _FEATURE)
    return None
