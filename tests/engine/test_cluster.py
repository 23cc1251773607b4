"""The engine's zmq distribution, with workers that cannot open the model file."""

import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from oq_nonergodic import study
from tests import jobs

SOURCES = [jobs.area_source(), jobs.area_source(13.6, name="east"), jobs.fault_source()]


@pytest.fixture(scope="module")
def cluster(run_job, fitted, tmp_path_factory, pytestconfig):
    """The folder that only the master sees, and the workers' port."""
    folder = tmp_path_factory.mktemp("master")
    (folder / "models").mkdir()
    shutil.copy(fitted("gp"), folder / "models" / "gp.hdf5")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "tests.engine.zmq_workers", str(port), str(folder / "models")]
    pool = subprocess.Popen(command, cwd=pytestconfig.rootpath)
    try:
        wait_for(port, pool)
        yield folder, port
    finally:
        if pool.poll() is None:
            for process in [*psutil.Process(pool.pid).children(), pool]:
                process.kill()
        pool.wait()


def wait_for(port, pool):
    for _ in range(1200):
        with socket.socket() as probe:
            if pool.poll() is not None or not probe.connect_ex(("127.0.0.1", port)):
                break
        time.sleep(0.25)
    assert pool.poll() is None, "the worker pool did not start"


def use_workers(port, monkeypatch):
    from openquake.baselib import config, parallel

    monkeypatch.setenv("OQ_DISTRIBUTE", "zmq")
    monkeypatch.setitem(config.zworkers, "ctrl_port", str(port))
    monkeypatch.setitem(config.zworkers, "host_cores", "127.0.0.1 2")
    monkeypatch.setattr(parallel, "host_cores", ["127.0.0.1 2"])
    monkeypatch.setattr(parallel.Starmap, "distribute", "zmq", raising=False)


@pytest.mark.parametrize(("mode", "output"), [("classical", "curves"), ("event_based", "fields")])
def test_zmq_workers_give_the_results_of_one_process(run_job, cluster, monkeypatch, mode, output):
    folder, port = cluster
    gsims = [
        jobs.gsim_text("NonErgodicGP", model_file="models/gp.hdf5", sample=k) for k in (None, 4)
    ]
    job = jobs.write_job(folder, gsims, mode, sources=SOURCES, concurrent_tasks=4)
    alone = run_job(job, individual_rlzs=True)
    use_workers(port, monkeypatch)

    spread = run_job(job, individual_rlzs=True)

    with spread.open() as store:
        sent = store["task_sent"][()].decode()
    assert "classical" in sent or "event_based" in sent
    np.testing.assert_allclose(getattr(spread, output)(), getattr(alone, output)(), rtol=1e-5)
    assert getattr(alone, output)().max() > 0


@pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
def test_a_study_on_zmq_workers_is_that_of_one_process(run_job, cluster, monkeypatch):
    from openquake.commonlib import datastore

    folder, port = cluster
    sites = [(12.8 + 0.05 * i, 42.5, 500.0) for i in range(18)]
    job = jobs.write_job(folder / "study", "BooreEtAl2014", sites=sites, sources=SOURCES)
    alone = study(job, folder / "models" / "gp.hdf5", draws=20)
    use_workers(port, monkeypatch)

    spread = study(job, folder / "models" / "gp.hdf5", draws=20)

    with datastore.read(spread.about["calculation"]) as store:
        assert list(store["task_info"]["taskname"]).count(b"study_sites") == 2
    np.testing.assert_allclose(spread.motions, alone.motions, rtol=1e-4)
    assert alone.motions.min() > 0
