"""What an update matched, how well the old model predicted the new records, and what changed."""

import numpy as np

from oq_nonergodic.calibration.update.matching import BY_ID, Links
from oq_nonergodic.calibration.update.merging import Merged
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.display import counted
from oq_nonergodic.common.errors import notice, notices_to
from oq_nonergodic.common.sphere import great_circle_km
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.spatial.places import SAME_PLACE_KM

_NAMED = 5
_OTHER_VS30 = 0.1
# A variance is dear, so intervals are scored at a few IMTs and records.
_INTERVAL_IMTS, _INTERVAL_RECORDS = 3, 1000
_NOTABLE_BIAS = np.log(2.5)


def notice_matches(old: Dataset, merged: Merged) -> None:
    new, matches = merged.given, merged.matches
    for kind, links, ids, known_ids in _sides(old, merged):
        if pairs := _renamed(links, ids, known_ids):
            shown = [f"{p['given']} as {p['known']} (by {p['by']})" for p in pairs]
            notice(f"Recognised {counted(len(pairs), kind)} under another id: {_some(shown)}.")
        if len(clashes := ids[(links.known < 0) & np.isin(ids, known_ids)]):
            notice(
                f"The model has a different {kind} under the id of {_some(clashes.tolist())}: "
                f"the new one is added as `{clashes[0]} (2)`, and so on."
            )
    if alike := sorted(matches.lookalikes.items()):
        shown = [f"{new.events.id[event]} like {old.events.id[known]}" for event, known in alike]
        notice(
            f"Taken as new, but near a known earthquake of about that magnitude: {_some(shown)}. "
            "If two are one, give yours the model's id."
        )
    if repeats := int(np.sum(matches.record >= 0)):
        differ = np.sum(matches.disagrees & (matches.record >= 0))
        rest = f" It keeps its own motion where the two differ ({differ:,})." if differ else ""
        notice(f"The model already has {counted(repeats, 'record')}, not counted twice.{rest}")
    if seconds := int(np.sum(matches.disagrees & (matches.record < 0))):
        notice(
            f"For {counted(seconds, 'record')} the model has another motion of the same event at "
            "the same station. Both are kept, as from two sensors."
        )
    found = np.flatnonzero(matches.stations.known >= 0)
    theirs, ours, known = new.stations, old.stations, matches.stations.known[found]
    km = great_circle_km(theirs.lon[found], theirs.lat[found], ours.lon[known], ours.lat[known])
    if moved := [
        f"{ours.id[k]} at {ours.lon[k]:.5f}, {ours.lat[k]:.5f}" for k in known[km > SAME_PLACE_KM]
    ]:
        notice(
            "These stations keep the model's coordinates, and a site gets a station's own term "
            f"only within {SAME_PLACE_KM * 1000:g} m of them: {_some(moved)}."
        )
    other = known[np.abs(np.log(theirs.vs30[found] / ours.vs30[known])) > _OTHER_VS30]
    if len(other):
        notice(
            f"The model has another Vs30 for {_some(ours.id[other].tolist())}. Each record keeps "
            "its own: give the model's, unless the sensor differs."
        )


def counts(old: Dataset, merged: Merged) -> dict[str, object]:
    """Of what was added and what was known, with the ids that differ."""
    data, matches = merged.training.dataset, merged.matches
    return {
        "added": {
            "records": len(data) - len(old),
            "events": len(data.events.id) - len(old.events.id),
            "stations": len(data.stations.id) - len(old.stations.id),
            "motions": int(merged.added.sum()),
        },
        "known": {
            "records": int(np.sum(matches.record >= 0)),
            "events": int(np.sum(matches.events.known >= 0)),
            "stations": int(np.sum(matches.stations.known >= 0)),
        },
        "matched": {f"{side[0]}s": _renamed(*side[1:]) for side in _sides(old, merged)},
    }


def scores(
    model: GPModel, merged: Merged, misses: Array, medians: Array
) -> dict[str, dict[str, float]]:
    """By IMT, in ln units, of the old `model` on the sound new records."""
    scenarios, found = merged.training.dataset.scenarios(), {}
    for imt, miss, median in zip(model.imts, misses, medians, strict=True):
        if len(rows := np.flatnonzero(np.isfinite(miss))):
            ergodic = (miss + median)[rows] - model.stationary_fitted(scenarios.take(rows), imt)
            found[imt] = {
                "records": len(rows),
                "bias": float(miss[rows].mean()),
                "rmse": float(np.sqrt(np.mean(miss[rows] ** 2))),
                "ergodic_rmse": float(np.sqrt(np.mean(ergodic**2))),
            }
    for imt in _spread(np.array(list(found)), _INTERVAL_IMTS).tolist():
        miss = misses[model.imts.index(imt)]
        rows = _spread(np.flatnonzero(np.isfinite(miss)), _INTERVAL_RECORDS)
        # New records may well lie outside the old data, which is no cause for a notice.
        with notices_to(lambda _: None):
            sigma = model.predict(scenarios.take(rows), imt).sigma[0]
        found[imt]["sigma"] = float(np.sqrt(np.mean(sigma**2)))
        found[imt]["coverage_95"] = float(np.mean(np.abs(miss[rows]) <= 1.96 * sigma))
    biases = [each["bias"] for each in found.values()]
    if biases and abs(bias := float(np.mean(biases))) > _NOTABLE_BIAS:
        notice(
            f"The new records have on average {np.exp(bias):.2g} times the motion that the model "
            "predicts: check their units, unless the site explains it."
        )
    return found


def changes(dataset: Dataset, imts: tuple[str, ...], change: Array) -> dict[str, object]:
    """The stations and events at whose records the median moved most; `change` is in ln units."""
    found: dict[str, object] = {}
    sides = (
        ("stations", dataset.stations, dataset.station),
        ("events", dataset.events, dataset.event),
    )
    for name, table, index in sides:
        means = np.array([np.bincount(index, row) for row in change]) / np.bincount(index)
        at = np.abs(means).argmax(axis=0)
        largest = means[at, np.arange(len(at))]
        found[name] = [
            {"id": str(table.id[i]), "imt": imts[at[i]], "factor": float(np.exp(largest[i]))}
            for i in np.argsort(-np.abs(largest), kind="stable")[:_NAMED]
        ]
    return found


def _sides(old: Dataset, merged: Merged) -> list[tuple[str, Links, Array, Array]]:
    new, matches = merged.given, merged.matches
    return [
        ("station", matches.stations, new.stations.id, old.stations.id),
        ("event", matches.events, new.events.id, old.events.id),
    ]


def _renamed(links: Links, ids: Array, known_ids: Array) -> list[dict[str, str]]:
    return [
        {"given": str(ids[i]), "known": str(known_ids[links.known[i]]), "by": links.by[i]}
        for i in np.flatnonzero(links.known >= 0)
        if links.by[i] != BY_ID or ids[i] != known_ids[links.known[i]]
    ]


def _spread(values: Array, most: int) -> Array:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
