"""One IMT's hazard at some sites, in two steps: each site's ruptures, and then the draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.hazard import loops
from oq_nonergodic.hazard.fractiles import fractile_curves
from oq_nonergodic.hazard.lumps import Lumps, exceedances
from oq_nonergodic.hazard.origins import BEYOND, Origins, Support
from oq_nonergodic.hazard.plan import CURVES, Plan
from oq_nonergodic.hazard.ruptures import Ruptures, joined_scenarios, offsets_km
from oq_nonergodic.models.explanation import part_medians
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.many_draws import drawn_shifts
from oq_nonergodic.models.parts import TERMS

CHANGES = ("scaling", *TERMS, "sigma")
SHARES = ("other_types", *BEYOND)


@dataclass(frozen=True, eq=False)
class LumpedSite:
    """What is left of a site's ruptures. `lumps` is None if none of them is a model's.

    `by_column` has the counts of the job's own GSIMs. `with_job_sigma` is the curve of the models'
    medians under those GSIMs' σ, and `shares` is `SHARES` × return periods.
    """

    site: int
    by_column: Array
    lumps: Lumps | None
    mean: Array
    with_job_sigma: Array
    shares: Array
    origins: Origins | None = None


@dataclass(frozen=True, eq=False)
class SiteHazard:
    """`curves` is `CURVES` × levels. `motions`, `changes` (ln) and `shares` are by return period.

    `site_term` holds the variance of the site term over the draws, and its covariance with the
    shift that is common to the site's ruptures.
    """

    site: int
    imt: str
    curves: Array
    motions: Array
    changes: Array
    shares: Array
    site_term: tuple[float, float]
    origins: Origins | None


class Lumping:
    """The first step, for all IMTs."""

    def __init__(self, plans: Sequence[Plan], models: Sequence[GroundMotionModel]) -> None:
        self._plans, self._supports = plans, [Support(model) for model in models]
        self._at_centre = np.array([getattr(m, "terms_at_rupture_centre", False) for m in models])

    def of(
        self, site: int, ruptures: Ruptures | None, by_column: Array, with_origins: bool
    ) -> list[LumpedSite]:
        """One for each IMT. `by_column` is IMTs × the job's columns × levels."""
        pairs = zip(self._plans, by_column, strict=True)
        if ruptures is None:
            return [_without_models(plan, site, counts) for plan, counts in pairs]
        rows, model = ruptures.scenarios, self._plans[0].model_of_set[ruptures.source_set]
        offsets = offsets_km(rows, self._at_centre[model])
        beyond = sum(own.beyond(rows) & (model == i) for i, own in enumerate(self._supports))
        found = []
        for index, (plan, counts) in enumerate(pairs):
            motion = ruptures.motion[:, index].astype(float)
            with_job_sigma = plan.tree.mean_curve(counts, _with_job_sigma(plan, ruptures, motion))
            lumps = Lumps.of(plan, ruptures, motion, (plan.motions(with_job_sigma), offsets))
            by_set = lumps.mean_counts(plan)
            mean = plan.tree.mean_curve(counts, by_set)
            other, share = _shares(plan, ruptures, motion, (counts, by_set, mean))
            shares = np.vstack([other, beyond @ share.T])
            origins = Origins.of(rows, offsets, share[-1]) if with_origins else None
            found.append(LumpedSite(site, counts, lumps, mean, with_job_sigma, shares, origins))
        return found


def site_hazards(
    plan: Plan, models: Sequence[GroundMotionModel], sites: Sequence[LumpedSite]
) -> list[SiteHazard]:
    """The second step. The sites go to the models together, since they share each draw."""
    lumps = [site.lumps for site in sites if site.lumps]
    answers = iter(_ask_models(plan, models, lumps) if lumps else ())
    nothing = np.zeros((len(TERMS), 0)), np.zeros((1, plan.draws.count))
    return [_hazard(plan, site, *(next(answers) if site.lumps else nothing)) for site in sites]


def _without_models(plan: Plan, site: int, by_column: Array) -> LumpedSite:
    mean = plan.tree.mean_curve(by_column, np.zeros((len(plan.model_of_set), len(plan.levels))))
    shares = np.zeros((len(SHARES), len(plan.poes)))
    shares[0] = plan.motions(mean) > 0
    return LumpedSite(site, by_column, None, mean, mean, shares)


def _with_job_sigma(plan: Plan, ruptures: Ruptures, motion: Array) -> Array:
    return loops.curves_by_group(
        (ruptures.source_set, len(plan.model_of_set)),
        (ruptures.count, ruptures.odds),
        (motion[:, 0], motion[:, 3]),
        np.log(plan.levels),
        plan.truncation_level,
    )


def _shares(
    plan: Plan, ruptures: Ruptures, motion: Array, curves: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    """At each mean design motion, the share of the other tectonic types, and each rupture's."""
    (by_column, by_set, mean), tree, ln_levels = curves, plan.tree, np.log(plan.levels)
    design = np.clip(np.nan_to_num(plan.motions(mean), nan=np.inf), *plan.levels[[0, -1]])
    others, own = (
        np.exp(np.interp(np.log(design), ln_levels, np.log(np.maximum(counts, 1e-30))))
        for counts in (
            tree.branches.weights @ tree.branches.columns @ by_column,
            tree.set_weights @ by_set,
        )
    )
    other = np.where(others > 2e-30, others, 0.0) / (others + own)
    count = ruptures.count * tree.set_weights[ruptures.source_set]
    sigma = np.hypot(motion[:, 1], motion[:, 2])
    share = np.array([exceedances(count, motion[:, 0], sigma, level) for level in design])
    return other, share * ((1 - other) / np.maximum(share.sum(axis=1), 1e-300))[:, None]


def _ask_models(
    plan: Plan, models: Sequence[GroundMotionModel], lumps: Sequence[Lumps]
) -> list[tuple[Array, Array]]:
    """For each site, terms × lumps, and shifts of lumps × draws.

    The shifts have one more row: the leading lump's again, without the site term.
    """
    rows = [np.r_[: len(own), np.argmax(own.share)] for own in lumps]
    pairs = list(zip(lumps, rows, strict=True))
    scenarios = joined_scenarios([own.scenarios.take(some) for own, some in pairs])
    model_of_row = plan.model_of_set[np.concatenate([own.source_set[some] for own, some in pairs])]
    ends = np.cumsum([len(some) for some in rows])
    site_term = ~np.isin(np.arange(ends[-1]), ends - 1)
    terms = np.empty((len(TERMS), ends[-1]))
    shifts = np.empty((ends[-1], plan.draws.count), np.float32)
    for index, model in enumerate(models):
        if len(own := np.flatnonzero(model_of_row == index)):
            part = scenarios.take(own)
            terms[:, own] = part_medians(model, part, plan.imt)[1:]
            samples = plan.draws.samples(models.index(model))
            shifts[own] = drawn_shifts(model, part, plan.imt, samples, site_term[own])
    by_site = zip(np.hsplit(terms, ends[:-1]), np.vsplit(shifts, ends[:-1]), strict=True)
    return [(own_terms[:, :-1], own_shifts) for own_terms, own_shifts in by_site]


def _hazard(plan: Plan, site: LumpedSite, terms: Array, shifts: Array) -> SiteHazard:
    lumps, site_term = site.lumps, (0.0, 0.0)
    fractiles = fractile_curves(plan, lumps, shifts[:-1], site.by_column)
    curves = np.vstack([plan.tree.ergodic_curve(site.by_column), site.mean, fractiles])
    motions = np.array([plan.motions(curve) for curve in curves])
    if lumps:
        drawn = shifts[np.argmax(lumps.share)] - shifts[-1]
        variance, covariance = np.cov(drawn, lumps.share @ shifts[:-1])[0]
        site_term = float(variance), float(covariance)
    changes = _changes(plan, site, terms, motions[CURVES.index("ergodic")])
    return SiteHazard(
        site.site, plan.imt, curves, motions, changes, site.shares, site_term, site.origins
    )


def _changes(plan: Plan, site: LumpedSite, terms: Array, ergodic: Array) -> Array:
    """The terms are taken out of the mean one after another, from the last. Scaling is the rest."""
    curves = [site.mean] * (len(TERMS) + 1)
    if site.lumps:
        for first in range(len(TERMS)):
            by_set = site.lumps.mean_counts(plan, -terms[first:].sum(axis=0))
            curves[first] = plan.tree.mean_curve(site.by_column, by_set)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.log([plan.motions(curve) for curve in curves])
        sigma = steps[-1] - np.log(plan.motions(site.with_job_sigma))
        changes = np.vstack([steps[0] - np.log(ergodic) - sigma, np.diff(steps, axis=0), sigma])
    return np.where(np.isfinite(changes).all(axis=0), changes, np.nan)
