"""What a column's header says: an IMT, a native name in other words, and a unit.

R writes `SA(0.2)` as `SA.0.2.` and `Vs30 (m/s)` as `Vs30..m.s.`; MATLAB puts underscores there.
"""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from oq_nonergodic.common import imts
from oq_nonergodic.flatfile import units

_EVENT, _STATION = ("event", "ev", "evt", "eq", "earthquake"), ("station", "st", "sta", "site")
_FOCUS = (*_EVENT, "epi", "epicentre", "epicenter", "hypo", "hypocentre", "hypocenter")
_LON, _LAT = ("lon", "long", "longitude"), ("lat", "latitude")


def _pairs(firsts: Iterable[str], seconds: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{first}_{second}" for first in firsts for second in seconds)


# Only names that can mean nothing else. `depth`, `ML` and `distance` can, so they are asked about.
OTHER_NAMES = {
    "event_id": _pairs(_EVENT, ("id",)),
    "station_id": (*_pairs(_STATION, ("id",)), "station_code"),
    "mag": ("mw", "magnitude", "moment_magnitude", "mag_mw", "magnitude_mw"),
    "mechanism": ("sof", "style_of_faulting", "focal_mechanism", "fault_mechanism", "mech"),
    "event_lon": _pairs(_FOCUS, _LON),
    "event_lat": _pairs(_FOCUS, _LAT),
    "event_depth": (*_pairs(_FOCUS, ("depth",)), "hypocentral_depth", "focal_depth", "zhyp"),
    "event_time": ("origin_time", "event_date"),
    "station_lon": _pairs(_STATION, _LON),
    "station_lat": _pairs(_STATION, _LAT),
    "rjb": ("jb_dist", "jb_distance", "joyner_boore_distance"),
    "rrup": ("rup_dist", "rupture_distance"),
    "repi": ("epi_dist", "epicentral_distance"),
    "rhypo": ("rhyp", "hyp_dist", "hypocentral_distance"),
    "max_period": ("max_usable_period", "maximum_usable_period", "longest_usable_period"),
    "z1pt0": ("z1", "z1.0", "z1p0"),
    "z2pt5": ("z2.5", "z2p5"),
    "tectonic_type": ("tectonic_class", "tect_class", "tectonic_region_type", "trt"),
}
_UNITS = {
    "km": ("rjb", "rrup", "repi", "rhypo", "rx", "ry0", "ztor", "width", "event_depth", "z2pt5"),
    "m": ("z1pt0", "z1pt4", "h800"),
    "m/s": ("vs30",),
    "s": ("max_period",),
    "deg": (*_pairs(("event", "station", "rupture"), ("lon", "lat")), *_LON, *_LAT, "rake", "dip"),
}
_TELLING_WORDS = {
    "mag": r"^m[lsbd]?$|magn",
    "mechanism": r"mech|faulting|faulttype|faultstyle|^fm",
    "max_period": r"usable|^fmin|^tmax|highpass|^f?hp|corner|maxper|longest",
    "event_depth": r"^depth(km|m)?$",
    "event_time": r"^(date|time|datetime)$",
    "tectonic_type": r"tecton",
    "rjb": r"^(r|dist|distance)(km|m)?$",
}

_NUMBER = r"(?P<whole>\d+)(?:(?:[._,]|PT?)(?P<part>\d+))?"
_SPECTRAL = re.compile(
    rf"(?P<kind>P?SA(?:[\W_]*T)?|T)(?P<before>[\W_]*){_NUMBER}"
    r"(?P<after>[\W_]*)(?P<unit>S|SEC|SECONDS?|HZ|MS)?[\W_]*"
)
_DURATIONS = {(5, "95"), (5, "75"), (20, "80")}
_LONGEST_PERIOD = 20
_LIKE_A_MOTION = re.compile(r"(?<![a-z])(ln|log|log10)?(p?sa|pg[av])(?![a-z])|^x?\d+[._,]\d+ ?s?$")


@lru_cache(4096)
def loose(name: str) -> str:
    """A name without its case and punctuation, but for a mark between digits."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return ".".join(re.sub(r"[\W_]", "", part) for part in re.split(r"(?<=\d)[._,](?=\d)", name))


_UNIT_OF = {
    loose(spelling): unit
    for unit, names in _UNITS.items()
    for name in names
    for spelling in (name, *OTHER_NAMES.get(name, ()))
}


def unit_of(name: str) -> str | None:
    """The unit in which the package holds a column of this name, if it has one."""
    if imt := imt_of(without_suffix(name, "value") or name):
        return "cm/s" if imt == "PGV" else "g"
    return _UNIT_OF.get(loose(name))


@lru_cache(4096)
def split_unit(header: str) -> tuple[str, str | None]:
    """`Rjb (km)`, `Rjb [km]` or `rjb_km` as a name and a unit, which is None if none is stated."""
    if not imt_of(header):
        for gap in re.finditer(r"(?<=.)[\s_.,/(\[]+", header[:200]):
            if unit := units.in_header(header[gap.end() :]):
                return header[: gap.start() + header.startswith(".", gap.start())], unit
    return header, None


def without_suffix(name: str, suffix: str) -> str | None:
    """`PGA` for `PGA_LN_SIGMA` or `PGA.ln.sigma` and that suffix; None if it ends otherwise."""
    ending = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", suffix)))
    match = re.fullmatch(rf"(.+?)[\s_-]*{ending}[\W_]*", name, re.IGNORECASE) if ending else None
    return match[1] if match else None if ending else name


def imt_of(name: str) -> str | None:
    """The IMT of `SA(0.2)`, `SA.0.2.`, `pSA_0.2`, `T0.200S`, `Sa(0.2 s)` or `SA(5 Hz)`."""
    if imt := imts.parse(name) or imts.parse(name.rstrip("._")):
        return imt
    match = _spectral(name)
    if not match or _is_unclear(match):
        return None
    number = float(f"{match['whole']}.{match['part'] or 0}")
    if match["unit"] == "HZ":
        return imts.parse(f"SA({1 / number:.3g})") if number else None
    return imts.parse(f"SA({number / 1000 if match['unit'] == 'MS' else number})")


def has_unclear_period(header: str) -> bool:
    """Whether it names a spectral acceleration, such as `psa03`, without its decimal mark."""
    name = split_unit(header)[0]
    return imt_of(name) is None and _spectral(name) is not None


def looks_like_motions(header: str) -> bool:
    return bool(_LIKE_A_MOTION.search(header.lower()))


def near_miss(header: str, names: Iterable[str]) -> str | None:
    """The one of `names` that the header may be meant for."""
    bare = loose(re.sub(r"\s*[(\[].*", "", split_unit(header)[0]))
    spellings = {loose(other): name for name in names for other in OTHER_NAMES.get(name, ())}
    spellings |= {loose(name): name for name in names}
    # Short names, such as rx and ry, differ by a letter without being slips.
    for close in difflib.get_close_matches(bare, spellings, 1, 0.84 if len(bare) > 3 else 1):
        return spellings[close]
    told = (name for name in names if re.search(_TELLING_WORDS.get(name, "$^."), loose(header)))
    return next(told, None)


def _spectral(name: str) -> re.Match[str] | None:
    match = _SPECTRAL.fullmatch(re.sub(r" (?=\W)|(?<=\W) ", "", name.upper()))
    if match and match["kind"] == "T":
        # T0 is a site's period, and T90 and T5_95 are durations.
        glued = match["unit"] and not match["after"]
        stated = match["part"] or "=" in match["before"] or glued
        if not stated or (not glued and (int(match["whole"]), match["part"]) in _DURATIONS):
            return None
    return match


def _is_unclear(match: re.Match[str]) -> bool:
    """`SA10` may be 10 s or 1.0 s, and R writes both `SA (5)` and `SA(.5)` as `SA..5.`."""
    whole, before = match["whole"], match["before"]
    if match["part"] or match["unit"] in ("HZ", "MS"):
        return False
    if whole.startswith("0") or len(whole) > 2 or int(whole) > _LONGEST_PERIOD:
        return True
    if before == ".":
        return not match["after"]
    return len(before) > 1 or before == "," or (not before and len(whole) > 1 and not match["unit"])
