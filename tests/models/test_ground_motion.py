import csv
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from oq_nonergodic import InputError, MSGWROptions, Notice, fit_gp, fit_mixed, fit_msgwr
from oq_nonergodic.models.forms import ita18
from tests import synthetic

ROW = {
    "mag": 5.5, "mechanism": "NF", "event_lon": 13.0, "event_lat": 42.5,
    "station_lon": 13.2, "station_lat": 42.6, "vs30": 500.0, "rjb": 20.0,
}  # fmt: skip


@pytest.fixture(scope="module", params=["gp", "mixed", "msgwr"])
def model(request):
    records = synthetic.flatfile(("SA(0.25)", "SA(1.0)"), events=16, stations=30, per_event=14)
    if request.param == "msgwr":
        return fit_msgwr(records, options=MSGWROptions(bandwidths=(80, 80), order="SEC"), workers=1)
    return (fit_gp if request.param == "gp" else fit_mixed)(records, form="ita18", workers=1)


def test_a_period_between_two_is_interpolated_in_log_period(model):
    low, middle, high = model.predict(ROW, ["sa(0.25)", "SA(0.5)", "SA(1)"]).ln_median
    assert_allclose(middle, (low + high) / 2)


def test_an_unknown_mechanism_gets_the_average_and_a_rake_names_one(model):
    medians = model.predict(ROW | {"mechanism": ["NF", "SS", "TF", "U"]}).ln_median
    assert_allclose(medians[:, 3], medians[:, :3].mean(axis=1))
    by_rake = {name: v for name, v in ROW.items() if name != "mechanism"} | {
        "rake": [270, -170, 45, np.nan]
    }
    assert_allclose(model.predict(by_rake).ln_median, medians)


def test_use_outside_the_data_is_noticed_once(model):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        for _ in range(2):
            model.predict(ROW | {"mag": 8.5})
    assert [(w.category, "magnitudes" in str(w.message)) for w in raised] == [(Notice, True)]


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({"vs30": [500, np.nan]}, {}, "Scenario 1 has vs30 = nan"),
        ({"mechanism": "oblique"}, {}, "not a mechanism"),
        ({"mag": [5, 6], "rjb": [1, 2, 3]}, {}, "same length"),
        ({}, {"imts": "PGA"}, "PGA is outside the model"),
        ({}, {"sample": -1}, "names no draw"),
    ],
)
def test_bad_scenarios_are_refused(model, change, keywords, message):
    with pytest.raises(InputError, match=message):
        model.predict(ROW | change, **keywords)


def test_the_forms_shape_is_the_published_one(data):
    with open(data / "italy" / "ita18_coefficients.csv") as file:
        for row in csv.DictReader(file):
            published = [float(row[name]) for name in ("Mh", "Mref", "h")]
            assert_allclose(ita18.shape(row["imt"]), published, atol=5.01e-4)
    assert ita18.shape("SA(20.0)") == ita18.shape("SA(10.0)")
