"""How a model's epistemic variance is shared between neighbouring sites.

Records remove a term's long waves and leave its short ones: between stations, the semivariogram of
a posterior starts as that of its prior does. So a site's variance is dealt out from the shortest
scale up, and what is left takes the range that keeps the prior's slope at the origin.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.terms import CONSTANT, IDENTITY, Predictors, Prior
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.site_terms import SiteTerms

# The r of exp(-h / r) for each layer. Any other range is a blend of its two neighbours here.
LAYER_RANGES_KM = (0.0, 3.0, 12.0, 48.0, 192.0)
_TYPICAL_KM, _TYPICAL_VS30 = 30.0, 350.0


class Roughness(NamedTuple):
    """Of a prior, in ln²: the part that a site shares with none, and that of its shortest range.

    `slope_per_km` is that of the semivariogram of all its longer terms, at the origin.
    """

    nugget: float = 0.0
    local: float = 0.0
    local_range_km: float = 1.0
    slope_per_km: float = 0.0


@lru_cache(maxsize=256)
def of_model(model: GroundMotionModel, imts: tuple[str, ...], mag: float, site_term: bool) -> Array:
    """IMTs × the fields of `Roughness`. MS-GWR's coefficients are smooth, so it has none."""

    def fitted(imt: str) -> Roughness:
        if isinstance(model, GPModel):
            prior = Prior(model.parameters[imt].hyperparameters, model.cell_km)
            return _of_prior(prior, mag, site_term)
        if isinstance(model, MixedModel):
            deviation = model.estimates[imt].deviation
            return Roughness(site_term * deviation("station") ** 2 + deviation("path") ** 2)
        return Roughness()

    blends = (imt_names.interpolation_weights(imt, model.imts).items() for imt in imts)
    return np.array([sum(w * np.array(fitted(imt)) for imt, w in blend) for blend in blends])


@lru_cache(maxsize=16)
def of_site_terms(terms: SiteTerms, imts: tuple[str, ...]) -> Array:
    """The same for kriged terms."""
    by_imt = {}
    for imt, surface in terms.surfaces.items():
        found = surface.variogram
        by_imt[imt] = np.array(
            Roughness(found.nugget, slope_per_km=found.partial_sill / found.range_km)
        )
    return np.array([imt_names.interpolate(imt, by_imt) for imt in imts])


def _of_prior(prior: Prior, mag: float, site_term: bool) -> Roughness:
    row = Predictors(*np.array([[mag], [_TYPICAL_KM], [_TYPICAL_VS30]]))
    nugget, scales = 0.0, []
    for term in (*prior.path_terms, *(prior.site_terms if site_term else ())):
        variance = float(prior.scale(term, row)[0] ** 2)
        if term.stations == IDENTITY:
            nugget += variance
        elif term.stations != CONSTANT:
            scales.append((prior.values[term.stations], variance))
    (range_km, local), *longer = sorted(scales) or [(1.0, 0.0)]
    if range_km > LAYER_RANGES_KM[2]:  # records tell of such a term at other sites than their own
        local, longer = 0.0, scales
    return Roughness(nugget, local, range_km, sum(variance / km for km, variance in longer))


def layered(variance: Array, roughness: Array | Sequence[Roughness]) -> Array:
    """`variance` (IMTs × rows) dealt out among the layers, which run along a new first axis."""
    from oq_nonergodic.simulation import compiled

    return compiled.deal_out(
        np.ascontiguousarray(variance, float), np.array(roughness, float), np.array(LAYER_RANGES_KM)
    )
