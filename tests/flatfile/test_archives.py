"""The New Zealand and NGA-Subduction flatfiles and ShakeMap's folders, as downloaded."""

import gzip
import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.flatfile.read import read_flatfile
from tests.flatfile import forms, samples

pytestmark = pytest.mark.filterwarnings(samples.LENIENT)
NEW_ZEALAND = "new_zealand/NZdatabase_flatfile_PSA_05pc.csv.gz"


def test_new_zealand_is_read_whole_in_our_units(data):
    records = read_flatfile(data / NEW_ZEALAND, join=data / "new_zealand/rupture_centres.csv")
    theirs = pd.read_csv(data / NEW_ZEALAND).replace(-99999, np.nan)
    assert Counter(records["tectonic_type"]) == {"crustal": 2319, "slab": 1639, "interface": 326}
    for imt, column in {"SA(0.2)": "f5.0000SA", "SA(0.075)": "f13.3333SA", "PGA": "PGA"}.items():
        np.testing.assert_allclose(records.motions[imt], theirs[f"{column}_RotD50"])
    np.testing.assert_allclose(records.motions["PGV"], 100 * theirs["PGV_RotD50"])
    assert np.isnan(records.motions["SA(7.5)"][theirs["fmin"] > 0.14]).all()
    assert records.origin.late_triggered == 427
    kaikoura = records["event_id"] == "2016p858000"
    assert set(records["rupture_lon"][kaikoura]) == {173.76}
    assert len(set(records["event_id"][np.isfinite(records["rupture_lat"])])) == 9


@pytest.fixture(scope="module")
def geonet_text(data):
    with gzip.open(data / NEW_ZEALAND, "rt") as file:
        return "".join(file.readlines()[:200])


def sister(text, component):
    frame = pd.read_csv(io.StringIO(text))
    frame = frame[[name for name in frame if "RotD100" not in name]]
    return frame.rename(columns=lambda name: name.replace("RotD50", component))


def test_geonets_sister_files_are_told_apart(geonet_text, tmp_path):
    assert read_flatfile(sister(geonet_text, "GeoMean")).origin.component == "geometric mean"
    with pytest.raises(InputError, match="vertical component"):
        read_flatfile(sister(geonet_text, "Vert"))
    (tmp_path / "NZdatabase_flatfile_PSA_02pc.csv").write_text(geonet_text)
    with pytest.raises(InputError, match="2% damping"):
        read_flatfile(tmp_path / "NZdatabase_flatfile_PSA_02pc.csv")


def test_late_triggers_are_counted_or_left_out(geonet_text):
    frame = sister(geonet_text, "RotD50")
    late = frame["S_Trigger_Flag"].sum()
    with pytest.warns(Notice, match=f"{late} record.s. triggered late.*--skip-late-triggered"):
        read_flatfile(frame)
    assert read_flatfile(frame, skip_late_triggered=True).origin.left_out == {
        "triggered late": late
    }


def test_where_takes_the_files_column_or_the_native_one(cli, geonet_text, tmp_path):
    frame = sister(geonet_text, "RotD50")
    wanted = frame["TectClass"].isin(["Slab", "Interface"]) & (frame["MwUncert"] == 0.08)
    where = {"tectonic_type": ["slab", "Interface"], "MwUncert": 0.08}
    assert read_flatfile(frame, where=where)["record"].tolist() == frame["Record"][wanted].tolist()
    frame.to_csv(tmp_path / "nz.csv")
    outcome = cli("check", tmp_path / "nz.csv", "--where", "TectClass=slab")
    assert f"Used: {(frame['TectClass'] == 'Slab').sum()} records" in outcome.out
    outcome = cli("check", tmp_path / "nz.csv", "--where", "TectClass=deep")
    assert "no row with TectClass = deep: choose from Crustal, Interface, Slab" in outcome.err
    assert "no column Class" in cli("check", tmp_path / "nz.csv", "--where", "Class=A").err
    assert "not COLUMN=VALUE" in cli("check", tmp_path / "nz.csv", "--where", "Mw>=5").err


def test_a_joined_table_overrules_only_where_it_has_a_value(tmp_path):
    table = samples.native()
    first, second = list(dict.fromkeys(table["station_id"]))[:2]
    side = pd.DataFrame({"station_id": [first, second], "Vs30 (km/s)": [0.333, None]})
    records = samples.read(table, tmp_path, join=side)
    expected = np.where(np.array(table["station_id"]) == first, 333, table["vs30"])
    np.testing.assert_allclose(records["vs30"], expected)
    with pytest.raises(InputError, match="repeats the station_id"):
        samples.read(table, tmp_path, join=side.assign(station_id=first))
    with pytest.raises(InputError, match="shares no station_id"):
        samples.read(table, tmp_path, join=side.assign(station_id=["?a", "?b"]))


def test_nga_subduction_is_read_with_its_own_codes(data):
    records = read_flatfile(data / "formats/nga_sub.csv")
    theirs = pd.read_csv(data / "formats/nga_sub.csv")
    first = records.to_frame().iloc[0]
    assert len(records) == 41
    assert first[["tectonic_type", "mechanism", "event_time", "station_id"]].tolist() == [
        *("interface", "TF", "2012-09-05T14:42:00", "3000101")
    ]
    np.testing.assert_allclose(records.motions["SA(0.2)"], theirs["T = 0.2"])
    np.testing.assert_allclose(records.motions["PGV"], theirs["PGV_cm_sec"])
    basin = theirs["Z2pt5_selected_for_analysis_m"].replace(-999, np.nan)
    np.testing.assert_allclose(records["z2pt5"], basin / 1000)
    assert np.isnan(first["SA(20.0)"])
    assert "AV.AUL" in records["station_id"]

    theirs.loc[0, ["Intra_Inter_Flag", "Ztor_km"]] = 5, -888
    theirs.loc[1, "Sensor_Depth_m"] = 100
    changed = read_flatfile(theirs)
    assert (changed["tectonic_type"][0], len(changed)) == ("slab", 40)
    assert np.isnan(changed["ztor"][0])


def test_a_vertical_flatfile_is_refused_unless_asked_for(data):
    with pytest.raises(InputError, match=r"vertical component.*--vertical"):
        read_flatfile(data / "formats/nga_west2_vertical.csv")
    records = read_flatfile(data / "formats/nga_west2_vertical.csv", vertical=True)
    assert (records.origin.component, records["max_period"][0]) == ("vertical", 8)
    with pytest.raises(InputError, match="omit --vertical"):
        read_flatfile(data / "formats/nga_west2.csv", vertical=True)


def station(code, *channels, network="HL", depth=0):
    comps = "".join(
        f'<comp name="{name}" depth="{depth}"><acc value="{pga}" flag="{flag}"/>'
        f'<vel value="{pga}"/><psa10 value="{pga / 2}" flag="0"/></comp>'
        for name, pga, flag in channels
    )
    return f'<station code="{code}" netid="{network}" lon="23.2" lat="38.1">{comps}</station>'


GOOD = ("HNE", 1, 0), ("HNN", 4, 0), ("HNZ", 30, 0)
FOLDERS = {
    "a/current/event.xml": '<earthquake id="a" lon="23" lat="38" depth="9" mag="5" mech="RS" '
    'time="2021-03-03T10:16:08Z"/>',
    "a/current/1_dat.xml": "<stationlist>"
    + station("A", ("HNE", 9, "G"), ("HNN", 9, 0))
    + station("B", ("HNE", 3, "T"), ("HNN", 3, 0))
    + station("C", *GOOD, depth=100)
    + station("D", *GOOD, network="DYFI")
    + "</stationlist>",
    "a/current/2_dat.xml": f"<stationlist>{station('HL.A', *GOOD)}</stationlist>",
    "b/1_dat.xml": f"<stationlist>{station('A', *GOOD)}</stationlist>",
}


@pytest.mark.parametrize("packed", [False, True])
def test_shakemap_folders_give_one_record_a_station(tmp_path, packed):
    (tmp_path / "in.zip").write_bytes(forms.zipped(FOLDERS))
    for name, text in FOLDERS.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    records = read_flatfile(tmp_path / "in.zip" if packed else tmp_path, vs30=600)
    assert records["station_id"].tolist() == ["HL.A", "HL.B"]
    assert records["mechanism"].tolist() == ["TF", "TF"]
    np.testing.assert_allclose(records.motions["PGA"], [0.02, np.nan])
    np.testing.assert_allclose(records.motions["SA(1.0)"], [0.01, 0.015])
    np.testing.assert_allclose(records.motions["PGV"], [2, 3])
    assert records.origin.left_out == {
        "felt intensity, not a record": 1,
        "no event.xml in its folder": 1,
        "sensor over 10 m below the surface": 1,
        "station listed again for the same event": 1,
    }


def test_shakemap_folders_that_cannot_be_used_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"holds no folder with an event\.xml"):
        read_flatfile(tmp_path)
    (tmp_path / "in.zip").write_bytes(forms.zipped(FOLDERS))
    with pytest.raises(InputError, match="--vs30"):
        read_flatfile(tmp_path / "in.zip")
    (tmp_path / "in.zip").write_bytes(forms.zipped(FOLDERS | {"b/1_dat.xml": "<stationlist>"}))
    with pytest.raises(InputError, match=r"b/1_dat\.xml of .* is not valid XML"):
        read_flatfile(tmp_path / "in.zip", vs30=600)


def test_the_aegean_archive_is_read_as_it_is(data):
    records = read_flatfile(data / "formats/shakemap_aegean.zip", vs30="600", trust=True)
    assert len(records.usable("PGA")) == 5146
    assert records.imts == ("PGA", "SA(0.3)", "SA(1.0)", "SA(3.0)", "PGV")


def test_vs30_from_a_raster_fills_only_the_gaps(tmp_path):
    import rasterio

    table = samples.native()
    lon, ids = np.array(table["station_lon"]), np.array(table["station_id"])
    # Two cells that meet between the stations, in longitudes a turn away from theirs.
    meeting = lon.mean()
    grid = rasterio.Affine(20, 0, meeting - 380, 0, -180, 90)
    shape = {"width": 2, "height": 1, "count": 1, "dtype": "int16"}
    with rasterio.open(tmp_path / "v.tif", "w", crs=4326, transform=grid, **shape) as file:
        file.write(np.array([[[300, 700]]], "int16"))
    table["vs30"] = [555.0] + [""] * (len(ids) - 1)
    records = samples.read(table, tmp_path, vs30=tmp_path / "v.tif")
    assert (
        records["vs30"].tolist()
        == np.where(ids == ids[0], 555, 300 + 400 * (lon > meeting)).tolist()
    )
    for wrong, cause in {0.6: "give m/s", "rock": "neither a number nor a file"}.items():
        with pytest.raises(InputError, match=cause):
            samples.read(table, tmp_path, vs30=wrong)
