"""The tectonic types of earthquakes. A model is of one type."""

from oq_nonergodic.common.errors import InputError

CRUSTAL, SLAB, INTERFACE = TYPES = ("crustal", "slab", "interface")
CRUSTAL_DEPTHS_KM = (0.0, 35.0)


def checked(name: str) -> str:
    if name not in TYPES:
        raise InputError(f"--tectonic {name} names no type: choose from {', '.join(TYPES)}.")
    return name
