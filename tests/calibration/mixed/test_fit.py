from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic.api import fit_mixed
from oq_nonergodic.calibration.mixed import fit as fitting
from oq_nonergodic.calibration.mixed.crossed import split_crossed
from oq_nonergodic.calibration.mixed.options import MixedOptions
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.mixed import equations
from tests import lme4, synthetic, zoned

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
LN10 = np.log(10)
GRID = MixedOptions(zone_grid_km=60, paths=True, path_cell_km=50)


def summary(model, imt="PGA"):
    return model.summary()["imts"][imt]


def with_columns(records, **columns):
    return replace(records, columns=records.columns | columns)


def test_italy_matches_the_lme4_reference(caramenti):
    found = summary(fit_mixed(caramenti))
    expected = [3.409354, 0.203432, 0.002557, 0.115847, -0.001030, 0.287646, -1.398983]
    assert list(found["coefficients"].values()) == pytest.approx(
        [*expected, -0.003085, -0.420951], abs=1e-5
    )
    deviations = [found[name] / LN10 for name in ("tau", "phi_s2s", "phi")]
    assert deviations == pytest.approx([0.1432721, 0.2336433, 0.2041453], abs=1e-5)


def test_zones_paths_and_reference_stations_match_lme4(tmp_path):
    records = zoned.truth(events=60, stations=80, per_event=25).records
    rock = ["S1", "S2", "S3", "S4"]
    zones = zoned.write_boxes(tmp_path / "zones.geojson")
    options = MixedOptions(zones=zones, paths=True, path_cell_km=50, reference_stations=rock)
    model = fit_mixed(records, options=options)
    zone = zoned.box_of(records["event_lon"], records["event_lat"])
    zone = np.where(zone == "", records["event_id"], zone)
    cell = np.round(model.projection.to_km(records["station_lon"], records["station_lat"]) / 50)
    path = np.array([f"{z}/{x:.0f}/{y:.0f}" for z, (x, y) in zip(zone, cell + 100, strict=True)])
    groups = {"tau": records["event_id"], "phi_s2s": records["station_id"]}
    groups |= {"tau_l2l": zone, "phi_p2p": path}
    names = [*ita18.COEFFICIENTS[:-1], "fs"]
    ordinary = 1.0 * ~np.isin(records["station_id"], rock)
    peer = lme4.lmer(records, "PGA", groups, names, {"fs": ordinary})

    found = summary(model)
    assert found["held_at_zero"] == ["k"]
    for name in names:
        assert found["coefficients"][name] == pytest.approx(peer[name], abs=1e-4)
        assert found["standard_errors"][name] == pytest.approx(peer[f"se {name}"], abs=1e-4)
    for name in groups:
        assert found[name] / LN10 == pytest.approx(peer[name], abs=1e-4)
    assert found["phi"] / LN10 == pytest.approx(peer["Residual"], abs=1e-4)
    site = [peer[f"phi_s2s {s}"] + peer["fs"] * (s not in rock) for s in model.dataset.stations.id]
    assert model.residuals["PGA"].site_term / LN10 == pytest.approx(site, abs=1e-4)
    source = model.terms("PGA", np.array([12.0, 13.0]), np.array([42.0, 43.0]))["source"]
    expected = [peer["tau_l2l south-west"], peer["tau_l2l north"]]
    assert source.mean / LN10 == pytest.approx(expected, abs=1e-4)


def test_the_truth_is_recovered_and_intervals_cover_at_their_rate():
    scores, medians, sites = [], [], []
    for seed in range(30):
        truth = zoned.truth(seed=seed, events=80, stations=100, per_event=25, side_km=350)
        model = fit_mixed(truth.records, options=GRID)
        found = summary(model)
        errors = found["standard_errors"] | found["deviation_errors"]
        values, true = found | found["coefficients"], synthetic.COEFFICIENTS | zoned.DEVIATIONS
        scores.append([(values[name] - true[name]) / errors[name] for name in true])
        predicted = model.predict(truth.records)
        medians.append((predicted.ln_median[0] - truth.ln_median) / predicted.epistemic[0])
        first = [list(truth.records["station_id"]).index(s) for s in model.dataset.stations.id]
        left = model.residuals["PGA"]
        sites.append((left.site_term - truth.site_term[first]) / left.site_term_sd)
    # Three standard errors of a mean, and of a deviation, of 30 standard normal numbers.
    assert np.abs(np.mean(scores, axis=0)).max() < 0.55
    assert np.abs(np.std(scores, axis=0) - 1).max() < 0.4
    for z in (medians, sites):
        assert np.mean(np.abs(np.concatenate(z)) < 1.96) == pytest.approx(0.95, abs=0.012)


def test_a_balanced_table_gives_the_analysis_of_variance():
    rng = np.random.default_rng(0)
    table = 2 + rng.normal(0, 0.4, (12, 1)) + rng.normal(0, 0.6, 20) + rng.normal(0, 0.3, (12, 20))
    event, station = np.indices(table.shape).reshape(2, -1)
    rows, columns = table.mean(axis=1), table.mean(axis=0)
    within = np.sum((table - rows[:, None] - columns + table.mean()) ** 2) / (11 * 19)
    found = split_crossed(table.ravel(), event, station, 12, 21)
    expected = [rows.var(ddof=1) - within / 20, columns.var(ddof=1) - within / 12, within]
    assert [found.tau, found.phi_s2s, found.phi_0] == pytest.approx(np.sqrt(expected), rel=1e-4)
    assert found.mean == pytest.approx(table.mean())
    shrunk = (columns - table.mean()) * expected[1] / columns.var(ddof=1)
    assert found.site_term == pytest.approx([*shrunk, np.nan], abs=1e-5, nan_ok=True)


def test_residuals_are_those_of_the_models_own_median():
    records = synthetic.flatfile(["PGA"])
    model = fit_mixed(records, options=GRID)
    total = np.log(records.motions["PGA"]) - model.predict(records).ln_median[0]
    assert np.sort(model.residuals["PGA"].total) == pytest.approx(np.sort(total))


@pytest.mark.parametrize("seed", range(3))
def test_row_order_and_ids_change_nothing(seed):
    records = zoned.truth(seed=seed).records
    other = records.take(np.random.default_rng(seed).permutation(len(records)))
    renamed = {k: np.array([v[::-1] for v in other[k]]) for k in ("event_id", "station_id")}
    models = [fit_mixed(r, options=GRID) for r in (records, with_columns(other, **renamed))]
    for sample in (None, 3):
        first, second = (model.predict(records, sample=sample) for model in models)
        assert np.array_equal(first.ln_median, second.ln_median)
        assert np.array_equal(first.sigma, second.sigma)


def test_the_date_line_changes_nothing():
    records = zoned.truth().records
    lons = {k: (records[k] + 167 + 180) % 360 - 180 for k in ("event_lon", "station_lon")}
    moved = with_columns(records, **lons)
    first, second = (fit_mixed(r, options=GRID).predict(r) for r in (records, moved))
    assert second.ln_median == pytest.approx(first.ln_median, abs=1e-7)
    assert second.sigma == pytest.approx(first.sigma, abs=1e-7)


def test_workers_change_nothing():
    records = synthetic.flatfile()
    first, second = (fit_mixed(records, options=GRID, workers=n).predict(records) for n in (1, 2))
    assert np.array_equal(first.ln_median, second.ln_median)


def test_a_positive_c3_is_held_at_zero_and_the_rest_refitted():
    net = synthetic.network()
    records = synthetic.flatfile(["PGA"])
    growing = records.motions["PGA"] * np.exp(0.012 * net.columns["rjb"])
    records = replace(records, motions={"PGA": growing})
    with pytest.warns(Notice, match="c3 is held at zero"):
        found = summary(fit_mixed(records))
    groups = {"event": records["event_id"], "station": records["station_id"]}
    names = [name for name in ita18.COEFFICIENTS if name != "c3"]
    peer = {"c3": 0.0} | lme4.lmer(records, "PGA", groups, names)
    assert found["coefficients"] == pytest.approx(
        {name: peer[name] for name in ita18.COEFFICIENTS}, abs=1e-4
    )


def test_spreading_that_grows_within_the_data_is_given_up():
    net = synthetic.network()
    log_distance = np.log(np.hypot(net.columns["rjb"], 6.924))
    noise = np.random.default_rng(0).normal(0, 0.2, len(log_distance))
    records = net.records({"PGA": (net.columns["mag"] - 5) * log_distance + noise})
    with pytest.warns(Notice, match="c1 is held at zero"):
        found = summary(fit_mixed(records))["coefficients"]
    assert found["c1"] == 0 and found["c2"] < 0


def test_one_mechanism_gives_a_fit_that_names_the_terms_held():
    records = synthetic.flatfile(["PGA"])
    records = with_columns(records, mechanism=np.full(len(records), "SS"))
    with pytest.warns(Notice, match="do not determine f1, f2"):
        assert summary(fit_mixed(records))["held_at_zero"] == ["f1", "f2"]


def test_few_events_keep_something_to_estimate_tau_from():
    held = summary(fit_mixed(synthetic.flatfile(["PGA"], events=4, seed=2)))["held_at_zero"]
    assert {"f1", "f2", "b2"} <= set(held)


def test_stations_that_never_repeat_get_no_terms():
    records = synthetic.flatfile(["PGA"])
    records = with_columns(records, station_id=np.arange(len(records)).astype(str))
    with pytest.warns(Notice, match="cannot tell station terms from the remainder"):
        found = summary(fit_mixed(records))
    assert found["phi_s2s"] == 0
    assert found["phi"] == pytest.approx(np.sqrt(0.3**2 + 0.25**2 + 0.4**2), rel=0.15)


def test_one_zone_for_all_events_gets_no_term():
    records = synthetic.flatfile(["PGA"])
    with pytest.warns(Notice, match="cannot tell zone terms from the constant"):
        model = fit_mixed(records, options=MixedOptions(zone_grid_km=5000))
    assert model.predict(records).sigma == pytest.approx(fit_mixed(records).predict(records).sigma)


def test_a_variance_on_its_bound_is_exactly_zero_with_a_notice():
    net = synthetic.network()
    noise = np.random.default_rng(0).normal(0, 0.4, len(net.event))
    noise -= (np.bincount(net.event, noise) / np.bincount(net.event))[net.event]
    with pytest.warns(Notice, match="tau is estimated as zero"):
        model = fit_mixed(net.records({"PGA": noise}))
    assert summary(model)["tau"] == 0
    assert not model.residuals["PGA"].event_term.any()


@pytest.mark.parametrize("seed", range(40))
def test_tiny_awkward_data_give_finite_positive_variances(seed):
    rng = np.random.default_rng(seed)
    layout = {"events": rng.integers(4, 12), "stations": rng.integers(8, 60), "per_event": 6}
    net = synthetic.network(seed=seed, side_km=rng.choice([10, 300]), **layout)
    sizes = rng.choice([0, 0.01, 0.5], 3)
    terms = [
        rng.normal(size=99)[level] for level in (net.event, net.station, range(len(net.event)))
    ]
    records = net.records({"PGA": sizes @ np.array(terms)})
    predicted = fit_mixed(records, options=GRID if seed % 2 else MixedOptions()).predict(records)
    assert np.isfinite(predicted.ln_median).all()
    assert np.all((predicted.sigma > 0) & (predicted.sigma < 3))


def test_a_station_without_one_imt_keeps_the_prior_there():
    records = synthetic.flatfile(["PGA", "SA(1.0)"])
    absent = records["station_id"] == "S1"
    records.motions["SA(1.0)"][absent] = np.nan
    model = fit_mixed(records)
    station = list(model.dataset.stations.id).index("S1")
    assert np.isfinite(model.residuals["PGA"].site_term[station])
    assert np.isnan(model.residuals["SA(1.0)"].site_term[station])
    here = records.take(absent).columns
    there = here | {"station_lat": here["station_lat"] + 0.01}
    at_station, nearby = (model.predict(rows, "SA(1.0)") for rows in (here, there))
    assert at_station.ln_median == pytest.approx(nearby.ln_median)
    assert at_station.sigma == pytest.approx(nearby.sigma)


def test_missing_reference_stations_are_named():
    records = synthetic.flatfile(["PGA"])
    with pytest.warns(Notice, match="reference stations nowhere; the others"):
        fit_mixed(records, options=MixedOptions(reference_stations=["S1", "nowhere"]))
    with pytest.raises(InputError, match="reference stations nowhere: write"):
        fit_mixed(records, options=MixedOptions(reference_stations="nowhere"))
    with pytest.raises(InputError, match="Every station"):
        fit_mixed(records, options=MixedOptions(reference_stations=records["station_id"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": True}, "add --zones"),
        ({"zones": "a", "zone_grid_km": 5}, "give one"),
        ({"zone_grid_km": 0.2}, "size in km"),
        ({"zone_grid_km": 50_000}, "size in km"),
        ({"zone_grid_km": 50, "path_cell_km": np.nan}, "--path-cell"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        MixedOptions(**options)


@pytest.mark.parametrize(
    ("module", "limit"), [(equations, "DENSE_UNKNOWNS"), (fitting, "ZONE_STATION_PAIRS")]
)
def test_sizes_over_a_limit_are_refused(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, replace(getattr(module, limit), most=20))
    with pytest.raises(InputError, match="over the limit of 20"):
        fit_mixed(synthetic.flatfile(["PGA"]), options=GRID)
