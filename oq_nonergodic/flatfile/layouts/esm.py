"""The Engineering Strong Motion database: the 2018 flatfile, and the web service's."""

import re
from dataclasses import replace

import numpy as np

from oq_nonergodic.common import imts
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.flatfile.columns import MECHANISM_WORDS, stated_flags
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.layouts import layout

_ROLES = {"rotd50": layout.MAIN, "u": layout.FIRST_HORIZONTAL, "v": layout.SECOND_HORIZONTAL}
_OF_A_COMPONENT = re.compile(r"([uvw]|rotd\d+)_(.+)")
# The underscore matters: T0_200 is a period, but T90 is a duration.
_PERIOD = re.compile(r"t(\d+)_(\d+)")
_OTHER_MAGNITUDES = {
    "EMEC_Mw": "Mw from the EMEC catalogue",
    **{scale: f"{scale} taken as Mw" for scale in ("ML", "Ms", "mb", "Md")},
    "m": "magnitude of unstated scale taken as Mw",
}


def _motion(header: str) -> tuple[int, str] | None:
    match = _OF_A_COMPONENT.fullmatch("_".join(header.lower().split()).replace("rot_d", "rotd"))
    if not match:
        return None
    period = _PERIOD.fullmatch(match[2])
    imt = imts.parse(f"SA({period[1]}.{period[2]})" if period else match[2])
    return (_ROLES[match[1]], imt) if imt and match[1] in _ROLES else (layout.UNUSED, "")


def _station_id(draft: Draft) -> None:
    if "station_code" in draft.table:
        codes = (draft.text(f"{part}_code") for part in ("network", "station", "location"))
        draft.columns["station_id"] = layout.station_ids(*codes)


def _mag(draft: Draft) -> None:
    for column, label in _OTHER_MAGNITUDES.items():
        if column in draft.table:
            draft.fill("mag", draft.numbers(column), label)


def _vs30(draft: Draft) -> None:
    layout.fill_vs30(draft, dict.fromkeys(["vs30_m_sec_WA", "vs30_m_s_wa"], "Vs30 from slope"))


def _late_triggered(draft: Draft) -> None:
    if name := draft.table.find("late_triggered_flag_01", "late_triggered_event_01"):
        draft.columns["late_triggered"] = stated_flags(draft.table, name)


def _high_pass(draft: Draft) -> Array:
    return np.fmax(draft.numbers("U_hp"), draft.numbers("V_hp"))


LAYOUT = layout.FlatfileLayout(
    name="esm",
    title="ESM",
    marks=("ev_latitude", "ev_longitude", "st_latitude", "st_longitude", "station_code"),
    columns={
        "event_id": ("event_id", "esm_event_id"),
        "event_time": ("event_time",),
        "mag": ("Mw",),
        "mechanism": ("fm_type_code",),
        "event_lon": ("ev_longitude",),
        "event_lat": ("ev_latitude",),
        "event_depth": ("ev_depth_km",),
        "station_lon": ("st_longitude",),
        "station_lat": ("st_latitude",),
        "vs30": ("vs30_m_sec", "vs30_m_s"),
        "rjb": ("JB_dist",),
        "repi": ("epi_dist",),
        "rhypo": ("hyp_dist",),
        "rrup": ("rup_dist",),
        "rx": ("Rx_dist",),
        "ry0": ("Ry0_dist",),
        "rake": ("es_rake",),
        "dip": ("es_dip",),
        "ztor": ("es_z_top", "z_top"),
        "width": ("es_width",),
    },
    derived={
        "station_id": _station_id,
        "mag": _mag,
        "vs30": _vs30,
        "late_triggered": _late_triggered,
    },
    acceleration_unit="cm/s2",
    motion=_motion,
    component=lambda table: "RotD50",
    high_pass=_high_pass,
    screen=layout.leave_out_boreholes,
    # NS and TS are normal and thrust faulting with some strike slip.
    mechanism_words=MECHANISM_WORDS | {"ns": "NF", "ts": "TF"},
)

WEB_SERVICE = replace(
    LAYOUT,
    name="esm_web_service",
    title="ESM web service",
    marks=("esm_event_id", "vs30_m_s", "vs30_m_s_wa"),
)
