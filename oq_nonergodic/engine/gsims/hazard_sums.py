"""The classical hazard sum for a region whose GSIMs are all fitted models.

The engine fills an array of ruptures × levels × branches before it adds it up, which is most of
the cost of each drawn branch. Here the same sum is made in one pass. The engine also sums a sample
of every batch. It takes over if the two differ, and in every case but the plain one.
"""

import copy
import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.memory import Distinct
from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.gsims.exceedance import add_exceedances, grouped, survival_table
from oq_nonergodic.engine.gsims.fitted import FittedGSIM, asking_each

SWITCH = "OQ_NONERGODIC_ENGINE_SUMS"
_LEAST_ROWS = 2000
_ROWS_AT_ONCE = 32_768
_SITES_TOGETHER = 1024
_ROWS_OF_A_POINT = 4
_ROWS_CHECKED = 64


def register(engine: EngineChanges) -> None:
    engine.need("hazardlib.contexts:ContextMaker.get_4MN", "self, ctxs, gsim")

    @engine.wrap("hazardlib.contexts:ContextMaker.update", "self, pmap, ctx")
    def update(
        engine_update: Any, maker: Any, pmap: Any, ctx: Any, *more: Any, **keywords: Any
    ) -> Any:
        mutually_exclusive = any(more) or any(keywords.values())
        if (
            not mutually_exclusive
            and _is_plain(maker, pmap, ctx)
            and _agrees(engine_update, maker, pmap, ctx)
        ):
            return _add_rates(maker, pmap, ctx)
        return engine_update(maker, pmap, ctx, *more, **keywords)


def _is_plain(maker: Any, pmap: Any, ctx: Any) -> bool:
    """Our GSIMs at every IMT, many Poissonian ruptures, and no amplification or clusters."""
    return bool(
        hasattr(maker, "gsims")
        and all(isinstance(gsim, FittedGSIM) and _at_all_imts(gsim) for gsim in maker.gsims)
        and os.environ.get(SWITCH, "0") in ("", "0")
        and len(ctx) >= _LEAST_ROWS
        and pmap.rates
        and not (maker.cluster or maker.oq.af or ctx.probs_occur.size)
        and maker.truncation_level >= 1
        and (np.diff(maker.loglevels.array) >= 0).all()
    )


def _at_all_imts(gsim: Any) -> bool:
    """A logic tree may give a branch no weight at some IMTs."""
    return all(getattr(getattr(gsim, "weight", None), "dic", {}).values())


def _agrees(engine_update: Callable[..., None], maker: Any, pmap: Any, ctx: Any) -> bool:
    largest = np.flatnonzero(ctx.mag == ctx.mag.max())
    sample = ctx[largest[:: len(largest) // _ROWS_CHECKED + 1]]
    maker = copy.copy(maker)
    maker.cfactor = maker.cfactor.copy()  # the job's count of rows is not to include these
    theirs, ours = (
        type(pmap)(np.unique(sample.sids), *pmap.shape[1:], rates=True).fill(0) for _ in range(2)
    )
    engine_update(maker, theirs, sample)
    _add_rates(maker, ours, sample)
    negligible = 1e-8 * maker.tom.time_span * np.abs(sample.occurrence_rate).sum()
    if np.allclose(ours.array, theirs.array, rtol=1e-6, atol=negligible):
        return True
    notice("This engine sums hazard in another way than expected, so its slower sums are used.")
    return False


def _add_rates(maker: Any, pmap: Any, ctx: Any) -> None:
    ctx.mag = np.round(ctx.mag, 3)
    mags, places = Distinct.of(ctx.mag), Distinct.of(ctx.sids)
    maker.cfactor += [len(ctx), len(mags.keys)]
    sites, site = pmap.sidx[ctx.sids[places.first]], places.slot
    gsims, table = list(maker.gsims), survival_table(float(maker.truncation_level))
    # Each site's rows by magnitude, as the engine adds them.
    by_magnitude = grouped(np.arange(len(ctx)), np.argsort(np.argsort(mags.keys[:, 0]))[mags.slot])
    order = grouped(by_magnitude, site // _sites_together(ctx, site, len(gsims)))
    weight = ctx.occurrence_rate * maker.tom.time_span
    ln_levels = np.ascontiguousarray(maker.loglevels.array)
    # Branches × IMTs × sites × levels, so that one pass touches little memory.
    rates = pmap.array[sites].reshape(len(sites), *ln_levels.shape, -1).transpose(3, 1, 0, 2).copy()
    for rows in np.array_split(order, len(order) // _ROWS_AT_ONCE + 1):
        part, where = ctx.take(rows), (site[rows], weight[rows])
        with asking_each(gsims, part) if len(gsims) > 1 else nullcontext():
            for branch, gsim in zip(rates, gsims, strict=True):
                with maker.gmf_mon:
                    mean, sigma, _, _ = maker.get_4MN([part], gsim)
                with maker.poe_mon:
                    add_exceedances(branch, *where, mean, sigma, ln_levels, *table)
    pmap.array[sites] = rates.transpose(2, 1, 3, 0).reshape(len(sites), -1, len(rates))


def _sites_together(ctx: Any, site: Array, branches: int) -> int:
    """Neighbours share the work on the variance of a fault's ruptures.

    But a point source's magnitudes share more, and many branches' tables stay in the processor's
    cache for few sites only. Then each site's rows go together.
    """
    rows = np.flatnonzero(site == 0)
    sources = Distinct.of(ctx.hypo_lon[rows], ctx.hypo_lat[rows])
    has_point_sources = len(rows) > _ROWS_OF_A_POINT * len(sources.keys)
    return 1 if branches > 1 or has_point_sources else _SITES_TOGETHER
