from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from oq_nonergodic import GPOptions, MixedOptions, fit_gp, fit_mixed
from tests import msgwr_cases, zoned

_ZONES = MixedOptions(zone_grid_km=60, paths=True, path_cell_km=50)
_FITS = {
    "gp": lambda records: fit_gp(records, workers=1),
    "gp with cells": lambda records: fit_gp(records, options=GPOptions(add=["cells"]), workers=1),
    "mixed": lambda records: fit_mixed(records, options=_ZONES),
    "mixed on rock": lambda records: fit_mixed(
        records, options=replace(_ZONES, reference_stations=("S1", "S2", "S3"))
    ),
    "msgwr": msgwr_cases.fit,
}


@pytest.fixture(scope="session")
def zoned_records():
    return zoned.truth(imts=("SA(0.2)", "SA(1.0)"), events=20, stations=30, per_event=12).records


@pytest.fixture(scope="session")
def model_of_kind(zoned_records):
    return cache(lambda kind: _FITS[kind](zoned_records))


@pytest.fixture(params=_FITS)
def any_model(request, model_of_kind):
    """A small model of each kind."""
    return model_of_kind(request.param)


@pytest.fixture(scope="session")
def mixed_rows(zoned_records):
    """Recorded paths, then the same with new sites, then with long ruptures elsewhere too."""
    names = ("mag", "mechanism", "rjb", "vs30", "event_lon", "event_lat", "station_lon")
    rows = {name: np.tile(zoned_records[name][::30], 3) for name in (*names, "station_lat")}
    group = np.arange(len(rows["mag"])) * 3 // len(rows["mag"])
    rows["station_lon"] = rows["station_lon"] + 0.1 * (group > 0)
    rows["mag"] = np.where(group == 2, 7.2, rows["mag"])
    rows["rupture_lon"] = rows["event_lon"] + 0.3 * (group == 2)
    return rows | {"rupture_lat": rows["event_lat"]}
