"""The choices of a functional fit."""

from dataclasses import dataclass

from oq_nonergodic.common.errors import InputError

# The scales of a PeriodAxis, spelt out so that `--help` need not import the models.
AXES = ("log-period", "period")
FOLDS = 9


@dataclass(frozen=True)
class FunctionalOptions:
    """The choices of `fit_functional`.

    Parameters
    ----------
    axis : {"log-period", "period"}
        Of the curves.
    explained_variance : float
        Each term keeps the fewest principal components that explain this share.
    components : int, optional
        Or it keeps this many.
    max_distance_km : float, optional
        Pairs of stations further apart stay out of the variograms (default: 200).

    Examples
    --------
    >>> from oq_nonergodic import FunctionalOptions
    >>> options = FunctionalOptions(explained_variance=0.99)
    """

    axis: str = AXES[0]
    explained_variance: float = 0.95
    components: int | None = None
    max_distance_km: float | None = None

    def __post_init__(self) -> None:
        if self.axis not in AXES:
            raise InputError(f"--axis is '{self.axis}': choose {' or '.join(AXES)}.")
        if not 0 < self.explained_variance <= 1:
            raise InputError(
                f"--explained-variance is {self.explained_variance:g}: give a share above 0 and "
                "at most 1, such as 0.95."
            )
        if self.components is not None and self.components < 1:
            raise InputError(f"--components is {self.components}: give 1 or more.")
        if self.max_distance_km is not None and not 5 <= self.max_distance_km <= 20_000:
            raise InputError(
                f"--max-distance is {self.max_distance_km:g}: give a distance in km, from 5 up."
            )
