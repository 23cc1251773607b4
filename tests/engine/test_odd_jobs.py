"""Jobs that the engine's own GSIMs run, and so must ours."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.store.locate import locate, shipped_models
from oq_nonergodic.store.model_file import save
from tests import jobs

MIXED = "NonErgodicMixedEffects"


def medians(run_job, folder, gsim, *more, **settings):
    job = jobs.write_job(folder, gsim, "scenario", *more, **{"truncation_level": 0} | settings)
    return run_job(job).fields()[0, :, 0]


@pytest.mark.parametrize(("lon", "lat"), [(13.1, 0.0), (0.0, 42.6)])
def test_sites_may_all_lie_on_the_equator_or_at_greenwich(run_job, fitted, tmp_path, lon, lat):
    gsim = jobs.gsim_text(MIXED, model_file=fitted("mixed"))
    job = jobs.write_job(tmp_path, gsim, "scenario", [(lon, lat, 500.0)], truncation_level=0)
    jobs.write_rupture(tmp_path / "rupture.xml", lon, lat + 0.2)
    row = {"mag": 6, "rake": -90, "event_lon": lon, "event_lat": lat + 0.2, "rjb": 22.24}
    row |= {"station_lon": lon, "station_lat": lat, "vs30": 500}

    with pytest.warns(match="outside its data"):
        expected = api.load(fitted("mixed")).predict(row, "PGA").ln_median.item()
    assert np.log(run_job(job).fields()[0, 0, 0]) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    "arguments",
    [
        'model_file = "NonErgodicItaly@1"\ngmpe = "CauzziFaccioli2008"',
        'model_file = "mine.hdf5"\ngmpe.CauzziFaccioli2008 = {}',
    ],
)
def test_a_total_sigma_is_split_by_with_betw_ratio(run_job, tmp_path, arguments):
    shutil.copy(locate("NonErgodicItaly@1"), tmp_path / "mine.hdf5")
    gsim = f"[KrigedSiteTerm]\n{arguments}"

    split = medians(run_job, tmp_path, gsim, with_betw_ratio=1.4)

    np.testing.assert_allclose(split, medians(run_job, tmp_path, gsim), rtol=1e-6)


@pytest.mark.parametrize(
    "path",
    [r'"models\new.hdf5"', r'"models\Umbria.hdf5"', r'"models\\new.hdf5"', r"'models\new.hdf5'"],
)
@pytest.mark.parametrize("in_tree", [False, True])
def test_a_path_may_be_written_as_on_windows(run_job, fitted, tmp_path, path, in_tree):
    from openquake.commonlib import readinput

    (tmp_path / "models").mkdir()
    for name in ("new", "Umbria"):
        shutil.copy(fitted("mixed"), tmp_path / "models" / f"{name}.hdf5")
    text = f"[{MIXED}]\nmodel_file = {path}"

    job = readinput.get_oqparam(str(jobs.write_job(tmp_path, [text] if in_tree else text)))

    [[gsim]] = readinput.get_gsim_lt(job).values.values()
    assert gsim.model.kind == "mixed"


@pytest.mark.parametrize(("depth", "warned"), [(10, False), (150, True)])
def test_a_source_deeper_than_the_data_is_warned_of(run_job, tmp_path, depth, warned):
    rupture = {
        "lon": 13.2,
        "lat": 42.5,
        "dep": depth,
        "mag": 6.0,
        "rake": -90,
        "dip": 50,
        "strike": 0,
    }
    job = jobs.write_job(
        tmp_path, "NonErgodicItaly@1", "scenario", rupture_model_file=None, rupture_dict=rupture
    )

    assert any("depths 0 to 35 km" in line for line in run_job(job).log) == warned


def test_the_published_msgwr_model_warns_past_its_magnitudes(run_job, tmp_path):
    job = jobs.write_job(tmp_path, "MultiSourceGWRItaly", "scenario")
    jobs.write_rupture(tmp_path / "rupture.xml", mag=7.2)

    assert any("magnitudes 3.5 to 6.87" in line for line in run_job(job).log)


def test_a_gsim_tells_the_engine_its_tectonic_type(run_job, fitted, tmp_path, cli):
    from openquake.hazardlib import valid

    save(replace(api.load(fitted("mixed")), tectonic="slab"), tmp_path / "slab.hdf5")
    gsim = valid.gsim(jobs.gsim_text(MIXED, model_file=tmp_path / "slab.hdf5"))

    assert gsim.DEFINED_FOR_TECTONIC_REGION_TYPE.value == "Subduction IntraSlab"
    cli("logic-tree", tmp_path / "slab.hdf5", "-n", 2, "-o", tmp_path / "tree.xml")
    assert 'RegionType="Subduction IntraSlab"' in (tmp_path / "tree.xml").read_text()


def test_every_shipped_model_is_a_gsim_of_its_name(run_job):
    from openquake.hazardlib import valid

    assert all(valid.gsim(name).carried.shipped.name == name for name in shipped_models())


def test_a_model_changed_with_an_hdf5_tool_is_warned_of(run_job, fitted, tmp_path):
    shutil.copy(fitted("mixed"), tmp_path / "edited.hdf5")
    with h5py.File(tmp_path / "edited.hdf5", "r+") as file:
        file["dataset/rjb"][0] += 1
        file.attrs["note"] = "edited"
    job = jobs.write_job(tmp_path, jobs.gsim_text(MIXED, model_file="edited.hdf5"), "scenario")

    with pytest.warns(match="edited.hdf5 has lost its checksum"):
        api.load(tmp_path / "edited.hdf5")
    assert sum("has lost its checksum" in line for line in run_job(job).log) == 1
