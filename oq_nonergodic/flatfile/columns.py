"""The native columns, as flatfiles and scenario tables share them."""

from collections.abc import Mapping

import numpy as np

from oq_nonergodic.common import mechanisms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.limits import BOUNDS
from oq_nonergodic.flatfile.cells import MISSING_WORDS, key
from oq_nonergodic.flatfile.table import Table

IDS = ("event_id", "station_id")
REQUIRED = (*IDS, *BOUNDS)
# What selections and engine GSIMs use, in the engine's units: km and degrees, but z1pt0 in m.
OPTIONAL_NUMBERS = (
    "event_depth", "rake", "dip", "ztor", "width", "rrup", "repi", "rhypo", "rx", "ry0",
    "z1pt0", "z2pt5", "rupture_lon", "rupture_lat",
)  # fmt: skip
NATIVE = (*IDS, "mag", "mechanism", *list(BOUNDS)[1:], "max_period", "event_time")
NATIVE += (*OPTIONAL_NUMBERS, "vs30measured", "tectonic_type", "late_triggered")

# Other columns are kept, under their own names.
UNLESS_ASKED_FOR = ", unless an option or a backbone asks for them"

MECHANISM_WORDS = {
    **dict.fromkeys(["nf", "n", "nm", "normal"], "NF"),
    **dict.fromkeys(["ss", "s", "strikeslip"], "SS"),
    **dict.fromkeys(["tf", "r", "rv", "rf", "reverse", "thrust"], "TF"),
    **dict.fromkeys(["u", "unknown", "999", *map(key, MISSING_WORDS)], "U"),
}

TECTONIC_WORDS = {
    **dict.fromkeys(["crustal", "crust", "shallowcrustal", "activeshallowcrust"], "crustal"),
    **dict.fromkeys(["activecrustal", "stablecontinentalcrust", "stableshallowcrust"], "crustal"),
    **dict.fromkeys(["slab", "inslab", "intraslab", "subductionintraslab"], "slab"),
    **dict.fromkeys(["subductioninslab", "subductionslab"], "slab"),
    **dict.fromkeys(["interface", "interplate", "subductioninterface"], "interface"),
    **dict.fromkeys(["u", "unknown", "undetermined", "999", *map(key, MISSING_WORDS)], ""),
}


def stated_mechanisms(
    table: Table, name: str, words: Mapping[str, str] = MECHANISM_WORDS, strict: bool = True
) -> Array:
    """NF, SS, TF or U for each row. Any other word is refused if `strict`, and otherwise U."""
    labels, first, index = np.unique(table.text(name), return_index=True, return_inverse=True)
    meanings = [words.get(key(label)) for label in labels.tolist()]
    if strict and None in meanings:
        at = min((i for i, meaning in enumerate(meanings) if not meaning), key=first.__getitem__)
        raise InputError(
            f"{table.where(first[at])}, has {name} = {str(labels[at])[:40]!r}: "
            "write NF, SS, TF or U."
        )
    return np.array([meaning or "U" for meaning in meanings], "U2")[index]


def stated_tectonic_types(table: Table, name: str, words: Mapping[str, str]) -> Array:
    """crustal, slab, interface or nothing for each row. Any other word stays, in lower case."""
    labels, index = np.unique(table.text(name), return_inverse=True)
    return np.array([words.get(key(label), label.lower()) for label in labels.tolist()], str)[index]


def stated_flags(table: Table, name: str) -> Array:
    """1 for yes, 0 for no, and NaN where it is not known."""
    values = table.values(name)
    if values.dtype.kind == "f":
        return np.where(values >= 0, values > 0, np.nan)
    words = np.char.lower(values)
    yes, no = np.isin(words, ["y", "yes", "true", "1"]), np.isin(words, ["n", "no", "false", "0"])
    return np.where(yes | no, yes, np.nan)


def mechanisms_of(rake: Array) -> Array:
    return np.array(mechanisms.MECHANISMS)[mechanisms.from_rake(rake)]


def as_columns(table: Table) -> dict[str, Array]:
    """Every column that has a name of its own, in lower case with underscores."""
    return {
        "_".join(name.lower().split()): table.values(name)
        for name in table.header
        if key(name) and not table.is_repeated(name)
    }
