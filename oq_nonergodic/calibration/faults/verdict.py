"""Which records are faulty, judged over all IMTs at once so that spectra stay smooth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_nonergodic.calibration.faults.causes import cause
from oq_nonergodic.calibration.faults.departures import Departures, severity
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.imts import describe
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.faults import EVENT, KINDS, RECORD, STATION, Faults
from oq_nonergodic.models.gp.noise import Noise

# A real resonance is a miss at a few periods, so a fault there alone must be this severe.
_GROSS = 1.75
# A fault's deviation is this many times its miss, which leaves it under 2% of its weight.
_DEVIATION_PER_MISS = 2.0
# An event is in doubt when this many of its records are faulty, and this share of them.
_SEVERAL, _SHARE = 4, 0.25
_NAMED = 3

WEIGHTED_DOWN = "They are weighted down, unless --no-robust; `info` and --faults CSV list them."


@dataclass(frozen=True, eq=False)
class Verdict:
    """`miss`, `sd` and the mask `faulty` are IMTs × KINDS × the dataset's records."""

    dataset: Dataset
    imts: tuple[str, ...]
    miss: Array
    sd: Array
    faulty: Array

    @classmethod
    def of(cls, dataset: Dataset, by_imt: dict[str, Departures]) -> "Verdict":
        """Faulty at all IMTs if the mean miss is, and else at those of a gross miss."""
        miss, sd = np.stack([[found.miss, found.sd] for found in by_imt.values()], axis=1)
        mag, faulty = dataset.events.mag[dataset.event], np.zeros(miss.shape, bool)
        for kind, group in enumerate(_groups(dataset)):
            own, z = miss[:, kind], miss[:, kind] / sd[:, kind]
            each = severity(kind, own, z, mag)
            overall = severity(kind, _mean(own, group), _mean(z, group), mag)
            faulty[:, kind] = (overall > 1) | ((each > 1) & (each.max(axis=0) > _GROSS))
        return cls(dataset, tuple(by_imt), miss, sd, faulty & np.isfinite(miss))

    def at(self, imt: str) -> Array:
        """The mask of the records that are faulty at this IMT."""
        return self.faulty[self.imts.index(imt)].any(axis=0)

    def noise(self, imt: str) -> Noise:
        """For all the dataset's records."""
        return Noise(*self._deviations[self.imts.index(imt)])

    def disputed(self, other: "Verdict", imt: str) -> float:
        """The sum of z² over the faults that only one of the two verdicts finds."""
        row = self.imts.index(imt)
        differs = self.faulty[row] != other.faulty[row]
        return float(np.nansum((self.miss[row] / self.sd[row])[differs] ** 2))

    def faults(self) -> Faults:
        """The list, with the largest miss first. A record in several faults is under the widest."""
        data, groups = self.dataset, _groups(self.dataset)
        found: Array = np.asarray(self.faulty.any(axis=0))
        records = np.flatnonzero(found.any(axis=0))
        kinds = len(KINDS) - 1 - np.argmax(found[::-1, records], axis=0)
        weight = self.sd**2 / (self.sd**2 + self._deviations**2)
        miss, z, weight = (
            np.array([_mean(chosen[:, k], group) for k, group in enumerate(groups)])[kinds, records]
            for chosen in np.where(self.faulty, [self.miss, self.miss / self.sd, weight], np.nan)
        )
        alone = records[kinds == KINDS.index(RECORD)]
        at_station, in_event = data.station_counts(alone), data.event_counts(alone)
        doubted = (in_event >= _SEVERAL) & (in_event >= _SHARE * data.event_counts())
        imts, causes = [], []
        for kind, record in zip(kinds, records, strict=True):
            members = groups[kind] == groups[kind][record]
            imts.append(self._affected(kind, members))
            company = at_station[data.station[record]] > 1, doubted[data.event[record]]
            causes.append(cause(KINDS[kind], self._misses(kind, members), *company))
        columns = (
            np.array(KINDS)[kinds],
            data.events.id[data.event[records]],
            data.stations.id[data.station[records]],
            np.array(imts, str),
            np.array([float(f"{factor:.3g}") for factor in np.exp(miss)]),
            z.round(1),
            weight.round(4),
            np.array(causes, str),
        )
        order = np.argsort(-np.abs(miss), kind="stable")
        return Faults(*(column[order] for column in columns))

    @cached_property
    def _deviations(self) -> Array:
        """One value for a fault at all its IMTs, unless its miss at some is larger."""
        sizes = np.where(self.faulty, np.abs(self.miss), np.nan)
        usual = [_mean(sizes[:, kind], group) for kind, group in enumerate(_groups(self.dataset))]
        return np.nan_to_num(_DEVIATION_PER_MISS * np.maximum(sizes, usual))

    def _affected(self, kind: int, members: Array) -> str:
        faulty = np.asarray(self.faulty[:, kind, members].any(axis=1))
        judged = np.isfinite(self.miss[:, kind, members]).any(axis=1)
        return "all" if faulty[judged].all() else describe(np.array(self.imts)[faulty])

    def _misses(self, kind: int, members: Array) -> dict[str, float]:
        by_imt = zip(self.imts, self.miss[:, kind, members], strict=True)
        return {imt: float(np.nanmean(row)) for imt, row in by_imt if np.isfinite(row).any()}


def notice_faults(faults: Faults | None, fate: str) -> None:
    """`fate` says what became of them, and how to have it otherwise."""
    if not faults:
        return
    entries = faults.entries()
    worst = "; ".join(map(_phrase, entries[:_NAMED])) + "; ..." * (len(entries) > _NAMED)
    notice(f"Found faulty: {faults.describe()} ({worst}). {fate}")


def _phrase(entry: dict[str, str | float]) -> str:
    names = {
        RECORD: f"event {entry['event_id']} at {entry['station_id']}",
        STATION: f"station {entry['station_id']}",
        EVENT: f"event {entry['event_id']}",
    }
    size = f"{entry['factor']:g} times the expected motion"
    return f"{names[str(entry['kind'])]} has {size}, likely from {entry['cause']}"


def _groups(dataset: Dataset) -> tuple[Array, ...]:
    """Each record's group, for each of KINDS."""
    return np.arange(len(dataset)), dataset.station, dataset.event


def _mean(values: Array, group: Array) -> Array:
    """Per record, the mean over its group and the IMTs (the rows), of the values that are there."""
    counts = np.bincount(group, np.isfinite(values).sum(axis=0))
    return (np.bincount(group, np.nansum(values, axis=0)) / np.where(counts, counts, np.nan))[group]
