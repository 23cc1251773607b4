import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic import GPOptions, MixedOptions, Notice, fit_gp, fit_mixed
from oq_nonergodic.calibration.faults.causes import cause
from oq_nonergodic.calibration.faults.departures import ScreeningRegression, departures, severity
from oq_nonergodic.models.gp import solvers
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.terms import Predictors, Prior
from oq_nonergodic.spatial.projection import Projection
from tests import synthetic, textbook_gp

pytestmark = pytest.mark.filterwarnings("ignore:Found faulty")

ROBUST, PLAIN = GPOptions(robust=True), GPOptions(robust=False)
BAD = np.array([7, 60, 133, 205, 290, 341, 388, 399])
GAINS = np.array([0.02, 0.05, 25, 25, 0.05, 0.02, 25, 0.05])


def scaled(records, rows, gains, imts=None):
    motions = {imt: values.copy() for imt, values in records.motions.items()}
    for imt in imts or motions:
        motions[imt][rows] *= gains
    return replace(records, motions=motions)


def pairs(table, rows=slice(None)):
    return set(zip(table["event_id"][rows], table["station_id"][rows], strict=True))


@pytest.fixture(scope="module")
def clean():
    net = synthetic.network(events=25, stations=40, per_event=16)
    common = textbook_gp.Truth(net.columns, seed=3).motions()
    own = np.random.default_rng(4).normal(0, 0.1, (2, len(common)))
    return net.records(dict(zip(("PGA", "SA(1.0)"), common + own, strict=True)))


@pytest.fixture(scope="module")
def clean_fit(clean):
    return fit_gp(clean, options=PLAIN, workers=1)


@pytest.fixture(scope="module")
def mended(clean):
    with pytest.warns(Notice, match="Found faulty: 8 records"):
        return fit_gp(scaled(clean, BAD, GAINS), options=ROBUST, workers=1)


def test_a_departure_is_the_miss_of_a_fit_without_the_record():
    net = synthetic.network(events=8, stations=15, per_event=9)
    truth, plane = textbook_gp.Truth(net.columns, 1), Projection.choose([13.0], [42.5])
    rows, h, y = textbook_gp.Rows(net.columns, plane, "PGA"), truth.HYPERPARAMETERS, truth.motions()
    terms = textbook_gp.epistemic_terms(h, rows, rows) | textbook_gp.aleatory_terms(h, rows)
    whole = sum(terms.values()) + 1.0
    predictors = Predictors(rows.scenarios.mag, rows.r, rows.scenarios.vs30)
    layout = RecordLayout.of(
        net.events_km, net.stations_km, (net.event, net.station), predictors, 25.0
    )
    y[5] += 4.0
    found = departures(ScreeningRegression(layout, np.ones((72, 1)), y), Prior(dict(h), 25.0))
    for record in (5, 6, 40):
        others = np.setdiff1d(np.arange(72), [5, record])
        gain = np.linalg.solve(whole[np.ix_(others, others)], whole[others, record])
        assert found.miss[0, record] == pytest.approx(y[record] - gain @ y[others], abs=1e-6)


def test_clean_records_give_the_plain_fit(clean, clean_fit):
    robust = fit_gp(clean, options=ROBUST, workers=1)
    assert len(robust.faults) == 0
    assert clean_fit.faults is None
    found, expected = (model.predict(clean.columns) for model in (robust, clean_fit))
    np.testing.assert_array_equal(found.ln_median, expected.ln_median)
    np.testing.assert_array_equal(found.sigma, expected.sigma)


def test_wrong_gains_are_listed_and_spoil_neither_median_nor_sigma(clean, clean_fit, mended):
    assert pairs(mended.faults.columns) == pairs(clean, BAD)
    np.testing.assert_allclose(np.log(np.sort(mended.faults.factor) / np.sort(GAINS)), 0, atol=0.9)
    assert all(text.startswith("gain") for text in mended.faults.cause)
    without = fit_gp(clean.take(np.setdiff1d(np.arange(len(clean)), BAD)), options=PLAIN, workers=1)
    found, expected = (model.predict(clean.columns) for model in (mended, without))
    assert np.std(found.ln_median - expected.ln_median) < 0.01
    assert found.phi.mean() == pytest.approx(expected.phi.mean(), rel=0.05)
    assert mended.stationary["PGA"].phi == pytest.approx(clean_fit.stationary["PGA"].phi, rel=0.05)


def test_draws_of_a_robust_fit_scatter_as_its_variance_says(clean, mended):
    at_faults = {name: values[BAD] for name, values in clean.columns.items()}
    draws = [mended.predict(at_faults, "PGA", sample=k).ln_median[0] for k in range(100)]
    stated = mended.predict(at_faults, "PGA").epistemic[0]
    assert np.mean(np.std(draws, axis=0) / stated) == pytest.approx(1, abs=0.12)


def test_iterative_solves_give_the_same_robust_fit(clean, mended, monkeypatch):
    monkeypatch.setattr(solvers, "DENSE_RECORDS", 0)
    iterative = fit_gp(scaled(clean, BAD, GAINS), options=ROBUST, workers=1)
    found, expected = (model.predict(clean.columns).ln_median for model in (iterative, mended))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_faulty_station_and_a_faulty_event_are_found_as_wholes(clean):
    station = max(set(clean["station_id"]), key=list(clean["station_id"]).count)
    event = clean["event_id"][np.argmin(np.abs(clean["mag"] - 5))]
    spoilt = scaled(clean, clean["station_id"] == station, 0.01)
    model = fit_gp(scaled(spoilt, clean["event_id"] == event, 50), options=ROBUST, workers=1)
    found = {(e["kind"], e["event_id"] + e["station_id"]) for e in model.faults.entries()}
    assert found == {("station", station), ("event", event)}
    assert np.nanmin(model.residuals["PGA"].site_term) > -1.5


def test_a_gross_fault_at_one_period_leaves_the_others_alone(clean):
    model = fit_gp(scaled(clean, [60], 200, ["SA(1.0)"]), options=ROBUST, workers=1)
    assert list(model.faults.cause) == ["noise at long periods"]
    assert model.weighted_down("SA(1.0)").sum() == 1


@pytest.mark.parametrize(
    ("mag", "factor", "faulty"), [(7, 8, False), (7, 25, True), (7, 1 / 8, True), (5, 8, True)]
)
def test_strong_motions_of_large_earthquakes_get_more_room(mag, factor, faulty):
    miss = np.log([factor])
    assert (severity(0, miss, miss / 0.25, np.array([mag])) > 1) == faulty


def test_causes_follow_the_shape_of_the_miss():
    imts = ["PGA", "SA(0.1)", "SA(0.5)", "SA(1.0)", "SA(3.0)"]
    for misses, word in [([3, 3, 1, 0, 0], "spike"), ([0, 0, 7, 0, 0], "value"), ([3] * 5, "gain")]:
        assert word in cause("record", dict(zip(imts, misses, strict=True)), False, False)


def test_a_mixed_fit_lists_faults_unchanged_or_leaves_them_out(clean):
    spoilt = scaled(clean, BAD, GAINS)
    plain, listing, robust, expected = (
        fit_mixed(records, options=MixedOptions(**options))
        for records, options in [
            (spoilt, {}),
            (spoilt, {"find_faults": True}),
            (spoilt, {"robust": True}),
            (clean.take(np.setdiff1d(np.arange(len(clean)), BAD)), {}),
        ]
    )
    assert plain.faults is None
    assert pairs(listing.faults.columns) == pairs(clean, BAD)
    assert listing.estimates["PGA"].deviations == plain.estimates["PGA"].deviations
    assert robust.estimates["PGA"].deviations == pytest.approx(expected.estimates["PGA"].deviations)


@pytest.mark.parametrize("kind", ["gp", "mixed"])
def test_the_list_is_in_a_notice_a_table_and_info(kind, clean, cli, tmp_path):
    flatfile = synthetic.write_flatfile(scaled(clean.only("PGA"), BAD, GAINS), tmp_path / "f.csv")
    model, table = tmp_path / "m.hdf5", tmp_path / "faults.csv"
    assert "Found faulty: 8" in cli("fit", kind, flatfile, "-o", model, "--faults", table).err
    with table.open() as file:
        listed = {(row["event_id"], row["station_id"]) for row in csv.DictReader(file)}
    assert listed == pairs(clean, BAD)
    assert json.loads(cli("info", model, "--json").out)["faults"]["records"] == 8
    assert "gain or units" in cli("info", model).out


def test_a_list_cannot_be_had_without_the_search(cli, tmp_path):
    words = "-o", tmp_path / "m.hdf5", "--faults", tmp_path / "f.csv", "--no-robust"
    assert "--no-robust" in cli("fit", "gp", tmp_path / "absent.csv", *words).err
