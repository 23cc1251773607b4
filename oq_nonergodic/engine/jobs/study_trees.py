"""A classical job's logic trees, and the places in them that a study's models take over."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import toml
from openquake.hazardlib import valid
from openquake.hazardlib.contexts import ContextMaker

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.gsims.carried import carry
from oq_nonergodic.engine.gsims.fitted import FittedGSIM
from oq_nonergodic.engine.gsims.job_checks import check_engine_is_known, check_imts
from oq_nonergodic.engine.gsims.names import GSIM_NAMES
from oq_nonergodic.hazard.tree import Tree

_MOST_TREE_CELLS = 50_000_000
_SPELLINGS = {"inslab": "intraslab", "crustal": "crust"}


def gsims_of(model_files: Sequence[Path], job: Any) -> list[FittedGSIM]:
    gsims = [
        valid.gsim(toml.dumps({GSIM_NAMES[carry(path).model.kind]: {"model_file": str(path)}}))
        for path in map(Path.resolve, model_files)
    ]
    check_engine_is_known(job, gsims)
    check_imts(job, gsims)
    return gsims


def regions_of(
    groups: Sequence[Any], gsims: Sequence[FittedGSIM], asked: Sequence[str]
) -> dict[str, int]:
    """Each tectonic region type that is taken over, with the number of its model."""
    if len(gsims) > 1 and len(asked) not in (0, len(gsims)):
        raise InputError("With several models, give one --trt for each --model, in their order.")
    held = list(dict.fromkeys(group.trt for group in groups if len(group)))
    names = asked or [gsim.DEFINED_FOR_TECTONIC_REGION_TYPE.value for gsim in gsims]
    regions: dict[str, int] = {}
    for number, name in enumerate(names):
        matches = [name] if name in held else [t for t in held if _plain(t) == _plain(name)]
        if not matches:
            raise InputError(
                f"No source of the job is of the tectonic region type '{name}': with --trt, choose "
                f"from {', '.join(map(repr, held))}."
            )
        if taken := regions.keys() & matches:
            raise InputError(
                f"'{min(taken)}' is taken over twice: give each model its own type with --trt."
            )
        regions |= dict.fromkeys(matches, min(number, len(gsims) - 1))
    for group in groups:
        if group.trt in regions and group.atomic:
            raise InputError(
                f"The source group {group.name or group.trt} is mutually exclusive or a cluster, "
                "which `study` cannot give to a model: run the draws as branches, from "
                "`oq-nonergodic logic-tree`."
            )
    return regions


@dataclass(frozen=True, eq=False)
class Group:
    """A source group whose `maker` has the job's GSIMs, and contexts that suit `model` too.

    `columns` and `source_set` are those of `Tree`, and `weights` those of the GSIMs.
    """

    sources: Any
    maker: Any
    columns: slice
    weights: Array
    source_set: int
    model: int | None


@dataclass(frozen=True, eq=False)
class JobTrees:
    groups: list[Group]
    gsims: Sequence[FittedGSIM]
    model_of_set: Array
    _full_tree: Any
    _weights: Array
    _uses: Array
    _source_set: Array
    _averages_rates: bool

    @classmethod
    def of(
        cls, sources: Any, job: Any, gsims: Sequence[FittedGSIM], regions: dict[str, int]
    ) -> "JobTrees":
        tree, alike = sources.full_lt, _by_realizations(sources.src_groups)
        by_gsim = [tree.get_rlzs_by_gsim(np.array(key, np.uint32)) for key in alike]
        if tree.get_num_paths() * sum(map(len, by_gsim)) > _MOST_TREE_CELLS:
            raise InputError(
                f"The job has {tree.get_num_paths():,} realizations, too many for `study`: sample "
                "them with number_of_logic_tree_samples."
            )
        weights = np.array([np.atleast_1d(one.weight) for one in tree.get_realizations()], float)
        groups: list[Group] = []
        columns: list[Array] = []
        source_set: list[int] = []
        model_of_set: list[int] = []
        for members, realizations in zip(alike.values(), by_gsim, strict=True):
            if not realizations:
                continue
            model = regions.get(members[0].trt)
            own_set = -1 if model is None else len(model_of_set)
            model_of_set += [] if model is None else [model]
            where = slice(len(columns), len(columns) + len(realizations))
            columns += [np.isin(np.arange(len(weights)), own) for own in realizations.values()]
            source_set += [own_set] * len(realizations)
            shares = np.array(columns[where]) @ weights[:, -1] + 1e-30
            for group in members:
                maker = _maker(
                    group.trt, realizations, None if model is None else gsims[model], job
                )
                groups.append(Group(group, maker, where, shares / shares.sum(), own_set, model))
        if not model_of_set:
            raise InputError(
                f"No source of the type '{min(regions)}' is within the job's maximum_distance of a "
                "site, so the model would change nothing: choose another type with --trt."
            )
        arrays = weights, np.transpose(columns), np.array(source_set)
        return cls(groups, gsims, np.array(model_of_set), tree, *arrays, bool(job.use_rates))

    def tree(self, imt: str) -> Tree:
        """A GSIM's weight may depend on the IMT."""
        weigher = getattr(self._full_tree.gsim_lt, "wget", None) or self._full_tree.wget
        weights = weigher(self._weights, imt)
        return Tree(weights / weights.sum(), self._uses, self._source_set, self._averages_rates)

    @property
    def job_gsims(self) -> dict[str, list[str]]:
        """By tectonic region type, for those that have sources."""
        held, values = [group.sources.trt for group in self.groups], self._full_tree.gsim_lt.values
        # A job's `gsim = ...` stands under "*", for every type.
        by_type = {t: values.get(t) or values["*"] for t in held}
        return {t: [" ".join(str(gsim).split()) for gsim in own] for t, own in by_type.items()}


def _by_realizations(groups: Sequence[Any]) -> dict[tuple[int, ...], list[Any]]:
    alike: dict[tuple[int, ...], list[Any]] = {}
    for group in filter(len, groups):
        alike.setdefault(tuple(group.sources[0].trt_smrs), []).append(group)
    return alike


def _maker(region: str, realizations: Any, gsim: FittedGSIM | None, job: Any) -> Any:
    plain = ContextMaker(region, realizations, job)
    if gsim is None:
        return plain
    maker = ContextMaker(region, [*realizations, gsim], job)
    maker.gsims, maker.gid = plain.gsims, plain.gid
    return maker


def _plain(name: str) -> str:
    letters = re.sub(r"[^a-z0-9]", "", name.lower())
    for spelling, usual in _SPELLINGS.items():
        letters = letters.replace(spelling, usual)
    return letters
