"""Which of a station's channels are horizontal, and which belong to one sensor."""

from collections import defaultdict
from collections.abc import Iterable

_VERTICAL = ("Z", "U", "UP", "UD", "V", "VERT", "VERTICAL", "DOWN", "DWN")
# Orientations of two letters, which leave the sensor's name once they are taken off.
_ORIENTATIONS = ("NS", "EW", "SN", "WE")


def horizontals_by_sensor(channels: Iterable[str]) -> dict[str, list[str]]:
    """The names of one station's horizontal channels, such as `00.HNE`, under each sensor's name.

    A channel numbered 3 is vertical unless its sensor has another that is, as in HN2, HN3, HNZ.
    """
    sensors: dict[str, dict[str, str]] = defaultdict(dict)
    for name in channels:
        sensor, orientation = _split(name.strip().upper())
        sensors[sensor][name] = orientation
    found = {}
    for sensor, members in sensors.items():
        vertical = _VERTICAL if set(members.values()) & set(_VERTICAL) else ("3",)
        if names := [name for name, each in members.items() if each not in vertical]:
            found[sensor] = names
    return found


def _split(code: str) -> tuple[str, str]:
    """The sensor and the orientation."""
    word = code.replace("-", ".").replace("_", ".").rpartition(".")[2]
    if word in (*_VERTICAL, *_ORIENTATIONS):
        return code.removesuffix(word), word
    if code.endswith(("UP", "UD")):
        return code[:-2], code[-2:]
    if word.isdigit() and len(word) > 1:  # an azimuth
        return code.removesuffix(word), word
    return code[:-1], code[-1:]
