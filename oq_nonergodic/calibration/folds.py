"""Splitting records into folds, whatever the order of their rows and the spelling of their ids."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from oq_nonergodic.calibration.training import tabulate
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile import cells
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.spatial.projection import Projection

GROUPINGS = (
    "event", "station", "block", "station-block", "record", "event-and-station", "magnitude",
)  # fmt: skip
FOLDS = limits.Limit(2000, "folds, each a whole fit", "use fewer")
BLOCK_KM = 50.0
NEVER_HELD_OUT = -1
_LEAST_BLOCK_KM = 1.0
# Of the records, from the default cut up.
_LARGE_SHARE = 0.2
# Not a name that a table's header can have.
_POSITION = ""


@dataclass(frozen=True, eq=False)
class Folds:
    """`of_record` indexes `names`, or is NEVER_HELD_OUT. The rest says how they were made.

    `unseen` has more rows like `of_record`, for records that a fold neither fits nor scores.
    """

    of_record: Array
    names: tuple[str, ...]
    by: str
    column: str | None = None
    seed: int | None = None
    block_km: float | None = None
    cut: float | None = None
    unseen: tuple[Array, ...] = ()

    def fitted(self, number: int) -> Array:
        """Marks the records that this fold's model is fitted to."""
        return np.all([fold != number for fold in (self.of_record, *self.unseen)], axis=0)

    @property
    def label(self) -> str:
        return self.by if self.column is None else f"column {self.column}"


def make_folds(
    records: Records,
    by: str | None,
    folds: int | str,
    seed: int,
    block_km: float | None,
    cut: float | None = None,
) -> Folds:
    """The folds of the column `folds`, that many random ones of whole groups, or one by size."""
    if cut is not None and by != "magnitude":
        raise InputError("--cut is a magnitude to score from: add --by magnitude.")
    if block_km is not None and by not in ("block", "station-block"):
        raise InputError("--block-size applies to spatial blocks: add --by block.")
    if isinstance(folds, str):
        if by is not None:
            raise InputError(f"--folds {folds} and --by {by} both choose the folds: give one.")
        return _from_column(records, folds)
    by = by or "event"
    if by not in GROUPINGS:
        raise InputError(f"--by {by} is not known: choose from {', '.join(GROUPINGS)}.")
    if by == "magnitude":
        return _by_magnitude(records, cut)
    if not isinstance(folds, Integral) or folds < 2:
        raise InputError(f"--folds is {folds}: give a column's name, or a whole number from 2 up.")
    if not isinstance(seed, Integral) or not 0 <= seed < 2**32:
        raise InputError(f"--seed is {seed}: give a whole number from 0 to {2**32 - 1}.")
    if by == "event-and-station":
        return _crossed(records, int(folds), int(seed))
    return _at_random(records, by, int(folds), int(seed), block_km)


def _by_magnitude(records: Records, cut: float | None) -> Folds:
    mags = records["mag"]
    if cut is None:
        cut = np.floor(10 * np.quantile(mags, 1 - _LARGE_SHARE, method="higher") + 1e-6) / 10
    if not mags.min() < cut <= mags.max():
        raise InputError(
            f"A cut at M {cut:g} leaves nothing to fit or nothing to score: the magnitudes of "
            f"{records.origin.name} run from {mags.min():g} to {mags.max():g}, so give a --cut "
            "between those."
        )
    of_record = np.where(mags >= cut, 0, NEVER_HELD_OUT)
    return Folds(of_record, (f"M {cut:g} and up",), "magnitude", cut=float(cut))


def _crossed(records: Records, count: int, seed: int) -> Folds:
    """A fold scores the records that have both its events and its stations, and fits neither."""
    by_event, by_station = (
        _at_random(records, by, count, seed, None) for by in ("event", "station")
    )
    shared = by_event.of_record == by_station.of_record
    names = min(by_event.names, by_station.names, key=len)
    of_record = np.where(shared, by_event.of_record, NEVER_HELD_OUT)
    unseen = by_event.of_record, by_station.of_record
    return Folds(of_record, names, "event-and-station", seed=seed, unseen=unseen)


def _from_column(records: Records, wanted: str) -> Folds:
    alike = [name for name in records.columns if cells.key(name) == cells.key(wanted)]
    if not alike:
        raise InputError(
            f"{records.origin.name} has no column {wanted} to take folds from: name one that it "
            "has, or give a number of folds."
        )
    column = wanted if wanted in alike else alike[0]
    values = records[column]
    given = ~np.isnan(values) if values.dtype.kind == "f" else values.astype(str) != ""
    of_record = np.full(len(records), NEVER_HELD_OUT)
    names, of_record[given] = np.unique(values[given], return_inverse=True)
    if len(names) + (not given.all()) < 2:
        raise InputError(
            f"Column {column} of {records.origin.name} makes fewer than two folds: give the "
            "records different values in it."
        )
    limits.check(FOLDS, len(names), f"Column {column}")
    if not given.all():
        notice(f"{np.sum(~given):,} records have no {column}: they are fitted, and never held out.")
    text = [f"{name:.15g}" if isinstance(name, float) else str(name) for name in names.tolist()]
    return Folds(of_record, tuple(text), "column", column)


def _at_random(records: Records, by: str, count: int, seed: int, block_km: float | None) -> Folds:
    numbered = replace(records, columns=records.columns | {_POSITION: np.arange(len(records))})
    ordered, dataset = tabulate(numbered)
    if by.endswith("block"):
        group, block_km = _blocks(dataset, by, count, block_km)
    else:
        group = np.arange(len(dataset)) if by == "record" else getattr(dataset, by)
    sizes = np.bincount(group)
    if len(sizes) < 2:
        fix = "give a smaller --block-size" if block_km else "choose another --by"
        raise InputError(f"{records.origin.name} has only one {by} to hold out: {fix}.")
    if len(sizes) < count:
        notice(f"There are only {len(sizes)} {by}s, so each is a fold.")
    count = min(count, len(sizes))
    limits.check(FOLDS, count, "--folds")
    of_record = np.empty(len(records), int)
    of_record[ordered[_POSITION]] = _dealt(sizes, count, seed)[group]
    return Folds(of_record, tuple(str(i + 1) for i in range(count)), by, None, seed, block_km)


def _dealt(sizes: Array, count: int, seed: int) -> Array:
    """Each group's fold: in random order, a group joins the fold with the fewest records."""
    fold, filled = np.empty(len(sizes), int), np.zeros(count, int)
    # NumPy keeps this generator's stream for ever, so a seed always names the same folds.
    for group in np.random.RandomState(seed).permutation(len(sizes)):
        fold[group] = filled.argmin()
        filled[fold[group]] += sizes[group]
    return fold


def _blocks(dataset: Dataset, by: str, count: int, size_km: float | None) -> tuple[Array, float]:
    """Each record's square, by its epicentre or its station, and the side of the squares."""
    if size_km is not None and not _LEAST_BLOCK_KM <= size_km < np.inf:
        raise InputError(f"--block-size is {size_km:g}: give {_LEAST_BLOCK_KM:g} km or more.")
    places = dataset.events if by == "block" else dataset.stations
    xy_km = Projection.choose(places.lon, places.lat).to_km(places.lon, places.lat)
    side = size_km or BLOCK_KM
    while True:
        block = np.unique(np.floor(xy_km / side + 0.5), axis=0, return_inverse=True)[1].ravel()
        if size_km or block.max() + 1 >= 2 * count or side / 2 < _LEAST_BLOCK_KM:
            return block[dataset.event if by == "block" else dataset.station], side
        side /= 2
