"""Posterior draws as a GSIM logic tree. Writing one needs no engine."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import atomic_path
from oq_nonergodic.common.tectonics import CRUSTAL
from oq_nonergodic.engine.gsims.names import GSIM_NAMES, REGION_NAMES
from oq_nonergodic.store.container import read_summary
from oq_nonergodic.store.locate import is_shipped, locate

MAX_BRANCHES = 183  # the engine names each branch of a set by one character


@dataclass(frozen=True)
class DrawnBranches:
    count: int
    first: int
    region: str | None
    site_term: bool


def write_logic_tree(model: str, draws: DrawnBranches, path: str | os.PathLike[str]) -> None:
    """Equally weighted branches, which name the model by its path from the tree's folder."""
    if not 1 <= draws.count <= MAX_BRANCHES:
        raise InputError(
            f"-n is {draws.count}: give 1 to {MAX_BRANCHES}, the most that the engine takes, and "
            "use --first for further draws in another job."
        )
    if draws.first < 0:
        raise InputError(f"--first is {draws.first}: give a whole number from 0 up.")
    summary = read_summary(locate(model))
    gsim = _gsim_text(model, summary["kind"], Path(path))
    gsim += "" if draws.site_term else "\nsite_term = false"
    root = ElementTree.Element("nrml", xmlns="http://openquake.org/xmlns/nrml/0.5")
    tree = ElementTree.SubElement(root, "logicTree", logicTreeID="draws")
    branches = ElementTree.SubElement(
        tree,
        "logicTreeBranchSet",
        branchSetID="draws",
        uncertaintyType="gmpeModel",
        applyToTectonicRegionType=draws.region or REGION_NAMES[summary.get("tectonic", CRUSTAL)],
    )
    for sample in range(draws.first, draws.first + draws.count):
        branch = ElementTree.SubElement(branches, "logicTreeBranch", branchID=f"draw{sample}")
        ElementTree.SubElement(branch, "uncertaintyModel").text = f"{gsim}\nsample = {sample}"
        ElementTree.SubElement(branch, "uncertaintyWeight").text = repr(1 / draws.count)
    ElementTree.indent(root)
    with atomic_path(path) as scratch:
        scratch.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _gsim_text(model: str, kind: str, tree: Path) -> str:
    file = locate(model)
    if kind not in GSIM_NAMES:
        raise InputError(
            f"{model} is of kind '{kind}', which has no draws of ground motion: give a model "
            "made by `oq-nonergodic fit`."
        )
    if is_shipped(model):
        name, _, revision = model.partition("@")
        return f"[{name}]\nrevision = {revision}" if revision else f"[{name}]"
    if tree.exists() and tree.samefile(file):
        raise InputError(f"-o {tree} is the model itself: give another name, such as tree.xml.")
    relative = Path(os.path.relpath(file, tree.parent)).as_posix()
    if not relative.isprintable():
        raise InputError(f"A logic tree cannot hold the name {relative!r}: rename the model file.")
    return f"[{GSIM_NAMES[kind]}]\nmodel_file = {json.dumps(relative, ensure_ascii=False)}"
