"""Which new stations, events and records a model already has, whatever they are called."""

from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.models.dataset import Dataset, Events
from oq_nonergodic.spatial.places import SAME_PLACE_KM

BY_ID, BY_TIME, BY_MOTION, BY_PLACE = _ORDER = ("id", "time", "motion", "place")

# Catalogues round a station's coordinates, and two catalogues may use one id for two stations.
_STATION_KM = 1.5
# The gaps allowed between two events, in km and in magnitude.
_SAME_ID, _SAME_TIME, _NEAR, _TIGHT = (30.0, 0.7), (60.0, 0.8), (15.0, 0.3), (1.0, 0.05)
# Too far to be one event with no other evidence, and near enough to ask.
_LOOKALIKE = (5.0, 0.2)
# Earthquakes this large are too rare for two to be near by chance.
_RARE_MAGNITUDE = 5.8
_SECONDS, _MINUTE, _DAY = 10.0, 60.0, 86_400.0
_CANDIDATES = 30
# Root mean square gaps between ln motions: of one record processed twice, and of a rounded copy.
_AGREE, _COPY = 0.1, 0.005
# A few values may agree by chance, since the events of a sequence are so alike.
_ENOUGH_STATIONS, _ENOUGH_IMTS = 6, 5


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Records with their ln motions, IMTs × records, which are NaN where there is none."""

    dataset: Dataset
    motions: Array


@dataclass(frozen=True, eq=False)
class Links:
    """For each new station or event: the model's (-1: none), and what it was recognised by."""

    known: Array
    by: Array

    @classmethod
    def none(cls, count: int) -> "Links":
        return cls(np.full(count, -1), np.full(count, "", object))

    def add(self, new: int, known: int, by: str) -> None:
        self.known[new], self.by[new] = known, by


@dataclass(frozen=True, eq=False)
class Matches:
    """`record` is the model's record that each new one repeats, or -1.

    `disagrees` marks those whose event and station the model has a record of, with another motion.
    `lookalikes` gives, for events taken as new, a known one that nothing tells them from.
    """

    stations: Links
    events: Links
    record: Array
    disagrees: Array
    lookalikes: dict[int, int]


def match(old: Catalogue, new: Catalogue, sound: Array) -> Matches:
    """`sound` marks the old records that are not faulty, which a corrected one does not replace."""
    stations = _stations(old.dataset, new.dataset)
    events, lookalikes = _events(_Pairs(old, new, stations), old.dataset.events, new.dataset.events)
    _link_copied_stations(_Pairs(old, new, stations), stations, events)
    pairs = _Pairs(old, new, stations)
    record, disagrees = np.full(len(new.dataset), -1), np.zeros(len(new.dataset), bool)
    timed = _time_gaps(new.dataset.events, old.dataset.events, events.known) <= 1
    for event in np.flatnonzero(events.known >= 0).tolist():
        rows, known, gap, _ = pairs.of(event, events.known[event])
        for i in np.argsort(gap, kind="stable"):
            if record[rows[i]] >= 0 or stations.known[new.dataset.station[rows[i]]] < 0:
                continue
            # Without a time, a second motion at a place may be that of a second sensor.
            is_free = sound[known[i]] and known[i] not in record[rows]
            if gap[i] <= _AGREE or (is_free and (timed[event] or np.isnan(gap[i]))):
                record[rows[i]] = known[i]
            disagrees[rows[i]] = gap[i] > _AGREE
    return Matches(stations, events, record, disagrees, lookalikes)


def _stations(old: Dataset, new: Dataset) -> Links:
    """By id near the same place, or else by the place alone, as a prediction does."""
    links, counts = Links.none(len(new.stations.id)), old.station_counts()
    given = set(new.stations.id.tolist())
    for station, (near, gaps) in enumerate(_nearby_stations(old, new)):
        name = str(new.stations.id[station])
        ranked: list[tuple[int, float, int, int, str]] = []
        for known, km in zip(near, gaps, strict=True):
            other = str(old.stations.id[known])
            if other == name or (other not in given and _code(other) == _code(name)):
                ranked.append((other != name, km, -counts[known], known, BY_ID))
            elif km <= SAME_PLACE_KM and other not in given:  # or the table itself has both
                ranked.append((2, round(km, 6), -counts[known], known, BY_PLACE))
        if ranked:
            links.add(station, *min(ranked)[-2:])
    return links


def _code(name: str) -> str:
    """`AQV` of `IT.AQV`."""
    return name.split(".")[1].upper() if name.count(".") == 1 else name.upper()


def _nearby_stations(old: Dataset, new: Dataset) -> list[tuple[Array, Array]]:
    """For each new station, the old ones near it and their distances."""
    known, places = (on_sphere(each.stations.lon, each.stations.lat) for each in (old, new))
    found = KDTree(known).query_ball_point(places, _STATION_KM, return_sorted=True)
    return [
        (np.array(near, int), np.linalg.norm(known[near] - place, axis=1))
        for near, place in zip(found, places, strict=True)
    ]


class _Pairs:
    """New and old records at one station, or at a near one if the new station is not known."""

    def __init__(self, old: Catalogue, new: Catalogue, stations: Links) -> None:
        self.old, self.new = old, new
        nearby = zip(_nearby_stations(old.dataset, new.dataset), stations.known, strict=True)
        lists = [near if known < 0 else np.array([known]) for (near, _), known in nearby]
        starts = np.cumsum([0, *map(len, lists)])
        shape = len(lists), len(old.dataset.stations.id)
        self._near = csr_matrix((np.ones(starts[-1]), np.concatenate(lists), starts), shape)
        self._new_rows, self._old_rows = _event_rows(new.dataset), _event_rows(old.dataset)

    def of(self, event: int, known: int) -> tuple[Array, Array, Array, Array]:
        """For two events: the new rows, the old, the gaps in motion, and the IMTs compared."""
        rows, others = self._new_rows[event], self._old_rows[known]
        near = self._near[self.new.dataset.station[rows]][:, self.old.dataset.station[others]]
        first, second = near.nonzero()
        rows, others = rows[first], others[second]
        squares = (self.new.motions[:, rows] - self.old.motions[:, others]) ** 2
        shared = np.isfinite(squares).sum(axis=0)
        gap = np.sqrt(np.nansum(squares, axis=0) / np.where(shared, shared, np.nan))
        return rows, others, gap, shared


def _event_rows(dataset: Dataset) -> list[Array]:
    return [np.arange(*span) for span in pairwise(np.cumsum([0, *dataset.event_counts()]))]


def _events(pairs: _Pairs, old: Events, new: Events) -> tuple[Links, dict[int, int]]:
    """One to one, with the surest evidence first; and the lookalikes."""
    known_km, places = (_epicentres(each) for each in (old, new))
    old_clock, new_clock = _clock(old), _clock(new)
    ranked, alike_events = [], []
    for event, place in enumerate(places):
        km, mag = np.linalg.norm(known_km - place, axis=1), np.abs(old.mag - new.mag[event]) - 1e-6
        seconds = np.abs(old_clock[0] - new_clock[0, event])
        precision = np.maximum(old_clock[1], new_clock[1, event])
        same_id, same_time, near, tight, close = (
            (km <= most_km) & (mag <= most_mag) & ~(seconds > _DAY)
            for most_km, most_mag in (_SAME_ID, _SAME_TIME, _NEAR, _TIGHT, _LOOKALIKE)
        )
        same_id &= old.id == new.id[event]
        same_time &= (seconds <= precision) & (precision < _DAY)
        alike = (tight | (near & (new.mag[event] >= _RARE_MAGNITUDE))) & ~(seconds > precision)
        apart = km / _NEAR[0] + mag / _NEAR[1]
        ranked += [(0, apart[k], event, k) for k in np.flatnonzero(same_id)]
        ranked += [(1, seconds[k], event, k) for k in np.flatnonzero(same_time)]
        if same_id.any():
            continue
        for known in np.flatnonzero(near)[np.argsort(apart[near])[:_CANDIDATES]]:
            agree, gap = _motions_agree(pairs, event, known, alike[known])
            if agree:
                ranked.append((2, gap, event, known))
            elif agree is None and alike[known]:
                ranked.append((3, apart[known], event, known))
            elif agree is None and close[known] and not seconds[known] > precision[known]:
                alike_events.append((event, int(known)))
    links, taken = Links.none(len(places)), set()
    for evidence, _, event, known in sorted(ranked):
        if links.known[event] < 0 and known not in taken:
            links.add(event, int(known), _ORDER[evidence])
            taken.add(known)
    # Backwards, so that each event's nearest stays.
    return links, {e: k for e, k in alike_events[::-1] if links.known[e] < 0 and k not in taken}


def _motions_agree(pairs: _Pairs, event: int, known: int, alike: bool) -> tuple[bool | None, float]:
    """Whether two events' motions show them to be one (None: no station has both), and the gap."""
    rows, _, gaps, shared = pairs.of(event, known)
    if not shared.any():
        return None, np.nan
    best = [np.nanmin(gaps[rows == row]) for row in np.unique(rows[shared > 0])]
    enough = alike or len(best) >= _ENOUGH_STATIONS or shared.max() >= _ENOUGH_IMTS
    gap = float(np.quantile(best, 0.75))
    return gap <= (_AGREE if enough else _COPY), gap


def _link_copied_stations(pairs: _Pairs, stations: Links, events: Links) -> None:
    """A station near one of the model's, and with the very same motions, is that station."""
    gaps: dict[tuple[int, int], list[float]] = {}
    for event in np.flatnonzero(events.known >= 0).tolist():
        rows, known, gap, _ = pairs.of(event, events.known[event])
        ends = pairs.new.dataset.station[rows], pairs.old.dataset.station[known]
        for station, other, value in zip(*ends, gap, strict=True):
            if stations.known[station] < 0 and np.isfinite(value):
                gaps.setdefault((station, other), []).append(value)
    for (station, other), values in gaps.items():
        if np.median(values) <= _COPY:
            stations.add(station, other, BY_MOTION)


def _epicentres(events: Events) -> Array:
    if events.epicentre_lon is None or events.epicentre_lat is None:
        return on_sphere(events.lon, events.lat)
    return on_sphere(events.epicentre_lon, events.epicentre_lat)


def _time_gaps(new: Events, old: Events, known: Array) -> Array:
    """Between each new event and its old one, in units of their precision; NaN without a time."""
    (seconds, precision), (other, other_precision) = _clock(new), _clock(old)[:, known]
    return np.abs(seconds - other) / np.maximum(precision, other_precision)


def _clock(events: Events) -> Array:
    """Each event's time and its precision, in seconds; NaN where it has none."""
    table = np.full((2, len(events.id)), np.nan)
    for event, text in enumerate([] if events.time is None else events.time.tolist()):
        try:
            time = datetime.fromisoformat(text).replace(tzinfo=None)
        except ValueError:
            continue
        is_day = not (time.hour or time.minute or time.second)
        precision = _DAY if is_day else _SECONDS if time.second else _MINUTE
        table[:, event] = (time - datetime.min).total_seconds(), precision
    return table
