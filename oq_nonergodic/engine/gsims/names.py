"""What a job calls each model. Needs no engine."""

import re
from collections.abc import Mapping

from oq_nonergodic.common.tectonics import CRUSTAL, INTERFACE, SLAB
from oq_nonergodic.store.locate import shipped_models

GSIM_NAMES = {"gp": "NonErgodicGP", "mixed": "NonErgodicMixedEffects", "msgwr": "MultiSourceGWR"}
REGION_NAMES = {
    CRUSTAL: "Active Shallow Crust",
    SLAB: "Subduction IntraSlab",
    INTERFACE: "Subduction Interface",
}
CORRELATION_NAMES = ("Coregional", "Functional", "LothBaker2013", "SgobbaItaly")


def shipped_kind(name: str) -> str:
    """A shipped model's name starts with its kind's, so no file need be opened to register it."""
    return next((kind for kind, gsim in GSIM_NAMES.items() if name.startswith(gsim)), "gp")


def our_name_in(text: str) -> str | None:
    """The first of our GSIMs that a GSIM's text names."""
    ours = {*GSIM_NAMES.values(), "KrigedSiteTerm", *shipped_models()}
    return next((word for word in re.findall(r"\w+", text) if word in ours), None)


def our_correlation_in(settings: Mapping[str, object]) -> str | None:
    """The correlation model of ours that a job names, whatever this engine calls the setting."""
    values = [text for key, text in settings.items() if "correl" in key and isinstance(text, str)]
    return next((name for name in CORRELATION_NAMES if name in values), None)
