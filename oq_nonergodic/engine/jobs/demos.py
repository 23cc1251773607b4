"""The demo jobs: folders whose `demo.toml` lists the commands that a user would type."""

import filecmp
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.output import atomic_path, check_folder
from oq_nonergodic.common.resources import shipped_folder

_PROGRAMS = {
    "oq-nonergodic": ["-m", "oq_nonergodic"],
    "oq": ["-m", "oq_nonergodic.engine.attachment.loopback"],
    "python": [],
}


@dataclass(frozen=True)
class Demo:
    """`results` exist once `commands` have run; the demos in `needs` run first."""

    name: str
    title: str
    commands: Sequence[str]
    results: Sequence[str]
    needs: Sequence[str] = ()
    default: bool = False


def shipped_demos() -> dict[str, Demo]:
    return {
        path.parent.name: Demo(path.parent.name, **tomllib.loads(path.read_text("utf-8")))
        for path in sorted(shipped_folder("demo_jobs").glob("*/demo.toml"))
    }


def in_order(names: Iterable[str]) -> list[Demo]:
    """The named demos, each once, behind those that it needs."""
    demos, ordered = shipped_demos(), []
    for name in names:
        if name not in demos:
            raise InputError(f"There is no demo {name}: choose among {', '.join(demos)}.")
        ordered += [*in_order(demos[name].needs), demos[name]]
    return list({demo.name: demo for demo in ordered}.values())


def copy_demos(folder: Path) -> None:
    """A file that is already there stays, since the user may have edited it."""
    source = shipped_folder("demo_jobs")
    check_folder(folder, "the demo")
    for path in sorted(source.rglob("*")):
        target = folder / path.relative_to(source)
        if path.is_dir() or "__pycache__" in path.parts:
            continue
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(target) as scratch:
                shutil.copyfile(path, scratch)
        elif not filecmp.cmp(path, target, shallow=False):
            notice(f"{target} differs from the shipped file, and is kept: delete it for a new one.")


def private_engine(folder: Path) -> dict[str, str]:
    """The environment of an engine that keeps to `folder` and to this machine."""
    folder = folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    settings = folder / "openquake.cfg"
    settings.write_text(
        "[distribution]\nserialize_jobs = 0\n\n"
        f"[dbserver]\nfile = {folder / 'db.sqlite3'}\nhost = 127.0.0.1\n"
        "receiver_host = 127.0.0.1\n",
        "utf-8",
    )
    return {
        "OQ_DATADIR": str(folder),
        "OQ_CONFIG_FILE": str(settings),
        "OQ_DATABASE": "127.0.0.1",
        "OQ_DISTRIBUTE": "no",  # starting workers takes longer than a small job
        "CI": "true",  # or the engine asks its makers' server for the latest version
    }


def run_command(command: str, folder: Path, environment: dict[str, str]) -> None:
    """With this Python, whether or not it is on the path. The engine's long log goes to a file."""
    program, *words = shlex.split(command)
    log_path = folder / "engine.log"
    with open(log_path if program == "oq" else os.devnull, "a") as log:
        status = subprocess.call(
            [sys.executable, *_PROGRAMS[program], *words],
            cwd=folder,
            env=os.environ | environment,
            stdout=log if program == "oq" else None,
            stderr=log if program == "oq" else None,
        )
    if status:
        where = log_path if program == "oq" else "the lines above"
        raise InputError(f"`{command}` failed in {folder}: see {where}.")


def results(demo: Demo, folder: Path) -> list[Path]:
    paths = [(folder / name).resolve() for name in demo.results]
    for path in paths:
        if not path.exists():
            raise InputError(f"The demo {demo.name} did not write {path}: run it in a new folder.")
    return paths
