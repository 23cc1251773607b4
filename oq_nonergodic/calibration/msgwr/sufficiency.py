"""Whether the records can fix the constants of MS-GWR, which has no priors to fall back on."""

import numpy as np

from oq_nonergodic.calibration.stationary import estimable
from oq_nonergodic.calibration.training import Observations
from oq_nonergodic.common.errors import InputError

# The terms that only differences between earthquakes can fix.
_OF_EVENTS = {
    "a": "the constant",
    "b1": "magnitude scaling under the hinge",
    "b2": "magnitude scaling over the hinge",
    "f1": "strike-slip faulting",
    "f2": "thrust faulting",
    "c1": "spreading with magnitude",
}


def require_enough_events(data: Observations) -> None:
    """With as many such terms as events, the fit passes through each event, and says τ = 0."""
    fitted = np.array(data.names)[estimable(data.form, data.design)].tolist()
    terms = [f"{name} ({meaning})" for name, meaning in _OF_EVENTS.items() if name in fitted]
    events = len(np.unique(data.event))
    if events <= len(terms):
        raise InputError(
            f"At {data.imt}, {events} event(s) cannot fix {', '.join(terms)} and leave any scatter "
            f"to estimate τ from: give more than {len(terms)} events, or use `fit gp`, whose "
            "priors stand in for missing data."
        )
