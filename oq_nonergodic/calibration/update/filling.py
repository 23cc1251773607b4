"""What the IMTs that a record has say of those that it lacks.

A new record misses the old model by a site part and a rest, each with its own correlation between
periods. Regression on the periods given explains a share R² of either part at another period. The
regression's value over R² is the true part plus an independent error, of (1 - R²) / R² times the
part's variance, so it enters the fit like any record. That error is shared as the part is: by a
station's records, by an event's, or not at all. It vanishes towards a period that is given, which
keeps spectra smooth.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.structures import as_correlation
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.noise import Noise
from oq_nonergodic.models.gp.periods import spectral_positions
from oq_nonergodic.models.gp.terms import CONSTANT, IDENTITY, RAY, Prior

# A period of which the others explain less than this is left empty.
_LEAST_EXPLAINED = 0.05
# Neighbouring periods are nearly collinear, and a regression on them would amplify their noise.
_ROUGH_SHARE, _JITTER = 0.1, 1e-4
# The share of a term's variance that the old records remove, at one of their own places.
_KNOWN_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Variances:
    """Of the new records' misses: the site term's, and the rest's by who shares it.

    `site_prior` is the site term's before any record. Each is by record, or IMTs × records.
    """

    site_prior: Array
    site: Array
    station: Array
    event: Array
    record: Array

    @classmethod
    def of(cls, prior: Prior, old: RecordLayout, new: RecordLayout, site_sd: Array) -> "Variances":
        """From the distances to old data, and the site term's deviation where it is not NaN."""
        to_event = KDTree(old.events_km).query(new.events_km)[0][new.event]
        to_station = KDTree(old.stations.km).query(new.stations.km)[0][new.station]

        def kernel(name: str, km: Array) -> Array | float:
            if name in (CONSTANT, RAY):
                return 1.0
            return np.isfinite(site_sd) if name == IDENTITY else prior.exponential(name, km)

        site_prior, site, station, event, record = np.full((5, len(new)), 1e-6)
        for term in prior.terms:
            variance = prior.scale(term, new.rows) ** 2
            if term.aleatory:
                (event if term.stations == CONSTANT else record)[:] += variance
                continue
            near = kernel(term.events, to_event) * kernel(term.stations, to_station)
            left = variance * (1 - _KNOWN_SHARE * near**2)
            if term in prior.site_terms:
                site_prior += variance
                site += left
            elif term.stations == CONSTANT:
                event += left
            else:
                # A path is shared by some of its station's records, and by some of its event's.
                station += left / 2
                event += left / 4
                record += left / 4
        site = np.where(np.isfinite(site_sd), site_sd**2 + 1e-6, site)
        return cls(site_prior, site, station, event, record)

    @classmethod
    def stacked(cls, by_imt: Sequence["Variances"]) -> "Variances":
        return cls(*np.stack([astuple(each) for each in by_imt], axis=1))

    @property
    def rest(self) -> Array:
        return self.station + self.event + self.record


@dataclass(frozen=True, eq=False)
class SharedError:
    """The deviation and posterior mean of what earlier filled-in records share with each new one.

    Both are by record, or IMTs × records, and NaN where the record's station, or event, has none.
    """

    deviation: Array
    mean: Array

    @classmethod
    def stacked(cls, by_imt: Sequence["SharedError"]) -> "SharedError":
        return cls(*np.stack([astuple(each) for each in by_imt], axis=1))


@dataclass(frozen=True, eq=False)
class Filling:
    """The new records' `station` and `event`, what is known of them, and the two correlations."""

    station: Array
    event: Array
    variances: Variances
    site_correlation: Array
    rest_correlation: Array
    earlier: tuple[SharedError, ...]

    def fill(self, misses: Array) -> tuple[Array, list[Noise]]:
        """From IMTs × records of misses, those that stand in for the NaNs, and each IMT's noise.

        The result is NaN where a miss was given, and where too little is known of it.
        """
        given, shares = np.isfinite(misses), self.variances
        site = self._site_parts(misses)
        from_site, of_site = _regressed(site, np.sqrt(shares.site_prior), self.site_correlation)
        from_rest, of_rest = _regressed(misses - site, np.sqrt(shares.rest), self.rest_correlation)
        filled = ~given & (np.maximum(of_site, of_rest) >= _LEAST_EXPLAINED)

        # Where old records fix the site term at the given periods only, new ones add less.
        unknown = shares.site / shares.site_prior
        at_given = (unknown * given).sum(axis=0) / np.maximum(given.sum(axis=0), 1)
        is_new = np.isnan(self.earlier[0].mean)
        of_site *= np.where(is_new, np.minimum(at_given / unknown, 1.0), 1.0)
        of_site, of_rest = np.clip([of_site, of_rest], _LEAST_EXPLAINED / 2, 1.0)

        stand_ins = from_site / of_site + from_rest / of_rest
        site_odds, rest_odds = 1 / of_site - 1, 1 / of_rest - 1
        own, shared = rest_odds * shares.record, []
        sides = (
            (self.station, site_odds * shares.site + rest_odds * shares.station),
            (self.event, rest_odds * shares.event),
        )
        for (group, variance), earlier in zip(sides, self.earlier, strict=True):
            common, count = _least(np.where(filled, variance, np.inf), group)
            common = np.where(np.isnan(earlier.deviation), common, earlier.deviation**2)
            # A record with fewer periods errs by more, and not even that may average away.
            own += count * np.maximum(variance - common, 0.0)
            shared.append(common)
            stand_ins += np.nan_to_num(earlier.mean)
        deviations = np.sqrt(np.where(filled, [own, *shared], 0.0)).swapaxes(0, 1)
        return np.where(filled, stand_ins, np.nan), [Noise(*table) for table in deviations]

    def _site_parts(self, misses: Array) -> Array:
        """Each station's mean miss, shrunk to the part that is its site term's."""
        shares, given = self.variances, np.isfinite(misses)
        counts, sums = (
            np.array([np.bincount(self.station, row)[self.station] for row in table])
            for table in (given, np.nan_to_num(misses))
        )
        spread = counts * (shares.site + shares.station) + shares.event + shares.record
        return np.where(given, sums * shares.site / spread, np.nan)


def for_regression(observed: Array, imts: Sequence[str]) -> Array:
    """A valid correlation near `observed`, by which no set of periods seems to fix another.

    A share of it is an exponential kernel in ln period, which extrapolates no slope.
    """
    valid, at = as_correlation(observed), spectral_positions(imts)
    return (1 - _ROUGH_SHARE) * valid + _ROUGH_SHARE * np.exp(-np.abs(at[:, None] - at))


def _regressed(values: Array, deviations: Array, correlation: Array) -> tuple[Array, Array]:
    """Each record's values at all IMTs from those that are not NaN, and the share explained."""
    found, explained = np.zeros((2, *values.shape))
    patterns, pattern = np.unique(np.isfinite(values), axis=1, return_inverse=True)
    for number, given in enumerate(patterns.T):
        rows = np.flatnonzero(pattern.ravel() == number)
        among = correlation[np.ix_(given, given)] + _JITTER * np.eye(given.sum())
        weights = np.linalg.solve(among, correlation[given]).T
        found[:, rows] = weights @ (values / deviations)[np.ix_(given, rows)]
        explained[:, rows] = (weights * correlation[:, given]).sum(axis=1, keepdims=True)
    return found * deviations, explained


def _least(values: Array, group: Array) -> tuple[Array, Array]:
    """For each cell, the least of its group's values in that row, and how many are finite."""
    least = np.full((group.max() + 1, len(values)), np.inf)
    np.minimum.at(least, group, values.T)
    counts = np.array([np.bincount(group, row)[group] for row in np.isfinite(values)])
    return least[group].T, counts
