from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from oq_nonergodic import GPOptions, Notice, fit_gp
from tests import synthetic

DRAWS = 600


def draws(model, scenarios, imt, count=DRAWS):
    return np.array([model.predict(scenarios, imt, sample=k).ln_median[0] for k in range(count)])


@pytest.mark.parametrize("name", ["small_gp", "cell_gp"])
def test_draws_have_the_posterior_mean_and_covariance(name, request, scenarios):
    model = request.getfixturevalue(name)
    drawn, mean = draws(model, scenarios, "PGA"), model.predict(scenarios, "PGA")
    covariance = model.covariance(scenarios, "PGA")
    sd = np.sqrt(covariance.diagonal())
    # 4.5 standard errors, for the worst of 32 means and of 528 covariances.
    assert np.abs((drawn.mean(axis=0) - mean.ln_median[0]) / sd).max() < 4.5 / np.sqrt(DRAWS)
    error = (np.cov(drawn.T) - covariance) / np.sqrt(np.outer(sd, sd) ** 2 + covariance**2)
    assert np.abs(error).max() < 4.5 / np.sqrt(DRAWS)
    assert np.mean(drawn.var(axis=0) / sd**2) == pytest.approx(1, abs=0.06)


def test_a_draw_has_aleatory_variance_only(small_gp, scenarios):
    drawn, mean = (small_gp.predict(scenarios, sample=k) for k in (0, None))
    assert not drawn.epistemic.any()
    assert_allclose([drawn.total_tau, drawn.total_phi], [mean.tau, mean.phi])


def test_a_draw_is_coherent_across_periods(small_gp, scenarios):
    first, second = (draws(small_gp, scenarios, imt, 25) for imt in ("SA(0.2)", "SA(0.25)"))
    errors = [(drawn - drawn.mean(axis=0)).ravel() for drawn in (first, second)]
    assert np.corrcoef(errors)[0, 1] > 0.9


def test_rounded_coordinates_barely_move_a_draw(small_gp, scenarios):
    rounded = scenarios | {
        n: v.round(5) for n, v in scenarios.items() if n[-4:] in ("_lon", "_lat")
    }
    exact, moved = (small_gp.predict(rows, sample=3).ln_median for rows in (scenarios, rounded))
    assert_allclose(moved, exact, atol=0.01)


@pytest.fixture(scope="module")
def growing():
    """Records whose motions grow with distance in the east, and decay normally in the west."""
    net = synthetic.network(events=24, stations=40, per_event=18, seed=3)
    east = (net.events_km[net.event, 0] + net.stations_km[net.station, 0]) > 0
    noise = np.random.default_rng(0).normal(0, 0.2, len(east))
    rjb = net.columns["rjb"]
    return net.records({"PGA": noise + east * (0.012 * rjb + 0.9 * np.log(rjb + 7)) - 2 * east})


@pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
def test_no_cell_amplifies_in_the_mean_or_in_any_draw(growing):
    options = GPOptions(add=["cells"], drop=["path", "station_path", "spreading"])
    posterior = fit_gp(growing, options=options).posterior("PGA")
    centres = (np.mgrid[-9:9, -9:9].reshape(2, -1).T + 0.5) * 25
    assert posterior.mean._unlimited_attenuation(centres).max() > 0, "the limit is never tried"
    for sample in (None, *range(25)):
        assert posterior.surface(sample).attenuation(centres).max() <= 0


@pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
def test_spreading_keeps_its_sign_and_the_near_source_magnitude_scaling(growing):
    model = fit_gp(growing, form="ita18", options=GPOptions(drop=["path", "station_path"]))
    assert model.summary()["imts"]["PGA"]["coefficients"]["c3"] <= 0
    lon, mag, rjb = np.meshgrid(np.linspace(11, 15, 9), [6.0, 7.5], [0, 5, 30, 200], indexing="ij")
    rows = {"mag": mag.ravel(), "rjb": rjb.ravel(), "event_lon": lon.ravel(), "event_lat": 42.5}
    rows |= {"station_lon": 13.0, "station_lat": 42.5, "vs30": 500.0}
    for sample in (None, *range(25)):
        median = model.predict(rows, sample=sample)
        median = median.ln_median.reshape(lon.shape)
        assert np.diff(median, axis=2).max() <= 1e-6
        growth = median[:, 1, 0] - median[:, 0, 0]
        assert_allclose(growth, growth[0], atol=1e-6)


def test_the_cap_on_spreading_is_noticed_and_spares_places_far_from_data(growing):
    options = GPOptions(drop=["path", "station_path"])
    with pytest.warns(Notice, match="M 7.5 earthquake"):
        posterior = fit_gp(growing, form="ita18", options=options).posterior("PGA")
    coefficients = posterior.mean.solution.coefficients + np.eye(9)[6] * 5
    rising = replace(
        posterior.mean, solution=replace(posterior.mean.solution, coefficients=coefficients)
    )
    assert_allclose(rising.event_vectors(np.array([[9e4, 0.0]]))[0, :2], 0, atol=1e-9)
