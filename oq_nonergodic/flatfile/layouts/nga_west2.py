"""PEER's NGA-West2 flatfile."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile.columns import stated_flags
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.layouts import layout
from oq_nonergodic.flatfile.table import Table

_USABLE, _USABLE_VERTICAL = (f"Lowest Usable Freq - {of} (Hz)" for of in ("Ave. Component", "V"))
_LATE = ("Late P-trigger", "Late S-trigger")
# Classes 3 and 4 are reverse-oblique and normal-oblique.
_CLASSES = {"0": "SS", "1": "NF", "2": "TF", "3": "TF", "4": "NF"}


def _component(table: Table) -> str:
    if _USABLE_VERTICAL in table and _USABLE not in table:
        return layout.VERTICAL
    if "RotD percentile" not in table:
        return "not stated"
    percentiles = table.numbers("RotD percentile")
    stated = np.unique(percentiles[np.isfinite(percentiles)])
    return " and ".join(f"RotD{percentile:02.0f}" for percentile in stated) or "not stated"


def _refuse_other_damping(draft: Draft) -> None:
    damping = draft.numbers("Damping (%)")
    if (rows := np.flatnonzero(np.abs(damping - 5) > 0.01)).size:
        raise InputError(
            f"{draft.table.where(rows[0])}, has spectra for {damping[rows[0]]:g}% damping: use "
            "the flatfile for 5%."
        )


def event_time(draft: Draft) -> None:
    def iso(year: float, day: float, clock: float) -> str:
        if not (year > 0 and day > 0):
            return ""
        date = f"{year:04.0f}-{day // 100:02.0f}-{day % 100:02.0f}"
        return f"{date}T{clock // 100:02.0f}:{clock % 100:02.0f}:00" if clock >= 0 else date

    parts = (draft.numbers(name).tolist() for name in ("YEAR", "MODY", "HRMN"))
    draft.columns["event_time"] = np.array(list(map(iso, *parts)), str)


def _max_period(draft: Draft) -> None:
    layout.max_period_from_hertz(draft, _USABLE, _USABLE_VERTICAL)


def _late_triggered(draft: Draft) -> None:
    if flags := [stated_flags(draft.table, name) for name in _LATE if name in draft.table]:
        draft.columns["late_triggered"] = np.fmax.reduce(flags)


def _vs30_measured(draft: Draft) -> None:
    draft.columns["vs30measured"] = (draft.text("Measured/Inferred Class") == "0").astype(float)


def _basin_depth_m(draft: Draft, horizon: str) -> Array:
    """From the velocity model CVM-S4, and where that is silent from CVM-H11."""
    first, second = (
        draft.numbers(f"Northern CA/Southern CA - {model} {horizon} (m)") for model in ("S4", "H11")
    )
    return np.where(np.isnan(first), second, first)


LAYOUT = layout.FlatfileLayout(
    name="nga_west2",
    title="NGA-West2",
    marks=("EQID", "Station Sequence Number", "Earthquake Magnitude", "Joyner-Boore Dist. (km)"),
    columns={
        "event_id": ("EQID",),
        "station_id": ("Station Sequence Number",),
        "mag": ("Earthquake Magnitude",),
        "mechanism": ("Mechanism Based on Rake Angle",),
        "event_lon": ("Hypocenter Longitude (deg)",),
        "event_lat": ("Hypocenter Latitude (deg)",),
        "event_depth": ("Hypocenter Depth (km)",),
        "station_lon": ("Station Longitude",),
        "station_lat": ("Station Latitude",),
        "vs30": ("Vs30 (m/s) selected for analysis", "Preferred Vs30 (m/s)"),
        "rjb": ("Joyner-Boore Dist. (km)",),
        "repi": ("EpiD (km)",),
        "rhypo": ("HypD (km)",),
        "rrup": ("ClstD (km)",),
        "rx": ("Rx",),
        "rake": ("Rake Angle (deg)",),
        "dip": ("Dip (deg)",),
        "ztor": ("Depth to Top Of Fault Rupture Model",),
        "width": ("Fault Rupture Width (km)",),
    },
    derived={
        "mag": lambda draft: layout.mark_other_scales(draft, "Magnitude Type"),
        "event_time": event_time,
        "max_period": _max_period,
        "late_triggered": _late_triggered,
        "vs30measured": _vs30_measured,
        "z1pt0": lambda draft: draft.columns.update(z1pt0=_basin_depth_m(draft, "Z1")),
        "z2pt5": lambda draft: draft.columns.update(z2pt5=_basin_depth_m(draft, "Z2.5") / 1000),
    },
    component=_component,
    screen=_refuse_other_damping,
    mechanism_words=_CLASSES | {f"{code}.0": name for code, name in _CLASSES.items()},
)
