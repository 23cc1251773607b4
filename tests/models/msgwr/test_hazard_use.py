"""What hazard needs of an MS-GWR model: limits, fading, draws, and rows that stand alone."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic.models.msgwr import limits, predictor
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.store import model_file
from tests import msgwr_cases as cases
from tests import synthetic, textbook_ita18

pytestmark = pytest.mark.filterwarnings("ignore:The model is used outside")

FORMS = {
    "paper": {},
    "c3 at the site": {"event_varying": ("a", "c1"), "site_varying": ("c3", "k")},
    "c3 constant": {"event_varying": ("c2",), "site_varying": ()},
    "nothing varies": {"event_varying": (), "site_varying": ()},
}


@pytest.fixture(scope="module")
def model():
    return cases.fit(synthetic.flatfile(events=60, stations=100))


@pytest.fixture(scope="module", params=FORMS)
def unruly(request):
    """Its true c3 is negative in the west and positive in the east."""
    net = synthetic.network(60, 100, 25)
    c3 = 0.005 + 0.005 * np.tanh(net.events_km[net.event, 0] / 40)
    noise = np.random.default_rng(0).normal(0, 0.5, len(net.event))
    records = net.records({"PGA": np.log(10) * c3 * net.columns["rjb"] + noise})
    return cases.fit(records, **FORMS[request.param])


def quantities(prediction):
    names = ("ln_median", "tau", "phi", "epistemic", "epistemic_shared")
    return np.array([getattr(prediction, name) for name in names])


def draws(model, rows, count, imts=None):
    return np.array([model.predict(rows, imts, sample=k).ln_median for k in range(count)])


def test_motion_never_grows_with_distance_in_the_mean_or_in_a_draw(unruly):
    rjb = np.r_[0, np.geomspace(0.1, 3000, 40)]
    places = cases.scenarios(200, degrees=2.5, mag=np.linspace(2.0, 10.5, 200))
    rows = replace(places.take(np.repeat(np.arange(200), len(rjb))), rjb=np.tile(rjb, 200))

    def steepest_rise(model, sample=None):
        return np.diff(model.predict(rows, sample=sample).ln_median.reshape(200, -1)).max()

    assert steepest_rise(unruly.raw) > 1e-3
    assert max(steepest_rise(unruly, sample) for sample in [None, *range(30)]) <= 1e-12


def test_draws_average_to_the_mean_and_variance(unruly):
    rows, count = cases.scenarios(60, degrees=2.5), 1440
    expected, drawn = unruly.predict(rows), draws(unruly, rows, count)
    errors = (drawn - expected.ln_median) / expected.epistemic
    # Four Monte Carlo errors; a skewed c3 has heavier tails than a normal number.
    assert np.abs(errors.mean(axis=0)).max() < 4 / np.sqrt(count)
    assert np.all(
        np.abs(np.mean(errors**2, axis=0) - 1) < 4 * np.std(errors**2, axis=0) / np.sqrt(count)
    )


@pytest.mark.parametrize("variation", [0.0, 0.3, 1.0])
def test_skewing_keeps_the_mean_the_variance_and_the_limit(variation):
    normal, weights = np.polynomial.hermite_e.hermegauss(9)
    bent = limits.skewed(normal, variation)
    assert np.average([bent, bent**2], axis=1, weights=weights) == pytest.approx([0, 1], abs=1e-12)
    assert variation * limits.skewed(np.linspace(-9, 9, 10_001), variation).max() <= 1 + 1e-12


def test_terms_are_the_coefficients_that_predict_uses(unruly):
    rows = cases.scenarios(50, degrees=2.5, mag=textbook_ita18.SHAPES["PGA"][1])
    rows = replace(rows, station_lon=rows.event_lon, station_lat=rows.event_lat)
    near = [replace(rows, rjb=np.full(50, km)) for km in (5.0, 50.0, 200.0)]
    covariates = np.array([textbook_ita18.design(one, "PGA")[0, [0, 6, 7]] for one in near])

    def slopes(sample=None, model=unruly):
        medians = [model.predict(one, sample=sample).ln_median[0] for one in near]
        return np.linalg.solve(covariates, medians)[1:] / np.log(10)

    terms = unruly.terms("PGA", rows.event_lon, rows.event_lat)
    spread = np.std([slopes(k) for k in range(480)], axis=0)
    raw = slopes(model=unruly.raw)
    for name, mean, sd, unlimited in zip(("c2", "c3"), slopes(), spread, raw, strict=True):
        if name in terms:
            assert terms[name].mean == pytest.approx(mean, abs=1e-9)
            assert terms[name].sd == pytest.approx(sd, rel=0.25, abs=1e-9)
        else:  # only the limits make it vary
            assert np.ptp(unlimited) < 1e-9


def test_far_from_data_the_model_is_the_ergodic_one(model):
    rows = model.dataset.scenarios()
    far = replace(rows, event_lon=rows.event_lon + 40, station_lon=rows.station_lon + 40)
    near, away = model.predict(rows, "PGA"), model.predict(far, "PGA")
    assert away.ln_median[0] == pytest.approx(model.stationary_median(far, "PGA"), abs=1e-9)
    ergodic = model.stationary["PGA"]
    assert np.mean(away.sigma**2) >= ergodic.tau**2 + ergodic.phi**2
    assert np.mean(away.epistemic**2) > 1.2 * np.mean(near.epistemic**2)


def test_coefficients_fade_without_a_jump(model):
    lon = np.linspace(13, 20, 3000)
    terms = model.terms("PGA", lon, np.full(3000, 42.5))
    assert {"c2", "c3", "k"} <= terms.keys()
    for name, term in terms.items():
        if not name.endswith("_raw"):
            assert term.mean[-1] == pytest.approx(term.stationary, abs=1e-9)
            assert np.abs(np.diff(term.mean)).max() < 0.05 * np.ptp(term.mean)
            assert np.abs(np.diff(term.sd)).max() < 0.05 * np.ptp(term.sd)


def test_the_other_side_of_the_earth_gets_finite_answers(model):
    rows = cases.scenarios(2, event_lon=[-167.0, 0.0], event_lat=[-42.5, 90.0])
    for one in (model, model.raw):
        assert np.isfinite([quantities(one.predict(rows, sample=k)) for k in (None, 0)]).all()


@pytest.mark.parametrize("centre_lon", [13.0, 30.0], ids=["near data", "far from data"])
def test_a_draw_is_coherent_in_space_and_across_periods(model, centre_lon):
    lon = centre_lon + np.array([0.0, 0.02, 4.0])
    fixed = {"event_lat": 42.5, "station_lat": 42.5, "mag": 5.5, "vs30": 400.0, "rjb": 30.0}
    rows = cases.scenarios(3, event_lon=lon, station_lon=lon, mechanism="NF", **fixed)
    drawn = draws(model, rows, 480, ["PGA", "SA(1.0)"])
    in_space = np.corrcoef(drawn[:, 0].T)[0]
    assert in_space[1] > 0.99 and in_space[2] < 0.6
    # The synthetic residuals at two IMTs share 64% of their variance.
    assert np.corrcoef(drawn[:, :, 0].T)[0, 1] == pytest.approx(0.64, abs=0.15)


def test_a_draw_has_only_the_aleatory_deviations(model):
    rows = cases.scenarios(9)
    default, drawn = quantities(model.predict(rows)), quantities(model.predict(rows, sample=10**12))
    assert np.array_equal(drawn[1:3], default[1:3]) and not drawn[3:].any()
    assert np.all((default[4] > 0) & (default[4] <= default[3]))


def engine_like_rows():
    sources, sites = cases.scenarios(7, 2.0), cases.scenarios(60, 2.0, seed=1)
    rows = sources.take(np.repeat(np.arange(7), 60))
    sites = sites.take(np.tile(np.arange(60), 7))
    return replace(
        rows, **{n: getattr(sites, n) for n in ("station_lon", "station_lat", "vs30", "rjb")}
    )


@pytest.mark.parametrize("sample", [None, 31])
def test_a_row_does_not_depend_on_its_batch_or_on_earlier_calls(model, sample):
    rows = engine_like_rows()
    expected = quantities(replace(model).predict(rows, sample=sample))
    other = replace(model)
    other.predict(cases.scenarios(11, seed=5), "SA(0.2)", sample=3)
    for part in np.array_split(np.random.default_rng(0).permutation(len(rows)), [1, 8, 100]):
        found = quantities(other.predict(rows.take(part), "SA(1.0)", sample=sample))
        assert np.array_equal(found[:, 0], expected[:, 2, part])


@pytest.mark.parametrize("sample", [None, 31])
def test_small_caches_change_nothing_and_are_not_exceeded(model, sample, monkeypatch):
    rows = engine_like_rows()
    expected = quantities(replace(model).predict(rows, sample=sample))
    monkeypatch.setattr(predictor, "CACHE_BYTES", 30_000)
    monkeypatch.setattr(predictor, "PAIRS", 4)
    cramped = replace(model)
    for _ in range(2):
        assert np.array_equal(quantities(cramped.predict(rows, sample=sample)), expected)
        # Two sources, each with as many spare rows at most.
        assert 0 < cramped._predictor.nbytes <= 4 * 30_000


def test_no_rows_give_no_answers(model):
    assert model.predict(cases.scenarios(3).take(slice(0))).ln_median.shape == (3, 0)
    assert model.terms("PGA", np.empty(0), np.empty(0))["k"].mean.shape == (0,)


def test_single_values_are_repeated_for_every_row(model):
    rows = {"event_lon": 13, "event_lat": 42, "station_lon": 13, "station_lat": 42.2}
    rows = Scenarios.of(rows | {"mag": 6, "vs30": 800, "rjb": [10, 10]})
    assert np.ptp(model.predict(rows).ln_median, axis=1).max() == 0


def test_saving_or_pickling_keeps_every_prediction(unruly, tmp_path):
    rows = cases.scenarios(30, degrees=3.0)
    expected = [quantities(unruly.predict(rows, sample=k)) for k in (None, 4)]
    model_file.save(unruly, tmp_path / "model.hdf5")
    for copy in (model_file.load(tmp_path / "model.hdf5"), pickle.loads(pickle.dumps(unruly))):
        assert copy.layout == unruly.layout
        assert np.array_equal(
            [quantities(copy.predict(rows, sample=k)) for k in (None, 4)], expected
        )
