"""A surface evaluated anywhere: kriged where its data reach, and the regional mean elsewhere."""

import numpy as np
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.site_terms import drift
from oq_nonergodic.models.site_terms.drift import Covariates
from oq_nonergodic.models.site_terms.surface import Estimate, KrigedSurface
from oq_nonergodic.spatial.kriging import Kriging, Sample
from oq_nonergodic.spatial.places import SAME_PLACE_KM
from oq_nonergodic.spatial.waves import Waves

_LEAST_REACH_KM = 100.0
_WAVES = 512
_POINTS_AT_ONCE = 4096
# The nugget is drawn as a field of this width, not by hashing coordinates, which the engine
# rounds differently in each calculator.
_NUGGET_WIDTH_KM = 0.1
_STREAM = 0x5325


class SurfacePredictor:
    """Surfaces with the same `typical_km` are drawn from the same waves."""

    def __init__(
        self, surface: KrigedSurface, stations: Covariates, typical_km: float | None = None
    ) -> None:
        self._surface, self._all_km, self._typical_km = surface, stations.km, typical_km
        self._used = surface.observed & stations.has(surface.drift)
        self._stations = stations.take(self._used)
        design = drift.design(surface.drift, self._stations, self._stations)
        values, errors = surface.values[self._used], surface.errors[self._used]
        self.kriging = Kriging(Sample(self._stations.km, values, errors, design), surface.variogram)

    def estimate(self, at: Covariates, sample: int | None = None) -> Estimate:
        """The mean and variance, or with `sample=k` draw k and no variance."""
        design = drift.design(self._surface.drift, at, self._stations)
        covered = np.isfinite(design.sum(axis=1))
        gap_km = KDTree(self._stations.km).query(at.km)[0]
        weight = np.where(covered, self._reach(gap_km), 0.0)
        mean, variance = self._regional(at.km, weight < 1)
        rows = np.flatnonzero(weight)
        variance *= 1 - weight
        variance[rows] += weight[rows] * self._from_vs30(at.vs30_variance[rows], gap_km[rows])
        if sample is None:
            kriged, kriging_variance = self.kriging.predict(at.km[rows], design[rows])
            mean[rows] += weight[rows] * (kriged - mean[rows])
            variance[rows] += weight[rows] * kriging_variance
        else:
            kriged, error = self._draw(at.km[rows], design[rows], sample)
            mean[rows] += weight[rows] * (kriged - mean[rows]) + np.sqrt(weight[rows]) * error
            mean += np.sqrt(variance) * self._unit_draw(at.km, variance > 0, sample)
            variance[:] = 0.0
        return Estimate(mean, variance, ~covered, covered & (weight == 0))

    def _reach(self, gap_km: Array) -> Array:
        """1 within two ranges (or 100 km) of a station, falling smoothly to 0 at twice that."""
        reach_km = max(_LEAST_REACH_KM, 2 * self._surface.variogram.range_km)
        left = np.clip(2 - gap_km / reach_km, 0.0, 1.0)
        return left**2 * (3 - 2 * left)

    def _regional(self, km: Array, needed: Array) -> tuple[Array, Array]:
        """The regional mean and full variance, updated at a station by its own value."""
        surface, observed = self._surface, self._surface.observed
        prior, full = surface.regional_mean, surface.full_variance
        mean, variance = np.full(len(km), prior), np.full(len(km), full)
        trust = full / (full + surface.errors[observed] ** 2)
        shift = trust * (surface.values[observed] - prior)
        near = KDTree(self._all_km[observed]).query_ball_point(km[needed], SAME_PLACE_KM)
        for row, group in zip(np.flatnonzero(needed), near, strict=True):
            if group:
                shares = trust[group] / trust[group].sum()
                mean[row] += shares @ shift[group]
                variance[row] *= 1 - shares**2 @ trust[group]
        return mean, variance

    def _from_vs30(self, vs30_variance: Array, gap_km: Array) -> Array:
        """What a kriged Vs30 adds, beyond what it had at the stations and left in the nugget."""
        slope = drift.vs30_gradient(self._surface.drift, self._stations) @ self.kriging.coefficients
        excess = np.maximum(vs30_variance - self._stations.vs30_variance.mean(), 0.0)
        return np.where(gap_km > SAME_PLACE_KM, slope**2 * excess, 0.0)

    def _draw(self, km: Array, design: Array, sample: int) -> tuple[Array, Array]:
        own = np.random.default_rng([_STREAM, sample]).standard_normal((2, len(self._used)))
        at_stations = [self._fields(self._stations.km, sample, 1)[0], *own[:, self._used]]
        at_points = self._fields(km, sample, 1)
        return self.kriging.draw(km, design, np.array(at_stations), at_points)

    def _unit_draw(self, km: Array, needed: Array, sample: int) -> Array:
        """Unit variance, and the variogram's correlation."""
        variogram, draw = self._surface.variogram, np.zeros(len(km))
        shares = np.array([variogram.partial_sill, variogram.nugget]) / variogram.sill
        draw[needed] = np.sqrt(shares) @ self._fields(km[needed], sample, 2)
        return draw

    def _fields(self, km: Array, sample: int, stream: int) -> Array:
        """Two unit fields: one with the variogram's exponential correlation, and one white."""
        rng = np.random.default_rng([_STREAM, sample, stream])
        range_km = self._surface.variogram.range_km
        smooth = Waves.exponential(rng, _WAVES, range_km, self._typical_km or range_km)
        white = Waves.gaussian(rng, _WAVES, _NUGGET_WIDTH_KM)
        fields = np.empty((2, len(km)))
        for start in range(0, len(km), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            fields[:, rows] = smooth.field(km[rows]), white.field(km[rows])
        return fields
