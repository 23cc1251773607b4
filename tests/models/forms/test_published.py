"""The default form: what it knows without data, what it learns, and its physical limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import oq_nonergodic as ne
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.forms.published import published_form
from oq_nonergodic.models.scenarios import Scenarios
from tests import synthetic

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
IMTS = ("PGA", "SA(0.2)", "SA(2.0)")
FAR = {"event_lon": 30.0, "event_lat": 42.0, "station_lon": 30.1, "station_lat": 42.0}
ROCK = FAR | {"vs30": 760.0, "mechanism": "SS"}


def on_the_suite(net, tectonic="crustal", shift=0.0, imts=IMTS, seed=0, sds=(0.3, 0.3, 0.4)):
    """Records of the suite's mean, plus event terms, station terms and noise."""
    rng, rows = np.random.default_rng(seed), Scenarios.of(net.columns)
    motions = {}
    for imt, median in zip(imts, published_form(tectonic).anchor(rows, imts), strict=True):
        event, station, own = (rng.normal(0, sd, len(median)) for sd in sds)
        motions[imt] = np.exp(median + shift + event[net.event] + station[net.station] + own)
    return Records(net.columns, motions)


@pytest.fixture(scope="module")
def of_small_events():
    net = synthetic.network(events=10, stations=30, per_event=15, seed=2)
    net.columns["mag"] = np.linspace(3.6, 4.9, 10)[net.event]
    return ne.fit_gp(on_the_suite(net, shift=-0.4), workers=1)


def form_at(model, rows, imt):
    """The mean and the deviation of the fixed part alone."""
    fitted, design = model.parameters[imt], model.form.design(rows, imt)
    mean = model.predict(rows, imt).ln_median[0]
    return mean, np.sqrt(np.diag(design @ fitted.coefficient_covariance @ design.T))


@pytest.mark.parametrize("imt", IMTS)
def test_ten_small_events_leave_large_ones_to_the_suite_with_at_least_its_spread(
    of_small_events, imt
):
    rows = Scenarios.of(ROCK | {"mag": 7.0, "rjb": [0, 5, 10, 30, 60, 100]})
    members = np.array(list(published_form().members(rows, imt).values()))
    mean, deviation = form_at(of_small_events, rows, imt)
    assert (np.abs(mean - members.mean(axis=0)) < 2 * deviation).all()
    assert (deviation >= members.std(axis=0, ddof=1)).all()


@pytest.mark.parametrize("imt", IMTS)
def test_uncertainty_grows_past_the_largest_magnitude(of_small_events, imt):
    found = of_small_events.predict(ROCK | {"mag": [4.5, 5.5, 6.5, 7.5], "rjb": 30.0}, imt)
    assert (found.epistemic[0, 1:] > found.epistemic[0, 0]).all()


def test_quiet_records_do_not_shrink_the_sigma_of_large_earthquakes():
    net = synthetic.network(events=12, seed=4)
    model = ne.fit_gp(on_the_suite(net, imts=["PGA"], sds=(0.02, 0.3, 0.05)), workers=1)
    found = model.predict(ROCK | {"mag": [4.5, 7.5, 7.5], "rjb": [30.0, 5.0, 200.0]})
    assert found.phi[0, 0] < 0.1
    assert (found.tau[0, 1:] > 0.22).all()
    assert (found.phi[0, 1:] > 0.22).all()


@pytest.mark.parametrize("vs30", [400.0, 760.0])
def test_every_draw_saturates_and_falls_with_distance(of_small_events, vs30):
    mag, rjb = np.meshgrid(np.arange(4, 8.01, 0.2), [0, 2, 5, 12, 30, 70, 150, 300], indexing="ij")
    rows = ROCK | {"mag": mag.ravel(), "rjb": rjb.ravel(), "vs30": vs30}
    for sample in [None, *range(50)]:
        found = of_small_events.predict(rows, sample=sample).ln_median.reshape(-1, *mag.shape)
        assert np.diff(found, axis=1).min() > -0.005
        assert np.diff(found[:, mag[:, 0] <= 7.5], axis=2).max() < 0.005


def test_draws_have_the_mean_and_the_deviation_that_predict_gives(of_small_events):
    rows = ROCK | {"mag": [4.5, 6.0, 7.5, 7.5], "rjb": [20.0, 10.0, 3.0, 80.0]}
    mean = of_small_events.predict(rows, "PGA")
    draws = [of_small_events.predict(rows, "PGA", sample=k).ln_median[0] for k in range(400)]
    scaled = (np.array(draws) - mean.ln_median) / mean.epistemic
    assert_allclose(scaled.mean(axis=0), 0, atol=3 / np.sqrt(400))
    assert_allclose(scaled.std(axis=0), 1, atol=3 / np.sqrt(800))


@pytest.mark.parametrize("fit", [ne.fit_gp, ne.fit_mixed])
def test_data_correct_the_scaling_where_there_are_data(fit):
    net = synthetic.network(events=50, stations=40, per_event=15, seed=5)
    rows = Scenarios.of(net.columns)
    shift = 0.3 - 0.3 * (rows.mag - 5.5) - 0.004 * rows.rjb + 0.3 * np.log(rows.vs30 / 500)
    records = on_the_suite(net, shift=shift, imts=["PGA"], sds=(0.1, 0.1, 0.2))
    model = fit(records, form="published", workers=1)
    far = net.columns | {name: net.columns[name] + 20 for name in ("event_lon", "station_lon")}
    error = model.predict(far).ln_median[0] - published_form().anchor(rows, ["PGA"])[0] - shift
    assert np.sqrt(np.mean(error**2)) < 0.08 < 0.3 < shift.std()


def test_info_gives_the_closest_ita18_coefficients_and_says_so():
    net = synthetic.network(events=40, seed=6)
    noise = np.random.default_rng(6).normal(0, 0.1, len(net.event))
    summary = ne.fit_gp(net.records({"PGA": noise}), workers=1).summary()
    found = summary["imts"]["PGA"]["coefficients"]
    assert tuple(found) == ita18.COEFFICIENTS
    assert found == pytest.approx(synthetic.COEFFICIENTS, abs=0.08)
    assert summary["backbone"] is None
    assert "BooreEtAl2014" in summary["suite"]
    assert "closest" in summary["coefficients_note"]


def test_a_file_carries_its_tables(of_small_events, tmp_path):
    ne.save(of_small_events, tmp_path / "model.hdf5")
    loaded, rows = ne.load(tmp_path / "model.hdf5"), ROCK | {"mag": [5.0, 7.0], "rjb": 10.0}
    assert loaded.form.rock is not published_form().rock
    for sample in (None, 3):
        before, after = (
            m.predict(rows, "SA(0.6)", sample=sample) for m in (of_small_events, loaded)
        )
        assert_array_equal(before.ln_median, after.ln_median)


def test_between_fitted_periods_the_spectrum_has_the_suites_shape(of_small_events):
    rows, imts = Scenarios.of(ROCK | {"mag": 7.0, "rjb": 10.0}), ["SA(0.2)", "SA(0.63)", "SA(2.0)"]
    ours = of_small_events.predict(rows, imts).ln_median[:, 0]
    change = ours - published_form().anchor(rows, imts)[:, 0]
    assert change[1] == pytest.approx((change[0] + change[2]) / 2, abs=0.002)


@pytest.mark.parametrize("correlation", [0.1, 0.8])
def test_drawn_site_terms_go_together_between_periods_as_the_stations_do(correlation):
    net = synthetic.network(events=10, stations=70, per_event=60, seed=7)
    imts, rng = ["SA(0.2)", "SA(2.0)"], np.random.default_rng(7)
    terms = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 70).T * 0.5
    quiet = on_the_suite(net, imts=imts, sds=(0.2, 0.0, 0.2))
    motions = {
        i: quiet.motions[i] * np.exp(t[net.station]) for i, t in zip(imts, terms, strict=True)
    }
    model = ne.fit_gp(Records(net.columns, motions), workers=1)
    rows = ROCK | {"mag": 6.0, "rjb": 20.0, "vs30": 500.0, "station_lon": np.linspace(25, 45, 20)}
    drawn = np.hstack(
        [
            model.predict(rows, sample=k).ln_median
            - model.predict(rows, sample=k, site_term=False).ln_median
            for k in range(50)
        ]
    )
    assert np.corrcoef(drawn)[0, 1] == pytest.approx(np.corrcoef(terms)[0, 1], abs=0.12)


def test_a_rupture_takes_its_terms_at_its_centre_in_the_fit_and_in_predictions():
    net = synthetic.network(events=12, stations=25, per_event=12, seed=8)
    records = on_the_suite(net, imts=["PGA"])
    centres = {"rupture_lon": records["event_lon"], "rupture_lat": records["event_lat"]}
    moved = records.columns | centres | {"event_lon": records["event_lon"] + 0.5}
    plain, centred = (
        ne.fit_gp(Records(c, records.motions), workers=1) for c in (net.columns, moved)
    )
    assert_allclose(centred.predict(moved).ln_median, plain.predict(records).ln_median, atol=1e-9)
    at_hypocentres = centred.predict({n: v for n, v in moved.items() if n not in centres})
    assert np.abs(at_hypocentres.ln_median - centred.predict(moved).ln_median).max() > 0.02
    with pytest.raises(ne.InputError, match="only one of rupture_lon and rupture_lat"):
        centred.predict(records.columns | {"rupture_lon": 13.0})
