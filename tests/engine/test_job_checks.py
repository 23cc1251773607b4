"""What a job is refused for before it starts, and what its log says."""

import shutil
import warnings

import pytest

from oq_nonergodic import api
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.base import SiteTermModel
from oq_nonergodic.store.model_file import save
from tests import jobs, synthetic

MIXED = '[NonErgodicMixedEffects]\nmodel_file = "mixed.hdf5"\n'


@pytest.fixture
def folder(run_job, fitted, tmp_path):
    shutil.copy(fitted("mixed"), tmp_path / "mixed.hdf5")
    return tmp_path


def validate(job_ini):
    from openquake.commonlib import readinput

    return readinput.get_oqparam(str(job_ini))


@pytest.mark.parametrize(
    ("gsim", "message"),
    [
        ("NonErgodicGP", "Give the model as model_file"),
        ('[NonErgodicGP]\nmodel_file = "absent.hdf5"', "There is no model file .*absent.hdf5"),
        ('[NonErgodicGP]\nmodel_file = "sites.csv"', "sites.csv is not an oq-nonergodic model"),
        ('[NonErgodicGP]\nmodel_file = "cut.hdf5"', "cut.hdf5 is truncated"),
        ('[NonErgodicGP]\nmodel_file = "mixed.hdf5"', "kind 'mixed'.*write NonErgodicMixedEffects"),
        ('[NonErgodicGP]\nmodel_file = "terms.hdf5"', "kind 'site_terms' and predicts no"),
        ('[NonErgodicItaly]\nmodel_file = "mixed.hdf5"', "takes no model_file"),
        (MIXED + "sample = -1", "sample = -1 names no draw"),
        (MIXED + "sample = 1.5", "sample = 1.5 names no draw"),
        (MIXED + 'site_term = "false"', "write true or false"),
        (MIXED + "samples = 1", "has no argument samples"),
    ],
)
def test_a_wrong_gsim_is_refused_with_the_fix(folder, gsim, message):
    (folder / "cut.hdf5").write_bytes((folder / "mixed.hdf5").read_bytes()[:20_000])
    projection = api.load(folder / "mixed.hdf5").projection
    save(SiteTermModel(projection=projection), folder / "terms.hdf5")

    with pytest.raises(InputError, match=message):
        validate(jobs.write_job(folder, gsim))


@pytest.mark.parametrize("imt", ["SA(3.0)", "SA(0.05)", "PGV", "IA"])
@pytest.mark.parametrize("gsim", [MIXED, [MIXED]], ids=["in job.ini", "in a tree"])
def test_an_imt_outside_the_model_is_refused_before_the_job_starts(folder, gsim, imt):
    with pytest.raises(InputError, match=r"is outside the model|not an IMT that can be used"):
        validate(jobs.write_job(folder, gsim, imts=["PGA", imt]))


def test_raw_msgwr_estimates_never_reach_a_hazard_run(folder, cli):
    flatfile = synthetic.write_flatfile(synthetic.flatfile(["PGA"]), folder / "flatfile.csv")
    words = ("--raw", "--bandwidths", 80, 80, "--workers", 1, "-o", folder / "raw.hdf5")
    assert cli("fit", "msgwr", flatfile, *words).status == 0

    with pytest.raises(InputError, match="fit it again without --raw"):
        validate(jobs.write_job(folder, jobs.gsim_text("MultiSourceGWR", model_file="raw.hdf5")))


def test_the_site_term_is_not_counted_twice_under_an_amplification_file(folder):
    (folder / "amplification.csv").write_text("ampcode,PGA\n")
    settings = {"amplification_csv": "amplification.csv", "soil_intensities": "0.1 0.2"}

    with pytest.raises(InputError, match="site_term = false"):
        validate(jobs.write_job(folder, MIXED, **settings))
    validate(jobs.write_job(folder, MIXED + "site_term = false", **settings))


def test_a_missing_site_term_is_in_the_log(run_job, folder):
    log = run_job(jobs.write_job(folder, MIXED + "site_term = false")).log

    assert sum("lack the site term" in line for line in log) == 1


def test_use_outside_the_data_is_once_in_the_log_of_each_job(run_job, fitted, tmp_path):
    shutil.copy(fitted("mixed", seed=2), tmp_path / "mixed.hdf5")
    sources = [jobs.area_source(rates=((7.0, 0.01), (7.5, 0.01)))]
    job = jobs.write_job(tmp_path, [f"{MIXED}sample = {k}" for k in range(3)], sources=sources)

    first = run_job(job, concurrent_tasks=4).log
    with warnings.catch_warnings(action="ignore", category=api.Notice):
        second = run_job(job, concurrent_tasks=4).log

    for log in (first, second):
        assert sum("outside its data (magnitudes" in line for line in log) == 1


def test_a_refitted_model_is_never_answered_from_the_engine_s_cache(folder):
    job = validate(jobs.write_job(folder, MIXED))
    job.cache = True

    with pytest.warns(api.Notice, match="cache = true is ignored"):
        job.check_gsim_lt()

    assert not job.cache
