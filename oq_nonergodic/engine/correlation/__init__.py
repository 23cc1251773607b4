"""Our field models as the engine's correlation models."""

from importlib import import_module


def __getattr__(name: str) -> object:
    """Earlier calculations hold pickles that look for the classes here."""
    if not name[0].isupper():
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.joint"), name)
