"""Real tables, as R, Excel, Windows and Parquet writers save them."""

import json

import numpy as np
import pytest

from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.flatfile.read import read_flatfile
from oq_nonergodic.flatfile.scenarios import read_scenarios
from oq_nonergodic.flatfile.table import read_table
from tests.flatfile import samples

pytestmark = pytest.mark.filterwarnings(samples.LENIENT)


@pytest.fixture
def tables(data):
    return data.parent / "cases" / "tables"


@pytest.mark.parametrize(
    "name",
    [
        "r_default.csv",
        "units_in_header.csv",
        "r_table.txt",
        "flatfile.parquet",
        "merged_cells.xlsx",
    ],
)
def test_each_gives_all_its_records_and_motions(tables, name):
    records = read_flatfile(tables / name)
    # One of R's rows has NA for its Vs30.
    assert len(records) == (39 if name == "r_default.csv" else 40)
    first = records.to_frame().iloc[0][["station_id", "mag", "vs30", "rjb", *records.imts]]
    assert first.tolist() == ["MZ01", 6.05, 432, 21.42, 0.157479, 0.403909, 0.114674]


def test_merged_cells_hold_for_their_own_rows_only(tables):
    merged, plain = (read_flatfile(tables / n) for n in ("merged_cells.xlsx", "flatfile.parquet"))
    assert merged["event_id"].tolist() == plain["event_id"].tolist()
    assert merged["mag"].tolist() == plain["mag"].tolist()


def test_a_usable_period_with_a_unit_is_obeyed(tables):
    assert read_flatfile(tables / "max_period_with_unit.csv").imts == ("PGA", "SA(0.2)")


def test_sof_is_the_mechanism(tables):
    assert read_scenarios(tables / "scenario_sof.csv")["mechanism"].tolist() == ["NF"]


@pytest.mark.parametrize(
    ("name", "encoding", "station"),
    [("turkish.csv", "cp1254", "İzmit"), ("japanese.csv", "shift_jis", "築館")],
)
def test_an_encoding_can_be_stated_and_the_notice_says_so(tables, name, encoding, station):
    with pytest.warns(Notice, match="--encoding"):
        read_flatfile(tables / name)
    assert read_flatfile(tables / name, encoding=encoding)["station_id"][0] == station


def test_a_wrong_or_unknown_encoding_is_refused(tables):
    with pytest.raises(InputError, match="is not ascii text"):
        read_flatfile(tables / "turkish.csv", encoding="ascii")
    with pytest.raises(InputError, match="--encoding turkish is not known"):
        read_flatfile(tables / "turkish.csv", encoding="turkish")


def test_magnitudes_of_zero_are_left_out_and_counted(cli, tables):
    zeros = int((read_table(tables / "magnitude_zero.csv").numbers("mag") == 0).sum())
    facts = json.loads(cli("check", tables / "magnitude_zero.csv", "--json").out)
    assert facts["left_out"] == {"mag is 0, which stands for unknown": zeros}
    assert facts["ranges"]["mag"][0] > 3


def test_among_micro_earthquakes_zero_is_a_magnitude(tmp_path):
    table = samples.native()
    index = np.unique(table["event_id"], return_inverse=True)[1]
    table |= {"mag": (0.3 * index).tolist(), "PGA": [1e-5] * 60}
    table = {name: values for name, values in table.items() if not name.startswith(("SA", "PGV"))}
    assert samples.read(table, tmp_path)["mag"].min() == 0


def test_three_events_are_too_few_for_msgwr(cli, tables, tmp_path):
    outcome = cli("fit", "msgwr", tables / "three_events.csv", "-o", tmp_path / "m.hdf5")
    assert outcome.status == 2
    assert "3 event(s) cannot fix b2 (magnitude scaling over the hinge), c1 (" in outcome.err
    assert not (tmp_path / "m.hdf5").exists()


def test_a_decimal_comma_is_not_taken_for_row_names(tmp_path):
    (tmp_path / "t.csv").write_text("id,lon,lat\n1,13,42,5\n2,14,43,5\n")
    with pytest.raises(InputError, match="4 cells under a header of 3"):
        read_table(tmp_path / "t.csv")


def test_a_truncated_parquet_file_is_refused(tables, tmp_path):
    (tmp_path / "t.parquet").write_bytes((tables / "flatfile.parquet").read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged Parquet"):
        read_table(tmp_path / "t.parquet")


def test_encoding_holds_for_the_tables_of_any_command(cli, tables, tmp_path):
    outcome = cli("check", tables / "turkish.csv", "--encoding", "cp1254", "-o", tmp_path / "t.csv")
    assert outcome.status == 0 and "İzmit" in (tmp_path / "t.csv").read_text(encoding="utf-8-sig")
    outcome = cli("predict", "NonErgodicItaly@1", tables / "turkish.csv", "--encoding", "ascii")
    assert "turkish.csv is not ascii text" in outcome.err
