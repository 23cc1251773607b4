"""`simulate` on the engine's own jobs, and the engine on its results."""

import csv
import shutil
from dataclasses import dataclass, replace

import h5py
import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.common.resources import shipped_folder
from tests import fields, jobs, synthetic

GSIM = "BooreEtAl2014"
SITES = [(13.1, 42.6, 500.0), (13.12, 42.6, 400.0), (13.3, 42.4, 800.0)]
HEADER = "STATION_ID,LONGITUDE,LATITUDE,VS30,PGA_VALUE,PGA_LN_SIGMA,SA(1.0)_VALUE,SA(1.0)_LN_SIGMA"
STATIONS = ["A,13.11,42.61,450,0.35,0,0.2,0", "B,13.25,42.42,600,0.05,0.3,0.03,0"]

pytestmark = pytest.mark.usefixtures("run_job")


@dataclass
class Results:
    """`summary` maps an IMT to rows of lon, lat, ln median and ln σ; `motion` to sites × fields."""

    summary: dict
    motion: dict
    out: str
    err: str


def write(folder, stations=None, sites=SITES, imts=("PGA", "SA(1.0)"), gsim=GSIM, **settings):
    settings = {"ground_motion_correlation_model": "LothBaker2013"} | settings
    if stations:
        settings["station_data_file"] = "stations.csv"
        (folder / "stations.csv").write_text("\n".join([HEADER, *stations]) + "\n")
    return jobs.write_job(folder, gsim, settings.pop("mode", "scenario"), sites, imts, **settings)


@pytest.fixture
def simulate(cli):
    def run(job, *options):
        folder = job.parent / "out"
        shutil.rmtree(folder, ignore_errors=True)
        outcome = cli("simulate", job, "-o", folder, *options)
        assert outcome.status == 0, outcome.err
        summary = {}
        with open(folder / "summary.csv") as file:
            for row in csv.DictReader(file):
                summary.setdefault(row.pop("imt"), []).append(list(map(float, row.values())))
        if (folder / "gmfs.csv").exists():
            columns = np.loadtxt(folder / "gmfs.csv", delimiter=",", skiprows=1, ndmin=2).T[2:]
        else:
            with h5py.File(folder / "gmfs.hdf5") as file:
                columns = [file[f"gmf_data/gmv_{m}"][:] for m in range(len(summary))]
        motion = {
            imt: values.reshape(-1, len(summary[imt])).T
            for imt, values in zip(summary, columns, strict=True)
        }
        return Results(
            {k: np.array(v) for k, v in summary.items()}, motion, outcome.out, outcome.err
        )

    return run


def test_unconditioned_fields_have_the_engines_median_and_sigma(simulate, run_job, tmp_path):
    job = write(tmp_path, number_of_ground_motion_fields=5000, truncation_level=99)
    ours, theirs = simulate(job), np.log(run_job(job).fields())
    for imt, engine in zip(ours.summary, theirs, strict=True):
        for values in (engine, np.log(ours.motion[imt])):
            assert values.mean(axis=1) == pytest.approx(ours.summary[imt][:, 2], abs=0.03)
            assert values.std(axis=1) == pytest.approx(ours.summary[imt][:, 3], rel=0.03)


def engine_moments(run_job, job, monkeypatch):
    """The conditional mean and covariances, read as the engine hands them to its sampler."""
    from openquake.hazardlib.calc.conditioned_gmfs import ConditionedGmfComputer as Computer

    seen, name = [], "_compute_mvn" if hasattr(Computer, "_compute_mvn") else "_compute"
    sampler = getattr(Computer, name)

    def watched(computer, *arguments):
        seen.extend(map(np.array, arguments[:3] if name == "_compute_mvn" else arguments[0]))
        return sampler(computer, *arguments)

    monkeypatch.setattr(Computer, name, watched)
    run_job(job)
    return seen[:3]


@pytest.mark.parametrize(
    ("model", "parameters"),
    [("JB2009", {"vs30_clustering": True}), ("HM2018", {}), ("LothBaker2013", {})],
)
def test_conditional_moments_match_the_engines_own_at_one_imt(
    simulate, run_job, tmp_path, monkeypatch, model, parameters
):
    settings = {
        "site_model_file": "sites.csv station_sites.csv",
        "ground_motion_correlation_model": model,
    }
    job = write(
        tmp_path, STATIONS, imts=["PGA"], ground_motion_correlation_params=parameters, **settings
    )
    header = "lon,lat,vs30,vs30measured,z1pt0,z2pt5\n"
    (tmp_path / "station_sites.csv").write_text(
        header + "13.11,42.61,450,0,50,1\n13.25,42.42,600,0,50,1\n"
    )
    # The engine gives every station the first one's error, so here they have the same.
    lines = [",".join(HEADER.split(",")[:6]), "A,13.11,42.61,,0.35,0.2", "B,13.25,42.42,,0.05,0.2"]
    (tmp_path / "stations.csv").write_text("\n".join(lines))
    mean, *covariances = engine_moments(run_job, job, monkeypatch)
    ours = simulate(job).summary["PGA"]
    assert ours[:, 2] == pytest.approx(mean[:3, 0], abs=1e-4)
    assert ours[:, 3] ** 2 == pytest.approx(np.diag(sum(covariances))[:3], abs=1e-4)


def test_the_order_of_imts_and_of_stations_changes_nothing(simulate, tmp_path):
    first = simulate(write(tmp_path, STATIONS, imts=["PGA", "PGV", "SA(2.0)"]))
    second = simulate(write(tmp_path, STATIONS[::-1], imts=["SA(2.0)", "PGV", "PGA"]))
    for imt in first.summary:
        assert (first.summary[imt] == second.summary[imt]).all()
        assert (first.motion[imt] == second.motion[imt]).all()


def test_an_imts_moments_do_not_depend_on_which_others_are_asked_for(simulate, tmp_path):
    settings = {
        "ground_motion_correlation_model": "Coregional",
        "ground_motion_correlation_params": {"model_file": "known.hdf5"},
    }
    fields.correlation_file(tmp_path / "known.hdf5")
    alone = simulate(write(tmp_path, STATIONS, imts=["SA(2.0)"], **settings))
    among = simulate(write(tmp_path, STATIONS, imts=["SA(0.7)", "SA(2.0)"], **settings))
    assert alone.summary["SA(2.0)"] == pytest.approx(among.summary["SA(2.0)"], abs=2e-6)


def test_the_seed_sets_the_fields_and_truncation_bounds_them(simulate, tmp_path):
    settings = {"truncation_level": 1, "number_of_ground_motion_fields": 300}
    first, second = (simulate(write(tmp_path, STATIONS, ses_seed=k, **settings)) for k in (1, 2))
    assert (first.motion["PGA"] != second.motion["PGA"]).all()
    _, _, median, sigma = first.summary["PGA"].T[:, :, None]
    assert 0.98 < np.abs((np.log(first.motion["PGA"]) - median) / sigma).max() < 1.0001


def test_a_site_on_a_station_gets_the_recorded_value_unless_it_has_an_error(simulate, tmp_path):
    results = simulate(write(tmp_path, ["A,13.1,42.6,900,0.35,0,0.2,0.4"]))
    assert results.motion["PGA"][0] == pytest.approx(0.35, rel=1e-4)
    assert results.summary["PGA"][0, 3] < 1e-3 and 0.2 < results.summary["SA(1.0)"][0, 3] < 0.4


def test_a_station_without_one_imt_or_vs30_informs_the_other_imts(simulate, tmp_path):
    prior = simulate(write(tmp_path)).summary["SA(1.0)"][0]
    results = simulate(write(tmp_path, ["A,13.101,42.6,,0.9,0,,"]))
    assert "1 at SA(1.0)" in results.err and "have no Vs30" in results.err
    assert results.summary["SA(1.0)"][0, 2] > prior[2] + 0.3
    assert results.summary["SA(1.0)"][0, 3] < prior[3]


@pytest.mark.parametrize("lon", [13.1, 13.10005])
def test_two_stations_at_one_place_are_both_used(simulate, tmp_path, lon):
    stations = ["A,13.1,42.6,500,0.1,0,0.1,0", f"B,{lon},42.6,500,0.4,0,0.1,0"]
    results = simulate(write(tmp_path, stations))
    assert 0.12 < np.exp(results.summary["PGA"][0, 2]) < 0.33 and results.summary["PGA"][0, 3] > 0.1


def test_two_sites_at_one_place_have_identical_fields(simulate, tmp_path):
    motion = simulate(write(tmp_path, STATIONS, [*SITES, SITES[0]])).motion["PGA"]
    assert (motion[0] == motion[3]).all() and (motion[0] != motion[1]).all()


def test_stations_that_are_all_far_away_leave_the_fields_unconditioned(simulate, tmp_path):
    prior = simulate(write(tmp_path))
    results = simulate(write(tmp_path, ["A,42.6,13.1,500,0.3,0,0.2,0"]))
    assert "unconditioned" in results.err
    assert (results.motion["PGA"] == prior.motion["PGA"]).all()


def test_stations_and_far_sites_are_not_in_the_results(simulate, tmp_path):
    job = write(tmp_path, STATIONS, [*SITES, (18, 42, 500)], site_model_file="at.csv sites.csv")
    (tmp_path / "at.csv").write_text("lon,lat,vs30\n13.11,42.61,450\n13.25,42.42,600\n")
    results = simulate(job)
    assert results.summary["PGA"][:, :2].tolist() == [list(site[:2]) for site in SITES]
    assert "1 site(s) lie beyond" in results.err
    assert "13.11," not in (tmp_path / "out" / "sites.csv").read_text()


def test_the_same_job_across_the_date_line_gives_the_same_answer(simulate, tmp_path):
    def moved(lon):
        return round((lon + 166.89 + 180) % 360 - 180, 5)

    here = simulate(write(tmp_path, STATIONS))
    stations = [line.replace(line[2:7], str(moved(float(line[2:7])))) for line in STATIONS]
    job = write(tmp_path, stations, [(moved(lon), *rest) for lon, *rest in SITES])
    jobs.write_rupture(tmp_path / "rupture.xml", lon=moved(13.0))
    assert simulate(job).motion["PGA"] == pytest.approx(here.motion["PGA"], rel=1e-3)


def test_tables_saved_by_a_european_spreadsheet_give_the_same_fields(simulate, tmp_path):
    job = write(tmp_path, STATIONS)
    clean = simulate(job)
    for path in (tmp_path / "sites.csv", tmp_path / "stations.csv"):
        text = path.read_text().swapcase().replace(",", ";").replace(".", ",")
        path.write_text("A title\n\n" + text, encoding="utf-16")
    assert (simulate(job).motion["SA(1.0)"] == clean.motion["SA(1.0)"]).all()


def test_sites_may_be_listed_in_the_job_or_be_a_grid(simulate, run_job, tmp_path):
    region = {"region": "13 42.4, 13.3 42.4, 13.3 42.7, 13 42.7", "region_grid_spacing": 15}
    for settings in ({"sites": "13.1 42.6, 13.3 42.4"}, region):
        job = write(tmp_path, site_model_file=None, reference_vs30_value=500, truncation_level=0)
        job.write_text(job.read_text() + "".join(f"{k} = {v}\n" for k, v in settings.items()))
        engine = run_job(job, ground_motion_correlation_model="")
        assert simulate(job).motion["PGA"] == pytest.approx(engine.fields()[0], rel=1e-4)


def test_gsims_share_the_fields_and_the_summary_is_their_mixture(simulate, tmp_path):
    names = [GSIM, "BindiEtAl2011"]
    one, two = (simulate(write(tmp_path, gsim=name)).summary["PGA"][:, 2:].T for name in names)
    mixed = simulate(write(tmp_path, gsim=names, truncation_level=0))
    assert np.log(mixed.motion["PGA"]).mean(axis=1) == pytest.approx(
        (one[0] + two[0]) / 2, abs=1e-5
    )
    variance = (one[1] ** 2 + two[1] ** 2) / 2 + (one[0] - two[0]) ** 2 / 4
    assert mixed.summary["PGA"][:, 3] ** 2 == pytest.approx(variance, abs=1e-5)


def test_with_no_model_in_the_job_the_gsims_own_file_correlates_everything(simulate, tmp_path):
    model = api.fit_mixed(synthetic.flatfile(fields.IMTS), workers=1)
    model = replace(model, correlations={"total": fields.correlation(key="total")})
    api.save(model, tmp_path / "m.hdf5")
    gsim = jobs.gsim_text("NonErgodicMixedEffects", model_file="m.hdf5")
    settings = {"ground_motion_correlation_model": None, "number_of_ground_motion_fields": 20_000}
    motion = simulate(write(tmp_path, imts=fields.IMTS, gsim=gsim, **settings)).motion
    lon, lat, vs30 = np.transpose(SITES)
    rows = {"mag": 6, "rake": -90, "event_lon": 13, "event_lat": 42.5, "rjb": [12, 12, 22]}
    moments = model.predict(rows | {"station_lon": lon, "station_lat": lat, "vs30": vs30})
    tau, phi = moments.total_tau, moments.total_phi
    covariance = fields.dense_correlation(lon, lat) * np.outer(phi, phi)
    covariance += np.kron(fields.BETWEEN, np.ones((3, 3))) * np.outer(tau, tau)
    found = np.corrcoef(np.log(np.vstack(list(motion.values()))))
    assert found == pytest.approx(covariance / np.outer(moments.sigma, moments.sigma), abs=0.03)


def test_leave_one_out_predicts_a_station_as_a_job_without_it_does(simulate, tmp_path):
    without = simulate(write(tmp_path, STATIONS[1:], [(13.11, 42.61, 450.0)])).summary["PGA"][0]
    results = simulate(write(tmp_path, STATIONS), "--leave-one-out")
    with open(tmp_path / "out" / "leave_one_out.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["imt"] == "PGA"]
    assert [float(rows[0][name]) for name in ("ln_median", "ln_sigma")] == pytest.approx(
        without[2:], abs=1e-5
    )
    errors = [float(row["ln_observed"]) - float(row["ln_median"]) for row in rows]
    assert f"{np.sqrt(np.mean(np.square(errors))):.3f}" in results.out


@pytest.mark.parametrize("form", ["csv", "hdf5"])
def test_the_stock_damage_calculator_reads_the_fields(simulate, run_job, tmp_path, form):
    """An asset on a station has that station's motion, and so a damage known from its curve."""
    from scipy.stats import lognorm

    for name in ("exposure.xml", "fragility.xml"):
        shutil.copy(shipped_folder("demo_jobs") / "scenario_damage" / name, tmp_path)
    assets = ["a,13.11,42.61,masonry,1,1", "b,13.3,42.4,tall_concrete,1,1"]
    (tmp_path / "exposure.csv").write_text(
        "\n".join(["id,lon,lat,taxonomy,number,structural", *assets])
    )
    risk = {"exposure_file": "exposure.xml", "structural_fragility_file": "fragility.xml"}
    settings = {
        "site_model_file": None,
        "intensity_measure_types": None,
        "reference_vs30_value": 500,
    }
    results = simulate(
        write(tmp_path, STATIONS, mode="scenario_damage", **risk, **settings), "--format", form
    )
    assert list(results.motion) == ["PGA", "SA(0.3)", "SA(1.0)"]
    risk |= {"calculation_mode": "scenario_damage", "gmfs_file": f"out/gmfs.{form}"}
    risk |= {"site_model_file": "out/sites.csv"} if form == "csv" else {}
    (tmp_path / "risk.ini").write_text(
        "[general]\n" + "".join(f"{k} = {v}\n" for k, v in risk.items())
    )
    with run_job(tmp_path / "risk.ini").open() as store:
        heavy = store["damages-rlzs"][:].view(np.float32).reshape(2, -1)[:, -1]
        heavy = dict(zip(store["assetcol"]["id"].astype(str), heavy, strict=True))
    shape, spread = np.sqrt(np.log(1.36)), np.sqrt(1.36)
    assert heavy["a"] == pytest.approx(lognorm.cdf(0.35, shape, scale=0.5 / spread), rel=1e-3)
    motion = results.motion["SA(1.0)"][1]
    assert heavy["b"] == pytest.approx(lognorm.cdf(motion, shape, scale=0.65 / spread).mean(), 1e-3)


@pytest.mark.parametrize("hazard_only", [False, True])
def test_damage_from_hdf5_fields_takes_each_imt_from_its_own_column(
    simulate, run_job, tmp_path, hazard_only
):
    """Engine 3.23 goes by position, and puts PGV before the spectrum."""
    from scipy.stats import lognorm

    demo = shipped_folder("demo_jobs") / "scenario_damage"
    shutil.copy(demo / "exposure.xml", tmp_path)
    curves = (demo / "fragility.xml").read_text()
    (tmp_path / "fragility.xml").write_text(curves.replace('imt="SA(0.3)"', 'imt="PGV"'))
    (tmp_path / "exposure.csv").write_text(
        "id,lon,lat,taxonomy,number,structural\nb,13.3,42.4,tall_concrete,1,1"
    )
    risk = {"exposure_file": "exposure.xml", "structural_fragility_file": "fragility.xml"}
    if hazard_only:
        job = write(tmp_path, sites=SITES[2:], imts=["PGA", "PGV", "SA(0.5)", "SA(1.0)"])
    else:
        job = write(tmp_path, None, SITES[2:], [], mode="scenario_damage", **risk)
    results = simulate(job, "--format", "hdf5")
    risk |= {"calculation_mode": "scenario_damage", "gmfs_file": "out/gmfs.hdf5"}
    printed = results.err.splitlines()[-1].strip() if hazard_only else ""
    lines = ["[general]", *(f"{k} = {v}" for k, v in risk.items()), printed]
    (tmp_path / "risk.ini").write_text("\n".join(lines))
    with run_job(tmp_path / "risk.ini").open() as store:
        heavy = store["damages-rlzs"][:].view(np.float32).ravel()[-1]
    shape, scale = np.sqrt(np.log(1.36)), 0.65 / np.sqrt(1.36)
    expected = lognorm.cdf(results.motion["SA(1.0)"][0], shape, scale=scale).mean()
    assert heavy == pytest.approx(expected, rel=1e-3, abs=1e-6)


def test_a_conditioned_scenario_needs_no_matrix_of_sites(simulate, tmp_path):
    """Such a matrix would take 800 MB here; benchmarks/fields.py goes to 100,000 sites."""
    import tracemalloc

    sites = [(lon, lat, 500.0) for lon, lat in fields.towns(10_000).T]
    job = write(tmp_path, STATIONS, sites, ["PGA"], number_of_ground_motion_fields=21)
    tracemalloc.start()
    results = simulate(job)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert results.motion["PGA"].shape == (10_000, 21) and "gmfs.hdf5" in results.err
    assert peak_bytes < 100e6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mode": "classical"}, "not a scenario"),
        ({"number_of_ground_motion_fields": None}, "asks for no fields"),
        ({"number_of_ground_motion_fields": 10**9}, "over the limit"),
        ({"gsim": "NoSuchGsim"}, "NoSuchGsim"),
        ({"gsim": "ToroEtAl2002"}, "total σ only"),
        ({"imts": ["SA(20.0)"]}, "outside the correlation model"),
        ({"ground_motion_correlation_model": "LothBaker"}, "choose from"),
        ({"cross_correlation": "GodaAtkinson"}, "is not known"),
        ({"maximum_distance": 1}, "No site is within"),
        ({"sites": [(13.1, 42.6, -999)]}, "no Vs30"),
        ({"station_data_file": "absent.csv"}, "absent.csv"),
        (
            {"stations": [f"{k},13.{k},42.6,500,150,0,90,0" for k in range(5)]},
            "check that it is in g",
        ),
    ],
)
def test_a_wrong_job_is_refused_with_nothing_written(cli, tmp_path, settings, message):
    outcome = cli("simulate", write(tmp_path, **settings), "-o", tmp_path / "out")
    assert outcome.status == 2 and message in outcome.err
    assert not list(tmp_path.glob("out/*"))


def test_a_shakemap_rupture_is_read_and_never_rewritten(cli, data, tmp_path):
    original = (data / "laquila" / "rupture.json").read_bytes()
    (tmp_path / "rupture.json").write_bytes(original)
    outcome = cli(
        "simulate", write(tmp_path, rupture_model_file="rupture.json"), "-o", tmp_path / "o"
    )
    assert outcome.status == 0, outcome.err
    assert (tmp_path / "rupture.json").read_bytes() == original


def test_results_never_replace_the_jobs_own_sites(cli, tmp_path):
    outcome = cli("simulate", write(tmp_path), "-o", tmp_path)
    assert outcome.status == 2 and "sites.csv is also an input" in outcome.err
