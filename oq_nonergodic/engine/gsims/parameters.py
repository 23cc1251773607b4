"""A GSIM's parameters from scenarios: given, derived exactly, or estimated with a notice.

The estimates of geometry follow Kaklamanos, Baise and Boore (2011).
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from oq_nonergodic.common import mechanisms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.sphere import great_circle_km
from oq_nonergodic.models.scenarios import Scenarios

# The engine's names for the scenarios' own columns.
NATIVE_NAMES = {
    "mag": "mag",
    "vs30": "vs30",
    "rjb": "rjb",
    "hypo_lon": "event_lon",
    "hypo_lat": "event_lat",
    "lon": "station_lon",
    "lat": "station_lat",
}
BASIN_DEPTHS = ("z1pt0", "z2pt5")
# What a site model holds for a basin depth that is not known.
UNMEASURED = -999.0
_ALIASES = {"hypo_depth": "event_depth"}
_WORDS = {"true": 1.0, "yes": 1.0, "measured": 1.0, "false": 0.0, "no": 0.0, "inferred": 0.0}
_BLANKS = ("", "na", "nan", "none")

# By mechanism (NF, SS, TF, U). Lines are an intercept and a slope in magnitude.
_DIP = np.array([50.0, 90.0, 40.0, 90.0])
_DEPTH_LINE = np.array([[11.24, -0.2], [5.63, 0.68], [11.24, -0.2], [7.08, 0.61]])
_LOG_WIDTH_LINE = np.array([[-1.14, 0.35], [-0.76, 0.27], [-1.61, 0.41], [-1.01, 0.32]])


class GSIMParameters:
    """`noticed` holds the estimates that the user has been told of, and is added to.

    `rules` are the GSIM's own ways of filling what is missing, before the general ones.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        gsim_name: str,
        noticed: set[str],
        rules: Mapping[str, "Rule"] | None = None,
    ) -> None:
        self.scenarios, self._gsim_name, self._noticed = scenarios, gsim_name, noticed
        self._rules = {**_RULES, **(rules or {})}

    @property
    def unknown_mechanism(self) -> Array:
        return (self.scenarios.mechanism == mechanisms.UNKNOWN) & np.isnan(self._given("rake"))

    def column(self, name: str, dtype: np.dtype[Any]) -> Array:
        if dtype.kind != "S":
            return self[name]
        text = self._stated(name)
        if text is None or (np.char.str_len(text.astype(str)) == 0).any():
            raise self._missing(name)
        return np.char.encode(np.char.strip(text.astype(str)), "utf-8")

    def line(self, lines: Array) -> Array:
        intercept, slope = lines[self.scenarios.mechanism].T
        return intercept + slope * self.scenarios.mag

    def __getitem__(self, name: str) -> Array:
        if name in NATIVE_NAMES:
            return getattr(self.scenarios, NATIVE_NAMES[name])
        values = self._given(name)
        empty = ~(values >= 0) if name in BASIN_DEPTHS else np.isnan(values)
        if not empty.any():
            return values
        if name not in self._rules:
            raise self._missing(name)
        rule, source = self._rules[name]
        if source and name not in self._noticed:
            self._noticed.add(name)
            notice(
                f"{self._gsim_name} needs {_ALIASES.get(name, name)}, which {empty.sum():,} of "
                f"{len(empty):,} rows lack: it is taken {source}."
            )
        values = values.copy()
        lacking = self.scenarios.take(empty)
        values[empty] = rule(GSIMParameters(lacking, self._gsim_name, self._noticed, self._rules))
        return values

    def _stated(self, name: str) -> Array | None:
        columns = {key.lower(): values for key, values in self.scenarios.other.items()}
        return columns.get(name.lower(), columns.get(_ALIASES.get(name, "")))

    def _given(self, name: str) -> Array:
        """As numbers, with NaN where the scenarios do not say."""
        values = self._stated(name)
        if values is None:
            return np.full(len(self.scenarios), np.nan)
        if values.dtype.kind in "biuf":
            return np.asarray(values, float)
        words, index = np.unique(np.char.lower(values.astype(str)), return_inverse=True)
        return np.array([_number(name, word.strip()) for word in words], float)[index]

    def _missing(self, name: str) -> InputError:
        return InputError(
            f"{self._gsim_name} needs {name} in every row: add or complete a column of that name, "
            "in the engine's units, or choose another GSIM."
        )


def _number(name: str, word: str) -> float:
    try:
        return np.nan if word in _BLANKS else _WORDS[word] if word in _WORDS else float(word)
    except ValueError as error:
        raise InputError(f"The column {name} holds '{word}': give numbers only.") from error


def _rake(p: GSIMParameters) -> Array:
    """An unknown mechanism is strike-slip here; the backbone averages it with the other two."""
    return np.nan_to_num(np.take(mechanisms.TYPICAL_RAKE, p.scenarios.mechanism))


def _repi(p: GSIMParameters) -> Array:
    return great_circle_km(p["hypo_lon"], p["hypo_lat"], p["lon"], p["lat"])


def _ztor(p: GSIMParameters) -> Array:
    return np.maximum(p["hypo_depth"] - 0.6 * p["width"] * np.sin(np.radians(p["dip"])), 0.0)


def _z1pt0(p: GSIMParameters) -> Array:
    """In m: Chiou and Youngs (2014), for California."""
    return np.exp(-7.15 / 4 * np.log((p["vs30"] ** 4 + 571.0**4) / (1360.0**4 + 571.0**4)))


def _z2pt5(p: GSIMParameters) -> Array:
    """In km: Campbell and Bozorgnia (2014), for California."""
    return np.exp(7.089 - 1.144 * np.log(p["vs30"]))


# For an estimate, the text is the end of the sentence that tells the user of it.
Rule = tuple[Callable[[GSIMParameters], Array | float], str]
_RULES: dict[str, Rule] = {
    "rake": (_rake, ""),
    "repi": (_repi, ""),
    "rhypo": (lambda p: np.hypot(p["repi"], p["hypo_depth"]), ""),
    "hypo_depth": (lambda p: p.line(_DEPTH_LINE), "from magnitude (Scherbaum et al. 2004)"),
    "dip": (lambda p: _DIP[p.scenarios.mechanism], "from the mechanism (Kaklamanos et al. 2011)"),
    "width": (
        lambda p: 10 ** p.line(_LOG_WIDTH_LINE),
        "from magnitude (Wells and Coppersmith 1994)",
    ),
    "ztor": (_ztor, "with the hypocentre at 60% of the width (Kaklamanos et al. 2011)"),
    "rrup": (lambda p: np.hypot(p["rjb"], p["ztor"]), "from Rjb and the rupture's top"),
    "rx": (lambda p: -p["rjb"], "as -Rjb, which puts the site on the footwall"),
    "ry0": (lambda p: 0.0, "as 0"),
    "z1pt0": (_z1pt0, "from Vs30 as in California (Chiou and Youngs 2014)"),
    "z2pt5": (_z2pt5, "from Vs30 as in California (Campbell and Bozorgnia 2014)"),
    "vs30measured": (lambda p: 0.0, "as inferred"),
}
