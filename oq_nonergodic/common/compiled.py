"""Compiled functions, cached in the user's cache folder.

By default numba writes beside the source, where its files would outlive `pip uninstall`.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

# Or two environments on one checkout would keep discarding each other's code.
_VERSIONS = f"numba-{numba.__version__}-numpy-{np.__version__}"


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As `numba.njit(...)`."""

    def compile_later(function: Callable[..., Any]) -> Any:
        config: Any = numba.config
        chosen = config.CACHE_DIR
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        folder = chosen or os.path.join(home, "oq-nonergodic", _VERSIONS)
        config.CACHE_DIR = os.path.join(folder, _fingerprint(function.__code__.co_filename))
        try:
            return numba.njit(**options)(function)
        finally:
            config.CACHE_DIR = chosen

    return compile_later


@cache
def _fingerprint(path: str) -> str:
    """numba unpickles its index before it checks the age, and fails on a class that has gone."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:12]
