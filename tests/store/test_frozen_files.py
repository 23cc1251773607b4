"""These files were written by releases. A failure here is a broken promise to users."""

import io
import json
from pathlib import Path

import h5py
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from oq_nonergodic import load
from oq_nonergodic.report.rasters import with_coarse_maps
from oq_nonergodic.store.container import FORMAT_VERSION
from oq_nonergodic.store.model_file import to_bytes
from tests.store import frozen

FOLDER = Path(__file__).parent


def stored(name):
    return {
        f"{path.parent.name}/{file}": answers
        for path in sorted(FOLDER.glob(f"format_*/{name}"))
        for file, answers in json.loads(path.read_text()).items()
    }


ANSWERS, OPTION_ANSWERS = stored("answers.json"), stored("option_answers.json")
pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_there_is_a_file_of_each_kind(version):
    kinds = {load(FOLDER / name).kind for name in ANSWERS if f"format_{version}/" in name}
    assert kinds == {"gp", "mixed", "msgwr", "site_terms", "correlation"}


@pytest.mark.parametrize("name", ANSWERS)
def test_it_gives_the_answers_that_it_gave(name):
    found = frozen.answers(load(FOLDER / name))
    assert found.keys() == ANSWERS[name].keys()
    for part, expected in ANSWERS[name].items():
        assert_allclose(found[part], expected, atol=1e-5, err_msg=part)


@pytest.mark.parametrize("name", OPTION_ANSWERS)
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
