import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from oq_nonergodic import GPOptions, InputError, fit_gp
from oq_nonergodic.calibration.gp.likelihood import Block
from oq_nonergodic.calibration.gp.priors import Hyperprior
from oq_nonergodic.calibration.gp.smoothing import smooth_over_periods
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.gp import neighbourhoods, solvers, variance
from oq_nonergodic.models.gp.terms import Prior
from tests import synthetic, textbook_gp

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
TRUE = textbook_gp.Truth.HYPERPARAMETERS


class Experiment:
    """A fit to known fields, with 15 earthquakes and every tenth station kept from it."""

    def __init__(self, seed):
        net = synthetic.network(events=65, stations=110, per_event=27, side_km=350, seed=seed)
        self.net, self.truth = net, textbook_gp.Truth(net.columns, seed)
        records = net.records({"PGA": self.truth.motions()})
        self.unseen = (net.event >= 50) | (net.station % 10 == 0)
        self.training, self.test = records.take(~self.unseen), records.take(self.unseen)
        self.model = fit_gp(self.training)
        self.prediction = self.model.predict(self.test)
        self.true_median = (net.ln_median() + self.truth.median)[self.unseen]


@pytest.fixture(scope="module")
def experiments():
    return [Experiment(seed) for seed in range(8)]


@pytest.fixture(scope="module")
def small():
    return synthetic.flatfile(("PGA", "SA(1.0)"), events=14, stations=25, per_event=12)


def test_intervals_cover_the_true_median_and_new_motions_at_their_rate(experiments):
    medians = [
        (e.true_median - e.prediction.ln_median) / e.prediction.epistemic for e in experiments
    ]
    motions = [
        (np.log(e.test.motions["PGA"]) - e.prediction.ln_median) / e.prediction.sigma
        for e in experiments
    ]
    for scores in (medians, motions):
        assert np.mean(np.abs(np.hstack(scores)) < 1.96) == pytest.approx(0.95, abs=0.025)


def test_known_fields_are_recovered(experiments):
    fitted, true, inside = [], [], []
    for e in experiments:
        found, stations = e.model.residuals["PGA"], e.model.dataset.stations.id.tolist()
        rows = np.flatnonzero(~e.unseen)
        station = [stations.index(name) for name in e.net.columns["station_id"][rows]]
        truth = (e.truth.terms["site"] + e.truth.terms["station"])[rows]
        fitted.append(found.site_term[station] - found.site_term[station].mean())
        true.append(truth - truth.mean())
        inside.append(np.abs(found.site_term[station] - truth) < 1.96 * found.site_term_sd[station])
    assert np.corrcoef(np.hstack(fitted), np.hstack(true))[0, 1] > 0.8
    assert np.hstack(inside).mean() > 0.9
    ergodic = np.hstack([e.truth.median[e.unseen] for e in experiments])
    errors = np.hstack([e.true_median - e.prediction.ln_median[0] for e in experiments])
    assert errors.var() < 0.6 * ergodic.var()


def test_hyperparameters_lie_within_their_errors_of_the_truth(experiments):
    scores = [
        (fitted.hyperparameters[name] - value) / fitted.errors[name]
        for fitted in (e.model.parameters["PGA"] for e in experiments)
        for name, value in TRUE.items()
    ]
    assert np.mean(np.abs(scores) < 2) > 0.85
    assert np.std(scores) > 0.5, "the errors are needlessly wide"


def test_terms_that_the_data_lack_shrink_away():
    net, rng = synthetic.network(events=45, stations=60, per_event=22), np.random.default_rng(0)
    ergodic = rng.normal(0, 0.3, 45)[net.event] + rng.normal(0, 0.4, len(net.event))
    records = net.records({"PGA": ergodic + rng.normal(0, 0.35, 60)[net.station]})
    model = fit_gp(records, form="ita18", options=GPOptions(add=["cells"]))
    budget = model.parameters["PGA"].variance_budget
    budget["directivity"] *= 8 / np.pi**2  # the rest is its mean around an event, which is τ's
    for absent in ("spreading", "vs30", "path", "station_path", "cells", "directivity"):
        assert budget[absent] < 0.02 * sum(budget.values())


def test_the_variance_budget_adds_up_to_the_stationary_variance(experiments):
    for e in experiments:
        stationary, budget = e.model.stationary["PGA"], e.model.parameters["PGA"].variance_budget
        assert sum(budget.values()) == pytest.approx(
            stationary.tau**2 + stationary.phi**2, rel=0.15
        )


def test_local_variances_are_close_to_the_exact_ones(experiments):
    e = experiments[0]
    assert len(e.training) > neighbourhoods.LOCAL_RECORDS
    exact = e.model.covariance(e.test, "PGA", aleatory=True).diagonal()
    excess = e.prediction.sigma[0] / np.sqrt(exact) - 1
    assert np.abs(excess).max() < 0.01  # the lattice and the extrapolation can err either way
    assert np.abs(excess).mean() < 0.002


def test_few_source_features_change_sigma_little(experiments, monkeypatch):
    e = experiments[0]
    monkeypatch.setattr(variance, "SOURCE_FEATURES", 35)
    change = replace(e.model).predict(e.test).sigma / e.prediction.sigma - 1
    assert 0 < np.abs(change).mean() < 0.01


def test_the_iterative_solver_fits_the_same_model(experiments, monkeypatch):
    e = experiments[0]
    monkeypatch.setattr(solvers, "DENSE_RECORDS", 0)
    found = fit_gp(e.training).predict(e.test)
    assert_allclose(found.ln_median, e.prediction.ln_median, atol=1e-5)
    assert_allclose(found.sigma, e.prediction.sigma, atol=1e-5)


def test_the_likelihood_and_its_gradient_are_the_textbooks(small):
    options = GPOptions(add=["cells"])
    model, hyperprior = (
        fit_gp(small, imts=["PGA"], form="ita18", options=options),
        Hyperprior.of(options.switched_on),
    )
    system = model.posterior("PGA").system
    response = np.random.default_rng(0).normal(0, 0.7, len(small))
    block = Block(system.layout, system.design / np.sqrt(system.precision), response)

    def likelihood(vector):
        return block.log_likelihood(Prior(hyperprior.values(vector), 25.0), hyperprior.names)

    start = hyperprior.start + 0.2
    value, gradient, _ = likelihood(start)
    steps = 1e-4 * np.eye(len(start))
    differences = [(likelihood(start + h)[0] - likelihood(start - h)[0]) / 2e-4 for h in steps]
    assert_allclose(gradient, differences, atol=1e-4)
    rows, h = (
        textbook_gp.Rows(model.dataset.scenarios(), model.projection, "PGA"),
        hyperprior.values(start),
    )
    terms = textbook_gp.epistemic_terms(h, rows, rows) | textbook_gp.aleatory_terms(h, rows)
    normal = multivariate_normal(cov=sum(terms.values()) + block.design @ block.design.T)
    assert value - len(response) * np.log(2 * np.pi) / 2 == pytest.approx(
        normal.logpdf(response), abs=0.01
    )


def test_hyperparameters_are_smoothed_over_close_periods_only():
    hyperprior = Hyperprior(("site", "site_range_km"))
    periods = np.geomspace(0.1, 2, 25)
    zigzag = np.log([0.3, 50]) + 0.3 * (-1) ** np.arange(25)[:, None]
    vectors = {f"SA({t})": row for t, row in zip(periods, zigzag, strict=True)}
    lone = {"PGV": np.array([1.0, 1.0]), "SA(10.0)": np.array([2.0, 2.0])}
    smoothed = smooth_over_periods(vectors | lone, hyperprior)
    table = np.array([smoothed[imt] for imt in vectors])
    assert np.abs(np.diff(table, axis=0)).max() < 0.05
    assert np.exp(2 * table[:, 0]).mean() == pytest.approx(
        np.exp(2 * zigzag[:, 0]).mean(), rel=0.02
    )
    assert_allclose([smoothed[imt] for imt in lone], list(lone.values()), atol=1e-5)


def reordered(records):
    return records.take(np.random.default_rng(0).permutation(len(records)))


def renamed(records):
    ids = {
        name: np.array([f"x{v[::-1]}" for v in records[name]])
        for name in ("event_id", "station_id")
    }
    return Records(records.columns | ids, records.motions)


def across_the_date_line(records):
    moved = {name: (records[name] + 167 + 180) % 360 - 180 for name in ("event_lon", "station_lon")}
    return Records(records.columns | moved, records.motions)


@pytest.mark.parametrize("change", [reordered, renamed, across_the_date_line])
def test_the_fit_ignores_row_order_ids_and_longitude(small, change):
    options = GPOptions(add=["cells"])
    expected, changed = (
        fit_gp(small, options=options, workers=1),
        fit_gp(change(small), options=options, workers=1),
    )
    rows = change(small) if change is across_the_date_line else small
    for sample in (None, 1):
        before, after = expected.predict(small, sample=sample), changed.predict(rows, sample=sample)
        assert_allclose([after.ln_median, after.sigma], [before.ln_median, before.sigma], atol=1e-4)


def test_two_workers_give_the_same_fit_as_one(small):
    one, two = (fit_gp(small, workers=workers) for workers in (1, 2))
    for imt in small.imts:
        assert one.parameters[imt].hyperparameters == two.parameters[imt].hyperparameters
        assert np.array_equal(
            one.parameters[imt].solution.weights, two.parameters[imt].solution.weights
        )


def test_repeated_records_and_stations_at_one_place_are_fitted(small):
    twins = small.take(np.r_[np.arange(len(small)), 0:20, 20:40])
    names = twins["station_id"].astype("U12")
    names[-20:] = np.char.add(names[-20:], "twin")
    motions = {"PGA": twins.motions["PGA"] * np.where(np.char.endswith(names, "twin"), 2, 1)}
    found = fit_gp(Records(twins.columns | {"station_id": names}, motions)).predict(small)
    assert np.isfinite(found.ln_median).all()
    assert (found.epistemic > 0).all()


def test_one_mechanism_and_no_large_earthquake_leave_the_priors_in_charge(small):
    columns = {"mechanism": np.full(len(small), "NF"), "mag": np.minimum(small["mag"], 5.4)}
    model = fit_gp(Records(small.columns | columns, small.motions), imts=["PGA"], form="ita18")
    fitted = model.summary()["imts"]["PGA"]
    assert [fitted["coefficients"][name] for name in ("b2", "f1")] == pytest.approx([0.15, 0])
    assert fitted["standard_errors"]["b2"] == pytest.approx(0.25)


@pytest.mark.parametrize("form", ["published", "ita18"])
def test_periods_that_only_some_records_have_are_fitted_and_drawn(small, form):
    partial = np.where(small["event_id"] == "E3", np.nan, small.motions["SA(1.0)"])
    partial[::3] = np.nan
    given = Records(small.columns, small.motions | {"SA(1.0)": partial})
    model = fit_gp(given, form=form, workers=1)
    kept = small.take(np.isfinite(partial))
    mean, covariance = textbook_gp.posterior(
        model, Records(kept.columns, {"SA(1.0)": partial[np.isfinite(partial)]}), kept, "SA(1.0)"
    )
    assert_allclose(model.predict(kept, "SA(1.0)").ln_median[0], mean, atol=1e-7)
    assert np.isnan(model.residuals["SA(1.0)"].event_term).sum() == 1
    errors = (model.predict(kept, "SA(1.0)", sample=0).ln_median[0] - mean) / np.sqrt(
        covariance.diagonal()
    )
    assert 0.5 < errors.std() < 1.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"add": ["cels"]}, "--add cels names no term"),
        ({"drop": ["remainder"]}, "--drop remainder names no term"),
        ({"add": ["cells"], "drop": ["Cells"]}, "both --add and --drop"),
        ({"cell_km": 0}, "--cell-size is 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        GPOptions(**options)


def test_too_many_cells_are_refused_before_fitting():
    records = synthetic.flatfile(("PGA",), events=40, stations=80, side_km=600)
    with pytest.raises(InputError, match="larger --cell-size"):
        fit_gp(records, options=GPOptions(add=["cells"], cell_km=1))


def test_the_command_line_switches_terms(cli, small, tmp_path):
    flatfile, model = (
        synthetic.write_flatfile(small.only(["PGA"]), tmp_path / "f.csv"),
        tmp_path / "gp.hdf5",
    )
    assert (
        cli(
            "fit", "gp", flatfile, "--cell-size", 40, "--drop", "path,station-path", "-o", model
        ).status
        == 0
    )
    budget = json.loads(cli("info", model, "--json").out)["imts"]["PGA"]["variance_budget"]
    assert "cells" in budget
    assert not {"path", "station_path"} & set(budget)
