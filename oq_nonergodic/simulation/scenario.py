"""Fields of one earthquake, given its GSIMs' moments and whatever its stations recorded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.progress import progress
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.simulation.components import EventTerm, FieldModel, Shaking, streams
from oq_nonergodic.simulation.conditioning import Conditioned, Observations
from oq_nonergodic.simulation.truncation import truncate
from oq_nonergodic.simulation.vecchia import Places
from oq_nonergodic.spatial.places import same_place_groups

_OBSERVATIONS = limits.Limit(
    12_000, "observations (stations × IMTs)", "keep fewer IMTs, or only the nearer stations"
)
_NOTABLE_FACTOR = 10.0
_IMPLAUSIBLE_FACTOR = 50.0
_LEAST_TO_JUDGE_UNITS = 5
_OUTLIER_SIGMAS = 5.0


@dataclass(frozen=True, eq=False)
class Recordings:
    """`ln_motion` (NaN where there is none) and its `error_sd` are IMTs × stations."""

    name: str
    station_id: Array
    ln_motion: Array
    error_sd: Array


@dataclass(frozen=True, eq=False)
class Branch:
    """One GSIM. `moments()` gives its ln median, τ and φ, each IMTs × rows."""

    weight: float
    moments: Callable[[], Array]
    fields: FieldModel


@dataclass(frozen=True, eq=False)
class Shakemaps:
    """`motion` is IMTs × sites × fields, in g (PGV in cm/s); the moments are before truncation."""

    imts: tuple[str, ...]
    ln_median: Array
    ln_sigma: Array
    motion: Array


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One entry per observation: its prediction from the other stations, and from none."""

    station: Array
    imt: Array
    ln_observed: Array
    ln_median: Array
    ln_sigma: Array
    ln_unconditioned: Array

    def scores(self, imt: int) -> dict[str, float]:
        rows = self.imt == imt
        error = (self.ln_observed - self.ln_median)[rows]
        return {
            "stations": int(rows.sum()),
            "rmse_ln": np.sqrt(np.mean(error**2)),
            "bias_ln": np.mean(error),
            "coverage_95": np.mean(np.abs(error) <= 1.96 * self.ln_sigma[rows]),
            "unconditioned_rmse_ln": np.sqrt(
                np.mean((self.ln_observed - self.ln_unconditioned)[rows] ** 2)
            ),
        }


@dataclass(frozen=True, eq=False)
class Scenario:
    """Rows are the sites and then the stations. `imts` includes those that only stations have.

    `between_event` correlates the event terms where a branch's field model does not.
    """

    imts: tuple[str, ...]
    lon: Array
    lat: Array
    recordings: Recordings
    branches: Sequence[Branch]
    between_event: Array
    epicentre: tuple[float, float] | None = None

    @property
    def sites(self) -> int:
        return len(self.lon) - len(self.recordings.station_id)

    def simulate(
        self, imts: Sequence[str], fields: int, seed: Sequence[int], truncation_level: float
    ) -> Shakemaps:
        """The branches share the fields by weight, and the moments are their mixture's."""
        limits.check(limits.FIELD_VALUES, self.sites * len(self.imts) * max(fields, 16), "The job")
        wanted = [self.imts.index(imt) for imt in imts]
        motion = np.empty((len(wanted), self.sites, fields), np.float32)
        mean, square = np.zeros((2, len(wanted), self.sites))
        ends = np.rint(np.cumsum([0.0, *self._weights]) * fields).astype(int)
        if fields and not np.diff(ends).all():
            notice(f"{fields} fields are too few to give each of {len(ends) - 1} GSIMs its share.")
        generators = streams(np.random.default_rng(seed), len(self.branches))
        numbers = range(len(self.branches))
        for k in progress(numbers, "GSIMs") if len(numbers) > 1 else numbers:
            ln_median, conditioned = self._conditioned(self.branches[k])
            drawn = conditioned.fields(generators[k], ends[k + 1] - ends[k], self.sites)
            truncate(drawn.deviations, drawn.sd, truncation_level)
            centre = ln_median[:, : self.sites] + drawn.mean
            for row, m in enumerate(wanted):
                drawn.deviations[m] += centre[m, :, None].astype(np.float32)
                np.exp(drawn.deviations[m], out=motion[row, :, ends[k] : ends[k + 1]])
            mean += self._weights[k] * centre[wanted]
            square += self._weights[k] * (centre[wanted] ** 2 + drawn.sd[wanted] ** 2)
        return Shakemaps(tuple(imts), mean, np.sqrt(np.maximum(square - mean**2, 0.0)), motion)

    def leave_one_out(self) -> LeftOut:
        """Stations within 50 m of one another are left out together."""
        imt, station = self._observed
        if not len(station):
            raise InputError("--leave-one-out needs stations: give the job a station_data_file.")
        mean, square, prior = np.zeros((3, len(station)))
        for weight, branch in zip(self._weights, self.branches, strict=True):
            ln_median, conditioned = self._conditioned(branch)
            residual, sd = conditioned.leave_one_out()
            median = ln_median[imt, self.sites + station]
            prior += weight * median
            mean += weight * (median + residual)
            square += weight * ((median + residual) ** 2 + sd**2)
        observed = self.recordings.ln_motion[imt, station]
        return LeftOut(station, imt, observed, mean, np.sqrt(square - mean**2), prior)

    @cached_property
    def _weights(self) -> Array:
        weights = np.array([branch.weight for branch in self.branches])
        return np.asarray(weights / weights.sum())

    @cached_property
    def _places(self) -> Places:
        return Places.of(self.lon, self.lat)

    @cached_property
    def _observed(self) -> tuple[Array, Array]:
        """Each observation's IMT and station, in an order that the file's does not change."""
        imt, station = np.nonzero(np.isfinite(self.recordings.ln_motion))
        limits.check(_OBSERVATIONS, len(imt), self.recordings.name)
        place = self._places.point[self.sites + station]
        order = np.lexsort([self.recordings.ln_motion[imt, station], place, imt])
        return imt[order], station[order]

    def _conditioned(self, branch: Branch) -> tuple[Array, Conditioned]:
        imt, station = self._observed
        ln_median, tau, phi = branch.moments()
        shaking = Shaking(self.imts, self._places, phi, self.epicentre)
        between = branch.fields.between_event(shaking, tau) or EventTerm(self.between_event, tau)
        components = [*branch.fields.within_event(shaking), between]
        if not len(station):
            return ln_median, Conditioned(components, Observations.none())
        row = self.sites + station
        residual = self.recordings.ln_motion[imt, station] - ln_median[imt, row]
        self._check_units(imt, residual)
        seen = Observations(imt, row, residual, self.recordings.error_sd[imt, station])
        site = same_place_groups(on_sphere(self.lon[self.sites :], self.lat[self.sites :]))
        conditioned = Conditioned(components, seen, site[station])
        if branch is self.branches[0]:
            self._notice_outliers(station, residual, *conditioned.leave_one_out())
        return ln_median, conditioned

    def _notice_outliers(self, station: Array, residual: Array, mean: Array, sd: Array) -> None:
        surprise = np.abs(residual - mean) / sd
        if count := len(np.unique(station[surprise > _OUTLIER_SIGMAS])):
            worst = self.recordings.station_id[station[np.argmax(surprise)]]
            notice(
                f"{count} station(s) of {self.recordings.name}, {worst} most of all, lie over "
                f"{_OUTLIER_SIGMAS:g}σ from what the others predict: they are used, so check them."
            )

    def _check_units(self, imt: Array, residual: Array) -> None:
        for m in np.unique(imt):
            factor = np.exp(np.median(residual[imt == m]))
            message = (
                f"{self.recordings.name} has {self.imts[m]} at about {factor:.3g} times the GSIM's "
                "median: check that it is in g (PGV in cm/s), and that the rupture is right."
            )
            off = max(factor, 1 / factor)
            if off > _IMPLAUSIBLE_FACTOR and np.sum(imt == m) >= _LEAST_TO_JUDGE_UNITS:
                raise InputError(message)
            if off > _NOTABLE_FACTOR:
                notice(message)
