import pickle
from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic.api import fit_mixed
from oq_nonergodic.calibration.mixed.options import MixedOptions
from oq_nonergodic.models.forms.protocol import BackboneSpec
from oq_nonergodic.models.mixed import lookup, predictor
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.store import model_file
from tests import synthetic, textbook_ita18, zoned

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
IMTS = ("PGA", "SA(0.2)", "SA(1.0)")
ROCK = ("S1", "S2", "S3")
GRID = MixedOptions(zone_grid_km=60, paths=True, path_cell_km=50)
QUANTITIES = ("ln_median", "tau", "phi", "epistemic", "epistemic_shared")


@pytest.fixture(scope="module")
def records():
    return zoned.truth(imts=IMTS, events=50).records


@pytest.fixture(scope="module")
def model(records):
    return fit_mixed(records, options=GRID)


def mixture(records, count=200):
    """Sources and sites paired anew, with some of each moved to where there are no data."""
    rng = np.random.default_rng(5)
    rows = records.take(rng.integers(len(records), size=count)).columns
    sites = records.take(rng.integers(len(records), size=count))
    moved = rng.random(count) < 0.4
    rows["station_id"] = np.where(moved, "new", sites["station_id"])
    rows["station_lon"] = sites["station_lon"] + moved * rng.uniform(0.02, 0.8, count)
    rows["station_lat"] = sites["station_lat"]
    rows["event_lon"] = rows["event_lon"] + (rng.random(count) < 0.3) * rng.uniform(0, 4, count)
    return rows


def assert_same(first, second):
    for name in QUANTITIES:
        assert np.array_equal(getattr(first, name), getattr(second, name))


def textbook(model, records, rows, site_term):
    """Universal kriging with the records × records covariance, written out."""
    found = model.summary()["imts"]["PGA"]
    rock = model.dataset.stations.id[model.is_reference]
    free = [name not in found["held_at_zero"] for name in found["coefficients"]]

    def describe(table, outside):
        zone = zoned.box_of(table["event_lon"], table["event_lat"])
        zone = np.where(zone == "", outside, zone)
        cell = np.round(model.projection.to_km(table["station_lon"], table["station_lat"]) / 50)
        design = textbook_ita18.design(Scenarios.of(table), "PGA")
        ordinary = ~np.isin(table["station_id"], rock) | (table is rows and not site_term)
        design = np.column_stack([design, ordinary]) if len(rock) else design
        return table["station_id"], zone, cell @ [1, 1000], design[:, free]

    def kernel(a, b, with_sites):
        station, zone, cell = (x[:, None] == y for x, y in zip(a[:3], b[:3], strict=True))
        source = zone * (found["tau_l2l"] ** 2 + found["phi_p2p"] ** 2 * cell)
        return source + with_sites * found["phi_s2s"] ** 2 * station

    old, new = describe(records.columns, records["event_id"]), describe(rows, "background")
    event = records["event_id"][:, None] == records["event_id"]
    aleatory = found["tau"] ** 2 * event + found["phi"] ** 2 * np.eye(len(records))
    precision = np.linalg.inv(kernel(old, old, True) + aleatory)
    x, y = old[3], np.log(records.motions["PGA"]) + textbook_ita18.LN_G
    of_beta = np.linalg.inv(x.T @ precision @ x)
    beta, cross = of_beta @ x.T @ precision @ y, kernel(new, old, site_term)
    mean = new[3] @ beta + cross @ precision @ (y - x @ beta) - textbook_ita18.LN_G
    rest = new[3] - cross @ precision @ x
    covariance = kernel(new, new, site_term) - cross @ precision @ cross.T + rest @ of_beta @ rest.T
    return mean - (beta[-1] if len(rock) and not site_term else 0), covariance


@pytest.mark.parametrize("site_term", [True, False])
@pytest.mark.parametrize("rock", [(), ROCK])
@pytest.mark.parametrize(
    "layout", [{"events": 40}, {"events": 150, "stations": 12, "per_event": 5, "side_km": 170}]
)
def test_the_posterior_equals_the_dense_textbook_one(tmp_path, layout, rock, site_term):
    records = zoned.truth(**layout).records
    zones = zoned.write_boxes(tmp_path / "zones.geojson")
    options = MixedOptions(zones=zones, paths=True, path_cell_km=50, reference_stations=rock)
    model, rows = fit_mixed(records, options=options), mixture(records)
    mean, covariance = textbook(model, records, rows, site_term)
    predicted = model.predict(rows, site_term=site_term)
    assert predicted.ln_median[0] == pytest.approx(mean, abs=1e-7)
    assert predicted.epistemic[0] ** 2 == pytest.approx(covariance.diagonal(), abs=1e-7)


def test_draws_have_the_textbook_mean_and_covariance(tmp_path):
    records = zoned.truth(events=40).records
    zones = zoned.write_boxes(tmp_path / "zones.geojson")
    model = fit_mixed(records, options=MixedOptions(zones=zones, paths=True, path_cell_km=50))
    rows = mixture(records, 60)
    unique = np.char.add("new", np.arange(60).astype(str))
    rows["station_id"] = np.where(rows["station_id"] == "new", unique, rows["station_id"])
    mean, covariance = textbook(model, records, rows, True)
    count = 3000
    draws = np.array([model.predict(rows, sample=k).ln_median[0] for k in range(count)])
    sd = np.sqrt(covariance.diagonal())
    # Five standard errors, for the largest of 60 means and 1,830 covariances.
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 5 / np.sqrt(count)
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(sd, sd)).max() < 5 * np.sqrt(2 / count)


def test_a_draw_leaves_only_aleatory_variance(model, records):
    mean, drawn = model.predict(records), model.predict(records, sample=0)
    assert np.array_equal(drawn.tau, mean.tau) and np.array_equal(drawn.phi, mean.phi)
    assert not drawn.epistemic.any() and not drawn.epistemic_shared.any()


def test_a_draw_is_coherent_across_periods(model, records):
    rows = mixture(records)
    mean = model.predict(rows)
    z = (model.predict(rows, sample=7).ln_median - mean.ln_median) / mean.epistemic
    assert np.corrcoef(z).min() > 0.95


@pytest.mark.parametrize("sample", [None, 4])
def test_a_row_depends_on_no_other_row_and_no_earlier_call(model, records, monkeypatch, sample):
    rows = Scenarios.of(mixture(records))
    whole = model.predict(rows, sample=sample)
    monkeypatch.setattr(predictor, "_ROWS_AT_ONCE", 7)
    monkeypatch.setattr(lookup, "_MAX_REMEMBERED", 300)
    other = pickle.loads(pickle.dumps(model))
    for part in (np.arange(199, 20, -1), np.array([3]), np.array([], int)):
        found = other.predict(rows.take(part), IMTS[::-1], sample=sample)
        for name in QUANTITIES:
            assert np.array_equal(getattr(found, name)[::-1], getattr(whole, name)[:, part])


@pytest.mark.parametrize("centre", [(13.0, 42.5), (179.9, -38.0)])
def test_the_engines_rounding_does_not_change_a_draw(centre):
    records = zoned.truth(centre=centre).records
    model, rows = fit_mixed(records, options=GRID), mixture(records, 3000)
    places = ("event_lon", "event_lat", "station_lon", "station_lat")
    rows |= {name: (rows[name] + 180) % 360 - 180 for name in places}

    def draw(change):
        return model.predict(rows | {k: change(rows[k]) for k in places}, sample=2).ln_median

    exact = draw(lambda x: x)
    assert np.array_equal(draw(lambda x: x.round(5)), exact)
    assert np.array_equal(draw(lambda x: np.float32(x.round(5))), exact)
    # Single precision alone can move the fifth decimal by one: a metre, in a field of 500 m.
    assert np.abs(draw(np.float32) - exact).max() < 0.01


def test_new_sites_share_a_draw_at_one_place_and_are_independent_apart(model, records):
    lon = np.repeat(13 + 0.02 * np.arange(4000), 2)
    rows = records.take([0]).columns | {"station_lon": lon, "station_lat": 30.0}
    with_site, without = (model.predict(rows, "PGA", sample=1, site_term=s) for s in (True, False))
    term = (with_site.ln_median - without.ln_median)[0]
    assert np.array_equal(term[::2], term[1::2])
    assert term.std() == pytest.approx(model.estimates["PGA"].deviations["phi_s2s"], rel=0.04)
    assert abs(np.corrcoef(term[2::2], term[:-2:2])[0, 1]) < 0.05


@pytest.mark.parametrize("rock", [(), ROCK])
def test_a_site_within_fifty_metres_takes_the_stations_term(records, rock):
    model = fit_mixed(records, imts=["PGA"], options=MixedOptions(reference_stations=rock))
    stations, found = model.dataset.stations, model.summary()["imts"]["PGA"]

    def term(metres):
        rows = records.take([0]).columns
        rows |= {"station_lon": stations.lon, "station_lat": stations.lat + metres / 111_100}
        return (model.predict(rows).ln_median - model.predict(rows, site_term=False).ln_median)[0]

    assert term(45) == pytest.approx(model.residuals["PGA"].site_term)
    assert term(55) == pytest.approx(found["coefficients"].get("fs", 0.0) * np.log(10))


def test_two_stations_at_one_place_are_both_fitted_and_the_busier_predicts():
    records = synthetic.flatfile(["PGA"])
    busiest = max(set(records["station_id"]), key=lambda s: (sum(records["station_id"] == s), s))
    rows = np.flatnonzero(records["station_id"] == busiest)
    ids = records["station_id"].astype("U9")
    ids[rows[:3]] = "twin"
    records.motions["PGA"][rows[:3]] *= 5
    model = fit_mixed(replace(records, columns=records.columns | {"station_id": ids}))
    terms = dict(zip(model.dataset.stations.id, model.residuals["PGA"].site_term, strict=True))
    assert terms["twin"] > terms[busiest] + 0.5
    here = records.take(rows[:1])
    term = model.predict(here).ln_median - model.predict(here, site_term=False).ln_median
    assert term.item() == pytest.approx(terms[busiest])


def test_motion_never_grows_with_distance_in_the_mean_or_a_draw():
    net = synthetic.network(events=12, per_event=10)
    distance = np.hypot(net.columns["rjb"], 6.924)
    steeper_with_mag = 0.2 * (net.columns["mag"] - 5.3) * np.log(distance)
    noise = np.random.default_rng(3).normal(0, 0.4, len(distance))
    model = fit_mixed(net.records({"PGA": noise + steeper_with_mag + 0.005 * distance}))
    found = model.summary()["imts"]["PGA"]
    c1, c2, c3 = (found["coefficients"][name] for name in ("c1", "c2", "c3"))
    assert c1 * (9 - 5.324) + c2 > 0 and -2 * found["standard_errors"]["c3"] < c3 < 0
    mag, rjb = np.meshgrid([4.0, 6.0, 9.0], np.geomspace(0.1, 2000, 40), indexing="ij")
    rows = {name: values[0] for name, values in net.columns.items()}
    rows |= {"mag": mag.ravel(), "rjb": rjb.ravel()}
    for sample in [None, *range(200)]:
        median = model.predict(rows, sample=sample).ln_median.reshape(mag.shape)
        assert np.diff(median).max() < 1e-12


def test_the_shared_variance_holds_an_unseen_zones_and_no_more_than_the_whole(model, records):
    predicted = model.predict(mixture(records))
    assert np.all(predicted.epistemic_shared > 0)
    assert np.all(predicted.epistemic_shared <= predicted.epistemic)
    far = model.predict(records.take(np.arange(20)).columns | {"event_lon": 40.0}, "PGA")
    assert np.ptp(far.epistemic_shared) == 0
    assert far.epistemic_shared[0, 0] > model.estimates["PGA"].deviations["tau_l2l"]


def test_the_zone_term_returns_to_its_prior_away_from_data(model, records):
    lon, lat = np.array([[records["event_lon"][0], 40.0]]), np.full((1, 2), records["event_lat"][0])
    term, prior = model.terms("PGA", lon, lat)["source"], model.estimates["PGA"].deviation("zone")
    assert term.mean[0, 0] != 0 and term.sd[0, 0] < prior
    assert (term.mean[0, 1], term.sd[0, 1]) == (0, prior)


class Flat:
    """A backbone with the synthetic truth's scaling."""

    spec = BackboneSpec("Flat")

    def evaluate(self, scenarios, imts):
        coefficients = list(synthetic.COEFFICIENTS.values())
        median = np.array(
            [textbook_ita18.ln_g(textbook_ita18.design(scenarios, i) @ coefficients) for i in imts]
        )
        return median, np.full_like(median, 0.3), np.full_like(median, 0.6)


def test_far_from_data_a_backbone_returns_with_its_constant_and_no_less_variance(records):
    model = fit_mixed(records, backbone=Flat(), options=GRID)
    far = records.columns | {name: records[name] + 30 for name in ("event_lon", "station_lon")}
    predicted, found = model.predict(far, "PGA"), model.summary()["imts"]["PGA"]
    backbone = Flat().evaluate(Scenarios.of(far), ["PGA"])[0]
    assert predicted.ln_median == pytest.approx(backbone + found["coefficients"]["constant"])
    assert predicted.sigma.min() >= model.predict(mixture(records), "PGA").sigma.max() - 1e-12
    whole = sum(found["variance_budget"].values()) + found["standard_errors"]["constant"] ** 2
    assert predicted.sigma**2 == pytest.approx(whole)


@pytest.mark.parametrize("zones", [False, True])
def test_a_saved_model_predicts_the_same_without_its_zone_file(tmp_path, records, zones):
    path = zoned.write_boxes(tmp_path / "zones.geojson")
    options = MixedOptions(zones=path if zones else None, paths=zones, reference_stations=ROCK)
    model, rows = fit_mixed(records, options=options), mixture(records)
    model_file.save(model, tmp_path / "model.hdf5")
    path.unlink()
    loaded = model_file.load(tmp_path / "model.hdf5")
    for sample in (None, 1):
        assert_same(loaded.predict(rows, sample=sample), model.predict(rows, sample=sample))
