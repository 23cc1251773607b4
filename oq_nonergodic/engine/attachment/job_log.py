"""Our notices in the engine's log, once per job, and our refusals without a traceback."""

import logging
import sys
import warnings
from typing import Any

from oq_nonergodic.common.errors import InputError, Notice, notices_to
from oq_nonergodic.models import ranges

_logged: set[tuple[Any, str]] = set()


def register() -> None:
    _forward_notices_of_tasks()
    if "openquake.commands" in sys.modules:
        _shorten_refusals()


def log_once(message: str) -> None:
    """A warning in the running job's log; outside a job, a Python warning."""
    jobs = [handler.job_id for handler in logging.root.handlers if hasattr(handler, "job_id")]
    if not jobs:
        warnings.warn(message, Notice, stacklevel=2)
    elif (jobs[-1], message) not in _logged:
        _logged.add((jobs[-1], message))
        logging.warning("%s", message)


class _LoggedOnArrival:
    """Travels with a task's result; unpickling it in the master writes the log."""

    def __init__(self, message: str) -> None:
        self._message = message

    def __reduce__(self) -> tuple[Any, ...]:
        return log_once, (self._message,)


def _forward_notices_of_tasks() -> None:
    """A worker has no log, and each of many would say the same."""
    from openquake.baselib.parallel import Result

    engine_new = Result.new

    def new(*arguments: Any, **keywords: Any) -> Any:
        ranges.notice_again()  # a worker outlives its job, and the next job must be told too
        messages: list[str] = []
        with notices_to(messages.append):
            result = engine_new(*arguments, **keywords)
        if messages:
            result.notices = [_LoggedOnArrival(message) for message in messages]
        return result

    Result.new = staticmethod(new)


def _shorten_refusals() -> None:
    show_traceback = sys.excepthook

    def show(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
        refusal = next((e for e in (error, error.__cause__) if isinstance(e, InputError)), None)
        if refusal is None:
            show_traceback(kind, error, traceback)
        else:
            # The engine puts a worker's traceback in front of the message.
            print(f"error: {str(refusal).rpartition('InputError: ')[2]}", file=sys.stderr)

    sys.excepthook = show
