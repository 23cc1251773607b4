"""The epistemic part of a GSIM's σ, as fields that keep its spatial structure.

A default GSIM folds this part into τ and φ. Drawn as if it were aleatory, what a whole town shares
would average out over the town. So it is taken out of them again, and drawn apart.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.published import between_imts
from oq_nonergodic.models.correlation.structures import Structure, triangular_root
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.scenarios import Prediction, Scenarios
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.simulation import roughness
from oq_nonergodic.simulation.anchored import LOADINGS, Anchored, explained, whitening
from oq_nonergodic.simulation.components import Component, Coregionalised, EventTerm
from oq_nonergodic.simulation.vecchia import Places

# Up to this many places all are anchors. Of more, this many that lie far apart are.
_ALL_ANCHORED, _SPREAD_ANCHORS = 400, 100
# A wrapping GSIM may have lowered σ, and some of it must stay aleatory.
_MOST_SHARE = 0.999
_NEGLIGIBLE_VARIANCE = 1e-6

# From the rows that are anchors, and how many of them are stations, to IMTs × rows × anchors.
LoadingsAt = Callable[[Array, int], Array]


@dataclass(frozen=True, eq=False)
class EpistemicPart:
    """Variances, IMTs × rows: `within` is in the GSIM's φ², `shared` in τ², and both in `total`.

    `correlation` is between IMTs.
    `loadings(anchors, first)`, where the model has an exact covariance, gives `Anchored`'s.
    """

    imts: tuple[str, ...]
    within: Array
    shared: Array
    total: Array
    roughness: Array
    correlation: Array
    loadings: LoadingsAt | None = None

    @classmethod
    def of_prediction(
        cls, model: GroundMotionModel, rows: Scenarios, found: Prediction, site_term: bool
    ) -> "EpistemicPart":
        """For rows of one earthquake."""

        def loadings(anchors: Array, first: int) -> Array:
            assert isinstance(model, GPModel)
            return _posterior_loadings(model, rows, found.imts, site_term, anchors, first)

        whole, shared = found.epistemic**2, found.epistemic_shared**2
        return cls(
            found.imts,
            np.maximum(whole - shared, 0.0),
            shared,
            whole + found.tau**2 + found.phi**2,
            roughness.of_model(model, found.imts, round(float(rows.mag[0]), 1), site_term),
            between_imts(found.imts),
            loadings if isinstance(model, GPModel) else None,
        )

    @classmethod
    def of_kriging(
        cls, terms: SiteTerms, imts: tuple[str, ...], variance: Array, total: Array
    ) -> "EpistemicPart":
        scales = roughness.of_site_terms(terms, imts)
        return cls(imts, variance, 0 * variance, total, scales, between_imts(imts))

    def at(self, imts: tuple[str, ...], sigma: Array) -> "EpistemicPart":
        """At a job's IMTs. One that a wrapper makes of several, as AvgSA is, has their shares."""
        if imts == self.imts:
            return self
        if set(imts) <= set(self.imts):
            return self._take([self.imts.index(imt) for imt in imts])

        def chosen(values: Array, fallback: Array) -> Array:
            rows = dict(zip(self.imts, values, strict=True))
            return np.array([rows.get(imt, fallback[m]) for m, imt in enumerate(imts)])

        typical = self.roughness.mean(axis=0, keepdims=True).repeat(len(imts), axis=0)
        within, shared = (
            chosen(values, (values / self.total).mean(axis=0) * sigma**2)
            for values in (self.within, self.shared)
        )
        scales = chosen(self.roughness, typical)
        return EpistemicPart(imts, within, shared, sigma**2, scales, between_imts(imts))

    def _take(self, kept: list[int]) -> "EpistemicPart":
        everyone = self.loadings
        return EpistemicPart(
            tuple(self.imts[m] for m in kept),
            self.within[kept],
            self.shared[kept],
            self.total[kept],
            self.roughness[kept],
            self.correlation[np.ix_(kept, kept)],
            everyone and (lambda anchors, first: everyone(anchors, first)[kept]),
        )


def taken_out(
    parts: Sequence[EpistemicPart], tau: Array, phi: Array
) -> tuple[Array, Array, list[EpistemicPart]]:
    """The aleatory τ and φ, and the parts as far as they fit into those given.

    What is shared comes out of φ where τ is too small for it, as when a GSIM has a total σ only.
    """
    shared, within = sum(part.shared for part in parts), sum(part.within for part in parts)
    from_tau = np.minimum(shared, tau**2)
    from_phi = within + shared - from_tau
    if (from_phi > _MOST_SHARE * phi**2).any():
        kept = np.minimum(_MOST_SHARE * phi**2 / np.maximum(from_phi, 1e-30), 1.0)
        from_tau, from_phi = kept * from_tau, kept * from_phi
        parts = [
            replace(part, within=kept * part.within, shared=kept * part.shared, loadings=None)
            for part in parts
        ]
    return np.sqrt(tau**2 - from_tau), np.sqrt(phi**2 - from_phi), list(parts)


@dataclass(frozen=True, eq=False)
class Layers:
    """One field for each of `LAYER_RANGES_KM`, with `variances` (layers × IMTs × rows)."""

    correlation: Array
    places: Places
    variances: Array

    @classmethod
    def of(cls, parts: Sequence[EpistemicPart], places: Places) -> "Layers":
        """What the parts put into φ."""
        first, *others = (roughness.layered(part.within, part.roughness) for part in parts)
        return cls(parts[0].correlation, places, sum(others, first))

    def mean(self) -> float:
        return 0.0

    def variance(self) -> Array:
        return np.asarray(self.variances.sum(axis=0, dtype=float))

    def covariance(self, rows: Array, imt: Array, row: Array) -> Array:
        total = np.zeros((len(self.correlation), len(rows), len(row)))
        for range_km, variance in zip(roughness.LAYER_RANGES_KM, self.variances, strict=True):
            if variance.any():
                structure = Structure(self.correlation, 3 * range_km)
                layer = Coregionalised([structure], self.places, np.sqrt(variance, dtype=float))
                total += layer.covariance(rows, imt, row)
        return total

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        root = triangular_root(self.correlation).astype(np.float32)
        total = np.zeros((*self.variances.shape[1:], draws), np.float32)
        for range_km, variance in zip(roughness.LAYER_RANGES_KM, self.variances, strict=True):
            if variance.max() > _NEGLIGIBLE_VARIANCE:
                fields = self.places.draw(3 * range_km, 1.0, rng, root.shape[1], draws)
                mixed = (root @ fields.reshape(len(fields), -1)).reshape(total.shape)
                mixed *= np.sqrt(variance)[:, :, None]
                total += mixed
        return total


def components(part: EpistemicPart, places: Places, observed_rows: Array) -> list[Component]:
    """With the model's exact posterior covariance, where it has one.

    That holds between every site and the anchors: the stations, and sites spread over the map.
    What the anchors leave of a site's variance is local, and is drawn in layers.
    """
    correlation = part.correlation
    if part.loadings is None:
        return [Layers.of([part], places), EventTerm(correlation, np.sqrt(part.shared))]
    points, rows = np.unique(places.point, return_index=True)
    spread = rows if len(points) <= _ALL_ANCHORED else rows[:_SPREAD_ANCHORS]
    anchors = np.r_[
        observed_rows, spread[~np.isin(places.point[spread], places.point[observed_rows])]
    ]
    limits.check(LOADINGS, part.within.size * len(anchors), "The job")
    loadings = part.loadings(anchors, len(observed_rows))
    left = np.maximum(part.within + part.shared - explained(loadings), 0.0)
    left[:, np.isin(places.point, places.point[anchors])] = 0.0
    rest = Layers.of([replace(part, within=left)], places)
    return [Anchored(loadings, correlation, len(observed_rows), rest)]


def _posterior_loadings(
    model: GPModel,
    rows: Scenarios,
    imts: tuple[str, ...],
    site_term: bool,
    anchors: Array,
    first: int,
) -> Array:
    """Between fitted periods they are blended, as `predict` blends the deviations."""
    from oq_nonergodic.models.gp.event_covariance import EventCovariance

    weights = [imt_names.interpolation_weights(imt, model.imts) for imt in imts]
    loadings = np.zeros((len(imts), len(rows), len(anchors)), np.float32)
    covariance = EventCovariance(model, rows, anchors, site_term)
    for fitted in dict.fromkeys(imt for blend in weights for imt in blend):
        found = covariance.times(fitted, lambda among: whitening(among, first))
        for values, blend in zip(loadings, weights, strict=True):
            if fitted in blend:
                values += np.float32(blend[fitted]) * found
    return loadings
