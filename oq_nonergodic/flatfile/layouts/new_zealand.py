"""GeoNet's New Zealand Strong Motion Database (Van Houtte et al. 2017)."""

import re

import numpy as np

from oq_nonergodic.common import imts
from oq_nonergodic.flatfile.columns import MECHANISM_WORDS
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.layouts import layout
from oq_nonergodic.flatfile.table import Table

_MOTION = re.compile(r"(?:(PG[AV])|f(\d+[.,]\d+)SA)(?:_(\w+))?", re.IGNORECASE)
_COMPONENTS = {"rotd50": "RotD50", "gm": "geometric mean", "": "not stated"}


def _motion(header: str) -> tuple[int, str] | None:
    match = _MOTION.fullmatch(header)
    if not match:
        return None
    peak, hertz, component = match[1], float((match[2] or "0").replace(",", ".")), match[3] or ""
    if component.lower() not in _COMPONENTS or not (peak or hertz):
        return layout.UNUSED, ""
    # Frequencies are rounded: f0.1333 stands for 7.5 s.
    imt = imts.canonical(peak or f"SA({1 / hertz:.3g})")
    return (layout.MAIN if component.lower() == "rotd50" else layout.SECOND_CHOICE), imt


def _component(table: Table) -> str:
    found = {(match[3] or "").lower() for match in map(_MOTION.fullmatch, table.header) if match}
    return next((label for end, label in _COMPONENTS.items() if end in found), "not stated")


def _vs30_measured(draft: Draft) -> None:
    """Of the three qualities, Q1 is a measurement at the site (Kaiser et al. 2017)."""
    draft.columns["vs30measured"] = (np.char.upper(draft.text("Vs30Uncert")) == "Q1").astype(float)


LAYOUT = layout.Layout(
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
