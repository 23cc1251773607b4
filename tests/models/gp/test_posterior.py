from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from oq_nonergodic import GPOptions, InputError, fit_gp, load, save
from oq_nonergodic.models.gp import predictor, solvers
from oq_nonergodic.models.scenarios import Scenarios
from tests import textbook_gp

SITE_TERMS = ("site", "local_site", "station", "vs30")


def test_predictions_equal_a_dense_textbook_gp(small_gp, small_records, scenarios):
    mean, covariance = textbook_gp.posterior(small_gp, small_records, scenarios, "PGA")
    found = small_gp.predict(scenarios, "PGA")
    assert_allclose(found.ln_median[0], mean, atol=1e-8)
    # The tables of the variance are in single precision.
    assert_allclose(found.epistemic[0] ** 2, covariance.diagonal(), rtol=2e-5)
    assert_allclose(small_gp.covariance(scenarios, "PGA"), covariance, atol=1e-8)


def test_tau_and_phi_are_the_aleatory_terms(small_gp, scenarios):
    rows = textbook_gp.Rows(scenarios, small_gp.projection, "PGA")
    h = small_gp.parameters["PGA"].hyperparameters
    terms = textbook_gp.aleatory_terms(h, rows)
    found = small_gp.predict(scenarios, "PGA")
    assert_allclose(found.tau[0] ** 2, textbook_gp.between_event_variance(terms, h))
    assert_allclose(found.tau[0] ** 2 + found.phi[0] ** 2, sum(terms.values()).diagonal())
    motions, medians = (small_gp.covariance(scenarios, "PGA", aleatory=a) for a in (True, False))
    assert_allclose(motions - medians, sum(terms.values()), atol=1e-10)


def test_the_site_term_leaves_with_its_variance(small_gp, small_records, scenarios):
    mean, covariance = textbook_gp.posterior(small_gp, small_records, scenarios, "PGA", SITE_TERMS)
    found = small_gp.predict(scenarios, "PGA", site_term=False)
    assert_allclose(found.ln_median[0], mean, atol=1e-8)
    assert_allclose(found.epistemic[0] ** 2, covariance.diagonal(), rtol=2e-5)


def test_cells_equal_the_textbook_gp_where_no_limit_binds(cell_gp, small_records, scenarios):
    mean, covariance = textbook_gp.posterior(cell_gp, small_records, scenarios, "PGA")
    found = cell_gp.predict(scenarios, "PGA")
    # The textbook's rays are sampled in steps of a few metres.
    assert_allclose(found.ln_median[0], mean, atol=1e-4)
    assert_allclose(found.epistemic[0] ** 2, covariance.diagonal(), rtol=1e-3)
    assert_allclose(cell_gp.covariance(scenarios, "PGA"), covariance, atol=1e-4)


@pytest.mark.parametrize(
    "dropped",
    [
        ("path", "station_path"),
        SITE_TERMS,
        ("source", "spreading", "path", "station_path", "between_event", "directivity"),
        ("source", "within_event_field", "magnitude_dependence", "distance_dependence"),
    ],
)
def test_any_terms_can_be_switched_off(small_records, scenarios, dropped):
    model = fit_gp(small_records, imts=["PGA"], form="ita18", options=GPOptions(drop=dropped))
    assert not set(dropped) & set(model.parameters["PGA"].hyperparameters)
    mean, covariance = textbook_gp.posterior(model, small_records, scenarios, "PGA")
    found = model.predict(scenarios)
    assert_allclose(found.ln_median[0], mean, atol=1e-8)
    assert_allclose(found.epistemic[0] ** 2, covariance.diagonal(), rtol=2e-5)
    assert np.isfinite(model.predict(scenarios, sample=0).ln_median).all()


def test_conjugate_gradients_give_the_dense_solution(cell_gp, monkeypatch):
    system = cell_gp.posterior("PGA").system
    vectors = np.column_stack([system.design, np.zeros(len(system.design))])
    expected = solvers.solver(system.layout, system.prior)(vectors)
    monkeypatch.setattr(solvers, "_BLOCK_RECORDS", 40)
    found = solvers.ConjugateGradients(system.layout, system.prior)(vectors)
    assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_held_out_residuals_are_those_of_a_fit_without_the_earthquake(small_gp, small_records):
    fitted = small_gp.parameters["PGA"]
    rows = textbook_gp.Rows(small_gp.dataset.scenarios(), small_gp.projection, "PGA")
    h = fitted.hyperparameters
    k = sum(
        (textbook_gp.epistemic_terms(h, rows, rows) | textbook_gp.aleatory_terms(h, rows)).values()
    )
    deviation = k @ fitted.solution.weights
    own = small_gp.dataset.event == 3
    gain = np.linalg.solve(k[~own][:, ~own], k[~own][:, own]).T
    found = small_gp.held_out("PGA")
    assert_allclose(found.residual[own], deviation[own] - gain @ deviation[~own], atol=1e-5)
    variance = (k[own][:, own] - gain @ k[~own][:, own]).diagonal()
    assert_allclose((found.tau**2 + found.phi**2)[own], variance)


def test_mapped_terms_equal_the_textbook_gp(small_gp, small_records, scenarios):
    lon, lat = scenarios["station_lon"][3:8], scenarios["station_lat"][3:8]
    places = {"mag": 5, "vs30": 500, "rjb": 10, "event_lon": lon, "event_lat": lat}
    places |= {"station_lon": lon, "station_lat": lat}
    old, new = (textbook_gp.Rows(t, small_gp.projection, "PGA") for t in (small_records, places))
    h = small_gp.parameters["PGA"].hyperparameters
    means, precision = textbook_gp.coefficient_prior()
    k = sum(
        (textbook_gp.epistemic_terms(h, old, old) | textbook_gp.aleatory_terms(h, old)).values()
    )
    k = k + old.design / precision @ old.design.T
    deviation = np.log(small_records.motions["PGA"] * 980.665) - old.design @ means
    cross, terms = textbook_gp.epistemic_terms(h, old, new), small_gp.terms("PGA", lon, lat)
    for name, parts, factor in [
        ("source", ["source"], 1),
        ("spreading", ["spreading"], new.ln_r),
        ("site", ["site", "local_site"], 1),
    ]:
        columns = sum(cross[part] for part in parts) / factor
        gain = np.linalg.solve(k, columns)
        assert_allclose(terms[name].mean, deviation @ gain, atol=1e-8)
        variance = sum(h[part] ** 2 for part in parts) - (gain * columns).sum(axis=0)
        assert_allclose(terms[name].sd ** 2, variance, atol=1e-8)


@pytest.mark.parametrize("sample", [None, 2])
def test_a_row_does_not_depend_on_its_batch(small_gp, scenarios, sample, monkeypatch):
    rows = Scenarios.of(scenarios)
    together = small_gp.predict(rows, sample=sample)
    # With so little room, places are forgotten and the rows are split again and again.
    monkeypatch.setattr(predictor, "MOST_BYTES", dict.fromkeys(predictor.MOST_BYTES, 2000))
    monkeypatch.setattr(predictor, "ROWS_AT_ONCE", 5)
    monkeypatch.setattr(predictor, "PLACES_AT_ONCE", 2)
    cramped = replace(small_gp)
    for picked in (np.arange(32)[::-1], np.array([7]), np.arange(5, 20)):
        found = cramped.predict(rows.take(picked), sample=sample)
        assert_allclose(found.ln_median, together.ln_median[:, picked], rtol=0, atol=1e-12)
        assert_allclose(found.sigma, together.sigma[:, picked], rtol=0, atol=1e-7)


def test_no_rows_give_no_predictions(small_gp, scenarios):
    assert small_gp.predict(Scenarios.of(scenarios).take(slice(0))).ln_median.shape == (3, 0)


@pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
def test_far_from_data_the_terms_fade_and_their_variance_is_the_priors(small_gp, scenarios):
    far = scenarios | {name: scenarios[name] + 90 for name in ("event_lon", "station_lon")}
    fitted, rows = small_gp.parameters["PGA"], textbook_gp.Rows(far, small_gp.projection, "PGA")
    found = small_gp.predict(far, "PGA")
    fixed = rows.design @ fitted.solution.coefficients - np.log(980.665)
    assert_allclose(found.ln_median[0], fixed, atol=1e-6)
    prior = sum(textbook_gp.epistemic_terms(fitted.hyperparameters, rows, rows).values())
    prior = prior + rows.design @ fitted.coefficient_covariance @ rows.design.T
    assert_allclose(found.epistemic[0] ** 2, prior.diagonal(), rtol=1e-5)
    assert (found.sigma > small_gp.predict(scenarios, "PGA").sigma).all()


@pytest.mark.parametrize("name", ["small_gp", "cell_gp"])
def test_a_saved_model_predicts_the_same(name, request, scenarios, tmp_path):
    model = request.getfixturevalue(name)
    save(model, tmp_path / "gp.hdf5")
    for sample in (None, 1):
        before, after = (
            m.predict(scenarios, sample=sample) for m in (model, load(tmp_path / "gp.hdf5"))
        )
        assert_allclose([after.ln_median, after.sigma], [before.ln_median, before.sigma], atol=1e-7)


def test_a_covariance_is_only_at_fitted_imts(small_gp, scenarios):
    with pytest.raises(InputError, match=r"SA\(0.22\) was not fitted"):
        small_gp.covariance(scenarios, "SA(0.22)")
