"""Units, and how people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

from oq_nonergodic.common.errors import InputError

# How many of each make one g, and one cm/s.
ACCELERATIONS = {"g": 1.0, "%g": 100.0, "m/s2": 9.80665, "cm/s2": 980.665, "mm/s2": 9806.65}
VELOCITIES = {"cm/s": 1.0, "m/s": 0.01, "mm/s": 10.0}
_SYNONYMS = {"gal": "cm/s2", "percent": "%g", "percentg": "%g", "pctg": "%g"}
LOGARITHMS = {"ln": 1.0, "log10": 1 / math.log(10)}
_KINDS = (
    ACCELERATIONS,
    VELOCITIES | {"km/s": 1e-5, "ft/s": 1 / 30.48},
    {"km": 1.0, "m": 1000.0, "ft": 1000 / 0.3048, "mi": 1 / 1.609344},
    {"deg": 1.0, "rad": math.pi / 180},
    {"s": 1.0},
    {"Hz": 1.0},
    LOGARITHMS,
)
_OTHER_SPELLINGS = {
    "%g": "% percent percentg pctg",
    "cm/s2": "gal cmss cmps2",
    "m/s2": "mss mps2",
    "cm/s": "cmps cms1",
    "m/s": "mps ms1",
    "km/s": "kmps kms1",
    "ft/s": "fps",
    "km": "kilometres kilometers",
    "m": "metres meters",
    "ft": "feet",
    "mi": "miles",
    "deg": "° °e °n dege degn degree degrees degreeseast degreesnorth wgs84",
    "rad": "radians",
    "ln": "lnunits lng",
    "log10": "log10units log10g",
}


def _squashed(unit: str) -> str:
    return re.sub(r"[^a-z0-9%°]", "", unit.lower())


_IN_HEADERS = {
    spelling: unit
    for sizes in _KINDS
    for unit in sizes
    for spelling in (_squashed(unit), *_OTHER_SPELLINGS.get(unit, "").split())
}


@dataclass(frozen=True)
class Units:
    acceleration: str = "g"
    velocity: str = "cm/s"

    def of(self, imt: str) -> str:
        return self.velocity if imt == "PGV" else self.acceleration

    def but(self, words: Iterable[str]) -> "Units":
        """With the units that the user states: one of acceleration, one of velocity, or both."""
        units = self
        for word in words:
            unit = parse(word)
            if unit is None:
                raise InputError(
                    f"--units {word} is not known: choose from {', '.join(ACCELERATIONS)}, "
                    f"and for PGV from {', '.join(VELOCITIES)}."
                )
            units = replace(units, **{"velocity" if unit in VELOCITIES else "acceleration": unit})
        return units


def parse(text: str) -> str | None:
    """Our spelling of a unit (`cm/sec^2` and `Gal` are `cm/s2`), or None."""
    word = re.sub(r"[\s^*_]", "", unicodedata.normalize("NFKC", text).lower())
    word = word.replace("sec", "s").replace("/s/s", "/s2")
    word = _SYNONYMS.get(word, word)
    return word if word in ACCELERATIONS or word in VELOCITIES else None


def choices(imt: str) -> dict[str, float]:
    return VELOCITIES if imt == "PGV" else ACCELERATIONS


def in_header(text: str) -> str | None:
    """Our spelling of the unit that ends a header, whose slashes R and MATLAB replace."""
    word = unicodedata.normalize("NFKC", text).lower().removeprefix("in ")
    return _IN_HEADERS.get(_squashed(word).replace("seconds", "s").replace("sec", "s"))


def factor(stated: str, wanted: str) -> float | None:
    """What turns numbers in one unit into another; None if they measure different things."""
    sizes = next((sizes for sizes in _KINDS if stated in sizes and wanted in sizes), None)
    return sizes[wanted] / sizes[stated] if sizes else None
