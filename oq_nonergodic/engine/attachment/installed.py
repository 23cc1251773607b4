"""Whether there is an engine, and which."""

import sys
from importlib.util import find_spec
from pathlib import Path

from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.engine.hook import install


def require_engine(purpose: str) -> None:
    """Refuse `purpose` (such as "The backbone X") if the engine is not installed."""
    install()  # where Python has read no .pth file
    if "openquake.hazardlib" in sys.modules:
        return
    spec = find_spec("openquake") and find_spec("openquake.hazardlib")
    if not spec:
        raise InputError(
            f"{purpose} needs the OpenQuake engine: install oq-nonergodic with its `engine` "
            "extra, or into an engine's environment."
        )
    if _never_compiled(spec.submodule_search_locations or []):
        notice("The engine compiles itself when first used, which can take two minutes.")


def _never_compiled(folders: list[str]) -> bool:
    return not any(any(Path(folder, "__pycache__").glob("*.nbi")) for folder in folders)
