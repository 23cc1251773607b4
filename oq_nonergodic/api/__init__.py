"""The public interface: one module per workflow, which joins the folders below.

`__init__.pyi` is the table of public names. Editors and type checkers read it as it stands, and
this file imports each name on first use, so that one workflow does not wait for all the others.
"""

import ast
from importlib import import_module
from pathlib import Path

_MODULE_OF = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
