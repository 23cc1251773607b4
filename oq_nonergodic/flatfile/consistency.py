"""One place, magnitude and mechanism for each event, and one place for each station."""

from collections.abc import Iterator

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.sphere import great_circle_km
from oq_nonergodic.flatfile import cells
from oq_nonergodic.flatfile.draft import Draft

_SAME_STATION_KM = 1.0
_SAME_EVENT_KM, _SAME_EVENT_MAG = 30.0, 0.5
_MOST_CONFLICTS = 0.2


def unify_events(draft: Draft) -> None:
    """Small differences go to the commonest values; large ones mean another earthquake."""
    names = ("event_lat", "mag", "event_lon")
    adjusted, conflicting = np.zeros((2, len(draft.kept)), bool)
    for rows, values in _varying(draft, "event_id", names):
        common = _commonest(values)
        apart = great_circle_km(values[:, 2], values[:, 0], common[2], common[0])
        conflicting[rows] = (apart > _SAME_EVENT_KM) | (
            np.abs(values[:, 1] - common[1]) > _SAME_EVENT_MAG
        )
        adjusted[rows] = (values != common).any(axis=1)
        for name, value in zip(names, common, strict=True):
            draft[name][rows] = value
    if conflicting.sum() > _MOST_CONFLICTS * draft.kept.sum():
        row = int(np.argmax(conflicting))
        raise InputError(
            f"{draft.table.where(row)}, gives event {draft['event_id'][row]} another magnitude or "
            f"place than its other records do, as do {conflicting.sum() - 1:,} more rows: give "
            "each earthquake its own event_id."
        )
    draft.leave_out(conflicting, "magnitude or epicentre far from the event's other records'")
    draft.mark(adjusted, "magnitude and epicentre set to the event's commonest")
    _unify_mechanisms(draft)


def unify_stations(draft: Draft) -> None:
    """Nearby places of one id become the commonest; distant ones become `ID#2`, `ID#3`."""
    ids = draft["station_id"].astype(object)
    used = set(ids)
    moved, renamed = np.zeros((2, len(ids)), bool)
    for rows, places in _varying(draft, "station_id", ("station_lat", "station_lon")):
        name, number = ids[rows[0]], 1
        while len(rows):
            lat, lon = _commonest(places)
            near = great_circle_km(places[:, 1], places[:, 0], lon, lat) <= _SAME_STATION_KM
            here = rows[near]
            moved[here] = (places[near] != (lat, lon)).any(axis=1)
            draft["station_lat"][here], draft["station_lon"][here] = lat, lon
            if number > 1:
                while f"{name}#{number}" in used:
                    number += 1
                ids[here], renamed[here] = f"{name}#{number}", True
            rows, places, number = rows[~near], places[~near], number + 1
    draft.columns["station_id"] = ids.astype(str)
    draft.mark(moved, "station moved, by under 1 km, to its commonest place")
    draft.mark(renamed, "station id also used over 1 km away, so made a station of its own (ID#2)")


def notice_respelt_ids(draft: Draft) -> None:
    """Ids at one place that differ only as typing does. They may still be two, so both stay."""
    for kind in ("event", "station"):
        ids, lon, lat = (draft[f"{kind}_{name}"][draft.kept] for name in ("id", "lon", "lat"))
        spellings: dict[tuple[str, float, float], list[str]] = {}
        for name, row in zip(*np.unique(ids, return_index=True), strict=True):
            plain = cells.key(str(name)).rstrip(".")
            spellings.setdefault((plain, lon[row], lat[row]), []).append(str(name))
        if found := [names for names in spellings.values() if len(names) > 1]:
            more = f" So are {len(found) - 1:,} more such." * (len(found) > 1)
            notice(
                f"{draft.table.name}: the {kind}s {' and '.join(map(repr, found[0]))} are at one "
                f"place, and are kept apart.{more} If they are one, give them one id."
            )


def leave_out_repeats(draft: Draft) -> None:
    """Rows that repeat another's event, station and motions. Second sensors differ, and stay."""
    rows = np.flatnonzero(draft.kept)
    codes = [np.unique(draft[n][rows], return_inverse=True)[1] for n in ("event_id", "station_id")]
    numbers = [draft["vs30"], draft["rjb"], *draft.motions.values()]
    table = np.column_stack([*codes, *(np.nan_to_num(values[rows]) for values in numbers)])
    whole_rows = np.ascontiguousarray(table).view(f"V{table.itemsize * table.shape[1]}")
    repeats = draft.kept.copy()
    repeats[rows[np.unique(whole_rows, return_index=True)[1]]] = False
    draft.leave_out(repeats, "repeats another row")


def _unify_mechanisms(draft: Draft) -> None:
    mechanism = draft["mechanism"]
    adjusted = np.zeros(len(mechanism), bool)
    for rows, stated in _varying(draft, "event_id", ("mechanism",)):
        labels, counts = np.unique(stated[stated != "U"], return_counts=True)
        common = labels[np.argmax(counts)]
        adjusted[rows] = mechanism[rows] != common
        mechanism[rows] = common
    draft.mark(adjusted, "mechanism set to the event's commonest")


def _varying(draft: Draft, id_name: str, names: tuple[str, ...]) -> Iterator[tuple[Array, Array]]:
    """The kept rows of each id that has several values, and those values as rows × names."""
    rows = np.flatnonzero(draft.kept)
    rows = rows[np.argsort(draft[id_name][rows], kind="stable")]
    _, start, count = np.unique(draft[id_name][rows], return_index=True, return_counts=True)
    values = np.column_stack([draft[name][rows] for name in names])
    differs = (values != np.repeat(values[start], count, axis=0)).any(axis=1)
    for group in np.unique(np.repeat(np.arange(len(start)), count)[differs]):
        span = slice(start[group], start[group] + count[group])
        yield rows[span], values[span]


def _commonest(values: Array) -> Array:
    """The commonest row; on a tie the least, so that the order of the file does not matter."""
    distinct, counts = np.unique(values, axis=0, return_counts=True)
    return np.asarray(distinct[np.argmax(counts)])
