"""Pairs of a rupture and a site, with the motion that a model gives each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.sphere import EARTH_RADIUS_KM
from oq_nonergodic.models.scenarios import Scenarios

_OWN_COLUMNS = tuple(field.name for field in fields(Scenarios) if field.name != "other")


@dataclass(frozen=True, eq=False)
class Ruptures:
    """`count` is the expected number of occurrences in the investigation time.

    `odds` holds the probabilities of 0, 1, ... occurrences; a Poissonian row's are absent or all
    zero. `motion` is rows × IMTs × (ln median, aleatory σ, epistemic σ, σ of the job's GSIMs).
    """

    scenarios: Scenarios
    source_set: Array
    count: Array
    odds: Array
    motion: Array

    def __len__(self) -> int:
        return len(self.count)

    def take(self, rows: Array | slice) -> "Ruptures":
        arrays = self.source_set, self.count, self.odds, self.motion
        return Ruptures(self.scenarios.take(rows), *(array[rows] for array in arrays))

    @classmethod
    def joined(cls, parts: Sequence["Ruptures"]) -> "Ruptures":
        width = max(part.odds.shape[1] for part in parts)
        return cls(
            joined_scenarios([part.scenarios for part in parts]),
            np.concatenate([part.source_set for part in parts]),
            np.concatenate([part.count for part in parts], dtype=float),
            np.vstack([np.pad(p.odds, ((0, 0), (0, width - p.odds.shape[1]))) for p in parts]),
            np.concatenate([part.motion for part in parts]),
        )


class RupturesBySite:
    """Gathers the engine's batches, which mix sites, in single precision."""

    def __init__(self) -> None:
        self._batches: list[tuple[Array, Ruptures]] = []
        self.nbytes = 0

    def add(self, site: Array, ruptures: Ruptures) -> None:
        order = np.argsort(site, kind="stable")
        rows = ruptures.scenarios
        lean = Ruptures(
            Scenarios(
                **{name: _single(getattr(rows, name)) for name in _OWN_COLUMNS},
                other={name: _single(values) for name, values in rows.other.items()},
            ),
            ruptures.source_set,
            _single(ruptures.count),
            ruptures.odds,
            _single(ruptures.motion),
        )
        self._batches.append((site[order], lean.take(order)))
        columns = 3 + len(_OWN_COLUMNS) + len(rows.other)
        self.nbytes += 4 * columns * len(order) + lean.motion.nbytes + lean.odds.nbytes

    def of(self, site: int) -> Ruptures | None:
        """None if no rupture is within reach of the site."""
        parts = []
        for sites, ruptures in self._batches:
            start, end = np.searchsorted(sites, np.array([site, site + 1], sites.dtype))
            if end > start:
                parts.append(ruptures.take(slice(start, end)))
        return Ruptures.joined(parts) if parts else None


def joined_scenarios(parts: Sequence[Scenarios]) -> Scenarios:
    """One after another, in double precision."""

    def join(arrays: list[Array]) -> Array:
        return np.concatenate(arrays, dtype=float if arrays[0].dtype.kind == "f" else None)

    return Scenarios(
        **{name: join([getattr(part, name) for part in parts]) for name in _OWN_COLUMNS},
        other={name: join([part.other[name] for part in parts]) for name in parts[0].other},
    )


def offsets_km(rows: Scenarios, at_centre: Array) -> Array:
    """East and north from each row's site to its epicentre, or to its rupture's centre."""
    lon, lat = rows.event_lon, rows.event_lat
    if "rupture_lon" in rows.other:
        known = at_centre & np.isfinite(rows.other["rupture_lon"])
        lon = np.where(known, rows.other["rupture_lon"], lon)
        lat = np.where(known, rows.other["rupture_lat"], lat)
    east = ((lon - rows.station_lon + 180) % 360 - 180) * np.cos(np.radians(rows.station_lat))
    return np.radians(np.column_stack([east, lat - rows.station_lat])) * EARTH_RADIUS_KM


def _single(values: Array) -> Array:
    return values.astype(np.float32) if values.dtype == float else values
