import io
import resource
import signal
import subprocess
import sys
from dataclasses import make_dataclass, replace

import h5py
import numpy as np
import pytest

from oq_nonergodic import InputError, fit_mixed, load, save
from oq_nonergodic.store import codec, container
from tests import synthetic


@pytest.fixture(scope="module")
def records():
    return synthetic.flatfile(("PGA",))


@pytest.fixture(scope="module")
def model(records):
    return fit_mixed(records)


@pytest.fixture
def path(model, tmp_path):
    save(model, tmp_path / "model.hdf5")
    return tmp_path / "model.hdf5"


def test_any_text_survives_as_an_id_or_a_key(model, tmp_path):
    ids = np.array(["007", "NA", "Nørre/Å <b>", "=1+1", *model.dataset.stations.id[4:]])
    dataset = replace(model.dataset, stations=replace(model.dataset.stations, id=ids))
    keys = dict.fromkeys(["order", "a/b", ".", "é%41"], 1.0)
    fit = replace(model.stationary["PGA"], coefficients=model.stationary["PGA"].coefficients | keys)
    save(replace(model, dataset=dataset, stationary={"PGA": fit}), tmp_path / "m.hdf5")
    loaded = load(tmp_path / "m.hdf5")
    assert loaded.dataset.stations.id.tolist() == ids.tolist()
    assert list(loaded.stationary["PGA"].coefficients) == list(fit.coefficients)


def truncate(path):
    path.write_bytes(path.read_bytes()[:-1000])


def write_text(path):
    path.write_text("event_id,mag\n")


def write_other_hdf5(path):
    h5py.File(path, "w").close()


def edit(**attributes):
    def spoil(path):
        with h5py.File(path, "r+") as file:
            file.attrs.update(attributes)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "is truncated"),
        (write_text, "is not an oq-nonergodic model file"),
        (write_other_hdf5, "is not an oq-nonergodic model file"),
        (edit(format_version=3), "format version 3, newer"),
        (lambda path: path.unlink(), "There is no model file"),
    ],
)
def test_a_bad_file_gets_one_sentence_that_says_why(cli, path, spoil, message):
    spoil(path)
    with pytest.raises(InputError, match=message):
        load(path)
    outcome = cli("info", path)
    assert (outcome.status, len(outcome.err.splitlines())) == (2, 1)
    assert message in outcome.err


def test_an_unknown_kind_is_refused(path):
    edit(kind="os.system")(path)
    with pytest.raises(InputError, match="unknown kind"):
        load(path)


@pytest.mark.parametrize(
    "way", ["external link", "soft link", "external storage", "virtual", "filter"]
)
def test_a_file_that_points_outside_itself_is_refused(path, tmp_path, way):
    with h5py.File(path, "r+") as file:
        rjb, other = file["dataset/rjb"][()], tmp_path / "other"
        del file["dataset/rjb"]
        if way in ("external link", "soft link"):
            link = (
                h5py.ExternalLink(other, "/rjb") if way == "external link" else h5py.SoftLink("/x")
            )
            file["dataset/rjb"] = link
        elif way == "external storage":
            file.create_dataset("dataset/rjb", data=rjb, external=[(other, 0, rjb.nbytes)])
        elif way == "virtual":
            layout = h5py.VirtualLayout(rjb.shape, float)
            layout[:] = h5py.VirtualSource(other, "rjb", rjb.shape)
            file.create_virtual_dataset("dataset/rjb", layout)
        else:
            file.create_dataset("dataset/rjb", data=rjb, compression="lzf")
    with pytest.raises(InputError, match="points outside itself at dataset/rjb"):
        load(path)


def test_a_file_that_unpacks_past_the_limit_is_refused_unread(path):
    with h5py.File(path, "r+") as file:
        del file["dataset/rjb"]
        file.create_dataset("dataset/rjb", (container.MAX_UNPACKED_BYTES,), float, chunks=(1024,))
    with pytest.raises(InputError, match="unpacks to 64 GB"):
        load(path)


def test_damage_is_refused_and_never_changes_a_prediction(model, records, path):
    whole, expected = path.read_bytes(), model.predict(records)
    refused = 0
    for position in np.random.default_rng(0).integers(len(whole), size=60):
        damaged = bytearray(whole)
        damaged[position] ^= 0xFF
        path.write_bytes(damaged)
        try:
            found = load(path).predict(records)
        except InputError:
            refused += 1
        else:
            assert np.array_equal(
                [found.ln_median, found.sigma], [expected.ln_median, expected.sigma]
            )
    assert refused > 10


def test_a_full_disk_leaves_the_earlier_file_whole(model, path):
    """The limit on a file's size makes the kernel fail the write part-way, as a full disk does."""
    before, limit = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limit[1]))
    try:
        with pytest.raises(InputError, match="earlier file of that name is intact"):
            save(model, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_fit_killed_while_writing_leaves_the_earlier_file_whole(records, path, tmp_path):
    """With its default action restored, the signal for an oversized file kills in mid-write."""
    before, flatfile = path.read_bytes(), synthetic.write_flatfile(records, tmp_path / "f.csv")
    program = f"""
import io
import resource, signal, sys
from oq_nonergodic.cli.main import main
from oq_nonergodic.store import model_file

def to_bytes(model, build=model_file.to_bytes):
    image = build(model)
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) // 2},) * 2)
    return image

model_file.to_bytes = to_bytes
main(sys.argv[1:])
"""
    done = subprocess.run(
        [sys.executable, "-c", program, "fit", "mixed", flatfile, "-o", path], capture_output=True
    )
    assert done.returncode == -signal.SIGXFSZ
    assert [part.stat().st_size for part in tmp_path.glob(".*.part")] == [len(before) // 2]
    assert path.read_bytes() == before


def test_a_field_that_is_renamed_without_its_declaration_changes_no_file():
    renamed = make_dataclass("Projection", [("reference_system", str)])
    with h5py.File(io.BytesIO(), "w") as file, pytest.raises(NotImplementedError, match="crs"):
        codec.write_fields(file, renamed("EPSG:32633"))
