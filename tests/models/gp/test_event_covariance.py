import numpy as np
import pytest
from numpy.testing import assert_allclose

from oq_nonergodic.models.gp import event_covariance
from oq_nonergodic.models.gp.event_covariance import EventCovariance
from oq_nonergodic.models.scenarios import Scenarios
from tests import textbook_gp

ANCHORS = np.array([0, 2, 5])


@pytest.fixture
def one_event(scenarios):
    return {name: column[8:16] for name, column in scenarios.items()}


def with_anchors(model, rows, **options):
    found = EventCovariance(model, Scenarios.of(rows), ANCHORS, **options)
    return found.times("PGA", lambda among: np.eye(len(among)))


@pytest.mark.parametrize(("name", "tolerance"), [("small_gp", 1e-6), ("cell_gp", 1e-4)])
def test_sites_covary_with_anchors_as_in_a_dense_gp(
    request, small_records, one_event, name, tolerance
):
    model = request.getfixturevalue(name)
    expected = textbook_gp.posterior(model, small_records, one_event, "PGA")[1]
    assert_allclose(with_anchors(model, one_event), expected[:, ANCHORS], atol=tolerance)


def test_the_site_term_can_be_left_out(small_gp, small_records, one_event):
    terms = ("site", "local_site", "station", "vs30")
    expected = textbook_gp.posterior(small_gp, small_records, one_event, "PGA", terms)[1]
    found = with_anchors(small_gp, one_event, site_term=False)
    assert_allclose(found, expected[:, ANCHORS], atol=1e-6)


def test_the_records_that_are_left_out_tell_little(small_gp, small_records, one_event, monkeypatch):
    expected = textbook_gp.posterior(small_gp, small_records, one_event, "PGA")[1]
    monkeypatch.setattr(event_covariance, "RECORDS", (len(small_gp.dataset) * 2 // 3,) * 2)
    ratio = np.sqrt(
        with_anchors(small_gp, one_event)[ANCHORS].diagonal() / expected.diagonal()[ANCHORS]
    )
    assert 1e-4 < np.abs(ratio - 1).max() < 0.03
