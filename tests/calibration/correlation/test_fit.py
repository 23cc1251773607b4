from dataclasses import replace

import gstools
import numpy as np
import pytest
from scipy.optimize import curve_fit

from oq_nonergodic.calibration.correlation.fit import fit_correlation
from oq_nonergodic.calibration.correlation.options import ESTIMATORS, CorrelationOptions
from oq_nonergodic.calibration.correlation.ranges import fit_ranges
from oq_nonergodic.calibration.correlation.residuals import EventResiduals, centred
from oq_nonergodic.calibration.correlation.variography import least_squares, semivariograms
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.flatfile.residual_table import ResidualTable
from tests import fields

ONE = np.ones((1, 1))


@pytest.fixture(scope="module")
def table():
    return fields.residuals(events=300)


@pytest.fixture(scope="module")
def exponential():
    return EventResiduals.of(fields.residuals(events=80, stations=80, truth={30.0: ONE}))


def test_known_ranges_and_matrices_are_recovered_from_gappy_residuals(table):
    values = 0.6 * table.values
    values[np.random.default_rng(0).random(len(values)) < 0.3, 2] = np.nan
    model = fit_correlation(EventResiduals.of(replace(table, values=values)))
    for found, (range_km, matrix) in zip(model.structures, fields.TRUTH.items(), strict=True):
        assert found.practical_range_km == pytest.approx(range_km, rel=0.15)
        assert found.matrix == pytest.approx(matrix, abs=0.05)
        assert np.linalg.eigvalsh(found.matrix).min() > 0
    assert model.sd == pytest.approx(0.6, rel=0.02)


@pytest.mark.parametrize("key", ["total", "user"])
def test_the_curve_follows_bins_that_are_still_rising_at_the_networks_edge(key):
    """Half the variance is a plane that tilts at random, as directivity does."""
    table = fields.residuals(events=150, stations=50, truth={20.0: ONE})
    tilts = np.random.default_rng(2).standard_normal((2, 150)).repeat(50, axis=1)
    plane = ((table.lon - 13) * tilts[0] + (table.lat - 42.5) * tilts[1])[:, None]
    values = (table.values + plane / plane.std()) / np.sqrt(2)
    model = fit_correlation(EventResiduals.of(replace(table, values=values)), key=key)
    lag, bins = model.variograms.lag_km, model.variograms.pooled[0]
    assert model.semivariance("PGA", lag) == pytest.approx(bins, abs=0.1)


def test_a_models_own_phi_is_the_sill_although_event_terms_absorb_some_of_it():
    table = fields.residuals(events=200, stations=40, truth={150.0: ONE}, side=1.2)
    terms = np.random.default_rng(3).standard_normal((200, 1)).repeat(40, axis=0)
    ones = np.ones(terms.shape)
    total = replace(table, values=table.values + terms, tau=ones, phi=ones)
    model = fit_correlation(EventResiduals.split(total), key="aleatory")
    lag = np.array([5.0, 25.0, 90.0])
    assert model.sd < 0.85
    assert model.semivariance("PGA", lag) == pytest.approx(1 - np.exp(-lag / 50), abs=0.04)


def test_event_terms_are_split_off_and_their_correlation_recovered(table):
    event = np.unique(table.event_id, return_inverse=True)[1]
    terms = np.random.default_rng(1).multivariate_normal(np.ones(3), 0.16 * fields.BETWEEN, 300)
    total = replace(table, values=0.5 * table.values + terms[event])
    model = fit_correlation(EventResiduals.split(centred(total)))
    assert model.between_event == pytest.approx(np.corrcoef(terms.T), abs=0.05)
    assert model.within_event(fields.IMTS, 0.0) == pytest.approx(
        sum(fields.TRUTH.values()), abs=0.03
    )
    assert model.phi == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_estimator_recovers_a_known_range(exponential, estimator):
    _, ranges = fit_ranges(exponential, CorrelationOptions(estimator=estimator), workers=1)
    assert ranges.pooled_km[0] == pytest.approx(30, rel=0.15)
    assert ranges.pooled_km[0] == pytest.approx(30, abs=3 * ranges.pooled_error_km[0])
    assert np.median(ranges.by_event_km) == pytest.approx(30, rel=0.25)


def test_the_stated_errors_are_the_spread_over_repeated_samples():
    residuals = fields.residuals(events=600, stations=30, truth={30.0: ONE}, side=1.0)
    event = np.arange(18_000) // 30
    samples = (residuals.take(event % 20 == k, np.array([True])) for k in range(20))
    fits = [fit_ranges(EventResiduals.of(each), CorrelationOptions())[1] for each in samples]
    spread = np.std([fit.pooled_km for fit in fits], ddof=1)
    assert np.mean([fit.pooled_error_km for fit in fits]) == pytest.approx(spread, rel=0.4)


@pytest.mark.parametrize("estimator", ["wls2", "ml"])
def test_a_powered_exponential_is_recovered_and_used_for_fields(estimator):
    table = fields.residuals(events=100, stations=70, truth={80.0: ONE}, exponent=0.6)
    options = CorrelationOptions(estimator=estimator, shape="powered", bin_width_km=4.0)
    model = fit_correlation(EventResiduals.of(table), options, workers=1)
    assert model.ranges.exponent[0] == pytest.approx(0.6, abs=0.06)
    lag = np.array([1.0, 5.0, 20.0, 60.0])
    expected = 1 - np.exp(-3 * (lag / 80) ** 0.6)
    assert model.semivariance("PGA", lag) == pytest.approx(expected, abs=0.03)


def test_semivariograms_match_gstools(exponential):
    ours, edges = semivariograms(exponential, 8.0, 12), np.arange(13) * 8.0
    points, values = exponential.points_km, exponential.within[:, 0]
    each = [
        gstools.vario_estimate(points[rows].T, values[rows], edges, return_counts=True)[1:]
        for rows in exponential.event_rows
    ]
    semivariance, pairs = np.swapaxes(each, 0, 1)
    assert (ours.pairs_by_event[0] == pairs).all()
    assert np.nan_to_num(ours.by_event[0]) == pytest.approx(semivariance, rel=1e-6)
    assert ours.pooled[0] == pytest.approx(np.average(semivariance, 0, pairs))


def test_least_squares_match_a_general_curve_fit():
    lag, pairs = 4 + 8.0 * np.arange(6), np.array([20, 45, 80, 90, 120, 110])
    gamma = np.array([0.45, 0.55, 0.85, 0.8, 1.05, 0.95])
    weights = {"ols": np.ones(6), "wls1": pairs * np.exp(-lag / 5), "wls2": pairs / lag**2}
    expected = {
        name: curve_fit(lambda h, r: 1 - np.exp(-3 * h / r), lag, gamma, [20], w**-0.5)[0][0]
        for name, w in weights.items()
    }
    expected["lr"] = -3 * lag[:4].sum() / np.log(1 - gamma[:4]).sum()
    for name, range_km in expected.items():
        assert least_squares(lag, gamma[None], pairs[None], name)[0] == pytest.approx(
            range_km, 0.005
        )


def test_events_are_combined_by_their_number_of_records():
    table = fields.residuals(events=3, stations=120, truth={30.0: ONE})
    kept = np.r_[0:120, 120:160, 240:260]
    residuals = EventResiduals.of(table.take(kept, np.array([True])))
    variograms, ranges = fit_ranges(residuals, CorrelationOptions())
    by_id = dict(zip(variograms.event_id, ranges.by_event_km[0], strict=True))
    assert set(by_id) == {"E0", "E1"}
    assert ranges.mean_km[0] == pytest.approx((120 * by_id["E0"] + 40 * by_id["E1"]) / 160)


def test_detrending_subtracts_the_inverse_distance_mean_of_the_other_records():
    table = fields.residuals(events=1, stations=40, truth={30.0: ONE})
    residuals = EventResiduals.of(table)
    weights = (fields.great_circle_km(residuals.lon, residuals.lat) + np.diag([np.inf] * 40)) ** -2
    expected = residuals.within - weights @ residuals.within / weights.sum(axis=1)[:, None]
    assert residuals.detrended().within == pytest.approx(expected, abs=1e-4)


def test_detrending_frees_the_range_of_a_trend(exponential):
    def pooled_km(slope, detrend):
        trend = slope * (exponential.lat - 42.5)[:, None]
        residuals = replace(exponential, within=exponential.within + trend)
        return fit_correlation(residuals, CorrelationOptions(detrend=detrend)).ranges.pooled_km[0]

    assert pooled_km(2.0, False) > 2 * pooled_km(0.0, False)
    with pytest.warns(Notice, match="--detrend applies"):
        assert pooled_km(2.0, True) == pytest.approx(pooled_km(0.0, True), rel=0.25)


def test_residuals_with_no_structure_give_a_pure_nugget():
    table = fields.residuals(events=20, stations=60, truth={0.0: fields.BETWEEN})
    with pytest.warns(Notice, match="pure nugget"):
        model = fit_correlation(EventResiduals.of(table))
    assert [each.practical_range_km for each in model.structures] == [0.0]
    assert model.structures[0].matrix == pytest.approx(fields.BETWEEN, abs=0.07)


def test_a_range_on_its_search_bound_is_noticed():
    table = fields.residuals(events=40, stations=50, truth={20_000.0: ONE})
    with pytest.warns(Notice) as raised:
        fit_correlation(EventResiduals.of(table))
    messages = " ".join(str(each.message) for each in raised)
    assert "pooled range ends on its search bound" in messages
    assert "coregionalisation ends on its search bound" in messages


def test_row_order_ids_and_the_date_line_change_nothing():
    table = fields.residuals(events=20, stations=60)
    other = table.take(np.random.default_rng(0).permutation(1200), np.ones(3, bool))
    renamed = np.array([name[::-1] for name in other.event_id])
    other = replace(other, event_id=renamed, lon=(other.lon + 167 + 180) % 360 - 180)
    first, second = (fit_correlation(EventResiduals.of(each)) for each in (table, other))
    lag = np.array([0.0, 5.0, 40.0])
    expected = first.within_event(fields.IMTS, lag)
    assert second.within_event(fields.IMTS, lag) == pytest.approx(expected, abs=1e-6)
    assert second.ranges.pooled_error_km == pytest.approx(first.ranges.pooled_error_km)


def test_too_many_pairs_are_refused_before_any_is_formed():
    values = np.random.default_rng(0).normal(size=(20_000, 3))
    table = ResidualTable("big.csv", ("PGA",), np.full(20_000, "E"), *values.T[:2], values[:, 2:])
    with pytest.raises(InputError, match=r"big\.csv comes to 200,000,000 pairs"):
        EventResiduals.of(table)
