"""The package's own columns."""

from oq_nonergodic.flatfile.layouts.layout import FlatfileLayout

LAYOUT = FlatfileLayout(
    name="native",
    title="native",
    marks=("event_lon", "event_lat", "station_lon", "station_lat"),
    columns={},
    hand_made=True,
)
