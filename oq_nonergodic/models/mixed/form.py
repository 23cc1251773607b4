"""The fixed part of the model: ITA18's form or a backbone's constant, and the reference step."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.scenarios import Scenarios

REFERENCE_STEP = "fs"


def design(names: tuple[str, ...], scenarios: Scenarios, imt: str, ordinary: Array) -> Array:
    """Rows × covariates. `ordinary` is false at a reference station.

    The last column is then F_S of Sgobba et al. (2024), equation 1A.
    """
    columns = np.ones((len(scenarios), 1)) if "constant" in names else ita18.design(scenarios, imt)
    return np.vstack([columns.T, ordinary]).T if REFERENCE_STEP in names else columns


def ln_scale(names: tuple[str, ...]) -> float:
    """One unit of the coefficients, in ln units."""
    return 1.0 if "constant" in names else ita18.LN10


def spreading(coefficients: dict[str, float], mag: Array, imt: str) -> Array:
    """The slope of motion against log distance, c1 (M - Mref) + c2."""
    return coefficients["c1"] * (mag - ita18.shape(imt).reference_mag) + coefficients["c2"]


def growth_with_distance(coefficients: dict[str, float], scenarios: Scenarios, imt: str) -> Array:
    """What a positive slope adds between Rjb = 0 and each row's distance."""
    slope = np.maximum(spreading(coefficients, scenarios.mag, imt), 0.0)
    if not slope.any():
        return slope
    return slope * np.log10(np.hypot(scenarios.rjb / ita18.shape(imt).pseudo_depth_km, 1.0))
