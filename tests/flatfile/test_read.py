import math

import numpy as np
import pytest

from oq_nonergodic.common import limits
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.common.resources import shipped_folder
from oq_nonergodic.flatfile.columns import REQUIRED
from oq_nonergodic.flatfile.read import read_flatfile
from tests.flatfile import forms
from tests.flatfile.samples import LENIENT, assert_same, native, read, rows_of, scaled, write

ACCELERATIONS = ("PGA", "SA(0.2)", "SA(1.0)")


@pytest.fixture
def table():
    return native()


@pytest.mark.filterwarnings("error")
def test_a_clean_table_is_read_whole_and_in_silence(table, tmp_path):
    records = read_flatfile(write(table, tmp_path))
    assert records["station_id"].tolist() == table["station_id"]
    assert records.motions["PGV"] == pytest.approx(table["PGV"], rel=1e-11)
    assert (records.origin.name, records.origin.rows) == ("flatfile.csv", 60)


@pytest.mark.parametrize("column", ["event_id", "station_id"])
@pytest.mark.parametrize("slip", [str.lower, "{}.".format])
def test_an_id_typed_in_two_ways_is_asked_about(table, tmp_path, column, slip):
    name = table[column][0]
    table[column][0] = slip(name)
    with pytest.warns(Notice, match="are at one place, and are kept apart"):
        records = read_flatfile(write(table, tmp_path))
    assert {name, slip(name)} <= set(records[column])


@pytest.mark.filterwarnings(LENIENT)
@pytest.mark.parametrize("form", forms.FORMS)
def test_a_flatfile_reads_the_same_however_it_was_saved(table, tmp_path, form):
    names = {"S1": "007", "S2": "7", "S3": "NA", "S4": "Forlì"}
    table["station_id"] = [names.get(name, name) for name in table["station_id"]]
    table["Fold"] = [row % 5 for row in range(60)]
    (tmp_path / "saved").write_bytes(forms.FORMS[form](rows_of(table)))
    records = read_flatfile(tmp_path / "saved")
    assert_same(records, read(table, tmp_path))
    assert records["station_id"].tolist() == table["station_id"]
    assert records["fold"].tolist() == table["Fold"]


@pytest.mark.parametrize("column", REQUIRED)
def test_a_missing_column_is_named(table, tmp_path, column):
    del table[column]
    with pytest.raises(InputError, match=f"has no column {column}: .* --column {column}=THEIRS"):
        read(table, tmp_path)


def test_a_table_without_motions_or_in_no_layout_is_refused(table, tmp_path):
    with pytest.raises(InputError, match="no column of motions"):
        read({name: table[name] for name in REQUIRED}, tmp_path)
    with pytest.raises(InputError, match=r"none of the known layouts .*--column NAME=THEIRS"):
        read({name.upper() + "2": cells for name, cells in table.items()}, tmp_path)


def test_any_table_is_read_once_its_columns_and_units_are_named(table, tmp_path):
    theirs = {name: f"c{position}" for position, name in enumerate(table)}
    in_gal = scaled(table, 980.665, *ACCELERATIONS)
    renamed = {theirs[name]: cells for name, cells in in_gal.items()}
    records = read(renamed, tmp_path, columns=theirs, units="Gal")
    assert_same(records, read(table, tmp_path), rtol=1e-10)
    assert records.origin.options == {"columns": theirs, "units": ["Gal"]}


def test_a_named_column_replaces_the_one_of_that_name(table, tmp_path):
    table |= {"Mw2": [mag + 0.1 for mag in table["mag"]], "peak": [2 * a for a in table["PGA"]]}
    records = read(table, tmp_path, columns={"MAG": "mw2", "pga": "peak"})
    assert records["mag"] == pytest.approx(table["Mw2"])
    assert records.motions["PGA"] == pytest.approx(table["peak"])
    with pytest.raises(InputError, match="no column Mx, which --column gives for mag"):
        read(table, tmp_path, columns={"mag": "Mx"})


@pytest.mark.parametrize(("unit", "factor"), [("%g", 100), ("m/s^2", 9.80665), ("cm/s²", 980.665)])
def test_motions_do_not_depend_on_their_stated_unit(table, tmp_path, unit, factor):
    expected = read(table, tmp_path)
    table = scaled(scaled(table, factor, *ACCELERATIONS), 0.01, "PGV")
    assert_same(read(table, tmp_path, units=[unit, "m/s"]), expected, rtol=1e-10)
    headers = {imt: f"{imt} [{unit}]" for imt in ACCELERATIONS} | {"PGV": "PGV (m/s)"}
    labelled = {headers.get(name, name): cells for name, cells in table.items()}
    assert_same(read(labelled, tmp_path), expected, rtol=1e-10)


def test_imts_are_chosen_in_any_spelling(table, tmp_path):
    table["sa(1)"] = table.pop("SA(1.0)")
    assert read(table, tmp_path, ["SA(1.00)", "pga"]).imts == ("PGA", "SA(1.0)")
    with pytest.raises(InputError, match=r"has no SA\(3.0\): choose from PGA"):
        read(table, tmp_path, "SA(3)")
    with pytest.raises(InputError, match=r"SA\(1.0\) twice"):
        read(table | {"SA(1.000)": table["PGA"]}, tmp_path)


def test_bad_motions_are_left_out_one_by_one_and_counted(table, tmp_path):
    table["PGA"][:6] = [-999, "NaN", "", "inf", 0, -1]
    table["max_period"] = [""] * 57 + [1.0, 0.99, 0.1]
    with pytest.warns(Notice, match=r"zero or negative \(2\)"):
        records = read_flatfile(write(table, tmp_path))
    usable = {imt: len(records.usable(imt)) for imt in records.imts}
    assert usable == {"PGA": 54, "SA(0.2)": 59, "SA(1.0)": 58, "PGV": 60}
    assert sorted(records.origin.cells_left_out.values()) == [2, 3, 4]


def test_an_imt_that_no_record_has_is_not_offered(table, tmp_path):
    table["PGV"] = [""] * 60
    assert read(table, tmp_path).imts == ACCELERATIONS
    with pytest.raises(InputError, match="no usable record at PGV"):
        read(table, tmp_path, ["PGA", "PGV"])


def test_every_row_left_out_is_counted_once_with_its_reason(table, tmp_path):
    table["mag"][0] = table["vs30"][0] = table["event_id"][1] = table["rjb"][2] = ""
    table["vs30"][3:5] = [-999, 0]
    table["station_lat"][5], table["rjb"][6], table["rjb"][7] = 95, -3, 900
    for imt in (*ACCELERATIONS, "PGV"):
        table[imt][8] = ""
    table = {name: [*cells, cells[9]] for name, cells in table.items()}
    with pytest.warns(Notice) as raised:
        records = read_flatfile(write(table, tmp_path))
    assert "10 of 61 rows are left out" in str(raised[0].message)
    assert records.origin.left_out == {
        "no event_id": 1,
        "no mag": 1,
        "no rjb": 1,
        "no vs30": 1,
        "vs30 outside 1 to 10000": 1,
        "station_lat outside -90 to 90": 1,
        "rjb outside 0 to 20100": 1,
        "distance far from that between the coordinates": 1,
        "no usable motion": 1,
        "repeats another row": 1,
    }


def test_a_table_with_nothing_usable_is_refused_with_the_reasons(table, tmp_path):
    with pytest.raises(InputError, match=r"no record left to use: no vs30 \(60\)"):
        read(table | {"vs30": [""] * 60}, tmp_path)


def test_the_stated_mechanism_comes_before_the_rake_and_both_are_kept(table, tmp_path):
    table["mechanism"] = np.repeat(["normal", "ss", "U", "", "", "Strike-Slip"], 10)
    table["rake"] = np.repeat(["90", "", "270", "45", "", "-999"], 10)
    records = read(table, tmp_path)
    assert records["mechanism"][::10].tolist() == ["NF", "SS", "NF", "TF", "U", "SS"]
    np.testing.assert_array_equal(records["rake"][:40:10], [90, math.nan, -90, 45])
    assert records.origin.fallbacks == {"mechanism from the rake": 20, "mechanism unknown": 10}


def test_no_mechanism_is_unknown_but_a_wrong_one_is_refused(table, tmp_path):
    table["mechanism"][4] = "XX"
    with pytest.raises(InputError, match="line 6, has mechanism = 'XX'"):
        read(table, tmp_path)
    del table["mechanism"]
    assert set(read(table, tmp_path)["mechanism"]) == {"U"}


def test_rjb_comes_from_a_stated_epicentral_distance(table, tmp_path):
    table["repi"] = table.pop("rjb")
    table["rrup"] = [table["repi"][0] / 2] + [""] * 59
    records = read(table, tmp_path)
    assert records.origin.fallbacks == {"Rjb from epicentral distance and magnitude": 60}
    assert (records["rjb"] < records["repi"]).all()
    assert records["rjb"][0] == records["rrup"][0]


@pytest.mark.parametrize(("limit", "counts"), [("RECORDS", "records"), ("STATIONS", "stations")])
def test_too_large_a_flatfile_is_refused(table, tmp_path, monkeypatch, limit, counts):
    monkeypatch.setattr(limits, limit, limits.Limit(5, counts, "split it"))
    with pytest.raises(InputError, match=f"{counts}, over the limit of 5: split it"):
        read(table, tmp_path)


@pytest.mark.parametrize(
    "option", [{"units": "furlong"}, {"no_fallback": "depth"}, {"usable_fraction": 0}]
)
def test_a_wrong_option_is_named(table, tmp_path, option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        read(table, tmp_path, **option)


def test_the_demo_flatfile_is_the_whole_ridgecrest_set_to_five_digits(data):
    path = shipped_folder("demo_jobs") / "ridgecrest" / "flatfile.csv.gz"
    shipped = read_flatfile(path, quiet=True)
    source = read_flatfile(data / "formats" / "gmprocess_ridgecrest.csv.gz", quiet=True)
    assert path.stat().st_size < 2e6
    assert shipped["station_id"].tolist() == source["station_id"].tolist()
    for imt, values in shipped.motions.items():
        np.testing.assert_allclose(values, source.motions[imt], rtol=5e-5)
