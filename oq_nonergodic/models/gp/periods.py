"""How the terms at different periods go together.

A model keeps each IMT's loadings on a few independent factors, whose products are the
correlations. One row is for the site terms, and one for all others.
"""

from collections.abc import Sequence

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.imts import period

PARTS = ("site", "other")
# The response of an oscillator at about this period goes most closely with PGV.
_PGV_PERIOD = 0.6


def spectral_positions(imts: Sequence[str]) -> Array:
    """ln(T + 0.25 s), on which equal steps lose about as much correlation."""
    return np.log([(_PGV_PERIOD if imt == "PGV" else period(imt)) + 0.25 for imt in imts])


def usual_correlation(imts: Sequence[str]) -> Array:
    """A Matérn 3/2 kernel in ln(T + 0.25 s), which is smooth in period.

    It gives 0.25 between 0.2 and 2 s and 0.73 between 1 and 2 s, where Baker and Jayaram (2008)
    have 0.25 and 0.75.
    """
    at = spectral_positions(imts)
    gap = 1.68 * np.abs(at[:, None] - at)
    return (1 + gap) * np.exp(-gap)
