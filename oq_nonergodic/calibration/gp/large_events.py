"""The prior on τ and φ of large earthquakes, which few flatfiles have enough of.

It is the conjugate one: the fitted variances are pooled with published ones, which count for a
number of earthquakes. Counting earthquakes, not records, keeps a few well-recorded ones from
deciding alone.
"""

import math

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.imts import period
from oq_nonergodic.common.tectonics import CRUSTAL

# Twelve leave a deviation uncertain by a fifth.
_PRIOR_EVENTS = 12
_LARGE_MAG = 6.0
# From M 6.5 up. Al Atik's (2015) global τ and single-station φ; for subduction, the τ of
# Abrahamson and Gülerce (2020).
_CRUSTAL_TAU, _SUBDUCTION_TAU = 0.351, 0.47
_SINGLE_STATION_PHI = {0.1: 0.351, 0.3: 0.388, 0.75: 0.428, 2.0: 0.403, 4.0: 0.365, 10.0: 0.352}
# What the source terms usually carry of that τ, and the path terms of that φ.
_SOURCE_SHARE, _PATH_SHARE = 1 / 3, 1 / 3


def large_event_prior(imt: str, tectonic: str, mags: Array) -> dict[str, float]:
    """The entries for `Prior.values`. `mags` are those of the earthquakes fitted at this IMT."""
    seconds = 0.15 if imt == "PGV" else max(period(imt), 0.01)
    periods, values = zip(*_SINGLE_STATION_PHI.items(), strict=True)
    phi = float(np.interp(math.log(seconds), np.log(periods), values))
    tau = _CRUSTAL_TAU if tectonic == CRUSTAL else _SUBDUCTION_TAU
    return {
        "large_tau": tau * math.sqrt(1 - _SOURCE_SHARE),
        "large_phi": phi * math.sqrt(1 - _PATH_SHARE),
        "large_weight": _PRIOR_EVENTS / (_PRIOR_EVENTS + int(np.sum(mags >= _LARGE_MAG))),
    }
