from dataclasses import dataclass

import numpy as np
import pytest

from oq_nonergodic.simulation.components import Coregionalised, EventTerm, Shaking
from oq_nonergodic.simulation.conditioning import ConditionedField, StationResiduals
from oq_nonergodic.simulation.coregional import CoregionalFields
from oq_nonergodic.simulation.vecchia import Places
from tests import fields

ROWS = 90


@dataclass
class Case:
    conditioned: ConditionedField
    covariance: np.ndarray
    cells: np.ndarray


@pytest.fixture(scope="module")
def case():
    """Twenty stations with some IMTs each, half of them with an error; τ and φ vary by site."""
    rng = np.random.default_rng(0)
    lon, lat = fields.towns(ROWS)
    phi, tau = rng.uniform(0.4, 0.7, (3, ROWS)), rng.uniform(0.2, 0.4, (3, ROWS))
    covariance = fields.dense_correlation(lon, lat) * np.outer(phi, phi)
    covariance += np.kron(fields.BETWEEN, np.ones((ROWS, ROWS))) * np.outer(tau, tau)
    imt, row = np.nonzero(rng.random((3, 20)) < 0.6)
    seen = StationResiduals(imt, row, rng.normal(0.3, 0.6, len(row)), 0.3 * (row % 2))
    within = Coregionalised(fields.correlation().structures, Places.of(lon, lat), phi)
    conditioned = ConditionedField([within, EventTerm(fields.BETWEEN, tau)], seen)
    return Case(conditioned, covariance, imt * ROWS + row)


def dense(case, kept=slice(None)):
    seen = case.conditioned.observations
    return fields.dense_conditional(
        case.covariance, case.cells[kept], seen.value[kept], seen.error_sd[kept]
    )


def test_conditional_means_and_variances_match_the_dense_solution(case):
    mean, covariance = dense(case)
    found = case.conditioned.fields(np.random.default_rng(0), 0)
    assert found.mean.ravel() == pytest.approx(mean, abs=1e-5)
    assert found.sd.ravel() ** 2 == pytest.approx(np.diag(covariance), abs=1e-5)


def test_conditional_draws_have_the_dense_covariance(case):
    deviations = case.conditioned.fields(np.random.default_rng(0), 20_000).deviations
    sd = np.sqrt(np.diag(case.covariance))
    error = (np.cov(deviations.reshape(3 * ROWS, -1)) - dense(case)[1]) / np.outer(sd, sd)
    assert np.abs(error).max() < 0.03


def test_leaving_a_station_out_matches_solving_again_without_it(case):
    mean, sd = case.conditioned.leave_one_out()
    seen = case.conditioned.observations
    for k, cell in enumerate(case.cells):
        expected, covariance = dense(case, seen.row != seen.row[k])
        assert mean[k] == pytest.approx(expected[cell], abs=1e-5)
        assert sd[k] ** 2 == pytest.approx(covariance[cell, cell] + seen.error_sd[k] ** 2, abs=1e-5)


@pytest.mark.parametrize("apart_degrees", [0.0, 0.00003])
@pytest.mark.parametrize("nugget", [True, False])
def test_two_stations_at_one_place_are_both_used(apart_degrees, nugget):
    places = Places.of([13.0, 13.0 + apart_degrees, 13.0, 13.02], [42.0] * 4)
    structures = fields.correlation().structures[: 3 if nugget else 2]
    seen = StationResiduals(np.zeros(2, int), np.arange(2), np.array([0.2, 0.8]), np.zeros(2))
    prior = [Coregionalised(structures, places, np.full((3, 4), 0.6))]
    found = ConditionedField(prior, seen, site=np.zeros(2, int)).fields(np.random.default_rng(0), 1)
    assert 0.2 < found.mean[0, 2] < 0.8 and found.sd[0, 2] > 0.1
    assert 0.15 < found.mean[0, 3] < 0.5


def test_an_unknown_station_term_is_local_to_its_site():
    """Past the stations' φ of 0.5, the next 0.3² of variance is shared with no other site."""
    model = fields.correlation(phi=np.full(3, 0.5), station_sd=np.full(3, 0.3))
    places, phi = Places.of([13.0, 13.01, 13.02], [42.0] * 3), np.array([[0.5, 0.55, 0.7]])
    parts = CoregionalFields(model).within_event(Shaking(("PGA",), places, phi))
    covariance = sum(
        part.covariance(np.arange(3), np.zeros(3, int), np.arange(3)) for part in parts
    )
    shared = np.sqrt([0.25, 0.25, 0.49 - 0.09])
    expected = fields.dense_correlation(places.lon, places.lat)[:3, :3] * np.outer(shared, shared)
    np.fill_diagonal(expected, phi**2)
    assert covariance[0] == pytest.approx(expected, abs=1e-6)
