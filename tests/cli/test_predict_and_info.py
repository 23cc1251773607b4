import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.common import limits
from tests import fields, synthetic
from tests.flatfile import forms, samples

pytestmark = pytest.mark.filterwarnings(samples.LENIENT)
COLUMNS = ["ln_median", "tau", "phi", "epistemic"]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.hdf5"
    api.save(api.fit_mixed(synthetic.flatfile(), workers=1), path)
    return path


@pytest.fixture
def scenarios():
    table = samples.native()
    return {name: table[name][::5] for name in ("mechanism", *limits.BOUNDS)}


def rows_in(text):
    return list(csv.DictReader(text.splitlines()))


def test_predictions_are_the_models_row_by_row(cli, model, scenarios, tmp_path):
    scenarios = {name: [*cells, cells[0]] for name, cells in scenarios.items()}
    out = tmp_path / "out.csv"
    assert cli("predict", model, samples.write(scenarios, tmp_path), "-o", out).status == 0
    rows, expected = rows_in(out.read_text()), api.load(model).predict(scenarios)
    assert list(rows[0]) == ["row", "imt", *COLUMNS]
    assert [(row["row"], row["imt"]) for row in rows] == [
        (str(row), imt) for row in range(13) for imt in ("PGA", "SA(0.2)", "SA(1.0)")
    ]
    for name in COLUMNS:
        found = [float(row[name]) for row in rows]
        np.testing.assert_allclose(found, getattr(expected, name).T.ravel(), rtol=1e-8)


def test_imts_and_a_draw_can_be_chosen(cli, model, scenarios, tmp_path):
    words = ["--imt", "sa(.5)", "--imt", "SA(0.50)", "--sample", 3]
    rows = rows_in(cli("predict", model, samples.write(scenarios, tmp_path), *words).out)
    expected = api.load(model).predict(scenarios, "SA(0.5)", sample=3).ln_median[0]
    assert {(row["imt"], row["epistemic"]) for row in rows} == {("SA(0.5)", "0.0")}
    np.testing.assert_allclose([float(row["ln_median"]) for row in rows], expected, rtol=1e-8)


@pytest.mark.parametrize("form", forms.FORMS)
def test_scenarios_give_the_same_rows_however_they_were_saved(
    cli, model, scenarios, tmp_path, form
):
    (tmp_path / "saved").write_bytes(forms.FORMS[form](samples.rows_of(scenarios)))
    clean = cli("predict", model, samples.write(scenarios, tmp_path))
    assert clean.status == 0
    assert cli("predict", model, tmp_path / "saved").out == clean.out


@pytest.mark.parametrize(
    ("column", "cell"),
    [("mag", ""), ("mag", 55), ("vs30", -999), ("rjb", -1), ("rjb", "far"), ("mechanism", "XX")],
)
def test_a_bad_scenario_is_refused_by_line_and_row(cli, model, scenarios, tmp_path, column, cell):
    scenarios[column][3] = cell
    outcome = cli("predict", model, samples.write(scenarios, tmp_path), "-o", tmp_path / "out.csv")
    assert outcome.status == 2
    assert "line 5 (row 3)" in outcome.err and column in outcome.err
    assert not (tmp_path / "out.csv").exists()


def test_slips_in_scenarios_are_refused(cli, model, scenarios, tmp_path):
    lon, lat = scenarios["station_lon"], scenarios["station_lat"]
    for cause, table in {
        "swapped": scenarios | {"station_lon": lat, "station_lat": lon},
        "metres": samples.scaled(scenarios, 1000, "rjb"),
        "no column vs30": {name: cells for name, cells in scenarios.items() if name != "vs30"},
    }.items():
        outcome = cli("predict", model, samples.write(table, tmp_path))
        assert outcome.status == 2 and cause in outcome.err


def test_a_sweep_of_distance_between_fixed_places_gets_a_notice(cli, model, scenarios, tmp_path):
    sweep = {name: cells[:1] * 12 for name, cells in scenarios.items()}
    sweep["rjb"] = np.geomspace(1, 300, 12).tolist()
    outcome = cli("predict", model, samples.write(sweep, tmp_path), "--imt", "PGA")
    assert len(rows_in(outcome.out)) == 12
    assert "both are used as given" in outcome.err


def test_what_predict_cannot_do_gets_one_sentence(cli, model, scenarios, tmp_path, monkeypatch):
    table = samples.write(scenarios, tmp_path)
    monkeypatch.setattr(limits, "PREDICTIONS", limits.Limit(30, "predictions", "split it"))
    fields.correlation_file(tmp_path / "correlation.hdf5")
    for cause, words in {
        "predicts no ground motion": [tmp_path / "correlation.hdf5", table, "--sample", 1],
        "outside the model": [model, table, "--imt", "SA(5)"],
        "names no draw": [model, table, "--imt", "PGA", "--sample", -1],
        "no model file": [tmp_path / "absent.hdf5", table],
        "not an oq-nonergodic model": [table, table],
        "an HDF5 file": [model, model],
        "also an input": [model, table, "-o", model],
        "36 predictions, over the limit": [model, table],
    }.items():
        outcome = cli("predict", *words)
        assert (outcome.status, outcome.out) == (2, "")
        assert cause in outcome.err.splitlines()[-1]


def test_info_gives_the_summary_as_json(cli, model):
    facts = json.loads(cli("info", model, "--json").out)
    assert (facts["kind"], facts["format_version"]) == ("mixed", 2)
    assert facts["imts"] == json.loads(json.dumps(api.load(model).summary()["imts"]))
    assert {"records", "coefficients", "tau", "phi"} <= facts["imts"]["PGA"].keys()


def test_info_tabulates_each_imt_under_the_names_of_its_values(cli, model):
    lines = [line.split() for line in cli("info", model, "--imt", "sa(1)").out.splitlines()]
    at = lines.index(["coefficients"])
    shown = dict(zip(lines[at + 1], map(float, lines[at + 2][1:]), strict=True))
    expected = api.load(model).summary()["imts"]["SA(1.0)"]["coefficients"]
    assert shown == pytest.approx(expected, rel=5e-4)
    assert ["kind", "mixed"] in lines
    assert not any(line[:1] == ["PGA"] for line in lines)


def test_what_info_cannot_do_gets_one_sentence(cli, model, tmp_path):
    (tmp_path / "cut.hdf5").write_bytes(model.read_bytes()[:5000])
    (tmp_path / "text.hdf5").write_text("lon,lat")
    for cause, words in {
        "truncated": [tmp_path / "cut.hdf5"],
        "not an oq-nonergodic model": [tmp_path / "text.hdf5"],
        "no model file": [tmp_path / "absent.hdf5"],
        "has no PGV": [model, "--imt", "pgv"],
    }.items():
        outcome = cli("info", *words)
        assert (outcome.status, outcome.err.count("\n")) == (2, 1) and cause in outcome.err


def test_info_imports_nothing_slow(model):
    command = [sys.executable, "-X", "importtime", "-m", "oq_nonergodic", "info", model]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "h5py" in imported
    assert not imported & {"scipy", "pyproj", "numba", "pandas", "openquake.hazardlib"}
