import json
import warnings

import numpy as np
import pytest

from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.flatfile.station_files import read_stations

HEADER = "STATION_ID,LONGITUDE,LATITUDE,VS30,PGA_VALUE,PGA_LN_SIGMA,SA(1)_VALUE,SA(1)_LN_SIGMA\n"


def channel(name, value, flag="0", units="%g"):
    amplitude = {"name": "pga", "value": value, "units": units, "flag": flag, "ln_sigma": 0}
    return {"name": name, "amplitudes": [amplitude]}


def station_list(*properties):
    point = {"type": "Point", "coordinates": [13.1, 42.6]}
    features = [{"id": k, "geometry": point, "properties": p} for k, p in enumerate(properties)]
    return json.dumps({"type": "FeatureCollection", "features": features})


def test_empty_zero_and_missing_motions_are_left_out_and_counted(tmp_path):
    rows = "007,13,42,,0.1,0,0,0\nNA,13.1,42,-999,-999,,0.2,0.3\nC,13.2,42,500,,,NaN,\n"
    (tmp_path / "s.csv").write_text(HEADER + rows)
    with pytest.warns(Notice) as raised:
        stations = read_stations(tmp_path / "s.csv")
    assert stations.station_id.tolist() == ["007", "NA"] and np.isnan(stations.vs30).all()
    assert np.nan_to_num(stations.motion).tolist() == [[0.1, 0], [0, 0.2]]
    assert stations.ln_sigma[1, 1] == 0.3
    first, second = (str(each.message) for each in raised)
    assert "1 station(s)" in first and "1 at PGA, 1 at SA(1.0)" in second


@pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
def test_a_station_list_gives_the_mean_of_good_horizontals_in_g(tmp_path):
    converted = [{"name": "pga", "value": 8.0, "units": "%g", "ln_sigma": 0.7, "flag": "0"}]
    text = station_list(
        {"channels": [channel("HNE", 4.0), channel("HNN", 9.0), channel("HNZ", 50, flag="G")]},
        {"channels": [channel("HNE", 4.0), channel("HNN", 9.0, flag="Outlier,0")]},
        {"channels": [channel("HNE", 0.001), channel("HH1", 2.0), channel("HH2", 8.0)]},
        {"channels": [channel("H1", np.log(0.3), units="ln(g)")]},
        {"channels": [], "intensity_flag": "0", "pgm_from_mmi": converted},
    )
    (tmp_path / "stationlist.json").write_text(text, encoding="utf-16")
    stations = read_stations(tmp_path / "stationlist.json")
    assert stations.station_id.tolist() == ["0", "2", "3", "4"]
    assert stations.motion[0] == pytest.approx([0.06, 0.04, 0.3, 0.08])
    assert stations.ln_sigma[0].tolist() == [0, 0, 0, 0.7]


@pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
def test_the_norcia_files_are_read_as_downloaded(data):
    table = read_stations(data / "central_italy" / "norcia_stations.csv")
    assert (len(table), table.station_id[0], table.motion[0, 0]) == (381, "MZ29", 1.001653)
    listed = read_stations(data / "central_italy" / "norcia_stationlist.json")
    assert listed.imts == ("PGA", "SA(0.3)", "SA(1.0)", "SA(3.0)", "PGV")
    pga, _, one_second, _, pgv = listed.motion[:, listed.station_id == "GU.GORR"].ravel()
    assert np.isnan(pga)
    assert [one_second, pgv] == pytest.approx(np.sqrt([0.0369e-2 * 0.046e-2, 0.0428 * 0.0893]))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.csv", "LONGITUDE,LATITUDE,PGA\n13,42,0.1\n", "such as PGA_VALUE"),
        ("s.csv", HEADER + "A,13,42,500,-2.3,0,-3.1,0\n", "not their ln"),
        ("s.csv", HEADER + "A,13,42,500,0.1,-0.2,0.1,0\n", "line 2"),
        ("s.json", station_list({"channels": [channel("HNE", 4.0)]})[:-9], "not a ShakeMap"),
        ("s.json", station_list(), "lists no station"),
        ("s.json", station_list({"channels": [channel("HNE", 4, units="counts")]}), "in counts"),
    ],
)
def test_unusable_station_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_stations(tmp_path / name)


def test_a_damaged_station_list_is_read_or_refused_but_never_crashes(tmp_path):
    whole = json.loads(station_list({"vs30": 500, "channels": [channel("HNE", 4.0)]}))

    def damaged(node):
        yield from (None, "x", [], {}, 1e999, [[1]])
        keys = node if isinstance(node, dict) else range(len(node) if isinstance(node, list) else 0)
        for key in keys:
            for value in damaged(node[key]):
                copy = node.copy()
                copy[key] = value
                yield copy

    refused = 0
    for document in damaged(whole):
        (tmp_path / "s.json").write_text(json.dumps(document))
        try:
            with warnings.catch_warnings(action="ignore", category=Notice):
                assert read_stations(tmp_path / "s.json").motion == pytest.approx(0.04)
        except InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    "names",
    [
        ("HN2", "HN3", "HNZ"),
        ("HN1", "HN2", "HN3"),
        ("01.HNE", "01.HNN", "01.HNZ"),
        ("NS", "EW", "UD"),
        ("090", "003", "UP"),
        ("L", "T", "V"),
    ],
)
def test_the_two_horizontals_are_found_however_channels_are_named(tmp_path, names):
    channels = [channel(name, value) for name, value in zip(names, (10, 40, 5), strict=True)]
    (tmp_path / "s.json").write_text(station_list({"channels": channels}))
    assert read_stations(tmp_path / "s.json").motion == pytest.approx(0.2)
