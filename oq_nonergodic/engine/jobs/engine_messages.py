"""What the engine says while we call it, as our own refusals and notices."""

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from oq_nonergodic.common.errors import InputError, notice


@contextmanager
def engine_errors(subject: object) -> Iterator[None]:
    """The engine refuses input with errors of any type."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(ours := error.__cause__ or error.__context__, InputError):
            raise ours from None
        raise InputError(
            f"The engine refuses {subject} ({_reason(error)}): mend the job."
        ) from error


def _reason(error: Exception) -> str:
    """The words of an error that nobody meant to raise are about code, and not about the input."""
    words = " ".join(str(error).split())
    if isinstance(error, KeyError) and " " not in words:
        return f"it finds no {words}"
    line = traceback.extract_tb(error.__traceback__)[-1].line or ""
    quotes_input = isinstance(error, ValueError | NameError) and "'" in words
    names_place = isinstance(error, OSError | SyntaxError) or "line " in words
    if words and (line.startswith(("raise", "assert")) or quotes_input or names_place):
        return words
    return "something that it expects is missing, or of another kind"


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.messages[" ".join(record.getMessage().split())] = None


@contextmanager
def engine_warnings() -> Iterator[None]:
    """The engine warns through the root logger, which would print its raw records."""
    collector = _Collector()
    logging.root.addHandler(collector)
    try:
        yield
    finally:
        logging.root.removeHandler(collector)
    for message in collector.messages:
        notice(f"The engine says: {message}")
