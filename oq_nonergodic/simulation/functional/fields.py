"""Equation 7 of Menafoglio et al. (2020), with the systematic term counted once for any GSIM."""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.correlation.fitted import ALEATORY, GSIM, TOTAL
from oq_nonergodic.models.correlation.structures import interpolated
from oq_nonergodic.models.functional import FunctionalModel
from oq_nonergodic.simulation.components import Component, EventTerm, GsimUse, Shaking
from oq_nonergodic.simulation.functional.layout import StationLinks
from oq_nonergodic.simulation.functional.mixture import Mixture
from oq_nonergodic.simulation.functional.posterior import TermPosterior
from oq_nonergodic.simulation.functional.terms import aleatory_term, summed, systematic_term
from oq_nonergodic.simulation.vecchia import Graph, Places

_layouts: WeakKeyDictionary[Graph, StationLinks] = WeakKeyDictionary()


def field_model(model: Model, use: GsimUse | None, **parameters: Any) -> "FunctionalFields":
    """`Functional`, for a job's GSIM and `ground_motion_correlation_params`."""
    if model.functional is None:
        raise InputError(
            "The model file of Functional holds no functional model: add one with "
            "`oq-nonergodic correlate MODEL FLATFILE --kind functional`."
        )
    add_mean = parameters.pop("systematic_mean", True)
    if parameters or not isinstance(add_mean, bool):
        raise InputError(
            "The ground_motion_correlation_params of Functional are model_file and "
            f"systematic_mean (True or False): correct {', '.join(parameters) or 'the latter'}."
        )
    residual = use.residual if use else TOTAL
    if residual == GSIM and not add_mean:
        residual = TOTAL
    if use and residual == GSIM:
        notice(_what_is_added(model.functional, use.name))
    return FunctionalFields(model.functional, residual)


@dataclass(frozen=True, eq=False)
class FunctionalFields:
    """A field model. `residual` says which residual the GSIM's φ describes.

    An ergodic GSIM gets the systematic term's conditional mean, and loses from φ what the stations
    explain. A non-ergodic one has that mean already, and its φ is kept at every site: by default it
    is shared between the two terms, and with `sample = k` it is all aleatory.
    """

    model: FunctionalModel
    residual: str

    @property
    def imts(self) -> tuple[str, ...]:
        return self.model.imts

    @property
    def holds_epistemic(self) -> bool:
        return self.residual == TOTAL

    def within_event(self, shaking: Shaking) -> list[Mixture]:
        model, places = self.model, shaking.places
        evaluation = model.axis.evaluation(shaking.imts)
        if self.residual == ALEATORY:
            total = summed(places, aleatory_term(model.aleatory, evaluation, places))
        else:
            layout = self._layout(places)
            aleatory = aleatory_term(model.aleatory, evaluation, layout.places.take(places.point))
            total = summed(places, aleatory, systematic_term(layout, evaluation, places.point))
        if self.residual == GSIM:
            self._check_zone(shaking)
            return [replace(total, scale=shaking.phi / self._ergodic_phi(evaluation)[:, None])]
        scale = shaking.phi / np.sqrt(total.variance())
        return [replace(total, shift=np.zeros(scale.shape), scale=scale)]

    def between_event(self, shaking: Shaking, tau: Array) -> Component | None:
        if self.model.between_event is None:
            return None
        correlation = interpolated(self.model.between_event, self.imts, shaking.imts)
        zone = self.model.zone
        if zone is None or self.residual != GSIM:
            return EventTerm(correlation, tau)
        evaluation = self.model.axis.evaluation(shaking.imts)
        tau = np.minimum(tau, (evaluation @ zone.tau)[:, None])
        return _ZoneEventTerm(correlation, tau, evaluation @ zone.source_term)

    def _ergodic_phi(self, evaluation: Array) -> Array:
        """The fitted φ, lowered between knots just as the interpolated curves' deviation is."""
        total = self.model.systematic.field.covariance + self.model.aleatory.covariance
        variance = np.sum(evaluation @ total * evaluation, axis=1)
        return np.asarray(
            np.sqrt(variance) * (evaluation @ (self.model.phi / np.sqrt(np.diag(total))))
        )

    def _check_zone(self, shaking: Shaking) -> None:
        zone = self.model.zone
        if zone and shaking.epicentre:
            lon, lat = np.array(shaking.epicentre)[:, None]
            if not len(zone.polygons.containing(lon, lat)[0]):
                raise InputError(
                    f"The epicentre is outside zone {zone.name}, whose source and path terms the "
                    "functional model holds: fit one for its own zone, or without --zone."
                )

    def _layout(self, places: Places) -> StationLinks:
        """For all points of the graph, since the engine asks for some of them for each rupture."""
        known = _layouts.get(places.graph)
        if known is None or known.posterior.term is not self.model.systematic:
            posterior = TermPosterior(self.model.systematic, self.model.aleatory.covariance)
            known = _layouts[places.graph] = StationLinks.of(posterior, *_graph_degrees(places))
        return known


@dataclass(frozen=True, eq=False)
class _ZoneEventTerm(EventTerm):
    source_term: Array

    def mean(self) -> Any:
        return np.broadcast_to(self.source_term[:, None], self.tau.shape)


def _graph_degrees(places: Places) -> tuple[Array, Array]:
    """Longitude and latitude of all the graph's points, which it holds turned about the pole."""
    x, y, z = places.graph.points_km.T
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return lon + np.round(places.lon[0] - lon[places.point[0]], 5), lat


def _what_is_added(model: FunctionalModel, gsim: str) -> str:
    terms = f"site and path terms of zone {model.zone.name}" if model.zone else "site terms"
    message = (
        f"Functional adds the fitted {terms} to the median of {gsim}, and takes them out of φ."
    )
    if gsim != model.reference:
        message += (
            f" They were measured from {model.reference}: for terms that suit this GSIM, run "
            f"`oq-nonergodic correlate {gsim} FLATFILE --kind functional`."
        )
    return message
