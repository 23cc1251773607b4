"""The choices in fitting a correlation."""

from dataclasses import dataclass

from oq_nonergodic.common.errors import InputError

ESTIMATORS = ("ols", "wls1", "wls2", "lr", "ml")
SHAPES = ("exponential", "powered")
_PAPER_BINS = 12
_MOST_BINS = 200


@dataclass(frozen=True)
class CorrelationOptions:
    """The choices of `fit_correlation`. The defaults are those of Sgobba et al. (2023).

    Parameters
    ----------
    estimator : {"ols", "wls1", "wls2", "lr", "ml"}
        Of each IMT's range.
    shape : {"exponential", "powered"}
        "powered" fits an exponent too, and fields then use it.
    detrend : bool
        Remove each event's inverse-distance trend before estimating the ranges.
    bin_width_km : float
        Of the semivariograms.
    max_distance_km : float, optional
        Of pairs (default: 12 bins for the ranges, and 200 km for the fields' structures).
    ranges_km : (float, float), optional
        Fix the fields' short and long practical ranges, at which a correlation falls to 5%.

    Examples
    --------
    >>> from oq_nonergodic import CorrelationOptions
    >>> CorrelationOptions(bin_width_km=5, max_distance_km=100).bins
    20
    """

    estimator: str = "wls1"
    shape: str = "exponential"
    detrend: bool = False
    bin_width_km: float = 8.0
    max_distance_km: float | None = None
    ranges_km: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for name, value, known in [
            ("estimator", self.estimator, ESTIMATORS),
            ("shape", self.shape, SHAPES),
        ]:
            if value not in known:
                raise InputError(f"--{name} {value} is not known: choose from {', '.join(known)}.")
        if not 0 < self.bin_width_km <= 1000:
            raise InputError(f"--bin-width is {self.bin_width_km:g}: give 0 to 1000 km, not 0.")
        if self.max_distance_km is not None and not 5 <= self.max_distance_km <= 2000:
            raise InputError(f"--max-distance is {self.max_distance_km:g}: give 5 to 2000 km.")
        if not 3 <= self.bins <= _MOST_BINS:
            raise InputError(
                f"--max-distance and --bin-width make {self.bins} bins: aim for 3 to {_MOST_BINS}."
            )
        if self.ranges_km is not None:
            if self.shape == "powered":
                raise InputError("--ranges are those of exponentials: omit it, or --shape powered.")
            if not 0 < self.ranges_km[0] < self.ranges_km[-1] <= 10_000:
                raise InputError("--ranges takes a short and a longer range in km, such as 13 25.")

    @property
    def bins(self) -> int:
        if self.max_distance_km is None:
            return _PAPER_BINS
        return int(min(self.max_distance_km / self.bin_width_km + 1e-9, 1e9))
