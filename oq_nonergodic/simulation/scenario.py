"""Fields of one earthquake, given its GSIMs' moments and whatever its stations recorded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.progress import progress
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.simulation import epistemic
from oq_nonergodic.simulation.components import Component, EventTerm, FieldModel, Shaking, streams
from oq_nonergodic.simulation.conditioning import ConditionedField, StationResiduals
from oq_nonergodic.simulation.epistemic import EpistemicPart
from oq_nonergodic.simulation.results import LeftOut, ScenarioFields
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
class Moments:
    """A GSIM's, each IMTs × rows. τ and φ hold the `epistemic` parts."""

    ln_median: Array
    tau: Array
    phi: Array
    epistemic: Sequence[EpistemicPart] = ()


@dataclass(frozen=True, eq=False)
class Branch:
    """One GSIM, whose `moments` are worked out when its turn comes."""

    weight: float
    moments: Callable[[], Moments]
    fields: FieldModel
    name: str = ""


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
    _latest: dict[Branch, tuple[Array, ConditionedField]] = field(default_factory=dict)

    @property
    def sites(self) -> int:
        return len(self.lon) - len(self.recordings.station_id)

    def simulate(
        self, imts: Sequence[str], fields: int, seed: Sequence[int], truncation_level: float
    ) -> ScenarioFields:
        """The branches share the fields by weight, and the moments are their mixture's."""
        limits.check(limits.FIELD_VALUES, self.sites * len(self.imts) * max(fields, 16), "The job")
        wanted = [self.imts.index(imt) for imt in imts]
        motion = np.empty((len(wanted), self.sites, fields), np.float32)
        mean, square = np.zeros((2, len(wanted), self.sites))
        ends = np.cumsum([0, *_shared_out(fields, self._weights)])
        if fields and not np.diff(ends).all():
            notice(
                f"{fields} field(s) come from only {np.count_nonzero(np.diff(ends))} of "
                f"{len(ends) - 1} GSIMs, while the summary is of all: ask for more fields."
            )
        generators = streams(np.random.default_rng(seed), len(self.branches))
        numbers = range(len(self.branches))
        for k in progress(numbers, "GSIMs") if len(numbers) > 1 else numbers:
            ln_median, conditioned = self._conditioned(self.branches[k])
            drawn = conditioned.fields(generators[k], ends[k + 1] - ends[k], self.sites)
            truncate(drawn.deviations, drawn.sd, truncation_level)
            centre = ln_median[:, : self.sites] + drawn.mean
            for row, m in enumerate(wanted):
                drawn.deviations[m] += centre[m, :, None].astype(np.float32)
                from_ln = np.positive if self.imts[m] == "MMI" else np.exp
                from_ln(drawn.deviations[m], out=motion[row, :, ends[k] : ends[k + 1]])
            mean += self._weights[k] * centre[wanted]
            square += self._weights[k] * (centre[wanted] ** 2 + drawn.sd[wanted] ** 2)
        return ScenarioFields(
            imts=tuple(imts),
            lon=self.lon[: self.sites],
            lat=self.lat[: self.sites],
            site_id=None,
            ln_median=mean,
            ln_sigma=np.sqrt(np.maximum(square - mean**2, 0.0)),
            motion=motion,
            gsim=np.repeat(np.array([each.name for each in self.branches], object), np.diff(ends)),
            stations=len(self.recordings.station_id),
        )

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
        row, order = self.sites + station, np.lexsort([station, imt])
        where = self.recordings.station_id[station], self.lon[row], self.lat[row]
        found = self.recordings.ln_motion[imt, station], mean, np.sqrt(square - mean**2), prior
        return LeftOut(*(values[order] for values in (*where, np.array(self.imts)[imt], *found)))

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

    def _conditioned(self, branch: Branch) -> tuple[Array, ConditionedField]:
        """The latest is kept, since fields and scores both ask for it and one may be large."""
        if branch not in self._latest:
            self._latest.clear()
            self._latest[branch] = self._condition(branch)
        return self._latest[branch]

    def _components(self, model: FieldModel, moments: Moments) -> list[Component]:
        observed_rows = np.unique(self.sites + self._observed[1])
        tau, phi = moments.tau, moments.phi
        parts: list[EpistemicPart] = []
        if moments.epistemic and not model.holds_epistemic:
            tau, phi, parts = epistemic.taken_out(moments.epistemic, tau, phi)
        shaking = Shaking(self.imts, self._places, phi, self.epicentre, observed_rows)
        between = model.between_event(shaking, tau) or EventTerm(self.between_event, tau)
        found = [*model.within_event(shaking), between]
        for part in parts:
            found += epistemic.components(part, self._places, observed_rows)
        return found

    def _condition(self, branch: Branch) -> tuple[Array, ConditionedField]:
        (imt, station), moments = self._observed, branch.moments()
        ln_median, components = moments.ln_median, self._components(branch.fields, moments)
        if not len(station):
            return ln_median, ConditionedField(components, StationResiduals.none())
        row = self.sites + station
        residual = self.recordings.ln_motion[imt, station] - ln_median[imt, row]
        self._check_units(imt, residual)
        seen = StationResiduals(imt, row, residual, self.recordings.error_sd[imt, station])
        site = same_place_groups(on_sphere(self.lon[self.sites :], self.lat[self.sites :]))
        conditioned = ConditionedField(components, seen, site[station])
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


def _shared_out(count: int, weights: Array) -> Array:
    """By largest remainder, so that a single field comes from the heaviest branch."""
    shares = np.floor(count * weights).astype(int)
    shares[np.argsort(shares - count * weights, kind="stable")[: count - shares.sum()]] += 1
    return np.asarray(shares)
