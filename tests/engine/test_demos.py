"""The demo folders and the `demo` command. `make test-install` runs every demo."""

import shlex

import pytest

from oq_nonergodic.cli.main import _parser
from oq_nonergodic.engine.jobs import demos


def test_the_central_italy_demo_ends_with_its_plot(cli, tmp_path):
    outcome = cli("demo", tmp_path / "a folder", "--job", "central_italy")

    plot = tmp_path / "a folder" / "central_italy" / "hazard_curves.png"
    assert (outcome.status, outcome.out) == (0, f"{plot}\n"), outcome.err
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "a folder" / "ridgecrest" / "flatfile.csv.gz").is_file()


@pytest.mark.parametrize("name", demos.shipped_demos())
def test_a_demo_s_commands_are_ones_that_exist(name):
    *_, demo = demos.in_order([name])

    assert demo.results
    for program, *words in map(shlex.split, demo.commands):
        assert program in ("oq-nonergodic", "oq", "python")
        if program == "oq-nonergodic":
            _parser(words[0]).parse_args(words)


def test_an_edited_file_is_kept_and_its_failure_names_the_log(cli, tmp_path):
    job = tmp_path / "central_italy" / "job.ini"
    job.parent.mkdir()
    job.write_text("[general]\ncalculation_mode = mine\n")

    outcome = cli("demo", tmp_path, "--job", "central_italy")

    assert outcome.status == 2
    assert f"{job} differs from the shipped file" in outcome.err
    assert outcome.err.endswith(f"see {job.with_name('engine.log')}.\n")
    assert "mine" in job.read_text()


def test_an_unknown_demo_is_refused_with_the_names(cli, tmp_path):
    outcome = cli("demo", tmp_path / "demo", "--job", "rome")

    assert (outcome.status, "central_italy" in outcome.err) == (2, True)
    assert not (tmp_path / "demo").exists()


def test_copy_only_runs_nothing(cli, tmp_path):
    assert cli("demo", tmp_path, "--copy-only").status == 0

    assert (tmp_path / "italy_logic_tree" / "job.ini").is_file()
    assert not list(tmp_path.rglob("engine.log"))
