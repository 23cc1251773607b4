"""Revisions of shipped models, and calculations made with an earlier one."""

import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.gsims.carried import with_revisions
from oq_nonergodic.store.locate import latest_revisions
from tests import jobs

FIRST = "NonErgodicItaly@1"
LATEST = latest_revisions()["NonErgodicItaly"]
SITE = [(13.4, 42.35, 600.0)]
NESTED = (
    "[ModifiableGMPE]\ngmpe.NonErgodicItaly = {{{}}}\nset_scale_median_scalar.scaling_factor = 2"
)


def shipped_in(text):
    from openquake.hazardlib import valid

    from oq_nonergodic.engine.gsims.gsim_text import our_parts

    return {str(part.carried.shipped) for part in our_parts([valid.gsim(text)])}


@pytest.mark.parametrize(
    "text",
    [
        "[NonErgodicItaly]\nrevision = 1",
        FIRST,
        f'[NonErgodicGP]\nmodel_file = "{FIRST}"',
        '[KrigedSiteTerm]\nmodel_file = "NonErgodicItaly"\nrevision = 1',
        NESTED.format("revision = 1"),
    ],
)
def test_a_job_can_ask_for_the_first_revision(run_job, text):
    assert shipped_in(text) == {FIRST}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[NonErgodicItaly]\nrevision = 9", "has no revision 9: choose from 1, 2"),
        ('[NonErgodicItaly]\nrevision = "1"', "give a whole number"),
        (f'[NonErgodicGP]\nmodel_file = "{FIRST}"\nrevision = 2', "leave revision out"),
        (f"[NonErgodicGP]\nmodel_file = {json.dumps(__file__)}\nrevision = 1", "leave revision"),
    ],
)
def test_a_revision_that_is_not_there_is_refused(run_job, text, message):
    with pytest.raises(InputError, match=message):
        shipped_in(text)


def test_info_and_the_logic_tree_give_the_revision(cli, tmp_path):
    assert json.loads(cli("info", FIRST, "--json").out)["revision"] == 1
    assert json.loads(cli("info", "NonErgodicItaly", "--json").out)["revision"] == LATEST > 1

    cli("logic-tree", FIRST, "-n", 1, "-o", tmp_path / "tree.xml")
    assert "[NonErgodicItaly]\nrevision = 1\n" in (tmp_path / "tree.xml").read_text()


def test_gsims_pickled_by_the_first_release_come_back_with_their_tables(run_job):
    """The engine stores pickles in a calculation. These name modules that have since moved."""
    pickled = Path(__file__).with_name("released_gsims.pickle").read_bytes()
    gp, msgwr, kriged = pickle.loads(pickled)

    assert [type(gsim).__name__ for gsim in (gp, kriged)] == ["NonErgodicItaly", "KrigedSiteTerm"]
    assert {str(gsim.carried.shipped) for gsim in (gp, kriged, kriged.gmpe)} == {FIRST}
    assert str(msgwr.carried.shipped) == "MultiSourceGWRItaly@1"


def as_first_released(parent):
    """That release had one revision, and did not say so in a calculation."""
    with h5py.File(parent.path, "r+") as file:
        del file["full_lt/gsim_lt"].attrs["oq_nonergodic_revisions"]
        settings = file["oqparam"][()].replace(FIRST.encode(), b"NonErgodicItaly")
        file["oqparam"][()] = settings
    return parent


def test_an_earlier_calculation_exports_and_has_children_with_its_own_revision(run_job, tmp_path):
    from openquake.calculators.export import export

    def job(name, revision, **settings):
        gsims = [f"[NonErgodicItaly]\n{revision}", NESTED.format(revision)]
        return jobs.write_job(tmp_path / name, gsims, sites=SITE, individual_rlzs=True, **settings)

    with with_revisions({"NonErgodicItaly": 1}):
        parent = run_job(job("parent", "", calculation_mode="preclassical"))
    child = run_job(job("child", ""), hazard_calculation_id=as_first_released(parent).calc_id)
    whole = run_job(job("whole", "revision = 1"))

    np.testing.assert_array_equal(child.curves(), whole.curves())
    for result in (child, whole):
        said = [line for line in result.info if "revision" in line]
        assert said == ["Using revision 1 of NonErgodicItaly"]
    with child.open() as store:
        store.export_dir = str(tmp_path)
        assert export(("realizations", "csv"), store)
        gsim = store["full_lt"].gsim_lt.values[jobs.REGION][0]
        assert str(gsim.carried.shipped) == FIRST


def test_a_new_calculation_keeps_the_latest_revision(run_job, tmp_path):
    result = run_job(jobs.write_job(tmp_path, "NonErgodicItaly", "scenario", SITE))

    assert f"Using revision {LATEST} of NonErgodicItaly" in result.info
    with result.open() as store:
        [[gsim]] = store["full_lt"].gsim_lt.values.values()
    assert gsim.carried.shipped.revision == LATEST


def test_a_child_draws_fields_with_the_correlation_of_its_parents_revision(run_job, tmp_path):
    def job(name, **settings):
        return jobs.write_job(
            tmp_path / name,
            "BooreEtAl2014",
            "event_based",
            SITE,
            ground_motion_correlation_model="Functional",
            ground_motion_correlation_params={"model_file": "NonErgodicItaly", **settings},
        )

    parent = run_job(job("parent", revision=1), ground_motion_fields="false")
    child = run_job(job("child"), hazard_calculation_id=parent.calc_id)

    assert "Using revision 1 of NonErgodicItaly" in child.info


def test_the_first_revision_has_all_but_its_maps():
    model = api.load(FIRST)

    assert (model.revision, model.maps) == (1, None)
    assert model.site_terms and model.correlations and model.functional
