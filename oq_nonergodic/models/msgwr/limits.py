"""The physical limit: motion never grows with distance.

The form's slope in R is (c1 (M - Mref) + c2) / (R ln 10) + c3, so it is enough that neither the
spreading, c1 (M - Mref) + c2, nor c3 is positive. These functions take numbers or arrays.
"""

from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms import ita18

C1, C2, C3 = (ita18.COEFFICIENTS.index(name) for name in ("c1", "c2", "c3"))


def exchange_km(design: Array) -> float:
    """The c2 that best stands in for a unit of c3: R regressed on log10 R over the records."""
    log_distance = design[:, C2]
    return float(log_distance @ design[:, C3] / max(log_distance @ log_distance, 1e-300))


def limited(spreading: Any, c3: Any, exchange: float) -> tuple[Any, Any]:
    """A positive c3 becomes zero, and the spreading takes over what it explained."""
    excess = np.maximum(c3, 0.0)
    return np.minimum(spreading + exchange * excess, 0.0), c3 - excess


def freedom(c3: Any, variance: Any) -> Any:
    """The share of its error that a limited c3 has room for; the spreading takes the rest.

    A quantity of one sign cannot credibly have a deviation larger than its mean.
    """
    return np.minimum(-c3 / np.sqrt(np.maximum(variance, 1e-300)), 1.0)


def skewed(normal: Any, variation: Any) -> Any:
    """A standard normal number, bent to stay under 1 / `variation` with its mean and variance.

    With `variation` the deviation of c3 over its size, a draw of c3 is minus a normal's square.
    """
    bend = variation / (2 + np.sqrt(4 - 2 * variation**2))
    return np.sqrt(1 - 2 * bend**2) * normal - bend * (normal**2 - 1)


def limited_median(coefficients: Array, design: Array, exchange: float) -> Array:
    """The form's value for rows of coefficients and covariates."""
    terms = coefficients * design
    spreading = (terms[:, C1] + terms[:, C2]) / design[:, C2]
    spreading, terms[:, C3] = limited(spreading, coefficients[:, C3], exchange)
    terms[:, C1], terms[:, C2] = 0.0, spreading * design[:, C2]
    terms[:, C3] *= design[:, C3]
    return np.asarray(terms.sum(axis=1))
