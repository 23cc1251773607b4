"""Non-ergodic ground-motion models for the OpenQuake engine.

The names in `__all__` are the public interface; every submodule is private.
"""

# The engine hook imports this file at every interpreter start, so it imports nothing itself.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from oq_nonergodic.api import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    from importlib import import_module

    api = import_module("oq_nonergodic.api")
    if name != "__all__" and name not in api.__all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(api, name)


def __dir__() -> list[str]:
    from oq_nonergodic import api

    return [*dir(api), "__version__"]
