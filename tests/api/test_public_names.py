"""The public names, and the examples in their docstrings."""

import doctest
import pkgutil
import subprocess
import sys
from contextlib import chdir

import pytest
from matplotlib import pyplot

import oq_nonergodic
from oq_nonergodic import api
from oq_nonergodic.models.ground_motion import GroundMotionModel
from tests import jobs, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
PUBLIC = {name: getattr(oq_nonergodic, name) for name in oq_nonergodic.__all__}
DOCUMENTED = PUBLIC | {"model.predict": GroundMotionModel.predict}


@pytest.fixture(scope="module")
def records():
    return synthetic.flatfile(["PGA", "SA(0.2)", "SA(0.5)", "SA(1.0)"])


@pytest.mark.parametrize("name", DOCUMENTED)
def test_its_example_runs(name, records, tmp_path, run_job):
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, 0)
    failures = []
    with chdir(tmp_path):
        synthetic.write_flatfile(records, "flatfile.csv")
        jobs.write_job("classical", "BooreEtAl2014", sites=[(13.1, 42.6, 500.0)])
        doctest.DocTestRunner(False, False, doctest.ELLIPSIS).run(example, out=failures.append)
    pyplot.close("all")
    assert not failures, failures[0]


def test_no_module_hides_a_public_name():
    assert not PUBLIC.keys() & {module.name for module in pkgutil.iter_modules(api.__path__)}


def test_a_name_imports_only_its_own_workflow():
    script = (
        "import sys, oq_nonergodic; assert 'oq_nonergodic.api' not in sys.modules; "
        "oq_nonergodic.model_info('NonErgodicItaly'); "
        "print(*{'pandas', 'matplotlib', 'scipy', 'numba', 'openquake.baselib'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
