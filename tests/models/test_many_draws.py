import numpy as np
import pytest

from oq_nonergodic.models.gp import many_draws as gp_draws
from oq_nonergodic.models.many_draws import drawn_shifts
from oq_nonergodic.models.scenarios import Scenarios

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
SAMPLES = [0, 3, 31]


def one_at_a_time(model, rows, imt, site_term):
    mean, *draws = (
        model.predict(rows, imt, sample=sample, site_term=site_term).ln_median[0]
        for sample in [None, *SAMPLES]
    )
    return np.transpose(draws - mean)


@pytest.mark.parametrize("imt", ["SA(0.2)", "SA(0.5)"])
def test_many_draws_are_those_of_predict(any_model, mixed_rows, imt):
    rows = Scenarios.of(mixed_rows)
    site_term = np.arange(len(rows)) % 3 > 0

    found = drawn_shifts(any_model, rows, imt, SAMPLES, site_term)

    with_site, without = (one_at_a_time(any_model, rows, imt, flag) for flag in (True, False))
    np.testing.assert_allclose(found, np.where(site_term[:, None], with_site, without), atol=2e-5)
    assert found.std() > 0.02


def test_one_source_and_small_pieces_give_the_same_draws(model_of_kind, mixed_rows, monkeypatch):
    model, places = model_of_kind("gp"), ("event_lon", "event_lat", "rupture_lon", "rupture_lat")
    rows = Scenarios.of(mixed_rows | {name: mixed_rows[name][0] for name in places})
    for name, most in {"_SOLVED_AT_ONCE": 500, "_SUMMED_AT_ONCE": 1, "_KERNEL_AT_ONCE": 70}.items():
        monkeypatch.setattr(gp_draws, name, most)

    found = drawn_shifts(model, rows, "SA(1.0)", SAMPLES)

    np.testing.assert_allclose(found, one_at_a_time(model, rows, "SA(1.0)", True), atol=2e-5)
