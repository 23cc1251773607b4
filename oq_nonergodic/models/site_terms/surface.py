"""One kriged quantity: δS2S at one IMT, or ln Vs30."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.display import fields_repr
from oq_nonergodic.spatial.variogram import EmpiricalVariogram, Variogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class KrigedSurface:
    """In ln units. The arrays have one entry per station, and NaN where it has no value.

    `values` are unshrunk, with standard errors `errors`. `loo_error` is the value minus its
    prediction from the other stations, and `loo_sd` the deviation expected of that error.
    `phi_s2s` is the deviation that an ergodic GSIM with Vs30 scaling holds for these terms.
    """

    drift: str
    variogram: Variogram
    empirical: EmpiricalVariogram
    regional_mean: float
    full_variance: float
    phi_s2s: float
    values: Array
    errors: Array
    loo_error: Array
    loo_sd: Array

    __repr__ = fields_repr

    @property
    def observed(self) -> Array:
        return np.isfinite(self.values)

    def plot(self, ax: "Axes | None" = None, title: str = "") -> "Axes":
        """The semivariogram about the drift, less measurement error, and the model used."""
        ax = self.variogram.plot(self.empirical.plot(ax), self.empirical.lag_km.max(initial=1.0))
        ax.set_title(title)
        return ax


@dataclass(frozen=True, eq=False)
class Estimate:
    """`uncovered` places lack a proxy of the drift, and `remote` ones are out of all reach."""

    mean: Array
    variance: Array
    uncovered: Array
    remote: Array
