"""Our notices in the engine's log, once per job, and our refusals without a traceback."""

import logging
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from oq_nonergodic.common.errors import InputError, Notice, notices_to
from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.models import ranges

_logged: set[tuple[Any, str]] = set()


def register(engine: EngineChanges) -> None:
    engine.wrap("baselib.parallel:Result.new", "func, args, ...")(_forward_notices)
    if "openquake.commands" in sys.modules:
        engine.set(sys, "excepthook", partial(_show_briefly, sys.excepthook))


def log_once(message: str, level: int = logging.WARNING) -> None:
    """A line in the running job's log. Outside a job a warning becomes a Python warning."""
    jobs = [handler.job_id for handler in logging.root.handlers if hasattr(handler, "job_id")]
    if not jobs:
        if level >= logging.WARNING:
            warnings.warn(message, Notice, stacklevel=2)
    elif (jobs[-1], message) not in _logged:
        _logged.add((jobs[-1], message))
        logging.log(level, "%s", message)


class _LoggedOnArrival:
    """Travels with a task's result; unpickling it in the master writes the log."""

    def __init__(self, message: str) -> None:
        self._message = message

    def __reduce__(self) -> tuple[Any, ...]:
        return log_once, (self._message,)


def _forward_notices(run_task: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """A worker has no log, and each of many would say the same."""
    ranges.notice_again()  # a worker outlives its job, and the next job must be told too
    messages: list[str] = []
    with notices_to(messages.append):
        result = run_task(*arguments, **keywords)
    if messages:
        result.notices = [_LoggedOnArrival(message) for message in messages]
    return result


def _show_briefly(
    show_traceback: Callable[..., Any], kind: type, error: BaseException, traceback: Any
) -> None:
    refusal = next((e for e in (error, error.__cause__) if isinstance(e, InputError)), None)
    if refusal is None:
        show_traceback(kind, error, traceback)
    else:
        # The engine puts a worker's traceback in front of the message.
        print(f"error: {str(refusal).rpartition('InputError: ')[2]}", file=sys.stderr)
