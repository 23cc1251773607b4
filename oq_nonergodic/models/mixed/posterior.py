"""The joint posterior of one IMT's coefficients and terms, given the fitted deviations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.forms.protocol import Form
from oq_nonergodic.models.mixed import noise
from oq_nonergodic.models.mixed.equations import Equations, Factorisation
from oq_nonergodic.models.mixed.estimates import MixedEstimates
from oq_nonergodic.models.mixed.form import prior_ratios
from oq_nonergodic.models.mixed.levels import Levels, path_ends

_COLUMNS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Values:
    """The posterior mean or one draw, in ln units. Each factor's terms end with a zero.

    So level -1, which the data have not seen, needs no case of its own.
    """

    coefficients: Array
    terms: dict[str, Array]


class MixedPosterior:
    """Rebuilt from the dataset, so that no covariance is stored. All is in ln units."""

    def __init__(
        self,
        estimates: MixedEstimates,
        levels: Levels,
        dataset: Dataset,
        records: Array,
        design: Array,
        form: Form,
        imt: str,
    ) -> None:
        self.estimates, self._form = estimates, form
        self._levels, self._dataset, self._records = levels, dataset, records
        self._phi = estimates.deviations["phi"]
        prior = prior_ratios(form, imt, design.shape[1])
        self._equations = Equations(levels.factors(dataset, records), design, estimates.free, prior)
        self._span = self._equations.span
        ratios = np.array([estimates.deviation(name) / self._phi for name in self._span]) ** 2
        self._system = Factorisation(self._equations, ratios)
        coefficients = np.array(list(estimates.coefficients.values()))
        self.mean = self._values(coefficients * form.to_ln, estimates.terms[0])

    def draw(self, sample: int) -> Values:
        """The mean plus A⁻¹ (Wᵀε + η/√γ) φ0, which has the posterior's covariance.

        Each record's ε and each level's η are the same at every IMT, so a draw is one spectrum.
        """
        equations = self._equations
        right = equations.matrix.T @ noise.normals(sample, noise.RECORD, self._records)
        of_levels = noise.normals(sample, noise.LEVEL, np.arange(equations.size))
        error = self._phi * self._system.solve(right + np.sqrt(self._system.penalty) * of_levels)
        coefficients = self.mean.coefficients + equations.basis @ error[equations.fixed]
        terms = self.estimates.terms[0] + error[: equations.fixed.start]
        for held in map(self._form.names.index, self._form.roles.never_positive):
            if coefficients[held] > 0:
                # The nearest draw with it at zero: all that is correlated with it moves too.
                shift = coefficients[held] / self.covariance[held, held]
                coefficients -= shift * self.covariance[held]
                coefficients[held] = 0.0
                terms -= shift * self._with_coefficients[: len(terms), held]
        return self._values(coefficients, terms)

    def effects(self, levels: dict[str, Array], misses: Array) -> Array:
        """Rows × records: a record's weight in the sum of each row's terms, times its residual.

        That residual is its `misses` from the whole model, with its own terms put back.
        """
        equations, residuals = self._equations, misses.copy()
        asked = np.zeros((equations.size, len(levels["station"])))
        for name in levels.keys() & self._span:
            seen = np.flatnonzero(levels[name] >= 0)
            asked[self._span[name].start + levels[name][seen], seen] = 1.0
            residuals += self.mean.terms[name][equations.factors[name].level]
        return np.asarray((equations.matrix @ self._system.solve(asked)).T * residuals)

    @cached_property
    def covariance(self) -> Array:
        """Between the coefficients."""
        return self._equations.basis @ self._with_coefficients[self._equations.fixed]

    @cached_property
    def cross_covariance(self) -> tuple[Array, ...]:
        """Of the stations', the zones' and the paths' terms with the coefficients."""
        spans = (self._span.get(name, slice(0)) for name in ("station", "zone", "path"))
        return tuple(np.pad(self._with_coefficients[span], ((0, 1), (0, 0))) for span in spans)

    @cached_property
    def variances(self) -> dict[str, Array]:
        """Of each factor's terms, ending with the prior's."""
        return {
            name: np.append(self.estimates.terms[1, span], self.estimates.deviation(name)) ** 2
            for name, span in self._span.items()
        }

    def term_variance(self, station: Array, zone: Array, path: Array, site_term: bool) -> Array:
        """The variance of each row's sum of terms."""
        total = self.variances["station"][station] if site_term else np.zeros(len(station))
        if self._levels.has_zones:
            total += self.variances["zone"][zone] + 2 * self._zone_with_station[zone, station]
        if self._levels.has_paths:
            total += self.variances["path"][path] + 2 * self._path_with_zone[path]
            first, rank, covariance = self._path_with_station
            both = np.flatnonzero((path >= 0) & (station >= 0))
            total[both] += 2 * covariance[first[path[both]] + rank[station[both]]]
        return total

    def _values(self, coefficients: Array, terms: Array) -> Values:
        by_factor = {name: np.append(terms[span], 0.0) for name, span in self._span.items()}
        return Values(coefficients, by_factor)

    @cached_property
    def _with_coefficients(self) -> Array:
        return self._phi**2 * self._system.columns(self._equations.fixed) @ self._equations.basis.T

    @cached_property
    def _zone_with_station(self) -> Array:
        zones, stations = np.r_[self._span["zone"]], self._span["station"]
        table = np.zeros((len(zones) + 1, stations.stop - stations.start + 1))
        asked = np.flatnonzero(self._levels.zones >= 0)
        for part in np.array_split(asked, len(asked) // _COLUMNS_AT_ONCE + 1):
            table[part, :-1] = self._phi**2 * self._system.columns(zones[part])[stations].T
        return table

    @cached_property
    def _path_with_zone(self) -> Array:
        zone = path_ends(self._levels.paths(self._dataset))[0] + self._span["zone"].start
        return np.append(self._phi**2 * self._system.entries(np.r_[self._span["path"]], zone), 0.0)

    @cached_property
    def _path_with_station(self) -> tuple[Array, Array, Array]:
        """A path meets only its cell's stations; a pair is at first[path] + rank[station]."""
        station_cell = self._levels.station_cell
        path_cell = path_ends(self._levels.paths(self._dataset))[1]
        by_cell = np.argsort(station_cell, kind="stable")
        cells = station_cell[by_cell]
        rank = np.argsort(by_cell) - np.searchsorted(cells, station_cell)
        start = np.searchsorted(cells, path_cell)
        count = np.searchsorted(cells, path_cell, side="right") - start
        first = np.cumsum(count) - count
        path = np.repeat(np.arange(len(count)), count)
        station = by_cell[np.arange(len(path)) + (start - first)[path]]
        pairs = path + self._span["path"].start, station + self._span["station"].start
        return first, rank, self._phi**2 * self._system.entries(*pairs)
