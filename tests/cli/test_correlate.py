import json

import numpy as np
import pytest

from oq_nonergodic import api
from tests import fields, synthetic


@pytest.fixture(scope="module")
def residuals(tmp_path_factory):
    path = tmp_path_factory.mktemp("residuals") / "residuals.csv"
    return fields.write_residuals(fields.residuals(events=20, stations=60), path)


def test_maximum_likelihood_reproduces_bodenmann_et_al(cli, data, tmp_path):
    table, model = data / "correlation" / "ngawest2_sa1_residuals.csv", tmp_path / "m.hdf5"
    options = ["--imt", "sa(1)", "--estimator", "ml", "--shape", "powered"]
    assert cli("correlate", "--residuals", table, *options, "-o", model).status == 0
    found = json.loads(cli("info", model, "--json").out)["imts"]["SA(1.0)"]["correlation"]["user"]
    assert found["length_km"] == pytest.approx(16.0, rel=0.03)
    assert found["exponent"] == pytest.approx(0.40, rel=0.03)


def test_the_file_holds_what_was_fitted_and_says_which_residual(cli, residuals, tmp_path):
    outcome = cli(
        "correlate", "--residuals", residuals, "--ranges", 15, 90, "-o", tmp_path / "m.h5"
    )
    assert "15 and 90 km" in outcome.out
    model = api.load(tmp_path / "m.h5").correlations["user"]
    assert model.imts == fields.IMTS and "user's" in model.residual
    expected = sum(matrix * np.exp(-30 / km) for km, matrix in fields.TRUTH.items() if km)
    assert model.within_event(fields.IMTS, 10.0) == pytest.approx(expected, abs=0.08)


def test_a_table_saved_by_a_european_spreadsheet_gives_the_same_fit(cli, residuals, tmp_path):
    header, body = residuals.read_text().split("\n", 1)
    saved = header.upper().replace(",", ";") + "\n" + body.replace(",", ";").replace(".", ",")
    (tmp_path / "saved.csv").write_text("Residuals\n" + saved, encoding="utf-16")
    first, second = (
        cli("correlate", "--residuals", path, "-o", tmp_path / "m.hdf5")
        for path in (residuals, tmp_path / "saved.csv")
    )
    assert first.status == 0 and first.out == second.out


@pytest.mark.parametrize("kind", ["mixed", "gp"])
def test_a_model_gets_a_correlation_for_each_use_of_its_gsim(cli, tmp_path, kind):
    """The truth is a station term, and a field with a range of 60 km and 80% of φ²."""
    net = synthetic.network(events=30, stations=70, per_event=30, side_km=150)
    rng = np.random.default_rng(0)
    field = [
        synthetic.field(net.stations_km[net.station[net.event == e]], 20, rng) for e in range(30)
    ]
    within = 0.5 * (0.8**0.5 * np.concatenate(field) + 0.2**0.5 * rng.normal(size=900))
    residual = within + rng.normal(0, 0.3, 30)[net.event] + rng.normal(0, 0.4, 70)[net.station]
    flatfile = synthetic.write_flatfile(net.records({"PGA": residual}), tmp_path / "f.csv")
    model = tmp_path / "m.hdf5"
    assert cli("fit", kind, flatfile, "-o", model).status == 0
    assert cli("correlate", model, flatfile).status == 0
    fitted = api.load(model).correlations
    assert list(fitted) == ["total", "aleatory"]
    lag = np.array([5.0, 15.0, 40.0])
    for correlation in fitted.values():
        # In units of the true φ². The errors of the fitted terms add to the total's.
        variance, aleatory = (each.phi[0] ** 2 / 0.25 for each in (correlation, fitted["aleatory"]))
        expected = 1 - 0.8 * np.exp(-lag / 20) + variance - aleatory
        assert variance * correlation.semivariance("PGA", lag) == pytest.approx(expected, abs=0.12)
    assert fitted["total"].sd == pytest.approx(1.0, abs=0.07)
    assert fitted["total"].station_sd == pytest.approx(0.4, abs=0.08)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Give either"),
        (["BooreEtAl2014", "-o", "m.hdf5"], "Give either"),
        (["BooreEtAl2014", "f.csv"], "Give -o MODEL"),
        (["absent.hdf5", "f.csv"], "no model file absent.hdf5"),
        (["--residuals", "R"], "Give -o MODEL"),
        (["--residuals", "R", "-o", "R"], "also an input"),
        (["--residuals", "R", "-o", "m.hdf5", "--imt", "PGV"], "has no PGV"),
        (["--residuals", "R", "-o", "m.hdf5", "--min-mag", "5"], "--min-mag is for a flatfile"),
        (["--residuals", "R", "-o", "m.hdf5", "--bin-width", "nan"], "--bin-width"),
        (["--residuals", "R", "-o", "m.hdf5", "--ranges", "30", "10"], "--ranges"),
        (["--residuals", "R", "-o", "m.hdf5", "--kind", "functional", "--detrend"], "coregional"),
    ],
)
def test_a_wrong_command_is_refused(cli, residuals, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli("correlate", *(residuals if word == "R" else word for word in words))
    assert outcome.status == 2 and message in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["E,13,42,-0.1"], "too little data"),
        ([f"E{k},13,42,{k / 50 - 0.5}" for k in range(50)], "Too few pairs"),
        ([f"E,13,42,{k / 50}" for k in range(50)], "no negative residual"),
        (["E,13,142,-0.1"], "line 2"),
        ([",13,42,-0.1"], "names no event"),
    ],
)
def test_unusable_residuals_are_refused(cli, tmp_path, rows, message):
    (tmp_path / "r.csv").write_text("\n".join(["event_id,lon,lat,PGA", *rows]))
    outcome = cli("correlate", "--residuals", tmp_path / "r.csv", "-o", tmp_path / "m.hdf5")
    assert outcome.status == 2 and message in outcome.err
