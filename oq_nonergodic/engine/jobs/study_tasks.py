"""A study's tasks, for the engine's workers: the ruptures of some sites, and then their draws."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from openquake.hazardlib import contexts
from openquake.hazardlib.calc.filters import SourceFilter

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notices_to
from oq_nonergodic.engine.gsims.fitted import FittedGSIM, scenarios_of
from oq_nonergodic.engine.jobs.study_trees import Group
from oq_nonergodic.hazard.plan import Plan
from oq_nonergodic.hazard.ruptures import Ruptures, RupturesBySite
from oq_nonergodic.hazard.sites import LumpedSite, Lumping, SiteHazard, site_hazards
from oq_nonergodic.models.ranges import notice_again

# Past this, a task hands its sites on in two halves.
MOST_BYTES = 2_000_000_000
_ROWS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Work:
    """With few sites, each keeps where its hazard comes from at every IMT; else at the first."""

    groups: Sequence[Group]
    gsims: Sequence[FittedGSIM]
    plans: Sequence[Plan]
    sites: Any
    few_sites: bool


@dataclass(frozen=True, eq=False)
class Done:
    """Each site and IMT takes two `steps`."""

    steps: int
    notices: list[str]
    hazards: list[SiteHazard] = field(default_factory=list)


class _TooManyRupturesError(Exception):
    pass


def study_sites(work: Work, tile: Array, monitor: Any) -> Iterator[Any]:
    """Yields a task for the draws of each IMT."""
    notices: list[str] = []
    notice_again()
    try:
        with notices_to(notices.append):
            by_imt = _lumped(work, tile)
    except _TooManyRupturesError:
        for half in np.array_split(tile, 2):
            yield study_sites, work, half
        return
    yield Done(len(tile) * len(work.plans), notices)
    for plan, sites in zip(work.plans, by_imt, strict=True):
        yield study_draws, plan, work.gsims, sites


def study_draws(
    plan: Plan, gsims: Sequence[FittedGSIM], sites: Sequence[LumpedSite], monitor: Any
) -> Done:
    notices: list[str] = []
    with notices_to(notices.append):
        return Done(len(sites), notices, site_hazards(plan, [g.model for g in gsims], sites))


def _lumped(work: Work, tile: Array) -> list[list[LumpedSite]]:
    """IMTs × sites."""
    sites, plans = work.sites.filtered(tile), work.plans
    shape = len(tile), len(plans), len(plans[0].levels)
    by_column = np.zeros((*shape, len(plans[0].tree.source_set)))
    gathered = RupturesBySite()
    for group in work.groups:
        collector = _Collector(group, sites, work, gathered)
        counts = collector.make()["rmap"].array
        by_column[..., group.columns] += counts.reshape(*shape, -1)
        collector.hand_over()
    lumping = Lumping(plans, [gsim.model for gsim in work.gsims])
    by_imt: list[list[LumpedSite]] = [[] for _ in plans]
    for index, site_id, counts in zip(tile, sites.sids, by_column, strict=True):
        found = lumping.of(int(index), gathered.of(site_id), counts.transpose(0, 2, 1), True)
        for m, site in enumerate(found):
            by_imt[m].append(site if work.few_sites or not m else replace(site, origins=None))
    return by_imt


_EngineSum: Any = getattr(contexts, "RmapMaker", None) or contexts.PmapMaker


class _Collector(_EngineSum):
    """The engine's own hazard sum, which also shows its contexts to the group's model."""

    def __init__(self, group: Group, sites: Any, work: Work, gathered: RupturesBySite) -> None:
        within_reach = SourceFilter(sites, group.maker.maximum_distance)
        super().__init__(copy.copy(group.maker), within_reach, group.sources)
        self._group, self._work, self._gathered = group, work, gathered
        self._can_halve = len(sites) > 1
        self._waiting: list[np.recarray] = []
        self._rows = 0

    def gen_ctxs(self, source: Any) -> Iterator[np.recarray]:
        for context in super().gen_ctxs(source):
            if self._group.model is not None and len(context):
                if self._waiting and context.dtype != self._waiting[0].dtype:
                    self.hand_over()
                self._waiting.append(context)
                self._rows += len(context)
                if self._rows > _ROWS_AT_ONCE:
                    self.hand_over()
            yield context

    def hand_over(self) -> None:
        if not self._waiting:
            return
        rows = np.concatenate(self._waiting, dtype=self._waiting[0].dtype).view(np.recarray)
        self._waiting, self._rows = [], 0
        rows.mag = np.round(rows.mag, 3)
        # The engine calls a GSIM for each run of one magnitude.
        rows = rows[np.argsort(rows.mag, kind="stable")].view(np.recarray)
        self._gathered.add(rows.sids, self._ruptures(rows))
        if self._can_halve and self._gathered.nbytes > MOST_BYTES:
            raise _TooManyRupturesError

    def _ruptures(self, rows: np.recarray) -> Ruptures:
        group, maker = self._group, self.cmaker
        assert group.model is not None
        gsim = self._work.gsims[group.model]
        scenarios = scenarios_of(rows, [gsim])
        found = gsim.model.predict(scenarios, [plan.imt for plan in self._work.plans])
        median, aleatory, epistemic = (
            found.ln_median,
            np.hypot(found.tau, found.phi),
            found.epistemic,
        )
        if maker.horiz_comp:
            median, sigma = contexts.ContextMaker(maker.trt, [gsim], maker.oq).get_mean_stds(
                [rows]
            )[:2, 0]
            aleatory = np.sqrt(np.maximum(sigma**2 - epistemic**2, 1e-6))
        job_sigma = np.tensordot(group.weights, maker.get_mean_stds([rows])[1], 1)
        odds = rows.probs_occur.reshape(len(rows), -1)
        count = rows.occurrence_rate * maker.tom.time_span if not odds.size else None
        return Ruptures(
            scenarios,
            np.full(len(rows), group.source_set, np.int32),
            odds @ np.arange(odds.shape[1]) if count is None else count,
            odds,
            np.stack([median, aleatory, epistemic, job_sigma]).T,
        )
