"""A fitted or published coregionalisation as a field model, and the choice among a file's."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.correlation.fitted import ALEATORY, GSIM, TOTAL, USER, Correlation
from oq_nonergodic.models.correlation.published import published
from oq_nonergodic.models.correlation.structures import Structure, covariance, interpolated
from oq_nonergodic.simulation.components import (
    Component,
    Coregionalised,
    EventTerm,
    GsimUse,
    Shaking,
)

_PREFERENCE = {
    TOTAL: (TOTAL, USER, ALEATORY, GSIM),
    ALEATORY: (ALEATORY, USER, TOTAL, GSIM),
    GSIM: (GSIM, USER, TOTAL, ALEATORY),
}
_PHI_DESCRIBES = {
    TOTAL: "a non-ergodic residual with its epistemic part",
    ALEATORY: "a non-ergodic residual without its epistemic part",
    GSIM: "its own ergodic residual",
}


@dataclass(frozen=True, eq=False)
class CoregionalFields:
    correlation: Correlation
    _structures: dict[tuple[str, ...], tuple[Structure, ...]] = field(default_factory=dict)

    @property
    def imts(self) -> tuple[str, ...]:
        return self.correlation.imts

    @property
    def holds_epistemic(self) -> bool:
        return self.correlation.key == TOTAL

    def within_event(self, shaking: Shaking) -> Sequence[Component]:
        """φ times the coregionalised field, but for any unknown station term, which is local."""
        imts, places, phi = shaking.imts, shaking.places, shaking.phi
        if imts not in self._structures:
            self._structures[imts] = self.correlation.structures_at(imts)
        structures = self._structures[imts]
        local = self.correlation.unknown_station_variance(imts, phi)
        if local is None:
            return [Coregionalised(structures, places, phi)]
        return [
            Coregionalised(structures, places, np.sqrt(phi**2 - local)),
            Coregionalised([Structure(covariance(structures, 0.0), 0.0)], places, np.sqrt(local)),
        ]

    def between_event(self, shaking: Shaking, tau: Array) -> Component | None:
        if self.correlation.between_event is None:
            return None
        return EventTerm(interpolated(self.correlation.between_event, self.imts, shaking.imts), tau)


def published_fields(name: str, use: GsimUse | None) -> CoregionalFields:
    if use and use.residual != GSIM:
        _notice_mismatch(name, published(name), use, "use Coregional with the GSIM's model file")
    return CoregionalFields(published(name))


def field_model(model: Model, use: GsimUse | None, residual: str | None = None) -> CoregionalFields:
    """The file's correlation of the residual that the GSIM's φ describes, or of the one named."""
    stored = model.correlations
    if not stored:
        raise InputError(
            "The model file holds no correlation: run `oq-nonergodic correlate` on it."
        )
    if residual is None:
        wanted = GSIM if use is None else ALEATORY if use.epistemic_apart else use.residual
        residual = next(key for key in _PREFERENCE[wanted] if key in stored)
    elif not isinstance(residual, str) or residual not in stored:
        raise InputError(
            f"The model file has no correlation of the residual {residual!r}: "
            f"choose from {', '.join(stored)}, or leave `residual` out."
        )
    if use and not _describes(model, stored[residual], use):
        fix = "omit `residual`" if residual != use.residual and use.residual in stored else None
        _notice_mismatch(
            "Coregional", stored[residual], use, fix or "run `correlate` for this GSIM"
        )
    return CoregionalFields(replace(stored[residual], variograms=None, ranges=None))


def covered(imts: Sequence[str], fitted: Sequence[str]) -> list[str]:
    """Those of `imts` that lie within the `fitted` ones."""
    inside = []
    for imt in imts:
        try:
            imt_names.interpolation_weights(imt, fitted)
        except InputError:
            continue
        inside.append(imt)
    return inside


def _describes(model: Model, correlation: Correlation, use: GsimUse) -> bool:
    if correlation.key not in (use.residual, *_own_keys(use)):
        return correlation.key == USER
    if correlation.key == GSIM:
        return correlation.gsim == use.name
    fits = [(each.kind, each.provenance.get("fit")) for each in (model, use.model or model)]
    return fits[0] == fits[1]


def _own_keys(use: GsimUse) -> tuple[str, ...]:
    """The residuals of its own fit that suit a non-ergodic GSIM."""
    if use.residual == GSIM:
        return ()
    return (use.residual, ALEATORY) if use.epistemic_apart else (use.residual,)


def _notice_mismatch(name: str, correlation: Correlation, use: GsimUse, fix: str) -> None:
    another = " from another fit" if correlation.key in _own_keys(use) else ""
    notice(
        f"The correlation does not match the GSIM: {name} describes {correlation.residual}"
        f"{another}, but the φ of {use.name} describes {_PHI_DESCRIBES[use.residual]}; {fix}."
    )
