"""What can be chosen about an MS-GWR fit, and about its tests."""

from dataclasses import dataclass

from oq_nonergodic.common import limits
from oq_nonergodic.common.errors import InputError

COEFFICIENTS = ("a", "b1", "b2", "f1", "f2", "c1", "c2", "c3", "k")
ORDERS = ("SEC", "ESC", "SCE", "ECS", "CSE", "CES")
CRITERIA = ("cv", "gcv")
ALTERNATIVES = ("all", "model")

_BANDWIDTHS_KM = (0.1, 100_000.0)
_PERMUTATIONS = limits.Limit(1_000_000, "permutations", "ask for fewer")


@dataclass(frozen=True)
class MSGWROptions:
    """The choices of `fit_msgwr`. The defaults are those of Caramenti et al., but for `criterion`.

    Parameters
    ----------
    event_varying, site_varying : list of str
        The coefficients of the ITA18 form that vary with the event's place, and with the site's.
    bandwidths : (float, float), optional
        Of the event's and the site's kernels, in km (default: searched for).
    order : str, optional
        Of estimation, such as "SEC", or "all" (default: SEC and ESC). GCV picks among several.
    criterion : {"cv", "gcv"}
        Of the search for bandwidths: cross-validation by event, or generalised.
    raw : bool
        Predict from the unguarded estimates, which is not for hazard.

    Examples
    --------
    >>> from oq_nonergodic import MSGWROptions
    >>> MSGWROptions(event_varying=["c3"], bandwidths=(25, 75)).orders
    ('SEC', 'ESC')
    """

    event_varying: tuple[str, ...] = ("c2", "c3")
    site_varying: tuple[str, ...] = ("k",)
    bandwidths: tuple[float, float] | None = None
    order: str | None = None
    criterion: str = "cv"
    raw: bool = False

    def __post_init__(self) -> None:
        event = coefficient_names(self.event_varying, "--event-varying")
        site = coefficient_names(self.site_varying, "--site-varying")
        if both := [name for name in event if name in site]:
            raise InputError(
                f"{both[0]} cannot vary with both the event and the site: name it in only one of "
                "--event-varying (c2 c3 unless given) and --site-varying (k unless given)."
            )
        if self.criterion not in CRITERIA:
            raise InputError(f"--criterion is '{self.criterion}': write cv or gcv.")
        object.__setattr__(self, "event_varying", event)
        object.__setattr__(self, "site_varying", site)
        object.__setattr__(self, "bandwidths", _bandwidths(self.bandwidths))
        object.__setattr__(self, "order", _order(self.order))

    @property
    def orders(self) -> tuple[str, ...]:
        if self.order is None:
            return ORDERS[:2]
        return ORDERS if self.order == "all" else (self.order,)


@dataclass(frozen=True)
class PermutationOptions:
    """The hypotheses of `permutation_tests`. With none, the paper's whole procedure is run.

    Parameters
    ----------
    stationary, zero : list
        Each entry names the coefficients of one joint null hypothesis: that they are all constant
        in space, or all zero.
    against : {"all", "model"}
        The alternative to stationarity: all coefficients but the intercept vary, or the model's.
    permutations : int
        For each test.
    seed : int
        Of the permutations.

    Examples
    --------
    >>> from oq_nonergodic import PermutationOptions
    >>> PermutationOptions(stationary=["k", ["c2", "c3"]]).stationary
    (('k',), ('c2', 'c3'))
    """

    stationary: tuple[tuple[str, ...], ...] = ()
    zero: tuple[tuple[str, ...], ...] = ()
    against: str = "all"
    permutations: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        for option in ("stationary", "zero"):
            given = getattr(self, option)
            given = [given] if isinstance(given, str) else given
            groups = tuple(coefficient_names(names, f"--{option}") for names in given)
            if not all(groups):
                raise InputError(f"--{option} names no coefficient: give one or more.")
            object.__setattr__(self, option, groups)
        if self.against not in ALTERNATIVES:
            raise InputError(f"--against is '{self.against}': write all or model.")
        if self.permutations < 1:
            raise InputError(f"--permutations is {self.permutations}: give 1 or more.")
        limits.check(_PERMUTATIONS, self.permutations, "--permutations")
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}: give a whole number from 0 up.")


def coefficient_names(words: str | tuple[str, ...], option: str) -> tuple[str, ...]:
    """Names given apart or with commas, in the form's order; `none` names none."""
    text = words if isinstance(words, str) else " ".join(words)
    names = set(text.lower().replace(",", " ").split()) - {"none"}
    if unknown := sorted(names - set(COEFFICIENTS)):
        raise InputError(
            f"{option} names '{unknown[0]}', which is no coefficient of the form: "
            f"choose among {', '.join(COEFFICIENTS)}."
        )
    return tuple(name for name in COEFFICIENTS if name in names)


def _bandwidths(given: tuple[float, float] | None) -> tuple[float, float] | None:
    if given is None:
        return None
    low, high = _BANDWIDTHS_KM
    try:
        event, site = map(float, given)
    except (TypeError, ValueError):
        event = site = float("nan")
    if not (low <= event <= high and low <= site <= high):
        raise InputError(
            f"--bandwidths takes two distances from {low:g} to {high:,.0f} km, the event's and "
            "the site's: write, say, --bandwidths 25 75."
        )
    return event, site


def _order(given: str | None) -> str | None:
    if given is None:
        return None
    order = str(given).upper()
    if order not in (*ORDERS, "ALL"):
        raise InputError(f"--order is '{given}': write one of {', '.join(ORDERS)}, or all.")
    return "all" if order == "ALL" else order
