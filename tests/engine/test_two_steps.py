"""What holds for one job holds when it is split with --hc."""

import shutil
from importlib.metadata import version

import numpy as np
import pytest

from oq_nonergodic.common.errors import InputError
from tests import jobs

MODEL = "NonErgodicItaly@1"
WITH_TERM = "[NonErgodicItaly]\nrevision = 1"
WITHOUT_TERM = WITH_TERM + "\nsite_term = false"
FROM_PARENT = {"source_model_logic_tree_file": None}
AMPLIFIED = {"amplification_csv": "../files/amplification.csv", "vs30_tolerance": -1}


@pytest.fixture
def job(tmp_path, cli):
    """`job(name, gsim, mode)` at two sites, for which `amplification` has written its files."""
    (tmp_path / "sites.csv").write_text("lon,lat,vs30\n13.1,42.6,500\n13.4,42.35,800\n")
    outcome = cli("amplification", MODEL, tmp_path / "sites.csv", "-o", tmp_path / "files")
    assert outcome.status == 0, outcome.err

    def write(name, gsim, mode="classical", **settings):
        sites = {"site_model_file": "../files/site_model.csv"}
        if mode == "classical" and "amplification_csv" in settings:
            settings["soil_intensities"] = "0.05 0.1"
        return jobs.write_job(tmp_path / name, gsim, mode, **sites | settings)

    return write


def child_of(run_job, parent, job):
    return run_job(job, hazard_calculation_id=parent.calc_id)


@pytest.mark.parametrize(
    ("mode", "first_step"),
    [("classical", {}), ("event_based", {"ground_motion_fields": "false"})],
)
def test_a_child_amplifies_as_one_job_does_and_never_twice(run_job, job, mode, first_step):
    second_step = job("child", None, mode, **FROM_PARENT, **AMPLIFIED)

    whole = run_job(job("whole", WITHOUT_TERM, mode, **AMPLIFIED))
    parent = run_job(job("parent", WITHOUT_TERM, mode, **first_step))
    child = child_of(run_job, parent, second_step)

    results = jobs.Result.mean_curves if mode == "classical" else jobs.Result.fields
    np.testing.assert_allclose(results(child), results(whole), rtol=1e-5)
    assert not any("lack the site term" in line for line in child.log)
    with pytest.raises(InputError, match="would both count the site term"):
        child_of(run_job, run_job(job("parent", WITH_TERM, mode, **first_step)), second_step)
    with pytest.raises(InputError, match="would both count the site-to-site variance"):
        child_of(run_job, run_job(job("parent", "BindiEtAl2011", mode, **first_step)), second_step)


def test_fields_already_drawn_are_not_taken_for_amplified_or_correlated(run_job, job):
    parent = run_job(job("parent", WITHOUT_TERM, "event_based"))

    with pytest.raises(InputError, match="does not amplify fields that the parent has"):
        child_of(run_job, parent, job("child", None, "event_based", **FROM_PARENT, **AMPLIFIED))
    correlated = {"ground_motion_correlation_model": "LothBaker2013"}
    child = child_of(
        run_job, parent, job("child", None, "event_based", **FROM_PARENT, **correlated)
    )
    assert any("LothBaker2013 is ignored" in line for line in child.log)
    assert any("lack the site term" in line for line in child.log)


@pytest.mark.parametrize("restated", [True, False], ids=["named again", "inherited"])
def test_fields_drawn_in_a_second_step_keep_their_site_terms(run_job, tmp_path, restated):
    from oq_nonergodic.store.locate import locate

    def job(name, gsim="LanzanoEtAl2019_RJB_OMO", file="mine.hdf5", **settings):
        if file:
            settings["ground_motion_correlation_model"] = "Functional"
            settings["ground_motion_correlation_params"] = {"model_file": file}
        return jobs.write_job(tmp_path / name, gsim, "event_based", **settings)

    first_step = job("first")
    shutil.copy(locate(MODEL), tmp_path / "first" / "mine.hdf5")
    second_step = job("second", None, "../first/mine.hdf5" if restated else None, **FROM_PARENT)

    child = child_of(run_job, run_job(first_step, ground_motion_fields="false"), second_step)

    np.testing.assert_allclose(child.fields(), run_job(first_step).fields(), rtol=1e-5)


def test_a_child_is_refused_an_imt_outside_its_parents_model(run_job, fitted, tmp_path):
    gsim = jobs.gsim_text("NonErgodicMixedEffects", model_file=fitted("mixed"))
    parent = run_job(jobs.write_job(tmp_path, gsim, "event_based"), ground_motion_fields="false")
    child = jobs.write_job(tmp_path, None, "event_based", imts=["SA(3.0)"], **FROM_PARENT)

    # Engine 3.23 itself stops any child at an IMT that its parent lacks.
    stops_it = version("openquake.engine").startswith("3.23")
    error, words = (KeyError, "SA.3.0") if stops_it else (InputError, "is outside the model")
    with pytest.raises(error, match=words):
        child_of(run_job, parent, child)
