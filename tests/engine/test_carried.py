"""A job gets the model that it names, wherever the engine takes the GSIM."""

import copy
import pickle
import shutil

import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.gsims import carried
from oq_nonergodic.store.model_file import read_model
from tests import jobs

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")


def mixed(model_file, **arguments):
    return jobs.gsim_text("NonErgodicMixedEffects", model_file=model_file, **arguments)


@pytest.fixture
def namesakes(run_job, fitted, tmp_path):
    """Two different models, both called model.hdf5."""
    for seed, name in enumerate(["north", "south"]):
        (tmp_path / name).mkdir()
        shutil.copy(fitted("mixed", seed=seed), tmp_path / name / "model.hdf5")
    return "north/model.hdf5", "south/model.hdf5"


def test_files_of_one_name_stay_two_branches(run_job, namesakes, tmp_path):
    alone = [run_job(jobs.write_job(tmp_path, mixed(name))).curves()[:, 0] for name in namesakes]

    both = run_job(jobs.write_job(tmp_path, list(map(mixed, namesakes)), individual_rlzs=True))

    assert not np.allclose(*alone, rtol=0.01)
    np.testing.assert_array_equal(both.curves(), np.stack(alone, axis=1))


def test_a_calculation_keeps_its_own_copy_of_each_model(run_job, namesakes, tmp_path):
    regions = [jobs.REGION, "Volcanic"]
    sources = dict(zip(regions, [[jobs.point_source()], [jobs.area_source()]], strict=True))
    gsims = {region: [mixed(name)] for region, name in zip(regions, namesakes, strict=True)}
    digests = [carried.carry(tmp_path / name).digest for name in namesakes]
    result = run_job(jobs.write_job(tmp_path, gsims, sources=sources))
    for name in namesakes:
        (tmp_path / name).unlink()
    carried._carried.clear()

    with result.open() as store:
        stored = store["full_lt"].gsim_lt.values

    assert [stored[region][0].carried.digest for region in regions] == digests


def test_gsims_built_in_python_are_equal_only_if_their_models_are(namesakes, tmp_path):
    from oq_nonergodic.engine.gsims.fitted import NonErgodicMixedEffects

    north, again, south = (
        NonErgodicMixedEffects(model_file=str(tmp_path / namesakes[i])) for i in (0, 0, 1)
    )

    assert north == again
    assert len({north, again, south}) == 2


def test_an_absolute_path_is_not_taken_for_its_namesake_by_the_job(run_job, namesakes, tmp_path):
    expected = run_job(jobs.write_job(tmp_path, mixed(namesakes[1]))).curves()

    job = jobs.write_job(tmp_path / "north", mixed(tmp_path / namesakes[1]))

    np.testing.assert_array_equal(run_job(job).curves(), expected)


def test_a_gsim_inside_another_finds_its_file_from_the_job(run_job, namesakes, tmp_path):
    nested = (
        f'[ModifiableGMPE]\ngmpe.NonErgodicMixedEffects.model_file = "{namesakes[0]}"\n'
        "set_scale_median_scalar.scaling_factor = 2.0"
    )
    plain = run_job(jobs.write_job(tmp_path, mixed(namesakes[0]), "scenario")).fields()

    doubled = run_job(jobs.write_job(tmp_path, nested, "scenario")).fields()

    np.testing.assert_allclose(doubled, 2 * plain, rtol=1e-5)


def test_a_nested_model_is_read_back_only_while_it_is_unchanged(run_job, namesakes, tmp_path):
    nested = f'[AvgGMPE]\nb1.NonErgodicMixedEffects = {{model_file = "{namesakes[0]}", weight = 1}}'
    result = run_job(jobs.write_job(tmp_path, [nested, mixed(namesakes[1])]))

    with result.open() as store:
        [inside] = store["full_lt"].gsim_lt.values[jobs.REGION][0].gsims
        assert inside.carried.digest == carried.carry(tmp_path / namesakes[0]).digest
        api.save(api.load(tmp_path / namesakes[1]), tmp_path / namesakes[0])
        with pytest.raises(InputError, match="has changed since the calculation"):
            store["full_lt"]


def test_a_wrapper_may_pass_the_model_file_on(run_job, namesakes, tmp_path):
    """The average of one period is that period's motion."""
    average = jobs.gsim_text(
        "GenericGmpeAvgSA",
        gmpe_name="NonErgodicMixedEffects",
        model_file=namesakes[0],
        avg_periods=[0.2],
        corr_func="none",
    )
    plain = run_job(jobs.write_job(tmp_path, mixed(namesakes[0]), imts=["SA(0.2)"]))

    wrapped = run_job(jobs.write_job(tmp_path, average, imts=["AvgSA"]))

    np.testing.assert_allclose(wrapped.curves(), plain.curves(), rtol=1e-5)


def test_a_file_written_anew_is_read_anew(namesakes, tmp_path):
    north, south = (tmp_path / name for name in namesakes)
    before = carried.carry(north)

    api.save(api.load(south), north)

    assert carried.carry(north).model.ranges == api.load(south).ranges != before.model.ranges


def test_a_gsim_s_text_names_its_model_and_no_other(namesakes, tmp_path):
    from openquake.hazardlib import valid

    gsim = valid.gsim(mixed("model.hdf5", sample=1), str(tmp_path / "north"))

    assert valid.gsim(str(gsim), str(tmp_path / "north")) == gsim
    with pytest.raises(InputError, match="has changed since the calculation"):
        valid.gsim(str(gsim), str(tmp_path / "south"))


def test_all_branches_share_one_model_also_when_pickled(namesakes, tmp_path):
    from openquake.hazardlib import valid

    branches = [valid.gsim(mixed(namesakes[0], sample=k), str(tmp_path)) for k in range(100)]
    pickled = pickle.dumps(branches)
    (tmp_path / namesakes[0]).unlink()
    carried._carried.clear()

    arrived = [*pickle.loads(pickled), *pickle.loads(pickled)]

    assert len(pickled) < 1.5 * len(pickle.dumps(branches[0]))
    assert len({id(gsim.model) for gsim in arrived + copy.deepcopy(arrived)}) == 1
    assert arrived[:100] == branches


def test_workers_are_sent_no_maps(fitted, tmp_path, cli):
    path = shutil.copy(fitted("msgwr"), tmp_path / "mapped.hdf5")
    assert cli("maps", path, "--spacing", 20).status == 0

    _, (_, _, image) = carried.carry(path).__reduce__()

    assert api.load(path).maps is not None
    assert read_model(image, "sent").maps is None


def test_a_shipped_model_travels_as_its_checksum():
    shipped = carried.carry("MultiSourceGWRItaly")
    pickled = pickle.dumps(shipped)
    carried._carried.clear()

    assert len(pickled) < 1000
    assert pickle.loads(pickled).model.imts == shipped.model.imts
    with pytest.raises(InputError, match="differs from the master's"):
        pickle.loads(pickled.replace(shipped.digest.encode(), b"0" * 64))
