"""Our one-pass hazard sum, against the engine's own on the same real jobs."""

import shutil

import numpy as np
import pytest
from scipy.stats import truncnorm

from oq_nonergodic import api
from oq_nonergodic.engine.gsims.names import GSIM_NAMES
from oq_nonergodic.store.model_file import save
from tests import jobs, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
SITES = [(12.5 + 0.08 * i, 42 + 0.08 * j, 300 + 40 * i) for i in range(12) for j in range(12)]
LEVELS = [1e-5, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 5.0]
JOB = {
    "sites": SITES,
    "sources": [jobs.area_source(), jobs.fault_source()],
    "intensity_measure_types_and_levels": {"PGA": LEVELS, "SA(0.5)": LEVELS},
    "area_source_discretization": 8,
    "individual_rlzs": True,
}


@pytest.fixture
def sums(run_job):
    from oq_nonergodic.engine.gsims import hazard_sums

    return hazard_sums


@pytest.fixture
def both_ways(run_job, sums, monkeypatch):
    """A job's result with our sums allowed and without, and how many rows ours took."""

    def run(job_ini):
        rows, add_rates = [], sums._add_rates

        def counted(maker, pmap, ctx):
            rows.append(len(ctx) * (len(ctx) >= sums._LEAST_ROWS))
            add_rates(maker, pmap, ctx)

        monkeypatch.setattr(sums, "_add_rates", counted)
        ours = run_job(job_ini)
        summed = sum(rows)
        monkeypatch.setenv(sums.SWITCH, "1")
        theirs = run_job(job_ini)
        assert sum(rows) == summed
        return ours, theirs, summed

    return run


@pytest.fixture
def tree(fitted, tmp_path):
    """The branches of the mean and of three draws."""

    def branches(kind="mixed", backbone=None):
        shutil.copy(fitted(kind, backbone), tmp_path / "model.hdf5")
        name = GSIM_NAMES[kind]
        return [jobs.gsim_text(name, model_file="model.hdf5", sample=k) for k in (None, 0, 1, 2)]

    return branches


@pytest.mark.parametrize("truncation", [1.0, 2.345, 3.0, 99.0])
def test_exceedances_are_those_of_a_truncated_normal(run_job, truncation):
    from oq_nonergodic.engine.gsims.exceedance import add_exceedances, survival_table

    rng = np.random.default_rng(0)
    mean, sigma = rng.normal(-3, 2, (2, 4000)), rng.uniform(0.2, 1.0, (2, 4000))
    ln_levels, weight = np.sort(rng.uniform(-9, 2, (2, 30))), rng.uniform(0.5, 2, 4000)
    rates = np.zeros((2, 4000, 30))

    add_exceedances(
        rates, np.arange(4000), weight, mean, sigma, ln_levels, *survival_table(truncation)
    )

    epsilon = (ln_levels[:, None] - mean[..., None]) / sigma[..., None]
    expected = weight[:, None] * truncnorm.sf(epsilon, -truncation, truncation)
    np.testing.assert_allclose(rates, expected, rtol=1e-7, atol=2e-9)
    likely = expected > 1e-10
    np.testing.assert_allclose(rates[likely], expected[likely], rtol=1e-4)
    assert not rates[epsilon > truncation].any()


def test_a_median_that_is_no_number_spoils_its_own_site_only(run_job):
    from oq_nonergodic.engine.gsims.exceedance import add_exceedances, survival_table

    rates, mean, ones = np.zeros((1, 2, 1)), np.array([[np.nan, 0.0]]), np.ones((1, 2))

    add_exceedances(rates, np.arange(2), ones[0], mean, ones, np.zeros((1, 1)), *survival_table(3))

    np.testing.assert_allclose(rates.ravel(), [np.nan, 0.5])


@pytest.mark.parametrize(
    ("kind", "backbone", "settings"),
    [
        ("gp", None, {}),
        ("msgwr", None, {"truncation_level": 99, "investigation_time": 50}),
        ("mixed", None, {"horiz_comp_to_geom_mean": True, "pointsource_distance": 20}),
        ("mixed", "ChiouYoungs2014", {"maximum_distance": 60, "truncation_level": 1.5}),
    ],
    ids=str,
)
def test_curves_are_the_engine_s_own(both_ways, tree, tmp_path, kind, backbone, settings):
    gsims = tree(kind, backbone)

    ours, theirs, summed = both_ways(jobs.write_job(tmp_path, gsims, **JOB | settings))

    assert summed > 5000
    # Engine 3.24 logs the machine's free memory.
    logs = [[line for line in run.log if "RateMap" not in line] for run in (ours, theirs)]
    assert logs[0] == logs[1]
    assert np.ptp(theirs.curves(), axis=1).max() > 0
    np.testing.assert_allclose(ours.curves(), theirs.curves(), rtol=2e-5, atol=1e-10)


def test_different_models_in_one_tree_keep_their_own_terms(both_ways, fitted, tmp_path):
    records = synthetic.flatfile(("PGA", "SA(0.5)"), 3, events=20, stations=40)
    options = api.MixedOptions(zone_grid_km=30, paths=True)
    save(api.fit_mixed(records, options=options, workers=1), tmp_path / "paths.hdf5")
    models = {"paths.hdf5": "mixed"}
    for kind, backbone, seed in [("gp", None, 0), ("gp", "BooreEtAl2014", 0), ("mixed", None, 1)]:
        shutil.copy(fitted(kind, backbone, seed), tmp_path)
        models[fitted(kind, backbone, seed).name] = kind
    gsims = [
        jobs.gsim_text(GSIM_NAMES[kind], model_file=file, sample=4, site_term=site_term)
        for site_term in (False, True)
        for file, kind in models.items()
    ]

    ours, theirs, summed = both_ways(jobs.write_job(tmp_path, gsims, **JOB))

    assert summed > 5000
    np.testing.assert_allclose(ours.curves(), theirs.curves(), rtol=2e-5, atol=1e-10)


def test_a_tree_with_another_gsim_is_left_to_the_engine(both_ways, tree, tmp_path):
    gsims = [*tree()[:1], "BindiEtAl2014Rjb"]

    ours, theirs, summed = both_ways(jobs.write_job(tmp_path, gsims, **JOB))

    assert summed == 0
    np.testing.assert_array_equal(ours.curves(), theirs.curves())


def test_a_branch_without_weight_at_an_imt_is_left_to_the_engine(both_ways, tree, tmp_path):
    job_ini = jobs.write_job(tmp_path, tree()[:2], **JOB)
    file, end = tmp_path / "tree.xml", "</logicTreeBranch>"
    at_pga = '<uncertaintyWeight imt="PGA">{}</uncertaintyWeight>' + end
    first, second, rest = file.read_text().split(end)
    file.write_text(first + at_pga.format(0) + second + at_pga.format(1) + rest)

    ours, theirs, summed = both_ways(job_ini)

    assert summed == 0
    np.testing.assert_array_equal(ours.mean_curves(), theirs.mean_curves())


def test_ruptures_that_are_not_poissonian_are_left_to_the_engine(both_ways, tree, tmp_path):
    jobs.write_rupture(tmp_path / "rupture.xml")
    rupture = "".join((tmp_path / "rupture.xml").read_text().splitlines()[2:-1])
    rupture = rupture.replace("<singlePlaneRupture>", '<singlePlaneRupture probs_occur="0.9 0.1">')
    source = f'<nonParametricSeismicSource id="n" name="n"> {rupture * 20}'
    sources = {"sources": [source + "</nonParametricSeismicSource>"], "concurrent_tasks": 0}
    job_ini = jobs.write_job(tmp_path, tree()[:2], **JOB | sources)
    file = tmp_path / "sources.xml"
    file.write_text(file.read_text().replace('name="test"', 'name="test" investigation_time="1"'))

    ours, theirs, summed = both_ways(job_ini)

    assert summed == 0
    np.testing.assert_allclose(ours.curves()[:, :, :, 0].max(), 1 - 0.9**20, rtol=1e-5)
    np.testing.assert_array_equal(ours.curves(), theirs.curves())


def test_the_engine_takes_over_when_the_two_sums_differ(
    both_ways, sums, tree, tmp_path, monkeypatch
):
    table = sums.survival_table
    monkeypatch.setattr(sums, "survival_table", lambda level: table(level + 0.01))

    ours, theirs, summed = both_ways(jobs.write_job(tmp_path, tree(), **JOB))

    assert summed == 0
    assert sum("slower sums" in message for message in ours.log) == 1
    np.testing.assert_array_equal(ours.curves(), theirs.curves())
