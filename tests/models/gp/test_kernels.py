"""Every kernel is a covariance at any places, and every fitted model can be drawn from."""

import numpy as np
import pytest

import oq_nonergodic as ne
from oq_nonergodic.calibration.gp.large_events import large_event_prior
from oq_nonergodic.calibration.gp.options import SWITCHES
from oq_nonergodic.calibration.gp.priors import Hyperprior
from oq_nonergodic.models.gp.covariance import dense, parts
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.periods import usual_correlation
from oq_nonergodic.models.gp.terms import Predictors, Prior

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")


def random_case(seed):
    """Stations are on a ring around the first event in half the cases, which is the hardest."""
    rng = np.random.default_rng(seed)
    side = 10 ** rng.uniform(0.5, 2.5)
    events, angles = rng.uniform(-side, side, (3, 2)), rng.uniform(0, 2 * np.pi, 40)
    stations = events[0] + side * np.column_stack([np.cos(angles), np.sin(angles)])
    stations = stations if seed % 2 else rng.uniform(-side, side, (40, 2))
    event, station = np.divmod(np.arange(120), 40)
    km = np.hypot(np.linalg.norm(events[event] - stations[station], axis=1), 6.0)
    mags = rng.uniform(3, 8, 3)
    rows = Predictors(mags[event], km, rng.uniform(150, 1500, 40)[station])
    hyperprior = Hyperprior.of((*SWITCHES, "remainder"))
    values = hyperprior.values(hyperprior.start + rng.normal(0, 0.8, len(hyperprior.names)))
    values |= large_event_prior("PGA", "crustal", mags) if seed % 3 else {}
    return RecordLayout.of(events, stations, (event, station), rows, 25.0), Prior(values, 25.0)


@pytest.mark.parametrize("seed", range(12))
def test_each_term_alone_is_positive_semidefinite(seed):
    layout, prior = random_case(seed)
    for part in parts(layout, prior):
        values = np.linalg.eigvalsh(dense([part], len(layout)))
        assert values[0] >= -1e-9 * values[-1], part.term.name


@pytest.mark.parametrize("seed", range(6))
def test_tau_and_phi_add_up_to_the_aleatory_variance(seed):
    layout, prior = random_case(seed)
    aleatory = dense([part for part in parts(layout, prior) if part.term.aleatory], len(layout))
    assert np.hypot(*prior.aleatory(layout.rows)) ** 2 == pytest.approx(aleatory.diagonal())


def test_the_usual_correlation_between_periods_is_positive_semidefinite():
    imts = ["PGA", "PGV", *(f"SA({t})" for t in np.geomspace(0.01, 20, 60))]
    assert np.linalg.eigvalsh(usual_correlation(imts))[0] > -1e-10


@pytest.mark.parametrize("form", ["published", "ita18"])
def test_records_all_around_their_events_can_be_drawn_from(data, form):
    records = ne.read_flatfile(data.parent / "cases" / "draw_crash" / "flatfile.csv")
    model = ne.fit_gp(records, form=form, workers=1)
    assert np.linalg.eigvalsh(model.covariance(records, model.imts[0], aleatory=True))[0] > 0
    assert np.isfinite(model.predict(records, sample=0).ln_median).all()


def test_a_released_file_whose_kernel_is_not_valid_gets_working_draws(data):
    records = ne.read_flatfile(data.parent / "cases" / "draw_crash" / "flatfile.csv")
    model = ne.fit_gp(records, form="ita18", workers=1)
    for fitted in model.parameters.values():
        del fitted.hyperparameters["take_off_decay"]
        fitted.hyperparameters.update(between_event=0.01, directivity=0.5)
    assert np.linalg.eigvalsh(model.covariance(records, model.imts[0], aleatory=True))[0] < 0
    assert np.isfinite(model.predict(records, sample=0).ln_median).all()
