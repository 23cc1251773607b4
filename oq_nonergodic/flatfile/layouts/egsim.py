"""eGSIM's flatfiles, which name parameters as the engine does, or by eGSIM's aliases."""

from oq_nonergodic.flatfile.layouts.layout import FlatfileLayout

_COLUMNS = {
    "event_id": ("event_id", "evt_id"),
    "station_id": ("station_id", "sta_id"),
    "event_time": ("event_time", "evt_time"),
    "mag": ("magnitude", "mag"),
    "event_lon": ("event_longitude", "evt_lon", "hypo_lon"),
    "event_lat": ("event_latitude", "evt_lat", "hypo_lat"),
    "event_depth": ("event_depth", "evt_depth", "hypo_depth"),
    "station_lon": ("station_longitude", "sta_lon", "lon"),
    "station_lat": ("station_latitude", "sta_lat", "lat"),
    "max_period": ("longest_period", "max_period"),
    "ztor": ("depth_top_of_rupture", "rup_top_depth", "ztor"),
    "width": ("rupture_width", "rup_width", "width"),
    "z1pt0": ("z1", "z1pt0"),
}

LAYOUT = FlatfileLayout(
    name="egsim",
    title="eGSIM",
    marks=(_COLUMNS["event_lon"], _COLUMNS["event_lat"]),
    columns=_COLUMNS,
    hand_made=True,
)
