"""These files were written by the first release. A failure here is a broken promise to users."""

import io
import json
from pathlib import Path

import h5py
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from oq_nonergodic import load
from oq_nonergodic.report.rasters import with_coarse_maps
from oq_nonergodic.store.model_file import to_bytes
from tests.store import frozen

FOLDER = Path(__file__).parent / "format_1"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())
OPTION_ANSWERS = json.loads((FOLDER / "option_answers.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")


def test_there_is_a_file_of_each_kind():
    kinds = {load(FOLDER / name).kind for name in ANSWERS}
    assert kinds == {"gp", "mixed", "msgwr", "site_terms", "correlation"}


@pytest.mark.parametrize("name", ANSWERS)
def test_it_gives_the_answers_that_it_gave(name):
    found = frozen.answers(load(FOLDER / name))
    assert found.keys() == ANSWERS[name].keys()
    for part, expected in ANSWERS[name].items():
        assert_allclose(found[part], expected, atol=1e-5, err_msg=part)


@pytest.mark.parametrize("name", ["gp.hdf5", "gp_backbone.hdf5", "mixed.hdf5", "msgwr.hdf5"])
def test_its_draws_and_predictions_without_the_site_term_are_those_that_it_gave(name):
    found = frozen.option_answers(load(FOLDER / name))
    assert found.keys() == OPTION_ANSWERS[name].keys()
    for part, expected in OPTION_ANSWERS[name].items():
        assert_allclose(found[part], expected, atol=1e-5, err_msg=part)


@pytest.mark.parametrize("name", ANSWERS)
def test_it_opens_whole(name):
    """Every array and attribute is still there once the model has been loaded and saved."""
    with (
        h5py.File(FOLDER / name) as old,
        h5py.File(io.BytesIO(to_bytes(load(FOLDER / name)))) as new,
    ):

        def compare(path, item):
            if path == "maps/catalog":
                was, now = (json.loads(file[path][()].tobytes()) for file in (old, new))
                assert was == {key: now[key] for key in was}
            elif isinstance(item, h5py.Dataset) and path != "summary":
                assert_array_equal(new[path][()], item[()], err_msg=path)
            # Upper-case attributes are HDF5's own references between datasets.
            for key in (key for key in item.attrs if not key.isupper()):
                assert_array_equal(new[path].attrs[key], item.attrs[key], err_msg=f"{path}@{key}")

        old.visititems(compare)


@pytest.mark.parametrize("name", ANSWERS)
def test_its_maps_are_still_current(name):
    model = load(FOLDER / name)
    assert with_coarse_maps(model).maps is model.maps
