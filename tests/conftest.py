"""Fixtures for all tests: the real data, and the command line run in this process."""

import gc
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from oq_nonergodic.cli.main import main
from oq_nonergodic.flatfile.read import read_flatfile
from tests import jobs

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the real data in ../shared/data are not here")
    return DATA


@pytest.fixture(scope="session")
def caramenti(data):
    return read_flatfile(data / "italy" / "caramenti.csv")


@pytest.fixture(scope="session")
def italy(data):
    return read_flatfile(data / "italy" / "flatfile.csv")


@pytest.fixture(scope="session")
def run_job(tmp_path_factory):
    """`run_job(jobs.write_job(...), **overrides)`, with a scratch data folder and database."""
    jobs.start_engine(tmp_path_factory.getbasetemp() / "oqdata")
    return jobs.run_job


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs `oq-nonergodic` with these words."""

    def run(*words):
        capsys.readouterr()
        status = main(words)
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With NO_SKIPS set, as in CI, a skipped test is a failure."""
    report = yield
    if report.skipped and os.environ.get("NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, although NO_SKIPS is set: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_protocol(item):
    """The engine leaves its log files open, which must not fail a later test that bars warnings."""
    if any("error" in mark.args for mark in item.iter_markers("filterwarnings")):
        gc.collect()
    return (yield)
