"""A suite of published models, with their differences and smooth corrections as covariates.

Each covariate is scaled so that its coefficient's prior is standard normal. Data then decide where
there are data, and the suite where there are none. Model files hold coefficients of these
covariates, so none of them can change without a new format.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import ClassVar

import numpy as np

from oq_nonergodic.common import tectonics
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms import grid
from oq_nonergodic.models.forms.protocol import (
    LARGEST_MAGNITUDE,
    PSEUDO_DEPTH_KM,
    Form,
    SparseDesign,
)
from oq_nonergodic.models.scenarios import Scenarios

_MAGNITUDE_KNOTS = np.arange(3.0, 8.5, 0.75)
_MAGNITUDE_LENGTH = 1.2
_DISTANCE_KNOTS_KM = np.array([8.0, 25.0, 70.0, 200.0])
# Above this magnitude, corrections advance only as fast as the suite's motion does.
_SATURATING_MAG = 6.0
_NEAR_KM = 60.0
_TURN = np.pi / 4
# By mechanism (NF, SS, TF, U): two contrasts, with the unknown one at the average of the three.
_MECHANISMS = np.array([[-1.0, 0.0, 1.0, 0.0], [0.58, -1.16, 0.58, 0.0]])
# Every draw keeps this share of the change of rock PGA with magnitude and distance, which soft soil
# takes back, and falls at least this fast with ln R.
_LEAST_GROWTH, _LEAST_SPREADING = 0.2, 0.35
_TABLES_KEPT = 4096


@dataclass(frozen=True)
class CorrectionPriors:
    """Prior deviations in ln units: per ln R, per km, per ln Vs30 and per 100 km of depth."""

    constant: float = 0.25
    small_magnitude: float = 0.3
    large_magnitude: float = 0.15
    magnitude_spreading: float = 0.05
    spreading: float = 0.25
    attenuation: float = 0.003
    distance: float = 0.1
    mechanism: float = 0.1
    vs30: float = 0.25
    soft_soil: float = 0.15
    depth: float = 0.2
    small_event_depth: float = 0.6


@dataclass(frozen=True, eq=False, kw_only=True)
class Corrected(Form):
    """`rock` is ln motion at 760 m/s: `tabulated` IMTs × members × the grid.

    The first IMT, which is PGA if there is one, stands for the shaking that softens soil.
    """

    needs_priors: ClassVar[bool] = True
    safeguarded: ClassVar[bool] = True

    tectonic: str
    tabulated: tuple[str, ...]
    rock: Array
    priors: CorrectionPriors = CorrectionPriors()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @property
    def requires(self) -> tuple[str, ...]:
        return () if self.tectonic == tectonics.CRUSTAL else ("event_depth", "rrup")

    @property
    def depth_range(self) -> tuple[float, float] | None:
        return tectonics.CRUSTAL_DEPTHS_KM if self.tectonic == tectonics.CRUSTAL else None

    @cached_property
    def names(self) -> tuple[str, ...]:
        by_depth, by_mechanism = ("depth", "small_event_depth"), ("thrust_less_normal", "dip_slip")
        source = by_depth if self.requires else by_mechanism
        return (*self._covariates(self.tabulated[0]), *source, "vs30", "soft_soil")

    def prior(self, imt: str) -> tuple[Array, Array]:
        return np.zeros(len(self.names)), np.ones(len(self.names))

    def design(self, scenarios: Scenarios, imt: str) -> Array:
        def columns() -> Array:
            gridded = grid.cells(scenarios, self.tectonic).read(self._gridded(imt))
            return np.vstack([gridded, self._ungridded(scenarios)]).T

        return scenarios.once((self, "design", imt), columns)

    def sparse_design(self, scenarios: Scenarios, imt: str) -> SparseDesign:
        from oq_nonergodic.models.forms.grid_loops import corner_weights

        cells, rest = grid.cells(scenarios, self.tectonic), self._ungridded(scenarios)
        stack = self._gridded(imt)
        if imt not in self._bases:
            from scipy.linalg import block_diag

            self._bases[imt] = block_diag(stack.reshape(len(stack), -1).T, np.eye(len(rest)))
        shared = scenarios.once(
            (self, "sparse"), lambda: corner_weights(*cells, stack.shape[1:], rest)
        )
        return SparseDesign(self._bases[imt], *shared)

    def fitted(self, scenarios: Scenarios, imt: str, coefficients: Array) -> Array:
        table = self._correction(imt, coefficients.tobytes())
        values = grid.cells(scenarios, self.tectonic).read(table)
        rest = self._ungridded(scenarios)
        for column, coefficient in zip(rest, coefficients[-len(rest) :], strict=True):
            values += coefficient * column
        return values

    def distance(self, scenarios: Scenarios, imt: str) -> Array:
        return scenarios.once(
            (self, "distance"),
            lambda: np.sqrt(grid.distance(scenarios, self.tectonic) ** 2 + PSEUDO_DEPTH_KM**2),
        )

    def spreading(self, imt: str, coefficients: Array) -> float:
        total = self.mean_rock(imt) + self._correction(imt, coefficients.tobytes())
        slopes = np.diff(total, axis=1) / np.diff(_spreading_axis())
        within = np.ix_(grid.MAGS <= LARGEST_MAGNITUDE, grid.DISTANCES_KM[1:] < 400)
        return float(slopes[within].max())

    def attenuation(self, imt: str, coefficients: Array) -> float:
        """c in ln y = a + b ln R + c R far from a moderate earthquake, or zero if positive."""
        total = self.mean_rock(imt) + self._correction(imt, coefficients.tobytes())
        far = (grid.DISTANCES_KM > 80) & (grid.DISTANCES_KM < 350)
        km, moderate = grid.DISTANCES_KM[far], total[np.searchsorted(grid.MAGS, 5.5), far]
        decay = np.column_stack([np.ones(len(km)), np.log(km), km])
        return min(float(np.linalg.lstsq(decay, moderate, rcond=None)[0][2]), 0.0)

    def mean_rock(self, imt: str) -> Array:
        """The mean of the members' tables."""
        if imt not in self._means:
            self._means[imt] = grid.at_period(self.rock, imt, self.tabulated).mean(axis=0)
        return self._means[imt]

    @cached_property
    def _means(self) -> dict[str, Array]:
        return {}

    @cached_property
    def _stacks(self) -> dict[str, Array]:
        return {}

    @cached_property
    def _bases(self) -> dict[str, Array]:
        return {}

    def _gridded(self, imt: str) -> Array:
        if imt not in self._stacks:
            self._stacks[imt] = np.array(np.broadcast_arrays(*self._covariates(imt).values()))
        return self._stacks[imt]

    @lru_cache(_TABLES_KEPT)  # noqa: B019  (a process has few forms, and they are small)
    def _correction(self, imt: str, coefficients: bytes) -> Array:
        """The gridded covariates' sum, within the physical limits."""
        stack, mean = self._gridded(imt), self.mean_rock(imt)
        total = mean + (np.frombuffer(coefficients)[: len(stack), None, None] * stack).sum(axis=0)
        return _limited(total, self.mean_rock(self.tabulated[0])) - mean

    def _covariates(self, imt: str) -> dict[str, Array]:
        """Those that vary with magnitude and distance, on the grid."""
        members, priors = grid.at_period(self.rock, imt, self.tabulated), self.priors
        mag = _effective_magnitude(members.mean(axis=0))
        km = np.hypot(grid.DISTANCES_KM, PSEUDO_DEPTH_KM)
        usual_km = 30.0 if self.tectonic == tectonics.CRUSTAL else 100.0
        ln_km = np.log(km / usual_km)
        by_magnitude = np.interp(mag, [4.0, 6.5], [priors.small_magnitude, priors.large_magnitude])
        several = {
            "magnitude": by_magnitude * _smooth(mag, _MAGNITUDE_KNOTS, _MAGNITUDE_LENGTH),
            "distance": priors.distance * _smooth(np.log(km), np.log(_DISTANCE_KNOTS_KM), 1.2),
            **_differences(members),
        }
        return {
            "constant": np.full(mag.shape, priors.constant),
            "spreading": priors.spreading * ln_km,
            "magnitude_spreading": priors.magnitude_spreading * (mag - 5.5) * ln_km,
            "attenuation": priors.attenuation * (km - usual_km),
            **{f"{n}_{i + 1}": one for n, stack in several.items() for i, one in enumerate(stack)},
        }

    def _ungridded(self, scenarios: Scenarios) -> Array:
        """The covariates of the mechanism or the depth, and of Vs30."""

        def columns() -> Array:
            if self.requires:
                depth = np.minimum(grid.depth(scenarios, self.tectonic), 200.0)
                deeper = (depth - USUAL_DEPTH_KM[self.tectonic]) / 100
                # The suites' own depth scaling comes from large earthquakes, and suits those.
                small = np.interp(scenarios.mag, [4.5, 6.5], [self.priors.small_event_depth, 0.0])
                source = np.array([self.priors.depth * deeper, small * deeper])
            else:
                source = self.priors.mechanism * _MECHANISMS[:, scenarios.mechanism]
            ln_vs30 = np.log(np.clip(scenarios.vs30, 100.0, 1500.0) / 500.0)
            soft = self.priors.soft_soil * np.minimum(ln_vs30, 0.0)
            return np.vstack([source, self.priors.vs30 * ln_vs30, soft])

        return scenarios.once((self, "ungridded"), columns)


# Subduction models are tabulated at these depths.
USUAL_DEPTH_KM = {tectonics.SLAB: 60.0, tectonics.INTERFACE: 25.0}


def _effective_magnitude(mean: Array) -> Array:
    """Magnitude, slowed where the suite saturates, so that no correction undoes that."""
    start = np.searchsorted(grid.MAGS, _SATURATING_MAG)
    rise = np.clip(np.diff(mean[start:], axis=0), 0.0, np.diff(grid.MAGS[start:])[:, None])
    mag = np.repeat(grid.MAGS[:, None], mean.shape[1], axis=1)
    mag[start + 1 :] = _SATURATING_MAG + np.cumsum(rise, axis=0)
    return mag


def _smooth(x: Array, knots: Array, length: float) -> Array:
    """Knots × x: features whose products are the Matérn 3/2 kernel, as the knots resolve it."""

    def kernel(first: Array) -> Array:
        gap = np.sqrt(3) * np.abs(np.subtract.outer(knots, first)) / length
        return (1 + gap) * np.exp(-gap)

    held = np.clip(x, knots[0], knots[-1])
    return np.tensordot(np.linalg.inv(np.linalg.cholesky(kernel(knots))), kernel(held), axes=1)


def _differences(members: Array) -> dict[str, Array]:
    """Contrasts whose squares add to the members' variance.

    Near the source, the members' merit at small magnitudes says little about large ones, so those
    get weights of their own.
    """
    count = len(members)
    contrasts = np.zeros((count - 1, *members.shape[1:]))
    for k in range(1, count):
        contrasts[k - 1] = (members[:k].mean(axis=0) - members[k]) * np.sqrt(k / (k + 1))
    contrasts /= np.sqrt(max(count - 1, 1))
    near = np.minimum(np.arange(len(grid.DISTANCES_KM)), np.sum(grid.DISTANCES_KM < _NEAR_KM))
    turn = _TURN * np.clip((grid.MAGS[:, None] - 5.0) / 2.0, 0.0, 1.0)
    held = contrasts[..., near]
    return {"members": contrasts - (1 - np.cos(turn)) * held, "members_large": np.sin(turn) * held}


@cache
def _spreading_axis() -> Array:
    """As the covariate of the regional `spreading` term."""
    return np.log(grid.DISTANCES_KM**2 + PSEUDO_DEPTH_KM**2 + 15.0**2) / 2


def _limited(table: Array, ln_pga: Array) -> Array:
    """Never falling with magnitude, and always falling with distance.

    A dip in magnitude is levelled at its middle, so that draws still average to the mean.
    """
    floor = _LEAST_GROWTH * np.maximum.accumulate(np.logaddexp(ln_pga, np.log(0.05)), axis=0)
    spare = table - floor
    from_above = np.minimum.accumulate(spare[::-1], axis=0)[::-1]
    rising = floor + (np.maximum.accumulate(spare, axis=0) + from_above) / 2
    least = _LEAST_SPREADING * _spreading_axis()
    falling = np.minimum.accumulate(rising + least, axis=1) - least
    return floor + np.minimum.accumulate(falling - floor, axis=1)
