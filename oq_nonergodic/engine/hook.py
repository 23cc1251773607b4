"""Registers the package with the engine, once the engine is imported.

`oq_nonergodic_hook.pth` runs `install` at every interpreter start, so this module imports nothing
that Python has not already loaded, and lets no error out.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

SUPPORTED_ENGINES = ("3.23", "3.25", "3.26")

# What to call after each of the engine's modules. Importing a GSIM is enough to register it.
_STEPS = {
    "openquake.hazardlib": (
        "gsims.fitted:",
        "amplification.kriged_site_term:register",
        "gsims.gsim_text:register",
        "attachment.job_log:register",
        "gsims.hazard_sums:register",
    ),
    "openquake.hazardlib.correlation": ("correlation.joint:register_models",),
    "openquake.commonlib.oqvalidation": ("gsims.job_checks:register", "correlation.joint:register"),
}
_OURS = "oq_nonergodic.engine."


class _Watcher:
    """An import finder that loads nothing itself: it only learns when imports end."""

    def __init__(self) -> None:
        self._waiting = dict(_STEPS)
        self._depth = 0

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if not self._waiting or not (name in _STEPS or name.startswith(_OURS)):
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
        # Registering waits for the outermost import, so that it never meets a half-built module.
        self._depth += 1
        try:
            loader.exec_module(module)
        finally:
            self._depth -= 1
        if not self._depth:
            self.catch_up()

    def catch_up(self) -> None:
        self._depth += 1
        try:
            while ready := [name for name in self._waiting if name in sys.modules]:
                if len(self._waiting) == len(_STEPS):
                    _check_version()
                for step in self._waiting.pop(ready[0]):
                    _register(step)
        finally:
            self._depth -= 1


class _WatchedLoader:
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


def _register(step: str) -> None:
    module, _, function = step.partition(":")
    try:
        __import__(_OURS + module)
        if function:
            getattr(sys.modules[_OURS + module], function)()
    except (Exception, SystemExit) as error:  # the engine exits on a GSIM class that it dislikes
        _tell(
            f"oq-nonergodic could not add its {module} to this engine ({error!r}). "
            "Jobs that do not use oq-nonergodic are not affected."
        )


def _check_version() -> None:
    version = str(getattr(sys.modules.get("openquake.baselib"), "__version__", "unknown"))
    if ".".join(version.split(".")[:2]) not in SUPPORTED_ENGINES:
        _tell(
            f"oq-nonergodic supports the engines {', '.join(SUPPORTED_ENGINES)}, and this is "
            f"{version}: do not rely on its models here. Other jobs are not affected."
        )


def _tell(message: str) -> None:
    from multiprocessing import current_process

    if current_process().name == "MainProcess":
        print(f"notice: {message}", file=sys.stderr)
