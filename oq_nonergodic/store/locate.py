"""From what the user typed to a model file.

A shipped model's revisions count up from 1. The latest is `gsim_tables/NAME.hdf5`, and the others
are `gsim_tables/earlier/NAME@REVISION.hdf5`.
"""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.resources import shipped_folder


@dataclass(frozen=True)
class ShippedModel:
    """One revision of a model that comes with the package."""

    name: str
    revision: int
    path: Path

    def __str__(self) -> str:
        return f"{self.name}@{self.revision}"


def shipped_models() -> dict[str, Path]:
    """The latest revision of each."""
    return {model.name: model.path for model in _all_shipped()}


def latest_revisions() -> dict[str, int]:
    return {model.name: model.revision for model in _all_shipped()}


def shipped_model(text: str) -> ShippedModel | None:
    """The model that `NAME` or `NAME@REVISION` stands for; None if no shipped one has that name."""
    name, at, revision = text.partition("@")
    revisions = {str(model.revision): model for model in _all_shipped() if model.name == name}
    if not revisions:
        return None
    if at and revision not in revisions:
        raise InputError(
            f"{name} has no revision {revision}: choose from {', '.join(revisions)}, or upgrade "
            "oq-nonergodic for a later one."
        )
    return revisions[revision] if at else [*revisions.values()][-1]


def shipped_at(path: Path) -> ShippedModel | None:
    """The shipped model whose file this is."""
    return next((model for model in _all_shipped() if model.path == path), None)


def is_shipped(name: str | os.PathLike[str]) -> bool:
    """Whether `name` is a shipped model's name, and no file of the user's."""
    return not Path(name).is_file() and shipped_model(os.fspath(name)) is not None


def locate(name: str | os.PathLike[str]) -> Path:
    """The file at that path, or the shipped model of that name."""
    if Path(name).is_file():
        return Path(name)
    if shipped := shipped_model(os.fspath(name)):
        return shipped.path
    raise InputError(
        f"There is no model file {name}: give the path of one made by `oq-nonergodic fit`, "
        f"or the name of a shipped model ({', '.join(shipped_models())})."
    )


@cache
def _all_shipped() -> tuple[ShippedModel, ...]:
    """By name, and then from the first revision to the latest."""
    folder, models = shipped_folder("gsim_tables"), []
    for latest in sorted(folder.glob("*.hdf5")):
        earlier = folder.glob(f"earlier/{latest.stem}@*.hdf5")
        paths = {int(path.stem.partition("@")[2]): path for path in earlier}
        paths[max(paths, default=0) + 1] = latest
        models += [ShippedModel(latest.stem, number, paths[number]) for number in sorted(paths)]
    return tuple(models)
