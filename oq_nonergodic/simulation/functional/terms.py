"""The systematic and aleatory terms at some sites and periods, and their sum."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.functional.terms import CurveField
from oq_nonergodic.simulation.functional.layout import ConditionalFields, StationLinks
from oq_nonergodic.simulation.functional.mixture import Mixture, ScalarFields, StationaryFields
from oq_nonergodic.simulation.vecchia import Places

# The share of the white variance that is independent between periods. Without it, close periods
# would be exact functions of each other, and a station could not be conditioned on at all of them.
_ROUGHNESS = 1e-4


@dataclass(frozen=True, eq=False)
class FunctionalTerm:
    """At row r: `mean[:, r]`, plus `loadings[kind[r]]` times `fields`, plus white noise.

    The noise has the covariance `white[kind[r]]`. Kind 0 is any site but a calibration station.
    """

    mean: Array | float
    fields: ScalarFields
    loadings: Array
    white: Array
    kind: Array | int = 0


def aleatory_term(field: CurveField, evaluation: Array, places: Places) -> FunctionalTerm:
    """Menafoglio et al. (2020), section 3.2, with the variance that truncation would lose."""
    # Triangular: few IMTs need few fields, and more IMTs leave the earlier ones as they are.
    loadings = np.linalg.qr((evaluation @ field.loadings).T)[1].T
    loadings = loadings * np.where(np.diag(loadings) < 0, -1, 1)
    fields = StationaryFields(places, field.practical_range_km, loadings.shape[1])
    return FunctionalTerm(
        0.0, fields, loadings[None], (evaluation @ field.white @ evaluation.T)[None]
    )


def systematic_term(layout: StationLinks, evaluation: Array, sites: Array) -> FunctionalTerm:
    """Section 3.1: the conditional scores and the kriged remainder, or a station's own curve."""
    posterior = layout.posterior
    term, loadings, white = posterior.term, posterior.loadings, posterior.term.field.white
    spatial = layout.moments[0][sites] @ loadings.T
    curves = spatial + layout.remainder[sites]

    on_station = np.flatnonzero(layout.station[sites] >= 0)
    stations, station = np.unique(layout.station[sites[on_station]], return_inverse=True)
    gain = posterior.white_gain(stations)
    unexplained = posterior.centred[stations[station]] - spatial[on_station]
    curves[on_station] = spatial[on_station] + np.einsum("spq,sq->sp", gain[station], unexplained)
    kind = np.zeros(len(sites), int)
    kind[on_station] = station + 1

    left = evaluation - evaluation @ np.concatenate([np.zeros((1, *white.shape)), gain])
    mean, fields = evaluation @ (term.mean + curves).T, ConditionalFields(layout, sites)
    return FunctionalTerm(mean, fields, left @ loadings, left @ white @ evaluation.T, kind)


def summed(places: Places, *terms: FunctionalTerm) -> Mixture:
    """One set of white numbers serves all the terms. At most one may have stations."""
    white = np.sum(np.broadcast_arrays(*(term.white for term in terms)), axis=0)
    kinds, imts, _ = white.shape
    white *= 1 - _ROUGHNESS + _ROUGHNESS * np.eye(imts)
    blocks = [np.broadcast_to(term.loadings, (kinds, imts, term.fields.count)) for term in terms]
    return Mixture(
        shift=np.zeros((imts, len(places))) + sum(term.mean for term in terms),
        scale=np.ones((imts, len(places))),
        mixing=np.concatenate([*blocks, np.linalg.cholesky(white)], axis=2),
        kind=np.zeros(len(places), int) + sum(term.kind for term in terms),
        fields=[*(term.fields for term in terms), StationaryFields(places, 0.0, imts)],
    )
