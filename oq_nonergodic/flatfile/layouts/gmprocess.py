"""The metric tables of the USGS's gmprocess."""

import re
from pathlib import Path

import numpy as np

from oq_nonergodic.common import imts
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.layouts import layout
from oq_nonergodic.flatfile.table import Table

# Version 2 writes both SA(T=1.0000, D=0.050) and PSA(...); GSIMs predict the second.
_DAMPED = re.compile(r"(P?)SA\(T=([\d.]+),D=([\d.]+)\)")
_OTHER_METRICS = re.compile(r"(P?SV|SD|FAS)\(.*")
_COMPONENTS = {
    r"rotd\D*50": "RotD50",
    r"rotd\D*100": "RotD100",
    r"geometric_?mean": "geometric mean",
    r"greater": "greater horizontal",
}
_VERTICAL = re.compile(r"metrics_(z|channels\(component=z\))\.")
_ESTIMATED_VS30 = {
    "Vs30_mps_CA_map": "Vs30 from the California map",
    "Vs30_mps_slope": "Vs30 from slope",
    "Vs30": "Vs30 of unstated origin",
}


def _motion(header: str) -> tuple[int, str] | None:
    name = "".join(header.split()).upper()
    if damped := _DAMPED.fullmatch(name):
        imt = imts.parse(f"SA({damped[2]})")
        if imt and damped[3].rstrip("0") == "0.05":
            return (layout.MAIN if damped[1] else layout.SECOND_CHOICE), imt
    if damped or _OTHER_METRICS.fullmatch(name):
        return layout.UNUSED, ""
    return layout.named_motion(header)


def _component(table: Table) -> str:
    """gmprocess writes one file per component, and states it only in the file's name."""
    name = Path(table.name).name.lower()
    if _VERTICAL.search(name):
        return layout.VERTICAL
    found = (label for pattern, label in _COMPONENTS.items() if re.search(pattern, name))
    return next(found, "not stated")


def _station_id(draft: Draft) -> None:
    """Without the instrument code, since the sensors of one station share its site term."""
    if "StationCode" in draft.table:
        codes = [name.split(".") for name in draft.text("StationID").tolist()]
        location = np.array([parts[2] if len(parts) == 4 else "" for parts in codes], str)
        network, station = draft.text("Network"), draft.text("StationCode")
        draft.columns["station_id"] = layout.station_ids(network, station, location)


def _high_pass(draft: Draft) -> Array:
    return np.fmax.reduce([draft.numbers(f"{part}Highpass") for part in ("", "H1", "H2")])


LAYOUT = layout.FlatfileLayout(
    name="gmprocess",
    title="gmprocess",
    marks=("EarthquakeId", "EarthquakeLatitude", "EarthquakeLongitude", "StationCode"),
    columns={
        "event_id": ("EarthquakeId",),
        "event_time": ("EarthquakeTime",),
        "station_id": ("StationID",),
        "mag": ("EarthquakeMagnitude",),
        "event_lon": ("EarthquakeLongitude",),
        "event_lat": ("EarthquakeLatitude",),
        "event_depth": ("EarthquakeDepth",),
        "station_lon": ("StationLongitude",),
        "station_lat": ("StationLatitude",),
        "vs30": ("Measured_VS30",),
        "rjb": ("JoynerBooreDistance",),
        "repi": ("EpicentralDistance",),
        "rhypo": ("HypocentralDistance",),
        "rrup": ("RuptureDistance",),
        "rx": ("GC2_rx",),
        "ry0": ("GC2_ry0",),
    },
    derived={
        "station_id": _station_id,
        "mag": lambda draft: layout.mark_other_scales(draft, "EarthquakeMagnitudeType"),
        "vs30": lambda draft: layout.fill_vs30(draft, _ESTIMATED_VS30),
    },
    acceleration_unit="%g",
    motion=_motion,
    component=_component,
    high_pass=_high_pass,
)
