"""The grouped algebra against the equations as printed."""

from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic.calibration.msgwr.fit import fit
from oq_nonergodic.calibration.msgwr.options import ORDERS, PermutationOptions
from oq_nonergodic.calibration.msgwr.permutation import permutation_tests
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.models.msgwr import kernel, sensitivity
from tests import msgwr_cases as cases
from tests import msgwr_oracle, synthetic, textbook_ita18

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")

FORMS = [
    (("c2", "c3"), ("k",)),
    (("b1", "c2"), ("c3", "k")),
    (("a",), ("f1", "c1", "c2")),
    (("c2", "c3"), ()),
    ((), ("a", "k")),
    ((), ()),
    (("a", "b1", "b2", "c2", "c3"), ("f1", "f2", "c1", "k")),
]


@pytest.fixture(scope="module")
def training():
    return Training.of(cases.records(synthetic.network(24, 30, 9, side_km=150)))


def options_for(order, form=FORMS[0]):
    return replace(cases.FIXED, order=order, event_varying=form[0], site_varying=form[1])


@pytest.mark.parametrize(
    "options",
    [options_for(order, form) for order in ORDERS for form in FORMS[:2]]
    + [options_for(order, form) for order in ORDERS[:2] for form in FORMS[2:]],
    ids=lambda o: f"{o.order}-{'+'.join(o.event_varying)}-{'+'.join(o.site_varying)}",
)
def test_fit_and_prediction_equal_the_dense_equations(training, options):
    model, dense = fit(training, options), msgwr_oracle.of(training, options)
    found = model.estimates["PGA"]
    assert [found.rss, found.degrees_of_freedom, found.trace, found.gcv] == pytest.approx(
        [dense.rss, dense.delta1, dense.hat.trace(), dense.gcv], rel=1e-6
    )
    rows = cases.scenarios(6, degrees=0.7)
    events = model.projection.to_km(rows.event_lon, rows.event_lat)
    sites = model.projection.to_km(rows.station_lon, rows.station_lat)
    prediction = model.raw.predict(rows)
    terms = model.terms("PGA", rows.event_lon, rows.event_lat)
    for row, x in enumerate(textbook_ita18.design(rows, "PGA")):
        coefficients, covariance = dense.at(events[row], sites[row])
        median, variance = (
            textbook_ita18.ln_g(x @ coefficients),
            np.log(10) ** 2 * x @ covariance @ x,
        )
        assert prediction.ln_median[0, row] == pytest.approx(median, abs=1e-6)
        assert prediction.epistemic[0, row] ** 2 == pytest.approx(variance, rel=1e-5)
        coefficients, covariance = dense.at(events[row], events[row])
        for name in options.event_varying + options.site_varying:
            term, column = terms[f"{name}_raw"], textbook_ita18.NAMES.index(name)
            assert term.mean[row] == pytest.approx(coefficients[column], abs=1e-6)
            assert term.sd[row] ** 2 == pytest.approx(covariance[column, column], rel=1e-5)
    constants = dense.columns["C"]
    assert found.standard_errors[constants] ** 2 == pytest.approx(covariance.diagonal()[constants])


def test_the_order_with_the_least_gcv_is_chosen_among_all_six(training):
    expected = {order: msgwr_oracle.of(training, options_for(order)).gcv for order in ORDERS}
    model = fit(training, options_for("all"))
    assert model.selection["gcv_log10_by_order"] == pytest.approx(expected)
    assert model.layout.order == min(expected, key=expected.get)


def test_the_test_statistic_is_equation_31(training):
    both = msgwr_oracle.of(training, options_for("SEC")).rss
    without_c3 = msgwr_oracle.of(training, options_for("SEC", (("c2",), ("k",)))).rss
    options = PermutationOptions(stationary=(("c3",),), against="model", permutations=1)
    (test,) = permutation_tests(training, options_for("SEC"), options)["imts"]["PGA"]["tests"]
    assert test["statistic"] == pytest.approx((without_c3 - both) / both)


@pytest.mark.parametrize("bandwidth_km", [3.0, 30.0, 3000.0])
def test_the_gridded_kernel_is_the_gaussian_one(bandwidth_km):
    places = np.random.default_rng(0).uniform(-100, 100, (300, 2))
    squared = np.sum((places[:, None] - places) ** 2, axis=-1)
    gridded = kernel.GriddedKernel(places, bandwidth_km) @ np.eye(len(places))
    assert gridded == pytest.approx(np.exp(-squared / (2 * bandwidth_km**2)), abs=2e-5)


def test_the_methods_for_large_data_agree_with_the_exact_ones(monkeypatch):
    records, rows = cases.records(synthetic.network(60, 120, 25)), cases.scenarios(200)
    exact = cases.fit(records)
    expected = exact.predict(rows)
    monkeypatch.setattr(kernel, "MOST_DENSE_PLACES", 0)
    monkeypatch.setattr(sensitivity, "MOST_EXACT_SUMS", 0)
    large = cases.fit(records)
    found = large.predict(rows)
    # Four Monte Carlo errors, for a deviation estimated from that many probes.
    tolerance = 4 / np.sqrt(2 * sensitivity.PROBES)
    assert found.epistemic == pytest.approx(expected.epistemic, rel=tolerance)
    assert not np.allclose(found.epistemic, expected.epistemic, rtol=1e-3)
    assert found.ln_median == pytest.approx(expected.ln_median, abs=1e-3)
    a, b = large.estimates["PGA"], exact.estimates["PGA"]
    assert a.standard_errors == pytest.approx(b.standard_errors, rel=tolerance)
    assert [a.sigma, a.gcv] == pytest.approx([b.sigma, b.gcv], rel=2e-3)
