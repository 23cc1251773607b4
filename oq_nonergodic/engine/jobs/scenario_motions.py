"""A job's GSIMs evaluated for one rupture."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from oq_nonergodic.common import mechanisms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.gsims.listening import listening
from oq_nonergodic.engine.jobs.engine_messages import engine_errors
from oq_nonergodic.engine.jobs.scenario_rupture import ScenarioRupture
from oq_nonergodic.simulation.scenario import Moments


@dataclass(frozen=True, eq=False)
class Motions:
    """The job's GSIMs for one rupture, as the engine evaluates them."""

    job: Any
    source: ScenarioRupture
    region_type: str
    gsims: list[Any]

    def within_reach(self, sites: Any) -> Any:
        """The engine's context of those sites that are within the maximum distance."""
        with engine_errors("the distances from the rupture to the sites"):
            maker = self._maker(self.gsims, list(self.job.imtls))
            contexts = getattr(maker, "get_ctxs", None) or maker.get_ctx_iter
            return next(iter(contexts([self.source.rupture], sites)), maker.new_ctx(0))

    def context(self, sites: Any) -> Any:
        context = self.within_reach(sites)
        if len(context) != len(sites):
            raise InputError("A site lies right on the maximum_distance: change that a little.")
        return context

    def moments(self, context: Any, gsim: Any, imts: Sequence[str], apart: bool = False) -> Moments:
        """A GSIM with a total σ only has it all in φ. `apart` asks for the epistemic parts."""
        name = type(gsim).__name__
        with engine_errors(f"{name} at {', '.join(imts)}"), listening() as heard:
            maker = self._maker([gsim], imts)
            turned = self._with_each_rake(context, gsim)
            values = np.mean(
                [maker.get_mean_stds([rows], split_by_mag=False)[:, 0] for rows in turned], axis=0
            )
        if not np.isfinite(values).all():
            raise InputError(f"{name} has no value at some site: check the site model.")
        ln_median, sigma, tau, phi = values[:, [list(maker.imtls).index(imt) for imt in imts]]
        if not (has_tau_and_phi(self.job, gsim) and phi.any()):
            tau, phi = np.zeros(sigma.shape), sigma
        parts = [part for part in heard.values() if part.within.shape[1] == len(context)]
        return Moments(ln_median, tau, phi, [p.at(tuple(imts), sigma) for p in parts if apart])

    def cover(self, context: Any, imt: str) -> bool:
        """Whether every GSIM predicts `imt`."""
        kind = imt.partition("(")[0]
        try:
            for gsim in self.gsims:
                known = {each.__name__ for each in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}
                if known and kind not in known:
                    return False
                self.moments(context, gsim, [imt])
        except InputError:
            return False
        return True

    def _with_each_rake(self, context: Any, gsim: Any) -> list[Any]:
        """Our models have a class for an unknown mechanism. Others give a mean of three."""
        from oq_nonergodic.engine.gsims.fitted import FittedGSIM

        if self.source.mechanism_known or "rake" not in gsim.REQUIRES_RUPTURE_PARAMETERS:
            return [context]
        *rakes, unknown = mechanisms.TYPICAL_RAKE
        return [
            _with_rake(context, r) for r in ([unknown] if isinstance(gsim, FittedGSIM) else rakes)
        ]

    def _maker(self, gsims: list[Any], imts: Sequence[str]) -> Any:
        from openquake.hazardlib.contexts import ContextMaker

        job = copy(self.job)
        job.hazard_imtls, job.minimum_intensity = {imt: [0.0] for imt in imts}, {}
        job.mags_by_trt = {self.region_type: [f"{self.source.rupture.mag:.2f}"]}
        return ContextMaker(self.region_type, gsims, job)


def has_tau_and_phi(job: Any, gsim: Any) -> bool:
    """Of its own, or by the job's `with_betw_ratio`."""
    own = len(gsim.DEFINED_FOR_STANDARD_DEVIATION_TYPES) > 1
    return own or bool(getattr(job, "with_betw_ratio", None))


def _with_rake(context: Array, rake: float) -> Array:
    context = context.copy()
    context["rake"] = rake
    return context
