"""The manual's examples run, and what it names exists."""

import argparse
import configparser
import os
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import oq_nonergodic
from docs.tools import generated_pages
from oq_nonergodic.cli import main
from tests import jobs, manual, manual_inputs

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")

TUTORIAL = manual.ROOT / "docs" / "tutorial.md"
WITH_READMES = [*manual.PAGES, manual.ROOT / "README.md", *manual.ROOT.glob("[a-z]*/README.md")]
WITH_EXAMPLES = [
    page
    for page in manual.PAGES
    if page != TUTORIAL and {"console", "python"} & {kind for kind, _ in manual.blocks(page)}
]
WITH_EQUATIONS = [
    "correlation", "functional", "gp", "mixed-effects", "msgwr", "simulate", "site-terms", "study",
]  # fmt: skip
BASE_JOBS = {
    "scenario_damage": "damage.ini",
    "correlation_model": "scenario.ini",
    "amplification_csv": "amplified.ini",
}


def named(page):
    return page.relative_to(manual.ROOT).as_posix()


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    manual_inputs.write_inputs(folder)
    return folder


@pytest.fixture
def follow(cli, tmp_path, tmp_path_factory, monkeypatch):
    """Does what a page says, in order, in this process and in `tmp_path`."""
    jobs.start_engine(tmp_path_factory.getbasetemp() / "oqdata")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # starting workers costs more than these fits

    def run(page):
        names = {}
        for kind, block in manual.blocks(page):
            if kind == "console":
                for command, shown in manual.commands(block):
                    printed = run_command(command, cli).splitlines()
                    assert [line for line in shown if line and line not in printed] == [], command
            elif kind == "python":
                exec(compile(block, f"a block of {page.name}", "exec"), names)
            elif kind == "ini" and (name := re.match(r"# (\S+\.ini)\n", block)):
                Path(name[1]).write_text(block, "utf-8")
            elif kind == "ini" and not block.startswith("["):
                run_recipe(block)

    return run


def run_command(command, cli):
    match shlex.split(command, comments=True):
        case ["cd", folder]:
            os.chdir(folder)
        case ["oq", "engine", "--run", job, "--exports", formats]:
            jobs.run_job(job, exports=formats)
        case ["oq", "engine", "--run", job]:
            jobs.run_job(job)
        case ["oq-nonergodic", *words] if words[0] != "demo" or "--copy-only" in words:
            outcome = cli(*words)
            assert outcome.status == 0, f"{command}\n{outcome.err}"
            return outcome.out
        case _:
            pytest.fail(f"`{command}` is not for a test to run: put it in an sh block.")
    return ""


def run_recipe(recipe):
    """The recipe word for word, with what else a job of its kind needs."""
    base = configparser.ConfigParser()
    base.read(next((job for word, job in BASE_JOBS.items() if word in recipe), "classical.ini"))
    given = re.findall(r"^(\w+) =", recipe.replace("gsim_logic_tree_file", "gsim"), re.MULTILINE)
    for key in given:
        base.remove_option("general", key)
    with open("recipe.ini", "w", encoding="utf-8") as file:
        base.write(file)
        file.write(recipe)
    jobs.run_job("recipe.ini")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=named)
def test_a_pages_examples_run(page, follow, inputs, tmp_path):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)

    follow(page)


def test_the_tutorial_leads_from_an_empty_folder_to_what_it_describes(follow):
    follow(TUTORIAL)

    validation = oq_nonergodic.load("region.hdf5").summary()["validation"]
    for folds, (least, most) in {"event": (0.2, 0.3), "event-and-station": (0.0, 0.1)}.items():
        scores = validation[folds]["imts"]["PGA"]
        assert least < 1 - scores["rmse_ln"] / scores["stationary"]["rmse_ln"] < most
        assert scores["coverage_95"] == pytest.approx(0.95, abs=0.04)
    spectra = np.genfromtxt("study/spectra.csv", delimiter=",", names=True)
    assert len(spectra) == 12 and np.all(spectra["q16"] < spectra["mean"])
    assert np.all(spectra["mean"] < spectra["q95"])


def test_the_tutorial_and_the_how_to_pages_are_an_evenings_reading():
    pages = [TUTORIAL, *(manual.ROOT / "docs" / "how-to").glob("*.md")]
    assert sum(len(manual.text(page).split()) for page in pages) < 6000


@pytest.mark.parametrize("page", WITH_READMES, ids=named)
def test_links_and_anchors_resolve(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in manual.anchors(target))

    assert [link for link in manual.links(page) if not resolves(link)] == []


@pytest.mark.parametrize("page", WITH_READMES, ids=named)
def test_the_tests_and_benchmarks_that_a_page_names_exist(page):
    text = manual.text(page)
    paths = re.findall(r"\b(?:tests|benchmarks)/[\w/]+(?:\.py)?", text)
    paths += [f"benchmarks/{name}.py" for name in re.findall(r"\bbenchmarks\.([a-z_]+)", text)]

    assert [path for path in paths if not (manual.ROOT / path).exists()] == []


@pytest.mark.parametrize("name", WITH_EQUATIONS)
def test_the_functions_in_the_equation_tables_exist(name):
    page = manual.ROOT / "docs" / "methods" / f"{name}.md"
    dotted = [".".join(filter(None, parts)) for parts in manual.implementations(page)]

    assert dotted
    assert [name for name in dotted if not in_package(name)] == []


def in_package(dotted):
    """Whether `dotted` is the end of a module's name, and then attributes of that module."""
    words, package = dotted.split("."), Path(oq_nonergodic.__file__).parent
    for count in range(1, len(words) + 1):
        for path in package.rglob("/".join(words[:count]) + ".py"):
            module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
            try:
                pkgutil.resolve_name(f"{module}:{'.'.join(words[count:])}")
            except AttributeError:
                continue
            return True
    return False


@pytest.fixture(scope="module")
def known_flags():
    """Ours, and those of other programs that the manual names alone."""
    return own_flags() | {"--hc", "--no-deps", "--only"}


def own_flags():
    return {flag for command in main.COMMANDS for flag in flags(main._parser(command))}


def flags(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            yield from (flag for choice in action.choices.values() for flag in flags(choice))
        yield from (flag for flag in action.option_strings if flag != "-h")


@pytest.mark.parametrize("page", WITH_READMES, ids=named)
def test_the_flags_that_a_page_names_exist(page, known_flags):
    prose = re.sub(r"`(oq |python |pip |git )[^`]*`", "", manual.prose(page))

    assert set(re.findall(r"(?<![\w-])--[a-z][a-z\d-]*", prose)) - known_flags == set()


def test_the_command_reference_has_every_flag():
    written = set(re.findall(r"[\w-]+", generated_pages.command_reference()))

    assert own_flags() - written == {"--help", "--version"}


def test_the_python_reference_has_every_public_name_and_what_they_return():
    written = set(re.findall(r"\w+", generated_pages.python_reference()))

    assert {*oq_nonergodic.__all__, "Prediction", "Records"} - written == set()
