"""PEER's NGA-Subduction flatfile."""

import numpy as np

from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.layouts import layout, nga_west2

# 5 is the lower plane of a double seismic zone. Negative codes are doubtful or unknown types.
_TYPES = {0: "interface", 1: "slab", 2: "crustal", 3: "mantle", 4: "outer-rise", 5: "slab"}


def _tectonic_type(draft: Draft) -> None:
    if name := draft.table.find("Intra_Inter_Flag"):
        codes = draft.numbers(name).tolist()
        draft.columns["tectonic_type"] = np.array([_TYPES.get(code, "") for code in codes], str)
        draft.taken.add(name)


def _station_id(draft: Draft) -> None:
    """Records added to the database may have no sequence number, but a network and a name."""
    numbers = draft.numbers("NGAsubSSN")
    network, name = (
        np.char.replace(draft.text(n), "-999", "") for n in ("Network", "Station_Name")
    )
    named = layout.station_ids(network, name, np.full(len(name), ""))
    draft.columns["station_id"] = np.where(numbers > 0, np.char.mod("%.0f", numbers), named)


def _vs30_measured(draft: Draft) -> None:
    measured = draft.numbers("Vs30_Measured_Inferred_Class") == 0
    draft.columns["vs30measured"] = measured.astype(float)


def _screen(draft: Draft) -> None:
    # In records that others have added, the sensor's depth may be the station's elevation.
    listed = draft.numbers("NGAsubSSN") > 0
    layout.leave_out_boreholes(draft, among=listed)
    doubtful = ~listed & (draft.numbers("Sensor_Depth_m") > layout.DEEPEST_SENSOR_M)
    draft.mark(doubtful, "not a station of the database, so its sensor's depth is not believed")
    # Not every gap is written as -999.
    draft["max_period"][draft["max_period"] <= 0] = np.nan


LAYOUT = layout.FlatfileLayout(
    name="nga_subduction",
    title="NGA-Subduction",
    marks=("NGAsubEQID", "NGAsubSSN", "Intra_Inter_Flag"),
    columns={
        "event_id": ("NGAsubEQID",),
        "station_id": ("NGAsubSSN",),
        "mag": ("Earthquake_Magnitude",),
        "event_lon": ("Hypocenter_Longitude_deg",),
        "event_lat": ("Hypocenter_Latitude_deg",),
        "event_depth": ("Hypocenter_Depth_km",),
        "station_lon": ("Station_Longitude_deg",),
        "station_lat": ("Station_Latitude_deg",),
        "vs30": ("Vs30_Selected_for_Analysis_m_s",),
        "rjb": ("Rjb_km",),
        "repi": ("EpiD_km",),
        "rhypo": ("HypD_km",),
        "rrup": ("ClstD_km",),
        "rx": ("Rx_km",),
        "rake": ("Rake_deg",),
        "dip": ("Dip_deg",),
        "ztor": ("Ztor_km",),
        "width": ("Width_km",),
        "z1pt0": ("Z1pt0_selected_for_analysis_m",),
        "z2pt5": ("Z2pt5_selected_for_analysis_m",),
        "max_period": ("Longest_Usable_Period_for_PSa_Ave_Component_sec",),
        "min_period": ("Shortest_Usable_Period_for_PSa_Ave_Component_sec",),
        "late_triggered": ("Late_P_trigger_flag_1ptYes_0ptNo",),
    },
    derived={
        "station_id": _station_id,
        "mag": lambda draft: layout.mark_other_scales(draft, "Magnitude_Type"),
        "tectonic_type": _tectonic_type,
        "event_time": nga_west2.event_time,
        "vs30measured": _vs30_measured,
        # The database's Ry0 has the sign of Ry.
        "ry0": lambda draft: draft.columns.update(ry0=np.abs(draft.numbers("Ry0_km"))),
    },
    screen=_screen,
    missing=(-888.0,),
)
