"""Headers as R, pandas, MATLAB and people write them, in each reader."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oq_nonergodic.calibration.site_terms.tables import read_terms
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.flatfile import headers
from oq_nonergodic.flatfile.read import read_flatfile
from oq_nonergodic.flatfile.residual_table import read_residuals
from oq_nonergodic.flatfile.scenarios import read_scenarios
from oq_nonergodic.flatfile.station_files import read_stations
from oq_nonergodic.flatfile.table import read_table
from oq_nonergodic.models.site_terms.model import Reference
from tests.flatfile import samples

pytestmark = pytest.mark.filterwarnings(samples.LENIENT)


@pytest.fixture(scope="module")
def table():
    return samples.native()


def renamed(table, names):
    return {names.get(name, name): values for name, values in table.items()}


def as_r(name):
    return re.sub(r"[^\w.]", ".", name)


def as_matlab(name):
    return re.sub(r"\W", "_", name)


@pytest.mark.parametrize(
    "header",
    [
        *["SA.0.2.", "SA_0.2", "pSA_0.2", "T0.200S", "Sa(0.2 s)", "SA_0_2_", "SA 0.2", "sa0.2"],
        *["SA[0.2]", "SA_0p2", "T0pt200S", "T = 0.2", "T...0.2", "SA(T=0.2s)", "SA(5 Hz)"],
        *["SA(200 ms)", "SA_0,2_sec"],
    ],
)
def test_a_period_is_read_in_each_spelling(header):
    assert headers.imt_of(header) == "SA(0.2)"


@pytest.mark.parametrize(
    "header", ["T90", "T0", "T0 (s)", "T5_95", "T5.95 (s)", "T", "sample_2", "SD(0.2)", "PGA.1"]
)
def test_durations_and_site_periods_are_no_motions(header):
    assert headers.imt_of(header) is None


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 20_000), st.sampled_from([str, as_r, as_matlab]), st.sampled_from("[("))
def test_any_period_and_unit_survive_r_and_matlab(milliseconds, saved, bracket):
    imt = f"SA({milliseconds / 1000})"
    name, unit = headers.split_unit(saved(f"{imt} {bracket}cm/s2{']' if bracket == '[' else ')'}"))
    assert (headers.imt_of(name), unit) == (imt, "cm/s2")


@pytest.mark.parametrize("saved", [str, as_r, as_matlab])
def test_units_in_headers_are_used(table, tmp_path, saved):
    stated = {"vs30": "Vs30 [km/s]", "rjb": "Rjb (m)", "PGA": "PGA (cm/s2)", "PGV": "PGV [m/s]"}
    stated |= {"mag": "Mw", "station_lon": "Station longitude (deg)", "SA(0.2)": "Sa(0.2 s) (g)"}
    other = table
    for name, factor in {"vs30": 0.001, "rjb": 1000, "PGA": 980.665, "PGV": 0.01}.items():
        other = samples.scaled(other, factor, name)
    other = renamed(other, {name: saved(header) for name, header in stated.items()})
    samples.assert_same(samples.read(other, tmp_path), samples.read(table, tmp_path), 1e-10)


def test_the_unit_of_a_column_named_by_option_is_used(table, tmp_path):
    other = renamed(samples.scaled(table, 1000, "rjb"), {"rjb": "Entfernung [m]"})
    records = samples.read(other, tmp_path, columns={"rjb": "Entfernung [m]"})
    np.testing.assert_allclose(records["rjb"], table["rjb"])


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"rjb": "Rjb (s)"}, r"Rjb \(s\) in s, which cannot be turned into km"),
        ({"PGV": "PGV (g)"}, "no unit of PGV"),
        ({"SA(1.0)": "psa10"}, "psa10, whose period is not clear"),
        ({"SA(1.0)": "SA..5."}, "period is not clear"),
        ({"SA(1.0)": "SA_0.2"}, r"SA\(0.2\) twice"),
        ({"mag": "Mw", "PGV": "Magnitude"}, "both Mw and Magnitude"),
        ({"rjb": "rjb_km", "PGV": "rjb_m"}, "rjb as rjb_km and rjb_m"),
        ({"mag": "ML"}, "--column mag=ML"),
        ({"vs30": "Vs30 (inferred)"}, r"--column vs30=Vs30 \(inferred\)"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(table, tmp_path, names, cause):
    with pytest.raises(InputError, match=cause):
        samples.read(renamed(table, names), tmp_path)


def test_unused_columns_are_named_and_near_misses_asked_about(table, tmp_path):
    ones = [1.0] * len(table["mag"])
    other = renamed(table, {"mechanism": "mechansim", "PGV": "ln PGV"}) | {"fmin": ones, "x": ones}
    with pytest.warns(Notice) as told:
        read_flatfile(samples.write(other, tmp_path))
    said = " ".join(str(each.message) for each in told)
    assert "mechansim, ln PGV, fmin, x." in said
    assert "Is mechansim the column mechanism?" in said
    assert "Is fmin the column max_period?" in said
    assert "Does ln PGV hold an IMT" in said
    assert "Is x" not in said


def test_scenarios_take_other_names_and_units_and_name_the_rest():
    row = {"Mw": 6, "SoF": "TF", "Rjb (m)": 11_000, "Vs30 (km/s)": 0.4, "Z1.0 [km]": 0.2, "dept": 1}
    row |= {"event_lon": 13, "event_lat": 42, "station_lon": 13, "station_lat": 42.1, "depth": 9}
    with pytest.warns(Notice, match="dept, depth. Is depth the column event_depth"):
        found = read_scenarios(pd.DataFrame([row]))
    values = [found[name][0] for name in ("mag", "mechanism", "rjb", "vs30", "z1pt0")]
    assert values == pytest.approx([6, "TF", 11, 400, 200])


def test_residuals_in_log10_become_ln_and_motions_are_refused():
    places = {"EQ id": ["a", "a"], "lon (deg)": [13, 14], "lat (deg)": [42, 43]}
    found = read_residuals(pd.DataFrame(places | {"SA.1.0. (log10)": [-1.0, 0.5]}))
    assert found.imts == ("SA(1.0)",)
    np.testing.assert_allclose(found.values[:, 0], np.log([0.1, 10**0.5]))
    with pytest.raises(InputError, match="in g, which cannot be turned into ln"):
        read_residuals(pd.DataFrame(places | {"PGA (g)": [-1.0, 0.5]}))


def test_a_data_frame_gives_what_its_file_gives(table, tmp_path):
    records = samples.read(table, tmp_path)
    frame = records.to_frame()
    assert frame["PGA"].tolist() == pytest.approx(table["PGA"])
    samples.assert_same(read_flatfile(frame), records)
    samples.assert_same(read_flatfile(frame.set_index("event_id").convert_dtypes()), records)
    assert repr(records) == "<Records: 60 records, 6 events, 15 stations, PGA SA(0.2) SA(1.0) PGV>"


def test_a_data_frames_gaps_are_counted_and_its_faults_named_by_row(table):
    frame = pd.DataFrame(table).astype({"vs30": object})
    frame.loc[3, "station_id"], frame.loc[4, "vs30"] = None, pd.NA
    assert read_flatfile(frame).origin.left_out == {"no station_id": 1, "no vs30": 1}
    frame.loc[7, "vs30"] = "rock"
    with pytest.raises(InputError, match="data frame, row 7, has vs30 = 'rock'"):
        read_flatfile(frame)


def test_site_terms_take_their_logarithm_and_vs30_from_the_header():
    given = {"Longitude (deg)": [13, 14], "Latitude (deg)": [42, 43], "Vs30 [km/s]": [0.3, 0.5]}
    given |= {"SA_0.2 (log10)": [-1.0, 0.5], "SA_0.2_sd": [0.1, 0.1], "dS2S_PGV": [0.1, 0.2]}
    with pytest.warns(Notice, match="unless --proxy names them: dS2S_PGV. Does dS2S_PGV hold"):
        found = read_terms(pd.DataFrame(given), Reference("gsim"))
    np.testing.assert_allclose(found.columns["vs30"], [300, 500])
    terms, errors = (getattr(found.terms["SA(0.2)"], name) for name in ("values", "errors"))
    np.testing.assert_allclose([terms, errors], np.log(10) * np.array([[-1, 0.5], [0.1, 0.1]]))


def test_a_station_table_names_the_motions_that_it_did_not_use(tmp_path):
    header = "STATION_NAME,lon,lat,PGA_VALUE (cm/s2),PGA_LN_SIGMA,SA(1.0)_VAL"
    (tmp_path / "s.csv").write_text(f"{header}\nA,13,42,98.0665,0,0.2\n")
    with pytest.warns(Notice, match=r"not used: SA\(1.0\)_VAL. Does SA\(1.0\)_VAL hold an IMT"):
        stations = read_stations(tmp_path / "s.csv")
    np.testing.assert_allclose(stations.motion, [[0.1]])


def test_a_name_is_one_however_its_accents_are_stored(tmp_path):
    (tmp_path / "s.csv").write_text("id,lon\nForl\u00ec,1\nForli\u0300,2\n", encoding="utf-8")
    assert read_table(tmp_path / "s.csv").text("id").tolist() == ["Forl\u00ec"] * 2
