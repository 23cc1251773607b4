"""The two ways in which the package speaks up: a refusal and a notice."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """Refused input. The message names the file, row or option, and the fix.

    Parameters
    ----------
    message : str

    Examples
    --------
    >>> from oq_nonergodic import InputError, load
    >>> try:
    ...     load("absent.hdf5")
    ... except InputError as error:
    ...     print(error)
    There is no model file absent.hdf5: ...
    """


class Notice(UserWarning):
    """A warning: the work goes on, but the user should know something about the result.

    Parameters
    ----------
    message : str

    Examples
    --------
    To stop at the first notice:

    >>> import warnings
    >>> from oq_nonergodic import Notice
    >>> warnings.simplefilter("error", Notice)
    """


def notice(message: str) -> None:
    """Tell the user something; the command line prints it on standard error."""
    warnings.warn(message, Notice, stacklevel=2)


@contextmanager
def notices_to(receive: Callable[[str], object]) -> Iterator[None]:
    """Hands over each distinct notice once, whatever the filters. Other warnings go on as usual."""
    seen: set[str] = set()
    with warnings.catch_warnings(action="always", category=Notice):
        show_other = warnings.showwarning

        def show(
            message: Warning | str, category: type[Warning], *rest: Any, **keywords: Any
        ) -> None:
            if not issubclass(category, Notice):
                show_other(message, category, *rest, **keywords)
            elif str(message) not in seen:
                seen.add(str(message))
                receive(str(message))

        warnings.showwarning = show
        yield
