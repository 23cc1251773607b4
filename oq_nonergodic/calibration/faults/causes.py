"""The likeliest cause of a fault, from its shape over periods and the company that it keeps."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.imts import period
from oq_nonergodic.models.faults import EVENT, STATION

_SHORT_SECONDS, _LONG_SECONDS = 0.2, 1.0
# A wrong gain shifts all periods alike. Sound records seldom tilt by this much, in ln units.
_TILT = 1.8


def cause(kind: str, misses: dict[str, float], at_station: bool, in_event: bool) -> str:
    """`misses` are by IMT. The flags say whether the station's or event's others miss too."""
    if kind == EVENT:
        return "the event's magnitude or place"
    if shaped := _by_shape(misses):
        return shaped
    if kind == STATION:
        return "the station's gain or units"
    if in_event:
        return "the event's place"
    if at_station:
        return "the station's gain, for some events"
    too_strong = np.mean(list(misses.values())) > 0
    return "gain or units" + (
        ", or another event's motion" if too_strong else ", or a late trigger"
    )


def _by_shape(misses: dict[str, float]) -> str:
    values: Array = np.array(list(misses.values()))
    seconds = np.array([period(imt) for imt in misses])
    if len(values) > 4 and np.sum(np.abs(values - np.median(values)) > _TILT) == 1:
        return "a wrong value"
    short, long = values[seconds <= _SHORT_SECONDS], values[seconds >= _LONG_SECONDS]
    if not (len(short) and len(long)):
        return ""
    at_short, at_long = short.mean(), long[np.argmax(np.abs(long))]
    if abs(at_long - at_short) < _TILT or min(abs(at_long), abs(at_short)) > _TILT:
        return ""
    if abs(at_long) > abs(at_short):
        return "noise at long periods" if at_long > 0 else "filtered out at long periods"
    return "a spike, or noise at short periods" if at_short > 0 else "clipped or low-pass filtered"
