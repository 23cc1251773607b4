"""SA at real stations given only their PGA, beside the stock engine's own conditioning."""

import shutil

import numpy as np
import pytest

from benchmarks.fields import LAQUILA_COLUMNS, read_columns, write_rupture
from oq_nonergodic import simulate
from oq_nonergodic.flatfile.station_files import read_stations
from tests import jobs

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")


def laquila(data, folder):
    table = read_columns("stations.csv")
    write_rupture(folder / "real.xml")
    places = [table[name].astype(float) for name in ("Longitude", "Latitude", "vs30")]
    return places, {imt: table[name].astype(float) for imt, name in LAQUILA_COLUMNS.items()}


def norcia(data, folder):
    found = read_stations(data / "central_italy" / "norcia_stationlist.json")
    shutil.copy(data / "central_italy" / "norcia_rupture.xml", folder / "real.xml")
    motions = {imt: v for imt, v in zip(found.imts, found.motion, strict=True) if imt != "PGV"}
    whole = (np.array(list(motions.values())) > 0).all(axis=0)
    places = [found.lon[whole], found.lat[whole], np.full(whole.sum(), 600.0)]
    return places, {imt: np.log(values[whole]) for imt, values in motions.items()}


@pytest.mark.parametrize("named", [None, "JB2009"])
@pytest.mark.parametrize("earthquake", [laquila, norcia])
def test_the_error_is_no_larger_than_the_engines(run_job, data, tmp_path, earthquake, named):
    (lon, lat, vs30), ln_motions = earthquake(data, tmp_path)
    # The engine takes no two stations at one place, and no site on a station.
    kept = np.unique(np.round([lon, lat], 2), axis=1, return_index=True)[1]
    kept = kept[np.hypot(lon[kept] - 13.3, lat[kept] - 42.6) < 1.2]
    lon, lat, vs30 = np.round(lon[kept], 4), np.round(lat[kept], 4), vs30[kept]
    rows = zip(lon, lat, np.exp(ln_motions["PGA"][kept]), strict=True)
    (tmp_path / "stations.csv").write_text(
        "STATION_ID,STATION_NAME,LONGITUDE,LATITUDE,STATION_TYPE,PGA_VALUE,PGA_LN_SIGMA\n"
        + "".join(f"s{k},s{k},{x},{y},seismic,{g},0\n" for k, (x, y, g) in enumerate(rows))
    )
    job = jobs.write_job(
        tmp_path, "LanzanoEtAl2019_RJB_OMO", "scenario",
        list(zip(np.round(lon + 1e-4, 4), lat, vs30, strict=True)), list(ln_motions),
        rupture_model_file="real.xml", station_data_file="stations.csv", truncation_level=0,
        number_of_ground_motion_fields=1, ground_motion_correlation_model=named,
        ground_motion_correlation_params={"vs30_clustering": True} if named else None,
    )  # fmt: skip

    def error(at_lon, at_lat, ln_median):
        site = np.hypot(at_lon - lon[:, None] - 1e-4, at_lat - lat[:, None]).argmin(axis=1)
        observed = np.array(list(ln_motions.values()))[1:, kept]
        return np.sqrt(np.mean((observed - ln_median[1:, site]) ** 2))

    found, result = simulate(job), run_job(job)
    with result.open() as store:
        sites = store["sitecol"].complete.array
    ours = error(found.lon, found.lat, found.ln_median)
    theirs = error(sites["lon"], sites["lat"], np.log(np.maximum(result.fields()[:, :, 0], 1e-30)))
    assert ours <= theirs + 1e-3 < 1.0
