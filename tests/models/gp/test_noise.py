import numpy as np
import pytest

from oq_nonergodic.models.gp import solvers
from oq_nonergodic.models.gp.covariance import dense, parts
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.noise import Noise
from oq_nonergodic.models.gp.terms import Predictors, Prior
from tests import synthetic, textbook_gp

PRIOR = Prior(dict(textbook_gp.Truth.HYPERPARAMETERS), 25.0)


@pytest.fixture(scope="module")
def noisy():
    """A layout without noise, the same with it, and the noise's covariance written out."""
    net = synthetic.network(events=12, stations=20, per_event=15)
    rng = np.random.default_rng(0)
    own, station, event = rng.uniform(0, 2, (3, 180)) * (rng.random((3, 180)) < 0.3)
    rows = Predictors(net.columns["mag"], net.columns["rjb"] + 5, net.columns["vs30"])
    given = net.events_km, net.stations_km, (net.event, net.station), rows, 25.0
    expected = np.diag(own**2)
    expected += np.outer(station, station) * (net.station[:, None] == net.station)
    expected += np.outer(event, event) * (net.event[:, None] == net.event)
    return (
        RecordLayout.of(*given),
        RecordLayout.of(*given, noise=Noise(own, station, event)),
        expected,
    )


@pytest.mark.parametrize("dense_records", [7000, 0])
def test_both_solvers_weigh_records_by_their_noise(noisy, dense_records, monkeypatch):
    monkeypatch.setattr(solvers, "DENSE_RECORDS", dense_records)
    clean, layout, noise = noisy
    vectors = np.random.default_rng(1).normal(size=(len(layout), 2))
    expected = np.linalg.solve(dense(parts(clean, PRIOR), len(clean)) + noise, vectors)
    np.testing.assert_allclose(solvers.solver(layout, PRIOR)(vectors), expected, atol=1e-5)


def test_drawn_noise_has_the_covariance_that_is_solved_with(noisy):
    _, layout, expected = noisy
    rng = np.random.default_rng(2)
    draws = [layout.noise.draw(layout.event, layout.station, rng) for _ in range(20_000)]
    np.testing.assert_allclose(np.cov(np.transpose(draws)), expected, atol=0.3)
