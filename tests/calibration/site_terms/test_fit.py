import json
from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.calibration.mixed.options import MixedOptions
from oq_nonergodic.calibration.site_terms.selection import simplest_near_best
from oq_nonergodic.calibration.site_terms.terms import from_model
from oq_nonergodic.common.errors import InputError, Notice
from tests import site_term_data, synthetic, textbook_ita18
from tests.site_term_data import stations

PGA = ("--imt", "PGA")
VARIOGRAM = ("--variogram", 0.04, 0.09, 30)
SITES_KM = np.random.default_rng(9).uniform(-90, 90, (20, 2))


def test_italian_terms_are_predicted_well_and_with_honest_errors(cli, italy, tmp_path):
    model = api.fit_mixed(italy, imts=["PGA"], workers=1)
    api.save(model, tmp_path / "m.hdf5")
    printed = cli("site-terms", tmp_path / "m.hdf5", "--workers", 1).out
    assert "PGA       * constant" in printed and "coordinates + vs30" in printed
    found = json.loads(cli("info", tmp_path / "m.hdf5", "--json").out)["imts"]["PGA"]["site_terms"]
    scored = model.residuals["PGA"].site_term[model.dataset.station_counts() >= 3]
    assert found["stations"] == len(scored) == 552
    assert found["variance"] == pytest.approx(scored.var(ddof=1))
    assert found["loo_mse"] <= 0.70 * found["variance"]
    assert 0.85 <= found["standardised_variance"] <= 1.15
    assert found["phi_s2s"] == pytest.approx(model.summary()["imts"]["PGA"]["phi_s2s"], rel=0.02)


def test_a_fitted_term_is_unshrunk_to_what_it_would_be_as_a_fixed_effect():
    model = api.fit_mixed(synthetic.flatfile(["PGA"]), workers=1)
    terms, dataset = from_model(model, "model").terms["PGA"], model.dataset
    fitted, design = (
        model.summary()["imts"]["PGA"],
        textbook_ita18.design(dataset.scenarios(), "PGA"),
    )
    for station in np.argsort(dataset.station_counts())[[0, 20, -1]]:
        own = dataset.station == station
        covariance = (
            fitted["tau"] ** 2 * (dataset.event[:, None] == dataset.event)
            + fitted["phi_s2s"] ** 2 * (dataset.station[:, None] == dataset.station) * ~own
            + fitted["phi"] ** 2 * np.eye(len(own))
        )
        fixed = np.c_[design, own]
        weighted = np.linalg.solve(covariance, fixed).T
        inverse = np.linalg.inv(weighted @ fixed)
        estimate = inverse[-1] @ weighted @ model.residuals["PGA"].stationary
        assert terms.values[station] == pytest.approx(estimate, abs=1e-3)
        assert terms.errors[station] == pytest.approx(inverse[-1, -1] ** 0.5, abs=1e-3)


def test_the_terms_table_of_a_model_gives_what_the_model_does(cli, krige, tmp_path):
    api.save(api.fit_mixed(synthetic.flatfile(["PGA", "SA(1.0)"]), workers=1), tmp_path / "m.hdf5")
    assert cli("terms", tmp_path / "m.hdf5", "-o", tmp_path).status == 0
    direct, by_table = krige(tmp_path / "m.hdf5"), krige(tmp_path / "stations.csv", "--shrunk")
    places = [13.0, 13.5], [42.4, 42.9]
    np.testing.assert_allclose(
        by_table.terms.predict(*places), direct.terms.predict(*places), atol=1e-3
    )


def test_terms_of_a_model_with_reference_stations_are_relative_to_rock(krige, tmp_path):
    records = synthetic.flatfile(["PGA"])
    hard = tuple(np.unique(records["station_id"][records["vs30"] > 750]))
    with pytest.warns(Notice, match="reference stations"):
        model = api.fit_mixed(records, options=MixedOptions(reference_stations=hard), workers=1)
    api.save(model, tmp_path / "m.hdf5")
    terms = krige(tmp_path / "m.hdf5").terms
    assert terms.reference.describe() == "reference rock of 800 m/s"
    mean = model.residuals["PGA"].site_term.mean()
    assert terms.surfaces["PGA"].regional_mean == pytest.approx(mean, abs=0.02)


@pytest.mark.parametrize("method", ["likelihood", "matheron", "cressie"])
def test_unseen_sites_are_predicted_with_honest_errors(krige, tmp_path, method):
    squares, shares = [], []
    for seed in range(4):
        data = stations(500, seed=seed)
        known = {name: values[:250] for name, values in data.columns.items()}
        table = site_term_data.write_table(tmp_path / "t.csv", known)
        terms = krige(table, *PGA, "--variogram-fit", method).terms
        mean, variance = terms.predict(data.columns["lon"][250:], data.columns["lat"][250:])
        errors = data.truth[250:] - mean[0]
        squares.append(errors**2 / variance[0])
        shares.append(errors.var() / data.truth.var())
    assert np.mean(squares) == pytest.approx(1, abs=0.15)
    assert np.mean(shares) < 0.7


def test_the_simplest_candidate_within_a_standard_error_of_the_best_is_chosen():
    # PGA in table 2 of Sgobba et al. (2024), on 410 stations; the authors choose the third.
    table = [(1, 49.22, 68.00), (4, 48.88, 67.63), (5, 46.47, 66.14), (18, 45.13, 64.32)]
    rows = [{"parameters": p, "loo_mse": m, "standard_error": sd / 410**0.5} for p, m, sd in table]
    assert simplest_near_best(rows) == 2


def test_stations_are_out_of_range_by_the_papers_two_rules(krige, tmp_path):
    data = stations(40)
    columns = {name: data.columns[name] for name in ("station_id", "lon", "lat")}
    # With a pure nugget of 0.01 and the others at 0, an error is the value and σ is 0.1.
    spectra = np.zeros((10, 40))
    spectra[:3, 0], spectra[:2, 1], spectra[9, 2], spectra[3:8, 3] = 0.25, 0.25, -0.35, 0.4
    columns |= {f"SA({period + 1})": row for period, row in enumerate(spectra)}
    table = site_term_data.write_table(tmp_path / "t.csv", columns)
    kriged = krige(table, "--variogram", 0.01, 0, 1, "--drift", "constant")
    assert kriged.summary["site_terms"]["out_of_range"] == {
        "2_sigma_on_30_percent": ["S0", "S3"],
        "3_sigma_on_10_percent": ["S2", "S3"],
    }


def test_a_station_with_two_records_counts_for_less_than_one_with_fifty(krige, tmp_path):
    data = stations(40)
    data.columns["PGA"][0] = 2.0
    place = data.columns["lon"][:1], data.columns["lat"][:1]
    found = []
    for count in (2, 50):
        table = data.write(tmp_path / "t.csv", PGA_sd=None, records=[count] + [10] * 39)
        found.append(np.ravel(krige(table, *PGA, *VARIOGRAM).terms.predict(*place)))
    (mean_few, variance_few), (mean_many, variance_many) = found
    assert mean_few < 1.3 < 1.8 < mean_many
    assert variance_many < 0.45**2 / 50 < variance_few


def twins(apart_degrees):
    data = stations(60)
    lon, lat = data.columns["lon"], data.columns["lat"]
    lon[1], lat[1], data.columns["PGA"][:2] = lon[0] + apart_degrees, lat[0], (0.6, 1.0)
    return data, (lon[:3], lat[:3])


@pytest.mark.parametrize("apart_degrees", [0.0, 5e-5])
def test_two_stations_at_one_place_are_both_used(krige, tmp_path, apart_degrees):
    data, places = twins(apart_degrees)
    terms = krige(data.write(tmp_path / "t.csv"), *PGA, "--no-measurement-error").terms
    (mean,), (variance,) = terms.predict(*places)
    assert mean == pytest.approx([0.8, 0.8, data.columns["PGA"][2]], abs=1e-3)
    nugget = terms.surfaces["PGA"].variogram.nugget
    assert nugget > 0.01 and variance == pytest.approx([nugget / 2, nugget / 2, 0], abs=1e-4)


@pytest.mark.parametrize("apart_degrees", [0.0, 5e-5])
def test_with_no_nugget_their_difference_counts_as_noise(krige, tmp_path, apart_degrees):
    data, places = twins(apart_degrees)
    options = (*PGA, "--variogram", 0, 0.13, 30, "--drift", "constant")
    found = krige(data.write(tmp_path / "t.csv", PGA_sd=None), *options).terms.predict(*places)
    stated = data.write(tmp_path / "t.csv", PGA_sd=[0.4 / 2**0.5] * 2 + [0] * 58)
    np.testing.assert_allclose(found, krige(stated, *options).terms.predict(*places), atol=1e-9)
    assert 0.01 < found[1][0, 0] < 0.04


def test_terms_with_no_structure_give_a_pure_nugget_and_a_notice(krige, tmp_path):
    values = np.random.default_rng(1).normal(0, 0.4, 150)
    kriged = krige(stations().write(tmp_path / "t.csv", PGA=values), *PGA, "--no-measurement-error")
    variogram = kriged.terms.surfaces["PGA"].variogram
    assert (variogram.nugget, variogram.partial_sill) == pytest.approx((values.var(ddof=1), 0))
    assert "pure nugget" in kriged.notices


def test_a_range_on_its_search_bound_gets_a_notice(krige, tmp_path):
    table = stations(trend=lambda km: km[:, 0] / 40).write(tmp_path / "t.csv")
    assert "search bound" in krige(table, *PGA, "--drift", "constant").notices


def test_a_station_without_vs30_or_one_imt_is_used_for_what_it_has(krige, tmp_path):
    data = stations(60)
    data.columns["SA(1.0)"][:7] = np.nan
    vs30 = np.r_[np.linspace(200, 900, 50), np.full(10, np.nan)]
    kriged = krige(data.write(tmp_path / "t.csv", vs30=vs30), "--drift", "vs30")
    used = [entry["site_terms"]["stations_used"] for entry in kriged.summary["imts"].values()]
    assert used == [60, 60, 53]
    assert "7 of 60 stations lack some IMT" in kriged.notices
    assert "10 of 60 stations have no vs30" in kriged.notices


def test_a_trend_fades_smoothly_to_the_regional_mean_and_full_variance(krige, tmp_path):
    data = stations(trend=lambda km: km[:, 0] / 100)
    terms = krige(data.write(tmp_path / "t.csv"), *PGA, "--drift", "coordinates").terms
    eastwards = data.plane.to_degrees(np.c_[np.arange(110.0, 1000), np.zeros(890)])
    with pytest.warns(Notice, match="too far from every station"):
        mean, variance = terms.predict(*eastwards)
    assert 0.6 < mean.max() < 1.5 and np.abs(np.diff(mean)).max() < 0.03
    assert mean[0, -1] == pytest.approx(data.columns["PGA"].mean(), abs=0.02)
    assert variance[0, -1] == pytest.approx(data.truth.var(), rel=0.1)


def test_row_order_ids_units_and_the_date_line_change_nothing(krige, tmp_path):
    data, moved = stations(80), stations(80, centre=(180.0, 42.5))
    order = np.random.default_rng(0).permutation(80)
    columns = {name: np.asarray(values)[order] for name, values in moved.columns.items()}
    columns |= {name: columns[name] / np.log(10) for name in ("PGA", "PGA_sd")}
    columns["station_id"] = np.arange(80)
    first = krige(data.write(tmp_path / "a.csv"), *PGA).terms
    second = krige(moved.write(tmp_path / "b.csv", **columns), *PGA, "--units", "log10").terms
    for sample in (None, 3):
        here = first.predict(*data.plane.to_degrees(SITES_KM), sample=sample)
        there = second.predict(*moved.plane.to_degrees(SITES_KM), sample=sample)
        np.testing.assert_allclose(here, there, atol=1e-5)
        assert (here[1] > 0).all() == (sample is None)


def test_periods_between_are_interpolated_and_those_outside_refused(krige, tmp_path):
    data = stations(40)
    terms = krige(data.write(tmp_path / "t.csv"), *VARIOGRAM).terms
    places = data.plane.to_degrees(SITES_KM)
    mean, variance = terms.predict(*places, ["SA(0.2)", f"SA({0.2**0.5})", "SA(1.0)"])
    np.testing.assert_allclose(mean[1], (mean[0] + mean[2]) / 2)
    np.testing.assert_allclose(variance[1] ** 0.5, (variance[0] ** 0.5 + variance[2] ** 0.5) / 2)
    with pytest.raises(InputError, match="outside the model"):
        terms.predict(*places, ["SA(2.0)"])


def test_a_draw_is_alike_at_periods_whose_ranges_differ(krige, tmp_path):
    data = stations(40)
    terms = krige(data.write(tmp_path / "t.csv"), *VARIOGRAM).terms
    first, longer = terms.surfaces["SA(0.2)"], terms.surfaces["SA(1.0)"]
    variogram = replace(first.variogram, range_km=1.3 * first.variogram.range_km)
    surfaces = {"SA(0.2)": first, "SA(1.0)": replace(longer, variogram=variogram)}
    terms = replace(terms, surfaces=surfaces)
    # Far from the stations and from the projection's origin, a draw is the prior's alone.
    lon, lat = data.plane.to_degrees(np.array([[900.0, 300.0]]))
    draws = np.array([terms.predict(lon, lat, sample=k, quiet=True)[0][:, 0] for k in range(60)])
    assert np.corrcoef(draws.T)[0, 1] > 0.95


def test_draws_average_to_the_mean_and_variance_whatever_the_batch(krige, tmp_path):
    data = stations(40)
    terms = krige(data.write(tmp_path / "t.csv"), *PGA, *VARIOGRAM, "--drift", "coordinates").terms
    # On a station, inside, a metre from that, where the kriging fades, and beyond.
    km = np.array([data.km[0], [10, 10], [10.001, 10], [230, 0], [600, 0]])
    lon, lat = data.plane.to_degrees(km)
    mean, variance = terms.predict(lon, lat, quiet=True)
    draws = np.array([terms.predict(lon, lat, sample=k, quiet=True)[0][0] for k in range(800)])
    z = (draws - mean[0]) / np.sqrt(variance[0])
    # Three and a half standard errors of 800 draws.
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=0.125)
    np.testing.assert_allclose(z.var(axis=0), 1, atol=0.175)
    # Coordinates that the engine has rounded get all but the same draw.
    assert np.std(draws[:, 1] - draws[:, 2]) < 0.02 * draws[:, 1].std()
    assert terms.predict(lon[1], lat[1], sample=7)[0].item() == pytest.approx(
        draws[7, 1], abs=1e-12
    )


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"lat": None}, [], "no column lat"),
        ({"PGA": [450.0] * 20}, [], "line 2, has PGA = 450"),
        ({"PGA_sd": [np.nan] * 20}, [], "has a term but no PGA_sd"),
        ({"PGA": [0.1] * 3 + [np.nan] * 17}, PGA, "too few stations at PGA"),
        ({"PGA_sd": None}, ["--shrunk"], "add a column PGA_sd"),
        ({"vs30": [0.76] * 20}, [], "has vs30 = 0.76"),
        ({"vs30": [760] * 20}, ["--drift", "vs30"], "cannot determine the drift 'vs30'"),
        ({}, ["--imt", "SA(3)"], "no site terms at SA(3.0)"),
        ({}, ["--drift", "slope"], "join any of constant, coordinates"),
        ({}, ["--proxy", "slope"], "no values of slope"),
        ({}, ["--proxy", "slope=absent.tif"], "no file absent.tif"),
        ({}, ["--categorical", "soil"], "names no proxy"),
        ({}, ["--variogram", 0, 0, 30], "--variogram needs"),
        ({}, ["--bins", 1e-9, 100], "--bins must"),
        ({}, ["--vs30-from", "map"], "add a column vs30"),
        ({}, ["--relative-to", "BooreEtAl2014", "--reference-vs30", 760], "omit --reference-vs30"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, tmp_path, changes, options, message):
    table = stations(20).write(tmp_path / "t.csv", **changes)
    outcome = cli("site-terms", table, "-o", tmp_path / "m.hdf5", "--workers", 1, *options)
    assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "m.hdf5").exists()


def test_a_table_needs_an_output_and_too_many_stations_are_refused(cli, tmp_path):
    table = tmp_path / "t.csv"
    table.write_text("lon,lat,PGA\n" + "13,42,0.1\n" * 12_001)
    assert "with -o" in cli("site-terms", table).err
    assert "would overwrite" in cli("site-terms", table, "-o", table).err
    assert "over the limit of 12,000" in cli("site-terms", table, "-o", tmp_path / "m.hdf5").err


@pytest.mark.parametrize("method", ["likelihood", "matheron"])
@pytest.mark.parametrize(
    "changes",
    [
        {"lon": [13.0] * 12, "lat": [42.5] * 12, "PGA_sd": None},
        {"lon": [13.0] * 12},
        {"PGA": [0.0] * 12, "PGA_sd": None},
        {"PGA_sd": [5.0] * 12},
        {"PGA": [0.1, -0.3, 0.2, 0.5, 0.0] + [np.nan] * 7},
        {"vs30": [760] * 12, "lithology": list("abcdefghijkl")},
    ],
    ids=["one place", "one line", "all zero", "all noise", "five stations", "useless proxies"],
)
def test_degenerate_networks_give_finite_terms(krige, tmp_path, changes, method):
    table = stations(12).write(tmp_path / "t.csv", **changes)
    kriged = krige(table, *PGA, "--variogram-fit", method)
    mean, variance = kriged.terms.predict([13.1], [42.6], columns={"vs30": [400.0]})
    assert abs(mean.item()) < 1 and 0 < variance.item() < 30
    assert ("No drift on vs30, lithology" in kriged.notices) == ("vs30" in changes)
