"""Registers the package with the engine, once the engine is imported.

`oq_nonergodic_hook.pth` runs `install` at every interpreter start, so this module imports nothing
that Python has not already loaded, and lets no error out.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The engine's modules after which features are attached.
HAZARDLIB = "openquake.hazardlib"
CORRELATION = "openquake.hazardlib.correlation"
JOB_PARAMETERS = "openquake.commonlib.oqvalidation"
CALCULATORS = "openquake.calculators"
_WATCHED = (HAZARDLIB, CORRELATION, JOB_PARAMETERS, CALCULATORS)

_OURS = "oq_nonergodic.engine."
# Earlier calculations hold pickles that name these modules.
_MOVED = {
    _OURS + "backbone": _OURS + "gsims.backbone",
    _OURS + "carried": _OURS + "gsims.carried",
    _OURS + "kriged_site_term": _OURS + "amplification.kriged_site_term",
}


class _Watcher:
    """An import finder that learns when imports end."""

    def __init__(self) -> None:
        self._waiting = list(_WATCHED)
        self._running: list[str] = []

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name in _MOVED:
            from importlib.machinery import ModuleSpec

            alias: Any = _Alias()
            return ModuleSpec(name, alias)
        if not self._waiting or not (name in _WATCHED or name.startswith(_OURS)):
            return None
        for finder in sys.meta_path:
            if finder is not self and hasattr(finder, "find_spec"):
                spec: Any = finder.find_spec(name, path, target)
                if spec is not None:
                    if hasattr(spec.loader, "exec_module"):
                        spec.loader = _WatchedLoader(spec.loader, self)
                    return spec
        return None

    def execute(self, loader: "Any", module: "Any") -> None:
        self._running.append(module.__name__)
        try:
            loader.exec_module(module)
        finally:
            self._running.remove(module.__name__)
        self.catch_up()

    def catch_up(self) -> None:
        # Attaching waits for the outermost import, so that it never meets a half-built module.
        # The calculators are no reason to wait: they should import what is already wrapped.
        if self._running not in ([], [CALCULATORS]):
            return
        self._running.append(__name__)
        try:
            while ready := [n for n in self._waiting if self._is_loaded(n)]:
                self._waiting.remove(ready[0])
                _attach_after(ready[0])
        finally:
            self._running.remove(__name__)

    def _is_loaded(self, name: str) -> bool:
        return name in sys.modules and name not in self._running


class _Alias:
    """Loads a moved module under its earlier name."""

    def create_module(self, spec: "Any") -> None:
        return None

    def exec_module(self, module: "Any") -> None:
        __import__(_MOVED[module.__name__])
        sys.modules[module.__name__] = sys.modules[_MOVED[module.__name__]]


class _WatchedLoader:
    """The module's own loader, run through the watcher."""

    def __init__(self, loader: "Any", watcher: _Watcher) -> None:
        self._loader, self._watcher = loader, watcher

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._watcher.execute(self._loader, module)


def install() -> None:
    """Safe to call again, and before or after the engine is imported."""
    if not any(isinstance(finder, _Watcher) for finder in sys.meta_path):
        watcher = _Watcher()
        sys.meta_path.insert(0, watcher)
        watcher.catch_up()


def _attach_after(module: str) -> None:
    try:
        from oq_nonergodic.engine.attachment.features import attach_after

        attach_after(module)
    except Exception as error:
        print(
            f"notice: oq-nonergodic is broken ({error!r}): install it again. Jobs that do not use "
            "it are not affected.",
            file=sys.stderr,
        )
