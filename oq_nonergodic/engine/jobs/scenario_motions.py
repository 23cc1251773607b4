"""A job's GSIMs evaluated for one rupture."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError


@dataclass(frozen=True, eq=False)
class Motions:
    """The job's GSIMs for one rupture, as the engine evaluates them."""

    job: Any
    rupture: Any
    gsims: list[Any]

    def within_reach(self, sites: Any) -> Any:
        """The engine's context of those sites that are within the maximum distance."""
        maker = self._maker(self.gsims, ["PGA"])
        contexts = getattr(maker, "get_ctxs", None) or maker.get_ctx_iter
        return next(iter(contexts([self.rupture], sites)), maker.new_ctx(0))

    def context(self, sites: Any) -> Any:
        context = self.within_reach(sites)
        if len(context) != len(sites):
            raise InputError("A site lies right on the maximum_distance: change that a little.")
        return context

    def moments(self, context: Any, gsim: Any, imts: Sequence[str]) -> Array:
        """ln median, τ and φ, each IMTs × rows."""
        with engine_errors(f"{type(gsim).__name__} at {imt_names.describe(imts)}"):
            maker = self._maker([gsim], imts)
            values = maker.get_mean_stds([context], split_by_mag=False)[:, 0]
        values = values[:, [list(maker.imtls).index(imt) for imt in imts]]
        if not np.isfinite(values).all():
            raise InputError(
                f"{type(gsim).__name__} has no value at some site: check the site model."
            )
        if not values[2:].any():
            raise InputError(
                f"{type(gsim).__name__} has a total σ only, and fields need τ and φ: choose "
                "another GSIM, or split σ with ModifiableGMPE's add_between_within_stds."
            )
        return np.asarray(values[[0, 2, 3]], float)

    def cover(self, context: Any, imt: str) -> bool:
        """Whether every GSIM predicts `imt`."""
        try:
            for gsim in self.gsims:
                self.moments(context, gsim, [imt])
        except InputError:
            return False
        return True

    def _maker(self, gsims: list[Any], imts: Sequence[str]) -> Any:
        from openquake.hazardlib.contexts import ContextMaker

        job = copy(self.job)
        job.hazard_imtls, job.minimum_intensity = {imt: [0.0] for imt in imts}, {}
        return ContextMaker("*", gsims, job)


@contextmanager
def engine_errors(subject: Any) -> Iterator[None]:
    """The engine refuses input with errors of any type."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(ours := error.__cause__ or error.__context__, InputError):
            raise ours from None
        reason = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"The engine refuses {subject} ({reason}): mend the job.") from error
