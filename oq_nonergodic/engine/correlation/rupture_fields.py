"""The engine's fields of one rupture, drawn as each of its GSIMs needs.

The engine has one correlation model for a whole job, and takes all of φ for aleatory. Here each
GSIM gets its own model, and the epistemic part of ours keeps its spatial structure.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.correlation.joint import JointCorrelation, places_of
from oq_nonergodic.engine.gsims.gsim_text import unwrapped
from oq_nonergodic.engine.gsims.listening import Heard, listening

_COMPUTER = "hazardlib.calc.gmf:GmfComputer"
_NO_SPREAD = 1e-9
# Keeps our random numbers apart from those that the engine draws from the same seed.
_STREAM = 0x4550
# With these, correlations are within 0.05, and building the graph takes a fifth of the time.
_NEIGHBOURS = 9


def register(engine: EngineChanges) -> None:
    @engine.wrap(f"{_COMPUTER}.__init__", "self, rupture, sitecol, ...")
    def start(
        theirs: Any, computer: Any, rupture: Any, sites: Any, *more: Any, **named: Any
    ) -> Any:
        theirs(computer, rupture, sites, *more, **named)
        computer._nonergodic_sites = sites

    @engine.wrap(f"{_COMPUTER}.compute_all", "self, ...")
    def compute_all(theirs: Any, computer: Any, *more: Any, **named: Any) -> Any:
        with listening() as heard:
            computer._nonergodic = _RuptureFields(computer, heard)
            try:
                return theirs(computer, *more, **named)
            finally:
                del computer._nonergodic

    @engine.wrap(f"{_COMPUTER}._compute", "self, mean_stds, m, imt, gsim, ...")
    def compute(theirs: Any, computer: Any, moments: Any, *more: Any, **named: Any) -> Any:
        fields = getattr(computer, "_nonergodic", None)
        if fields is None or not fields.concern_us() or len(moments) != 4:  # or it is conditioned
            return theirs(computer, moments, *more, **named)
        return fields.compute(theirs, moments, *more, **named)


class _RuptureFields:
    """Stands between the engine's loop over GSIMs and IMTs and its sum of the residuals."""

    def __init__(self, computer: Any, heard: Heard) -> None:
        self._computer, self._heard = computer, heard
        self._job_model = self._model = getattr(computer, "correlation_model", None)
        self._epistemic: _EpistemicFields | None = None

    def concern_us(self) -> bool:
        return bool(self._heard) or isinstance(self._job_model, JointCorrelation)

    def compute(
        self,
        theirs: Callable[..., Array],
        moments: Any,
        m: int,
        imt: Any,
        gsim: Any,
        normals: Array,
        events: Array,
        *more: Any,
    ) -> Array:
        """Motions at IMT number `m`, sites × events."""
        computer = self._computer
        if m == 0:
            self._start(gsim, events)
        computer.correlation_model = self._model
        if self._epistemic:
            # Engine 3.26 takes single precision only.
            normals = self._epistemic.normals(m, imt, moments, self._model).astype(normals.dtype)
            computer.correlation_model = None
        try:
            return theirs(computer, moments, m, imt, gsim, normals, events, *more)
        finally:
            computer.correlation_model = self._job_model

    def _start(self, gsim: Any, events: Array) -> None:
        maker = self._computer.cmaker
        level = getattr(maker, "truncation_level_within", maker.truncation_level)
        parts = [self._heard[id(each)] for each in unwrapped(gsim) if id(each) in self._heard]
        parts = [part for part in parts if part.within.shape[1] == self._computer.N]
        split = len(gsim.DEFINED_FOR_STANDARD_DEVIATION_TYPES) > 1
        # The engine refuses a correlation with a total σ, and should go on doing so.
        apart = bool(parts) and level > _NO_SPREAD and (split or not self._job_model)
        if isinstance(self._job_model, JointCorrelation):
            self._model = self._job_model.for_gsim(gsim)
            apart = apart and not self._model.holds_epistemic
            self._model = self._model.untruncated() if apart else self._model
        self._epistemic = (
            _EpistemicFields(self._computer, parts, events, level, split) if apart else None
        )


class _EpistemicFields:
    """One GSIM's within-event residuals: aleatory ones as the job says, plus the epistemic part."""

    def __init__(
        self, computer: Any, parts: list[Any], events: Array, level: float, split: bool
    ) -> None:
        from oq_nonergodic.simulation.epistemic import EpistemicPart, Layers

        self._computer, self._level, self._split = computer, level, split
        self._rng = np.random.default_rng([_STREAM, int(computer.seed) % 2**63, int(events[0])])
        imts = tuple(imt_names.parse(imt.string) or imt.string for imt in computer.imts)
        # Each IMT's σ is told only when its turn comes, so one made of several keeps shares of 1.
        self._in_shares = [imt not in parts[0].imts for imt in imts]
        ones = np.ones((len(imts), computer.N))
        own: list[EpistemicPart] = [part.at(imts, ones) for part in parts]
        places = places_of(computer._nonergodic_sites.complete, computer.ctx.sids, _NEIGHBOURS)
        layers = Layers.of(own, places)
        self._values, self._variance = layers.draw(self._rng, len(events)), layers.variance()
        if not split:  # there is no τ to hold what all sites share
            shared = np.sum([part.shared for part in own], axis=0)
            self._values += np.sqrt(shared)[:, :, None] * self._rng.standard_normal(len(events))
            self._variance += shared

    def normals(self, m: int, imt: Any, moments: Any, correlation: Any) -> Array:
        """In units of the GSIM's φ, or of its σ if it has no other."""
        from oq_nonergodic.simulation.truncation import truncate

        _, sigma, _, phi = moments
        whole = np.maximum(phi if self._split else sigma, _NO_SPREAD)
        factor = sigma**2 if self._in_shares[m] else 1.0
        variance = np.minimum(factor * self._variance[m], 0.999 * whole**2)
        aleatory = np.sqrt(whole**2 - variance)
        values = aleatory[:, None] * self._rng.standard_normal(self._values[m].shape, np.float32)
        if correlation:
            values = correlation.apply_correlation(self._computer.sites, imt, values, aleatory)
            values = np.reshape(values, self._values[m].shape)
        values += (
            np.sqrt(variance / np.maximum(self._variance[m], 1e-30))[:, None] * self._values[m]
        )
        values /= whole[:, None]
        truncate(values[None], np.ones((1, len(values))), self._level)
        return values
