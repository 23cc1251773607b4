"""`Functional` in the stock engine and in `simulate`, under each kind of GSIM."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.engine.gsims.backbone import EngineBackbone
from oq_nonergodic.engine.jobs.scenario_job import read_job
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.report.spectral_fields import SpectralFields
from tests import jobs, spectra

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
ERGODIC = "LanzanoEtAl2019_RJB_OMO"
IMTS = ("SA(0.2)", "SA(0.37)", "SA(2.0)")
FIELDS = 4000


@pytest.fixture(scope="module")
def model(run_job, tmp_path_factory):
    records, path = spectra.small()[0].records, tmp_path_factory.mktemp("functional") / "m.hdf5"
    functional = spectra.fitted(records, backbone=EngineBackbone.parse(ERGODIC)).functional
    api.save(replace(api.fit_mixed(records, backbone=ERGODIC), functional=functional), path)
    return path


@pytest.fixture(scope="module")
def station(model):
    """The place of the well-recorded station whose site term is largest, and that term at IMTS."""
    functional = api.load(model).functional
    stations = functional.systematic.stations
    row = np.argmax(abs(stations.curves[:, 5]) * (stations.records[:, -1] > 4))
    place = round(stations.lon[row], 5), round(stations.lat[row], 5)
    curve = spectra.dense_cokriging(functional, stations.lon[[row]], stations.lat[[row]])[0][:, 0]
    return place, functional.axis.evaluation(IMTS) @ curve


def job(folder, gsim, model, station, mode="scenario", **settings):
    """The first site is on a station, and the last is far from all of them."""
    sites = [(*station[0], 500.0), (13.05, 42.55, 500.0), (15.9, 42.5, 500.0)]
    usual = {
        "number_of_ground_motion_fields": FIELDS if mode == "scenario" else None,
        "ground_motion_correlation_model": "Functional",
        "ground_motion_correlation_params": {"model_file": str(model)},
        "truncation_level": 9,
        "maximum_distance": 300,
    }
    return jobs.write_job(folder, gsim, mode, sites, IMTS, **usual | settings)


def in_engine(run_job, ini, station):
    """ln motions, IMTs × sites × fields, with the sites in the order of `job`."""
    result = run_job(ini)
    order = [np.argmin(abs(result.sites["lon"] - lon)) for lon in (station[0][0], 13.05, 15.9)]
    with np.errstate(divide="ignore"):
        return np.log(result.fields()[:, order])


def simulated(cli, ini, station):
    outcome = cli("simulate", ini, "-o", ini.parent / "out", "--format", "hdf5")
    assert outcome.status == 0, outcome.err
    fields = SpectralFields.read(ini.parent / "out")
    order = [np.argmin(abs(fields.lon - lon)) for lon in (station[0][0], 13.05, 15.9)]
    return np.log(fields.motion[:, :, order]).transpose(0, 2, 1)


def without_correlation(run_job, folder, gsim, model, station):
    none = dict.fromkeys(["ground_motion_correlation_model", "ground_motion_correlation_params"])
    return in_engine(run_job, job(folder / "plain", gsim, model, station, **none), station)


@pytest.mark.parametrize("sample", [{}, {"sample": 2}])
def test_our_gsim_keeps_its_median_and_sigma(run_job, cli, tmp_path, model, station, sample):
    gsim = jobs.gsim_text("NonErgodicMixedEffects", model_file=model, **sample)
    plain = without_correlation(run_job, tmp_path, gsim, model, station)
    ini = job(tmp_path, gsim, model, station)

    for fields in (in_engine(run_job, ini, station), simulated(cli, ini, station)):
        assert fields.mean(axis=2) == pytest.approx(plain.mean(axis=2), abs=0.05)
        assert fields.std(axis=2) == pytest.approx(plain.std(axis=2), rel=0.05)
        assert np.corrcoef(fields[:2, 1])[0, 1] > 0.3 + np.corrcoef(plain[:2, 1])[0, 1]


def single_station_share(model):
    """The ergodic GSIM's σ without the site terms' share of φ, over its whole σ."""
    records, functional = spectra.small()[0].records, api.load(model).functional
    _, tau, phi = EngineBackbone.parse(ERGODIC).evaluate(Scenarios.of(records), IMTS)
    aleatory_share = np.diag(functional.aleatory.covariance) / functional.phi**2
    phi_ss = phi[:, 0] * np.sqrt(functional.axis.evaluation(IMTS) @ aleatory_share)
    return np.hypot(tau[:, 0], phi_ss) / np.hypot(tau[:, 0], phi[:, 0])


def test_an_ergodic_gsim_gains_the_site_term_once(run_job, cli, tmp_path, model, station):
    plain = without_correlation(run_job, tmp_path, ERGODIC, model, station)
    ini = job(tmp_path, ERGODIC, model, station)

    for fields in (in_engine(run_job, ini, station), simulated(cli, ini, station)):
        shift, ratio = (
            fields.mean(axis=2) - plain.mean(axis=2),
            fields.std(axis=2) / plain.std(axis=2),
        )
        assert abs(station[1]).max() > 0.6
        assert shift[:, 0] == pytest.approx(station[1], abs=0.06)
        assert ratio[:, 0] == pytest.approx(single_station_share(model), abs=0.06)
        assert abs(shift[:, 2]).max() < 0.12
        assert ratio[:, 2] == pytest.approx(1.0, abs=0.05)
    with open(tmp_path / "out" / "summary.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if float(row["lon"]) == station[0][0]]
    summary = np.array([(row["ln_median"], row["ln_sigma"]) for row in rows], float)
    assert summary[:, 0] == pytest.approx(fields[:, 0].mean(axis=1), abs=0.04)
    assert summary[:, 1] == pytest.approx(fields[:, 0].std(axis=1), rel=0.03)


def test_an_event_based_job_gains_the_site_term_too(run_job, tmp_path, model, station):
    sources = [jobs.area_source(half=0.25, rates=((5.5, 1.0),))]
    means = []
    for add in (True, False):
        parameters = {"model_file": str(model), "systematic_mean": add}
        settings = {"sources": sources, "ground_motion_correlation_params": parameters}
        ini = job(tmp_path, ERGODIC, model, station, "event_based", **settings)
        means.append(in_engine(run_job, ini, station)[:, 0].mean(axis=1))
    assert means[0] - means[1] == pytest.approx(station[1], abs=0.06)


def test_simulate_conditions_a_whole_spectrum_on_one_recorded_period(cli, tmp_path, model, station):
    gsim = jobs.gsim_text("NonErgodicMixedEffects", model_file=model)
    settings = {"number_of_ground_motion_fields": 500}
    free = simulated(cli, job(tmp_path, gsim, model, station, **settings), station)[:, 1]
    recorded = free[0].mean() + 1.0
    (tmp_path / "stations.csv").write_text(
        "STATION_ID,LONGITUDE,LATITUDE,STATION_TYPE,SA(0.2)_VALUE,SA(0.2)_LN_SIGMA,VS30\n"
        f"A,13.05,42.55,seismic,{np.exp(recorded)},0,500\n"
    )
    ini = job(tmp_path, gsim, model, station, station_data_file="stations.csv", **settings)
    given = simulated(cli, ini, station)[:, 1]

    assert given[0] == pytest.approx(recorded, abs=1e-3)
    slope = np.cov(free)[0, 1] / free[0].var()
    assert given[1].mean() - free[1].mean() == pytest.approx(slope, abs=0.12)


def test_an_amplification_file_is_not_given_the_site_term_again(run_job, tmp_path, model, station):
    ini = job(tmp_path, ERGODIC, model, station, amplification_csv="a.csv", vs30_tolerance=-1)
    header, *rows = (tmp_path / "sites.csv").read_text().splitlines()
    (tmp_path / "sites.csv").write_text("\n".join([f"{header},ampcode", *(f"{r},A" for r in rows)]))
    sigmas = [f"sigma_{imt}" for imt in IMTS]
    (tmp_path / "a.csv").write_text(
        f"#,,,,,,vs30_ref=500\n{','.join(['ampcode', *IMTS, *sigmas])}\nA,1,1,1,0,0,0\n"
    )
    plain = without_correlation(run_job, tmp_path, ERGODIC, model, station)
    fields = in_engine(run_job, ini, station)
    assert fields.mean(axis=2) == pytest.approx(plain.mean(axis=2), abs=0.06)


@pytest.mark.parametrize(
    ("arguments", "residual"),
    [({}, "total"), ({"gmpe": ERGODIC}, "total"), ({"site_term": False}, "aleatory")],
)
def test_kriged_site_terms_get_the_fields_of_their_own_phi(
    cli, tmp_path, model, station, arguments, residual
):
    kriged = tmp_path / "kriged.hdf5"
    assert cli("site-terms", model, "-o", kriged, "--drift", "constant", "--workers", 1).status == 0
    gsim = jobs.gsim_text("KrigedSiteTerm", model_file=kriged, **arguments)
    [branch] = read_job(job(tmp_path, gsim, model, station)).scenario.branches
    assert branch.fields.residual == residual


def test_the_site_variance_is_not_taken_out_of_a_single_station_phi(cli, tmp_path, model, station):
    gsim = jobs.gsim_text("KothaEtAl2020", ergodic=False)
    outcome = cli("simulate", job(tmp_path, gsim, model, station), "-o", tmp_path / "out")
    assert outcome.status == 2 and "would take it out again" in outcome.err


def test_a_period_outside_the_fitted_range_is_refused(cli, tmp_path, model, station):
    ini = job(tmp_path, ERGODIC, model, station, intensity_measure_types="SA(1.0), SA(6.0)")
    outcome = cli("simulate", ini, "-o", tmp_path / "out")
    assert outcome.status == 2 and "SA(6.0) is outside" in outcome.err
