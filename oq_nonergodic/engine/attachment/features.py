"""Our features in the engine. Each is attached whole or not at all, and in silence.

A job that uses nothing of ours never hears of a feature that failed. One that needs it is refused
by `require`.
"""

import sys
from dataclasses import dataclass
from importlib import import_module

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.attachment.changes import EngineChanges, UnexpectedEngineError
from oq_nonergodic.engine.hook import CALCULATORS, CORRELATION, HAZARDLIB, JOB_PARAMETERS

SUPPORTED_ENGINES = ("3.23", "3.24", "3.25", "3.26")


@dataclass(frozen=True)
class Feature:
    """`register(engine: EngineChanges)` is called once the engine has imported `after`.

    It is not attached without those that it `needs`. `fallback` says what happens without a
    feature that no result depends on.
    """

    name: str
    after: str
    register: str
    needs: tuple[str, ...] = ()
    fallback: str = ""


FEATURES = (
    Feature("model files", HAZARDLIB, "gsims.gsim_text:register"),
    Feature(
        "with_betw_ratio",
        HAZARDLIB,
        "gsims.gsim_text:register_split_sigma",
        ("model files",),
        fallback="KrigedSiteTerm may not find its file in a job with that setting",
    ),
    Feature(
        "Windows paths",
        HAZARDLIB,
        "gsims.gsim_text:register_tree_paths",
        fallback="paths in a logic tree need forward slashes",
    ),
    Feature("revisions", HAZARDLIB, "gsims.revisions:register"),
    Feature("rupture centres", HAZARDLIB, "gsims.rupture_centres:register"),
    Feature("GSIMs", HAZARDLIB, "gsims.fitted:register"),
    Feature("KrigedSiteTerm", HAZARDLIB, "amplification.kriged_site_term:register", ("GSIMs",)),
    Feature(
        "job log",
        HAZARDLIB,
        "attachment.job_log:register",
        fallback="workers print their notices, which are not in the job's log",
    ),
    Feature(
        "fast hazard sums",
        HAZARDLIB,
        "gsims.hazard_sums:register",
        ("GSIMs",),
        fallback="the engine's slower sums are used",
    ),
    Feature("fields by GSIM", HAZARDLIB, "correlation.rupture_fields:register"),
    Feature("correlation classes", CORRELATION, "correlation.joint:register_models"),
    Feature("job checks", JOB_PARAMETERS, "gsims.job_checks:register"),
    Feature(
        "clear refusals",
        JOB_PARAMETERS,
        "jobs.refusals:register",
        fallback="the engine refuses in its own words what could not be attached",
    ),
    Feature("jobs in two steps", CALCULATORS, "jobs.two_steps:register", ("job checks",)),
    Feature(
        "correlation models",
        JOB_PARAMETERS,
        "correlation.joint:register",
        ("correlation classes", "job checks", "fields by GSIM"),
    ),
)

_attached: dict[str, EngineChanges] = {}
_faults: dict[str, str] = {}


def attach_after(module: str) -> None:
    """The features that waited for this module of the engine."""
    for feature in FEATURES:
        if feature.after == module:
            _attach(feature)


def attach_all() -> None:
    """Also those whose module this engine may no longer have."""
    for feature in FEATURES:
        _attach(feature)


def detach_all() -> None:
    """Leaves the engine as it was."""
    while _attached:
        _attached.popitem()[1].undo()
    _faults.clear()


def changes_of(name: str) -> EngineChanges | None:
    """What an attached feature has done."""
    return _attached.get(name)


def fault_of(name: str) -> str | None:
    """Why a feature could not be attached, in words that continue "this engine ..."."""
    if CALCULATORS in sys.modules:
        _attach(_named(name))
    return _faults.get(name)


def require(user: str, *names: str) -> None:
    """Refuses `user` (such as "NonErgodicGP") if any of these features could not be attached."""
    for name in names:
        if fault := fault_of(name):
            raise InputError(
                f"{user} cannot run in engine {engine_version()}, which {fault}: upgrade "
                f"oq-nonergodic, or use one of the engines {', '.join(SUPPORTED_ENGINES)}."
            )


def engine_version() -> str:
    return str(getattr(sys.modules.get("openquake.baselib"), "__version__", "unknown"))


def is_supported(version: str) -> bool:
    return ".".join(version.split(".")[:2]) in SUPPORTED_ENGINES


def _named(name: str) -> Feature:
    return {feature.name: feature for feature in FEATURES}[name]


def _attach(feature: Feature) -> None:
    if feature.name in _attached or feature.name in _faults:
        return
    for name in feature.needs:
        _attach(_named(name))
        if name in _faults:
            _faults[feature.name] = _faults[name]
            return
    module, _, function = feature.register.partition(":")
    changes = EngineChanges()
    try:
        register = getattr(import_module(f"oq_nonergodic.engine.{module}"), function)
        if feature.name not in _attached:  # that import may have set off the hook
            register(changes)
            changes.apply()
            _attached[feature.name] = changes
    except (Exception, SystemExit) as error:  # the engine exits on a GSIM class that it dislikes
        changes.undo()
        _faults[feature.name] = (
            str(error)
            if isinstance(error, UnexpectedEngineError)
            else f"does not take our {feature.name} ({error!r})"
        )
