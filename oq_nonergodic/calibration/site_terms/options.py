"""The choices of a kriging run."""

import math
from dataclasses import dataclass

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.spatial.variogram import ESTIMATORS, Variogram

_MOST_BINS = 1000


@dataclass(frozen=True)
class KrigingOptions:
    """The choices of `krige_site_terms`.

    Parameters
    ----------
    drift : str, optional
        Such as "constant" or "coordinates + vs30" (default: chosen by leave-one-out).
    variogram : Variogram, optional
        In ln units squared and km (default: fitted).
    variogram_fit : {"likelihood", "matheron", "cressie"}
        Restricted likelihood, or least squares on that estimator's bins.
    bins : (float, float), optional
        Their width and the last lag, in km.
    measurement_error : bool
        False takes the terms as exact.
    min_records : int
        Stations with this many records or more are scored.
    vs30_drift : str, optional
        The drift of the Vs30 map (default: chosen).
    vs30_from : {"map", "sites"}, optional
        Where a site's Vs30 comes from.

    Examples
    --------
    >>> from oq_nonergodic import KrigingOptions, Variogram
    >>> options = KrigingOptions(drift="constant", variogram=Variogram(0.04, 0.1, range_km=20))
    """

    drift: str | None = None
    variogram: Variogram | None = None
    variogram_fit: str = "likelihood"
    bins: tuple[float, float] | None = None
    measurement_error: bool = True
    min_records: int = 3
    vs30_drift: str | None = None
    vs30_from: str | None = None

    def __post_init__(self) -> None:
        if self.variogram_fit not in ("likelihood", *ESTIMATORS):
            raise InputError("--variogram-fit must be likelihood, matheron or cressie.")
        if self.vs30_from not in (None, "map", "sites"):
            raise InputError("--vs30-from must be map or sites.")
        if self.min_records < 1:
            raise InputError(f"--min-records is {self.min_records}: give 1 or more.")
        if (
            self.bins
            and not 0 < self.bins[0] <= self.bins[1] <= _MOST_BINS * self.bins[0] < math.inf
        ):
            raise InputError(
                f"--bins must give 1 to {_MOST_BINS} bins: write their width and then the last "
                "lag, in km, such as 10 150."
            )
        given = self.variogram
        if given and not (
            min(given.nugget, given.partial_sill) >= 0
            and 0 < given.sill < math.inf
            and 0 < given.range_km < math.inf
        ):
            raise InputError(
                "--variogram needs a nugget and a partial sill that are not negative nor both "
                "zero, and a positive range in km."
            )
