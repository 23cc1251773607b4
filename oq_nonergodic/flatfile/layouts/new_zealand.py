"""GeoNet's New Zealand Strong Motion Database (Van Houtte et al. 2017)."""

import re
from pathlib import Path

import numpy as np

from oq_nonergodic.common import imts
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile.columns import MECHANISM_WORDS
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.layouts import layout
from oq_nonergodic.flatfile.table import Table

_MOTION = re.compile(r"(?:(PG[AV])|f(\d+[._,]\d+)SA)(?:_(\w+))?", re.IGNORECASE)
_DAMPING = re.compile(r"PSA_(\d\d)pc", re.IGNORECASE)
_COMPONENTS = {"rotd50": "RotD50", "geomean": "geometric mean", "vert": layout.VERTICAL}


def _motion(header: str) -> tuple[int, str] | None:
    match = _MOTION.fullmatch(header)
    if not match:
        return None
    hertz, component = float(re.sub("[_,]", ".", match[2] or "0")), (match[3] or "").lower()
    if component == "rotd100" or not (match[1] or hertz):
        return layout.UNUSED, ""
    # Frequencies are rounded: f0.1333 stands for 7.5 s.
    imt = imts.canonical(match[1] or f"SA({1 / hertz:.3g})")
    return (layout.MAIN if component == "rotd50" else layout.SECOND_CHOICE), imt


def _component(table: Table) -> str:
    """Each component and damping has a file of its own, and only its name states the damping."""
    if (damping := _DAMPING.search(Path(table.name).name)) and damping[1] != "05":
        raise InputError(
            f"{table.name} has spectra for {int(damping[1])}% damping: use the flatfile for 5%."
        )
    ends = [match[3] for match in map(_MOTION.fullmatch, table.header) if match and match[3]]
    known = (label for end, label in _COMPONENTS.items() if end in map(str.lower, ends))
    return next(known, ends[0] if ends else "not stated")


def _vs30_measured(draft: Draft) -> None:
    """Of the three qualities, Q1 is a measurement at the site (Kaiser et al. 2017)."""
    draft.columns["vs30measured"] = (np.char.upper(draft.text("Vs30Uncert")) == "Q1").astype(float)


LAYOUT = layout.FlatfileLayout(
    name="new_zealand",
    title="New Zealand",
    marks=("CuspID", "TectClass", "HypLat", "HypLon", "SiteCode"),
    columns={
        "event_id": ("CuspID",),
        "event_time": ("Origin_time",),
        "station_id": ("SiteCode",),
        "mag": ("Mw",),
        "mechanism": ("Mech",),
        "tectonic_type": ("TectClass",),
        "event_lon": ("HypLon",),
        "event_lat": ("HypLat",),
        "event_depth": ("HypDepth_km",),
        "station_lon": ("StationLon",),
        "station_lat": ("StationLat",),
        "rjb": ("Rjb_km",),
        "repi": ("Repi_km",),
        "rhypo": ("Rhyp_km",),
        "rrup": ("Rrup_km",),
        "rx": ("Rx_km",),
        "ztor": ("ZTOR_km",),
        "width": ("WIDTH_km",),
        "z1pt0": ("Z1",),
        "late_triggered": ("S_Trigger_Flag",),
    },
    derived={
        "max_period": lambda draft: layout.max_period_from_hertz(draft, "fmin"),
        "vs30measured": _vs30_measured,
    },
    velocity_unit="m/s",
    motion=_motion,
    component=_component,
    # An oblique mechanism is left to the rake.
    mechanism_words=MECHANISM_WORDS | {"o": "U"},
)
