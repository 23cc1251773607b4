"""Which engine is installed, and which of our features work with it."""

import os
import subprocess
import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from oq_nonergodic.common.display import counted, frame, short_repr
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine import hook
from oq_nonergodic.engine.attachment import features
from oq_nonergodic.engine.attachment.installed import require_engine

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class FeatureState:
    """Whether a feature is attached, and what that means for a job."""

    feature: str
    works: bool
    note: str = ""


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The engine's version and folder (None without one), and what the user should mend."""

    engine: str | None = None
    folder: str | None = None
    features: tuple[FeatureState, ...] = ()
    advice: tuple[str, ...] = ()

    @property
    def supported(self) -> bool:
        return features.is_supported(self.engine or "")

    def to_frame(self) -> "DataFrame":
        """A row for each feature: `feature`, `works` and `note`."""
        return frame([vars(state) for state in self.features])

    def __repr__(self) -> str:
        if self.engine is None:
            return short_repr(self, "no engine")
        working = sum(state.works for state in self.features)
        count = f"{working} of {counted(len(self.features), 'feature')} work"
        return short_repr(self, f"engine {self.engine}", count)


def diagnose() -> Diagnosis:
    try:
        require_engine("Running a job")
        calculators = import_module(hook.CALCULATORS)
    except InputError as error:
        return Diagnosis(advice=(f"{error} Fitting, prediction and maps need none.",))
    except Exception as error:
        return Diagnosis(
            advice=(
                f"The engine is installed, but cannot be imported ({error!r}): install what the "
                "manual's table of supported engines lists for it.",
            )
        )
    features.attach_all()
    folder = str(Path(calculators.__path__[0]).parent)
    states = tuple(_state(feature) for feature in features.FEATURES)
    return Diagnosis(features.engine_version(), folder, states, _advice())


def _state(feature: features.Feature) -> FeatureState:
    if fault := features.fault_of(feature.name):
        outcome = feature.fallback or "jobs that need it are refused"
        return FeatureState(feature.name, False, f"this engine {fault}, so {outcome}")
    changes = features.changes_of(feature.name)
    theirs = ", ".join(changes.left_to_engine if changes else ())
    return FeatureState(feature.name, True, theirs and f"the engine's own is used for {theirs}")


def _advice() -> tuple[str, ...]:
    advice = []
    if not features.is_supported(features.engine_version()):
        advice.append(
            f"This release is tested with the engines {', '.join(features.SUPPORTED_ENGINES)}: "
            "compare a small job with one of those before you rely on its models here. Jobs that "
            "use nothing of oq-nonergodic are not affected."
        )
    if not _starts_with_python():
        advice.append(
            "Python does not read oq_nonergodic_hook.pth here, so `oq` will not find the models: "
            "set OQ_IMPORT_PATH=oq_nonergodic.engine.startup."
        )
    if int(version("pandas").partition(".")[0]) >= 3 and features.is_supported(
        features.engine_version()
    ):
        advice.append('With pandas 3 this engine fails on large fields: install "pandas<3".')
    return tuple(advice)


def _starts_with_python() -> bool:
    """Whether a new interpreter has the hook, as `oq` must."""
    asked = f"import sys; sys.exit({hook.__name__!r} not in sys.modules)"
    named = "oq_nonergodic.engine.startup" in os.environ.get("OQ_IMPORT_PATH", "")
    return named or subprocess.run([sys.executable, "-c", asked], check=False).returncode == 0
