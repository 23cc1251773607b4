"""The unchanged `oq` command and a new interpreter, with nothing but the installed hook."""

import shutil
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest

from oq_nonergodic.report.hazard_curves import read_curve
from tests import jobs


def python(script, **keywords):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, **keywords)


def test_oq_runs_a_job_in_workers_and_exports_it_without_the_model(run_job, fitted, tmp_path):
    shutil.copy(fitted("mixed"), tmp_path / "region.hdf5")
    gsim = jobs.gsim_text("NonErgodicMixedEffects", model_file="region.hdf5")
    sources = [jobs.area_source(rates=((7.0, 0.01),)), jobs.fault_source()]
    job = jobs.write_job(tmp_path, gsim, sources=sources, site_model_file="named.csv")
    (tmp_path / "named.csv").write_text("custom_site_id,lon,lat,vs30\nhere,13.1,42.6,500\n")
    expected = run_job(job).curves()[0, 0, 0]
    engine = jobs.isolate(tmp_path / "oqdata")
    pool = {"OQ_DISTRIBUTE": "processpool", "OQ_NUM_CORES": "2"}

    run = jobs.oq("engine", "--run", job, **engine | pool)
    (tmp_path / "region.hdf5").unlink()
    export = jobs.oq("export", "hcurves", "-d", tmp_path, **engine)

    assert (run.returncode, export.returncode) == (0, 0), run.stderr + export.stderr
    assert run.stderr.count("outside its data (magnitudes") == 1
    _, curve = read_curve(tmp_path, "hazard_curve-mean", "PGA", "here")
    np.testing.assert_allclose(curve, expected, rtol=1e-5)


def test_oq_refuses_a_missing_model_in_one_sentence(tmp_path):
    job = jobs.write_job(tmp_path, ['[NonErgodicGP]\nmodel_file = "absent.hdf5"'])

    run = jobs.oq("engine", "--run", job, **jobs.isolate(tmp_path / "oqdata"))

    assert run.returncode != 0
    # Engines 3.23 and 3.24 write the traceback into their own log.
    assert "Traceback" not in run.stderr or version("openquake.engine").startswith(("3.23", "3.24"))
    assert run.stderr.splitlines()[-1].startswith("error: There is no model file")


def test_the_hook_loads_nothing_until_the_engine_is_imported():
    loaded = set(python("import sys; print(*sys.modules)").stdout.split())

    # Engine 3.24's own .pth file makes the empty namespace `openquake`.
    assert {name for name in loaded if name.startswith(("oq_", "numpy", "openquake."))} == {
        "oq_nonergodic",
        "oq_nonergodic.engine",
        "oq_nonergodic.engine.hook",
    }


WITHOUT_THE_PTH_FILE = """
import os, sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "oq_nonergodic" not in repr(finder)]
os.environ["OQ_IMPORT_PATH"] = "oq_nonergodic.engine.startup"
import openquake.calculators
"""


@pytest.mark.parametrize(
    "start",
    ["import oq_nonergodic.engine.amplification.kriged_site_term", WITHOUT_THE_PTH_FILE],
    ids=["our module first", "OQ_IMPORT_PATH"],
)
def test_all_is_registered_however_the_engine_is_reached(start):
    run = python(f"""{start}
from openquake.commonlib.oqvalidation import OqParam
from openquake.hazardlib.gsim import get_available_gsims
print(*get_available_gsims(), *OqParam.ground_motion_correlation_model.validator.cast.choices)
""")

    assert "notice" not in run.stderr
    assert {"NonErgodicGP", "KrigedSiteTerm", "Coregional"} <= set(run.stdout.split())


def test_an_unsupported_engine_runs_its_other_jobs_in_silence(tmp_path):
    """The real engine under another number, and unable to take our GSIMs."""
    job = jobs.write_job(tmp_path, "BooreEtAl2014")
    run = python(
        f"""
import sys
import openquake.baselib
openquake.baselib.__version__ = "3.99.0"
sys.modules["oq_nonergodic.engine.gsims.fitted"] = None
from tests import jobs
jobs.start_engine({str(tmp_path / "oqdata")!r})
print(jobs.run_job({str(job)!r}).curves().max())
""",
        cwd=jobs.__file__.removesuffix("tests/jobs.py"),
    )

    assert "oq-nonergodic" not in run.stderr
    assert 0 < float(run.stdout) < 0.01
