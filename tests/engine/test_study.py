"""`study`, against the stock engine's own runs of the same job and of the draws as branches."""

import csv
import json
import os
import re
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from matplotlib.figure import Figure
from rasterio.warp import transform

import oq_nonergodic as ne
from oq_nonergodic.engine.jobs import study_tasks
from oq_nonergodic.hazard.plan import CURVES, FRACTILES
from oq_nonergodic.hazard.sites import CHANGES, SHARES
from oq_nonergodic.report.study.page import study_page
from tests import jobs

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")

IMTS = ("PGA", "SA(1.0)")
LEVELS = np.geomspace(0.002, 4, 30).round(6)
POES = (0.1, 0.02)
DRAWS = 40
SLAB = "Subduction Inslab"
SETTINGS = {
    "intensity_measure_types_and_levels": dict.fromkeys(IMTS, LEVELS.tolist()),
    "investigation_time": 50,
    "poes": " ".join(map(str, POES)),
    "quantiles": " ".join(map(str, FRACTILES.values())),
    "area_source_discretization": 10,
}
AREAS = [jobs.area_source(half=0.5), jobs.area_source(15.9, 42.5, name="far")]
FAULTS = [jobs.fault_source(), jobs.fault_source(15.7, 42.6).replace('id="fault"', 'id="far"')]


@pytest.fixture(scope="module")
def model(fitted):
    return fitted("gp")


@pytest.fixture(scope="module")
def sites(model):
    """On a station, between stations and far from data."""
    stations = ne.load(model).dataset.stations
    near = np.argmin(np.hypot(stations.lon - 13.2, stations.lat - 42.3))
    on = round(stations.lon[near], 5), round(stations.lat[near], 5), 400.0
    return [on, (13.05, 42.41, 600.0), (15.8, 42.45, 800.0)]


def write(folder, gsims, sites, sources, **settings):
    return jobs.write_job(folder, gsims, sites=sites, sources=sources, **SETTINGS | settings)


def with_source_tree(job):
    """A second source model, with three times the rates."""
    folder = job.parent
    text = (folder / "sources.xml").read_text()
    tripled = re.sub(
        r"(?<=<occurRates>)[^<]+", lambda m: " ".join(str(3 * float(r)) for r in m[0].split()), text
    )
    (folder / "more.xml").write_text(tripled)
    tree = (folder / "source_tree.xml").read_text()
    branch = re.search(r"<logicTreeBranch .*</logicTreeBranch>", tree)[0]
    other = branch.replace("only", "more").replace("sources.xml", "more.xml")
    both = branch.replace(">1<", ">0.7<") + other.replace(">1<", ">0.3<")
    (folder / "source_tree.xml").write_text(tree.replace(branch, both))
    return job


def stock(result):
    """Motions of sites × IMTs × (mean, fractiles) × poes, from the engine's own maps."""
    with result.open() as store:
        return store["hmaps-stats"][:].transpose(0, 2, 1, 3)


def gsim_of(model, tmp_path, name="NonErgodicGP", **arguments):
    """For a job in a folder of `tmp_path`."""
    return jobs.gsim_text(name, model_file=os.path.relpath(model, tmp_path / "job"), **arguments)


@pytest.mark.parametrize("sources", [AREAS, FAULTS], ids=["areas", "faults"])
def test_fractiles_are_those_of_the_same_draws_as_branches(
    run_job, model, sites, sources, tmp_path
):
    own = with_source_tree(
        write(tmp_path / "own", ["BooreEtAl2014", "AkkarEtAlRjb2014"], sites, sources)
    )
    draws = [gsim_of(model, tmp_path, sample=k) for k in range(DRAWS)]
    branches = with_source_tree(write(tmp_path / "branches", draws, sites, sources))

    found = ne.study(own, model, draws=DRAWS)

    assert found.return_periods == (475, 2475)
    np.testing.assert_allclose(
        found.motions[:, :, 2:], stock(run_job(branches))[:, :, 1:], rtol=0.02
    )
    np.testing.assert_allclose(found.motion("ergodic"), stock(run_job(own))[:, :, 0], rtol=0.001)


@pytest.mark.parametrize("kind", ["gp", "mixed"])
def test_untruncated_the_mean_is_that_of_one_branch(run_job, fitted, sites, kind, tmp_path):
    name = {"gp": "NonErgodicGP", "mixed": "NonErgodicMixedEffects"}[kind]
    one, sources = gsim_of(fitted(kind), tmp_path, name), [*AREAS, FAULTS[0]]
    own, branch = (
        write(tmp_path / str(number), [gsim], sites, sources, truncation_level=99)
        for number, gsim in enumerate(("BooreEtAl2014", one))
    )
    found = ne.study(own, fitted(kind), draws=10)
    np.testing.assert_allclose(found.motion("mean"), stock(run_job(branch))[:, :, 0], rtol=0.01)


@pytest.fixture(scope="module")
def default(run_job, model, sites, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    job = write(folder, "BooreEtAl2014", sites, [*AREAS, FAULTS[0]], description="<b>Dam & co</b>")
    return job, ne.study(job, model, folder / "out")


def test_two_seeds_differ_by_under_two_percent(default, model):
    job, first = default
    second = ne.study(job, model, seed=1)
    assert 0 < np.abs(second.motions / first.motions - 1).max() < 0.02


def test_even_quantiles_keep_the_distribution_of_plain_draws(default, model):
    job, even = default
    plain = ne.study(job, model, draws=4000, as_branches=True)
    # The 5% quantile of 4,000 draws has a standard error of 0.033 deviations, about 2% here.
    np.testing.assert_allclose(even.motions, plain.motions, rtol=0.06)
    assert np.abs(np.log(even.motions / plain.motions)).mean() < 0.015


def test_the_causes_add_up_and_match_jobs_without_them(default, run_job, model, sites, tmp_path):
    _, found = default
    whole = np.log(found.motion("mean") / found.motion("ergodic"))
    np.testing.assert_allclose(found.changes.sum(axis=2), whole, atol=1e-6)
    for lon, lat, vs30 in sites:
        row = {"mag": 6, "rjb": 10, "vs30": vs30, "event_lon": lon, "event_lat": lat}
        parts = ne.explain(model, row | {"station_lon": lon, "station_lat": lat}, "PGA").to_frame()
        [at] = np.flatnonzero(np.isclose(found.sites.lon, lon))
        assert found.changes[at, 0, CHANGES.index("site")] == pytest.approx(parts.site[0], abs=0.01)


def test_records_would_narrow_the_band_most_where_there_are_none(default, sites):
    _, found = default
    on, _, far = (int(np.argmin(np.abs(found.sites.lon - lon))) for lon, _, _ in sites)
    today, after = found.band_with_records(0), found.band_with_records(10)
    np.testing.assert_allclose(today, found.motion("q84") / found.motion("q16"))
    assert (after > 1).all() and (after < today).all()
    assert (after / today)[far].max() < (after / today)[on].min()


def test_the_tables_and_the_page(default):
    job, found = default
    folder = job.parent / "out"
    with open(folder / "spectra.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["lon", "lat", "imt", "return_period", *CURVES]
    assert [float(row["q84"]) for row in rows] == pytest.approx(found.motion("q84").ravel(), 1e-5)
    curves = found.to_frame("curves")
    assert list(curves)[:4] == ["lon", "lat", "imt", "level"]
    np.testing.assert_allclose(curves.level[: len(LEVELS)], LEVELS)
    page = (folder / "study.html").read_text("utf-8")
    assert "&lt;b&gt;Dam &amp; co" in page and "<b>Dam" not in page
    for digest in (found.about["models"][0]["sha256"], found.about["inputs"]["sources.xml"]):
        assert digest in page


def test_the_page_names_a_gsim_that_the_job_gives_without_a_tree(run_job, model, sites, tmp_path):
    job = write(tmp_path, "BooreEtAl2014", sites[:1], [jobs.point_source()])
    lines = [line for line in job.read_text().splitlines() if not line.startswith("gsim")]
    job.write_text("\n".join([*lines, "gsim = BindiEtAl2011"]))
    found = ne.study(job, model, draws=2)
    assert found.about["gsims"] == {"Active Shallow Crust": ["[BindiEtAl2011]"]}
    assert "[BindiEtAl2011]" in study_page(found, None)
    assert not found.shares[:, :, SHARES.index("other_types")].any()


def test_the_plot_of_the_causes_has_their_sizes(default):
    _, found = default
    ax = found.plot_changes(Figure().subplots(), site=1, return_period=found.return_periods[1])
    heights = np.reshape([bar.get_height() for bar in ax.patches], (len(CHANGES), len(IMTS)))
    np.testing.assert_allclose(heights.T, found.changes[1, :, :, 1], atol=1e-9)


def test_hazard_beyond_the_data_is_counted(run_job, model, sites, tmp_path):
    largest = ne.load(model).ranges.mag[1]
    shares = []
    for mag in (largest - 0.5, largest + 0.5):
        source = jobs.point_source(rates=((round(mag, 1), 0.01),))
        found = ne.study(write(tmp_path, "BooreEtAl2014", sites[:1], [source]), model, draws=2)
        shares.append(found.shares[0, 0, SHARES.index("larger_magnitudes"), 0])
    assert shares == pytest.approx([0, 1])


def test_other_types_keep_their_gsims_and_each_model_takes_its_own(
    run_job, fitted, model, sites, tmp_path
):
    sources = {jobs.REGION: AREAS[:1], SLAB: [jobs.point_source(13.3, rates=((6.5, 0.01),))]}
    slab = tmp_path / "slab.hdf5"
    ne.save(replace(ne.load(fitted("gp", seed=1)), tectonic="slab"), slab)
    ergodic = {jobs.REGION: ["BooreEtAl2014"], SLAB: ["ZhaoEtAl2006SSlab", "AkkarEtAlRjb2014"]}
    ours = {
        region: [gsim_of(file, tmp_path)] for region, file in ((jobs.REGION, model), (SLAB, slab))
    }

    def job(name, gsims):
        return write(tmp_path / name, gsims, sites[:2], sources, truncation_level=99)

    cases = [
        ([model], {}, ergodic | {jobs.REGION: ours[jobs.REGION]}),
        ([slab, model], {}, ours),
        ([slab], {"trt": jobs.REGION}, ergodic | {jobs.REGION: ours[SLAB]}),
    ]
    for models, options, gsims in cases:
        found = ne.study(job("own", ergodic), models, draws=2, **options)
        expected = stock(run_job(job("branch", gsims)))[:, :, 0]
        np.testing.assert_allclose(found.motion("mean"), expected, rtol=0.01)
        assert ("keep the job" in study_page(found, None)) == (len(models) == 1)


@pytest.mark.parametrize(
    "settings",
    [
        {"use_rates": "true"},
        {"number_of_logic_tree_samples": 7},
        {"ps_grid_spacing": 30, "pointsource_distance": 20},
        {"horiz_comp_to_geom_mean": "true"},
        {"minimum_magnitude": 5.3, "minimum_distance": 5},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_the_jobs_settings_hold(run_job, model, sites, settings, tmp_path):
    ours = [gsim_of(model, tmp_path)]
    own, branch = (
        with_source_tree(
            write(tmp_path / name, gsims, sites, AREAS, truncation_level=99, **settings)
        )
        for name, gsims in (("own", ["BooreEtAl2014", "AkkarEtAlRjb2014"]), ("branch", ours))
    )
    found = ne.study(own, model, draws=2)
    np.testing.assert_allclose(found.motion("ergodic"), stock(run_job(own))[:, :, 0], rtol=0.001)
    if "number_of_logic_tree_samples" not in settings:  # another tree is sampled in another way
        np.testing.assert_allclose(found.motion("mean"), stock(run_job(branch))[:, :, 0], rtol=0.01)


def test_many_sites_get_maps_however_they_are_split(run_job, model, tmp_path, monkeypatch):
    grid = [(12.6 + 0.3 * i, 42.2 + 0.3 * j, 500.0) for i in range(4) for j in range(3)]
    job = write(tmp_path, "BooreEtAl2014", [*grid, (17.5, 42.2, 500.0)], AREAS[:1], poes=None)
    found = ne.study(job, model, tmp_path / "out", draws=20)
    assert found.return_periods == (475, 2475)
    assert not found.motions[np.argmax(found.sites.lon)].any()
    index = json.loads((tmp_path / "out" / "study.json").read_text())
    [ratio] = [m for m in index["maps"] if (m["quantity"], m["return_period"]) == ("ratio", 2475)]
    with rasterio.open(tmp_path / "out" / ratio["file"]) as raster:
        places = zip(
            *transform("EPSG:4326", raster.crs, found.sites.lon, found.sites.lat), strict=True
        )
        mapped = np.array(list(raster.sample(places)))
    expected = (found.motion("mean") / found.motion("ergodic"))[:, :, 1]
    np.testing.assert_allclose(mapped, expected, rtol=1e-5)

    monkeypatch.setattr(study_tasks, "MOST_BYTES", 50_000)
    halved = ne.study(job, model, tmp_path / "out", draws=20, return_periods=[2475])
    np.testing.assert_allclose(halved.motions[..., 0], found.motions[..., 1], rtol=0.01)
    assert not (tmp_path / "out" / "ratio_475.tif").exists()


@pytest.mark.parametrize(
    ("settings", "words", "message"),
    [
        ({"calculation_mode": "event_based"}, [], "takes a classical job"),
        ({"intensity_measure_types_and_levels": {"SA(3.0)": [0.1, 0.2]}}, [], "SA(3.0)"),
        ({}, ["--trt", "Volcanic"], "choose from 'Active Shallow Crust'"),
        ({}, ["--model", "NonErgodicItaly"], "taken over twice"),
        ({}, ["--draws", "1"], "--draws"),
        ({}, ["--return-period", "0"], "--return-period"),
        ({"truncation_level": "wide"}, [], "truncation_level"),
    ],
)
def test_what_it_cannot_do_is_refused_before_the_work(
    run_job, cli, model, sites, settings, words, message, tmp_path, monkeypatch
):
    monkeypatch.delattr(study_tasks, "study_sites")
    job = write(tmp_path, "BooreEtAl2014", sites, AREAS, **settings)
    outcome = cli("study", job, "--model", model, "-o", tmp_path / "out", *words)
    assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "out").exists()
