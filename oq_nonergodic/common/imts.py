"""Names of intensity measure types (IMTs), spelt as the engine spells them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar, cast

from oq_nonergodic.common.errors import InputError

if TYPE_CHECKING:
    from oq_nonergodic.common.arrays import Array

Value = TypeVar("Value", float, "Array")

_SPECTRAL = re.compile(r"P?SA\(((?:\d+[.,]?\d*|[.,]\d+)(?:E[-+]?\d+)?)S?\)")


def parse(text: str) -> str | None:
    """The engine's spelling of `text` (`sa(1.00)` is `SA(1.0)`), or None if it is no IMT."""
    name = "".join(str(text).split()).upper()
    if name in ("PGA", "PGV"):
        return name
    match = _SPECTRAL.fullmatch(name)
    if not match:
        return None
    seconds = float(match[1].replace(",", "."))
    if not math.isfinite(seconds):
        return None
    return f"SA({seconds})" if seconds else "PGA"


def canonical(text: str) -> str:
    """As `parse`, but refuses what is no IMT."""
    name = parse(text)
    if name is None:
        raise InputError(f"'{text}' is not an IMT that can be used: write PGA, PGV or SA(0.2).")
    return name


def period(imt: str) -> float:
    """Seconds: 0 for PGA, and NaN for PGV, which is not on the spectrum."""
    return {"PGA": 0.0, "PGV": math.nan}[imt] if imt in ("PGA", "PGV") else float(imt[3:-1])


def ordered(imts: str | Iterable[str]) -> tuple[str, ...]:
    """Canonical names without repeats: PGA, then SA by period, then PGV."""
    names = {canonical(imt) for imt in ([imts] if isinstance(imts, str) else imts)}
    return tuple(sorted(names, key=lambda imt: math.inf if imt == "PGV" else period(imt)))


def chosen(asked: str | None, held: Sequence[str]) -> str:
    """The IMT asked for, which must be one of those `held`; by default the first."""
    imt = held[0] if asked is None else canonical(asked)
    if imt not in held:
        raise InputError(f"There is nothing at {imt}: choose from {', '.join(held)}.")
    return imt


def describe(imts: Iterable[str]) -> str:
    """A short phrase for messages, such as `PGA, SA(0.01) to SA(10.0)`."""
    names = ordered(imts)
    spectral = [imt for imt in names if imt.startswith("SA")]
    span = [f"{spectral[0]} to {spectral[-1]}"] if len(spectral) > 1 else spectral
    return ", ".join(["PGA"] * ("PGA" in names) + span + ["PGV"] * ("PGV" in names))


def interpolation_weights(imt: str, fitted: Sequence[str]) -> dict[str, float]:
    """Weights on the fitted IMTs that give `imt`: linear in log period, never extrapolated."""
    imt = canonical(imt)
    if imt in fitted:
        return {imt: 1.0}
    spectral = [name for name in fitted if name.startswith("SA")]
    below = [name for name in spectral if period(name) < period(imt)]
    above = [name for name in spectral if period(name) > period(imt)]
    if not below or not above:
        raise InputError(
            f"{imt} is outside the model, which covers {describe(fitted)}: "
            "ask for an IMT in that range, or fit a model that includes it."
        )
    low, high = max(below, key=period), min(above, key=period)
    share = math.log(period(imt) / period(low)) / math.log(period(high) / period(low))
    return {low: 1.0 - share, high: share}


def interpolate(imt: str, by_imt: Mapping[str, Value]) -> Value:
    """The number or array at `imt`, from those at the fitted IMTs."""
    weights = interpolation_weights(imt, list(by_imt))
    return cast(Value, sum(weight * by_imt[name] for name, weight in weights.items()))
