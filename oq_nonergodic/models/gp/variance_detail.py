"""What a lattice misses of the variance: the dip round each station, which is sharper than it.

The dip hardly depends on the source, but for its depth. So it is worked out at the site and at its
three nodes for one typical source, and the difference is added to the lattice's value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.memory import Distinct
from oq_nonergodic.models.gp.neighbourhoods import Neighbourhoods, NeighbourhoodSolution
from oq_nonergodic.models.gp.terms import CONSTANT, IDENTITY, SOURCE_RANGE, TermKind
from oq_nonergodic.spatial.lattice import corners
from oq_nonergodic.spatial.places import distances

# Besides a neighbourhood's own stations. The terms at these screen the rest from its sites.
_RING_STATIONS = 40
_SITES_AT_ONCE = 1024


class _Dips(NamedTuple):
    """The three products kᵀK⁻¹k, as matrices between the kernels at some stations."""

    stations_km: Array
    source: Array
    cross: Array
    site: Array


class Detail:
    """For the terms with the covariate one: those that depend on the source, and the site's."""

    def __init__(
        self,
        neighbourhoods: Neighbourhoods,
        terms: tuple[Sequence[TermKind], Sequence[TermKind]],
        spacing_km: float,
    ) -> None:
        self._neighbourhoods, self._spacing_km = neighbourhoods, spacing_km
        self._prior = neighbourhoods.system.prior
        self._terms = [
            [term for term in side if term.covariate == "one" and term.stations != IDENTITY]
            for side in terms
        ]
        self._dips: dict[int, _Dips] = {}

    def prepare(self, number: int, local: NeighbourhoodSolution) -> None:
        """Best called while this neighbourhood's records are at hand."""
        if number in self._dips:
            return
        layout, prior, own_km = local.layout, self._prior, self._neighbourhoods.members_km(number)
        gaps = KDTree(own_km).query(layout.stations.km)[0]
        near = np.argsort(gaps.round(3), kind="stable")[: len(own_km) + _RING_STATIONS]
        typical = prior.exponential(SOURCE_RANGE, distances(layout.events_km, own_km)).mean(axis=1)
        weights = typical[layout.event], layout.rows.one
        source, site = (
            csr_matrix((weight, (layout.station, np.arange(len(layout))))) for weight in weights
        )
        kernels = self._kernels(layout.stations.km[near], layout.stations.km)
        to_source, to_site = (_kriging_weights(kernel, near) for kernel in kernels)
        solved_source, solved_site = (source @ local.inverse).T, (site @ local.inverse).T
        self._dips[number] = _Dips(
            layout.stations.km[near],
            to_source @ (source @ solved_source) @ to_source.T,
            to_source @ (source @ solved_site) @ to_site.T,
            to_site @ (site @ solved_site) @ to_site.T,
        )

    def at(self, sites_km: Array) -> Array:
        """Sites × 3: what the lattice misses of each product, for a source that explains 1."""
        missed, numbers = np.empty((len(sites_km), 3)), self._neighbourhoods.of(sites_km)
        for number in np.unique(numbers).tolist():
            if number not in self._dips:
                self.prepare(number, self._neighbourhoods.local(number))
            own = np.flatnonzero(numbers == number)
            for rows in np.array_split(own, -(-len(own) // _SITES_AT_ONCE)):
                missed[rows] = self._missed(self._dips[number], sites_km[rows])
        return missed

    def _missed(self, dips: _Dips, sites_km: Array) -> Array:
        nodes_km, weights = corners(sites_km, self._spacing_km)
        nodes = Distinct.of(*nodes_km.reshape(-1, 2).T)
        source, site = self._kernels(np.vstack([sites_km, nodes.keys]), dips.stations_km)
        sides = (source, dips.source, source), (source, dips.cross, site), (site, dips.site, site)
        products = np.column_stack([np.einsum("ij,ij->i", a @ m, b) for a, m, b in sides])
        exact, at_nodes = np.vsplit(products, [len(sites_km)])
        smooth = np.einsum("ij,ijk->ik", weights, at_nodes[nodes.slot.reshape(-1, 3)])
        explained = np.maximum(smooth[:, :1], 0.0) + 1e-9
        return np.asarray((exact - smooth) / explained ** np.array([1.0, 0.5, 0.0]))

    def _kernels(self, places_km: Array, stations_km: Array) -> list[Array]:
        gaps, prior = distances(places_km, stations_km), self._prior
        kernels = [np.zeros(gaps.shape) for _ in self._terms]
        for kernel, terms in zip(kernels, self._terms, strict=True):
            for term in terms:
                shape = 1.0 if term.stations == CONSTANT else prior.exponential(term.stations, gaps)
                kernel += prior.variance(term) * shape
        return kernels


def _kriging_weights(kernel: Array, near: Array) -> Array:
    """From the `near` stations to all. The jitter allows for stations at one place."""
    jitter = 1e-6 * kernel.max() + 1e-12
    return np.asarray(solve(kernel[:, near] + jitter * np.eye(len(near)), kernel, assume_a="pos"))
