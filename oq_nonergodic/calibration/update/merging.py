"""A model's own records, rebuilt from its file, joined by the new ones."""

from dataclasses import dataclass, replace

import numpy as np

from oq_nonergodic.calibration.tectonic_choice import of_one_type
from oq_nonergodic.calibration.training import Training, observations_of, tabulate
from oq_nonergodic.calibration.update.matching import Catalogue, Links, Matches, match
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.imts import describe
from oq_nonergodic.common.mechanisms import MECHANISMS
from oq_nonergodic.common.sphere import great_circle_km
from oq_nonergodic.flatfile.layouts.layout import VERTICAL
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.scenarios import Scenarios

Columns = dict[str, Array]

# This far from its centre, a model's projection stretches distances by several percent.
_FARTHEST_KM = 3000.0
_UNSTATED = ("", "not stated")
_CENTRE = ("rupture_lon", "rupture_lat")


@dataclass(frozen=True, eq=False)
class Merged:
    """All the records, and where the model's own now stand among them.

    `row_of_old` gives each old record's row. `added` marks the new motions, IMTs × rows. `given`
    holds the new records as their flatfile has them, and `matches` is about those.
    """

    training: Training
    row_of_old: Array
    added: Array
    given: Dataset
    matches: Matches

    @property
    def new_rows(self) -> Array:
        return np.setdiff1d(np.arange(len(self.training.dataset)), self.row_of_old)

    def old_numbers(self, old: Dataset) -> tuple[Array, Array]:
        """For each event, and each station: its number in the old dataset, or -1."""
        data = self.training.dataset
        events, stations = np.full(len(data.events.id), -1), np.full(len(data.stations.id), -1)
        events[data.event[self.row_of_old]] = old.event
        stations[data.station[self.row_of_old]] = old.station
        return events, stations


def merge(model: GPModel, records: Records) -> Merged:
    records, given = tabulate(_usable(model, records))
    old, new = _own_catalogue(model), _new_catalogue(model, records, given)
    sound = np.ones(len(old.dataset), bool)
    for imt in model.imts:
        sound[model.residuals[imt].records[model.weighted_down(imt)]] = False
    matches = match(old, new, sound)

    # A record that the model has may still bring IMTs that it lacks.
    motions, repeats = old.motions.copy(), matches.record >= 0
    for row, known in zip(np.flatnonzero(repeats), matches.record[repeats], strict=True):
        motions[:, known] = np.where(
            np.isnan(motions[:, known]), new.motions[:, row], motions[:, known]
        )
    motions = np.hstack([motions, new.motions[:, ~repeats]])
    added = np.isfinite(motions)
    added[:, : len(old.dataset)] &= np.isnan(old.motions)

    if any("vs30" in reason.lower() for reason in records.origin.fallbacks):
        # An estimate must not stand beside what the model knows of the station.
        known = matches.stations.known[given.station]
        given = replace(
            given, vs30=np.where(known < 0, given.vs30, old.dataset.stations.vs30[known])
        )
    columns = _columns(old.dataset, given, matches, np.flatnonzero(~repeats))
    columns["row"] = np.arange(motions.shape[1])
    by_imt = dict(zip(model.imts, np.exp(motions), strict=True))
    joined, dataset = tabulate(Records(columns, by_imt, records.origin))
    row_of_old = np.argsort(joined["row"])[: len(old.dataset)]
    training = _training(model, joined, dataset)
    return Merged(training, row_of_old, added[:, joined["row"]], given, matches)


def _usable(model: GPModel, records: Records) -> Records:
    """At the model's IMTs, of its tectonic type, and placed as it places its own."""
    name, shared = records.origin.name, [imt for imt in records.imts if imt in model.imts]
    has_motion = np.any([np.isfinite(records.motions[imt]) for imt in shared], axis=0)
    if not np.any(has_motion):
        raise InputError(
            f"{name} has no motion at any of the model's IMTs ({describe(model.imts)}): "
            "give a flatfile that has, or fit a model at its own."
        )
    if unused := [imt for imt in records.imts if imt not in shared]:
        without = f", nor {np.sum(~has_motion):,} records that have no other" * (
            not has_motion.all()
        )
        notice(f"The model lacks {', '.join(unused)} of {name}, which are not used{without}.")
    records = of_one_type(records.only(shared).take(has_motion), model.tectonic, model.form)[0]
    _check_region(model, records)
    _check_component(model, records)
    if model.terms_at_rupture_centre or _CENTRE[0] not in records.columns:
        return records
    notice(f"The model takes its terms at epicentres, so {name}'s rupture centres are not used.")
    return replace(records, columns={k: v for k, v in records.columns.items() if k not in _CENTRE})


def _check_component(model: GPModel, records: Records) -> None:
    own = model.provenance.get("fit", {}).get("flatfile", {}).get("component", "")
    given, name = records.origin.component, records.origin.name
    if (own == VERTICAL) != (given == VERTICAL) and (given == VERTICAL or given not in _UNSTATED):
        kinds = ("vertical", "horizontal")[:: 1 if given == VERTICAL else -1]
        raise InputError(
            f"{name} has {kinds[0]} motion, and the model is of {kinds[1]} motion: give records "
            "of that component, or fit a model of their own with `fit gp`."
        )
    own = "RotD50" if own in _UNSTATED else own
    if given not in (own, *_UNSTATED):
        notice(
            f"The model's component is {own}, and that of {name} is {given}: it is not converted."
        )


def _check_region(model: GPModel, records: Records) -> None:
    stations = model.dataset.stations
    middle = np.median(model.projection.to_km(stations.lon, stations.lat), axis=0)
    centre = model.projection.to_degrees(middle)
    own = great_circle_km(*centre, stations.lon, stations.lat).max()
    km = great_circle_km(*centre, records["station_lon"], records["station_lat"])
    if km.max() > max(_FARTHEST_KM, 1.5 * own):
        raise InputError(
            f"Station {records['station_id'][km.argmax()]} of {records.origin.name} is "
            f"{km.max():,.0f} km from the middle of the model's region: check its coordinates, "
            "select with --region, or fit a model of its own with `fit gp`."
        )


def _own_catalogue(model: GPModel) -> Catalogue:
    motions = np.full((len(model.imts), len(model.dataset)), np.nan)
    for row, imt in zip(motions, model.imts, strict=True):
        row[model.residuals[imt].records] = model.responses(imt)
    anchors = model.form.anchor(model.dataset.scenarios(), model.imts)
    return Catalogue(model.dataset, motions + anchors)


def _new_catalogue(model: GPModel, records: Records, dataset: Dataset) -> Catalogue:
    """Less what a backbone makes of columns that no model keeps, as the model's own records are."""
    kept, stated = dataset.scenarios(), Scenarios.of(records)
    shifts = model.form.anchor(kept, records.imts) - model.form.anchor(stated, records.imts)
    motions = np.full((len(model.imts), len(records)), np.nan)
    for imt, shift in zip(records.imts, shifts, strict=True):
        motions[model.imts.index(imt)] = np.log(records.motions[imt]) + shift
    return Catalogue(dataset, motions)


def _columns(old: Dataset, new: Dataset, matches: Matches, rows: Array) -> Columns:
    """Of the old records and these new ones. A known event or station stays as the model has it."""
    sides = (
        (_event_columns, "event_id", matches.events, old.event, new.event),
        (_station_columns, "station_id", matches.stations, old.station, new.station),
    )
    columns = {name: np.r_[a, b[rows]] for name, (a, b) in _record_columns(old, new).items()}
    for describe_side, id_column, links, old_index, new_index in sides:
        known, others = describe_side(old), describe_side(new)
        others[id_column] = _unused_ids(others[id_column], known[id_column])
        index = np.r_[old_index, _joint_numbers(links, len(known[id_column]))[new_index[rows]]]
        columns |= {name: np.r_[known[name], others[name]][index] for name in known}
    return {name: values for name, values in columns.items() if _says_anything(values)}


def _joint_numbers(links: Links, old_count: int) -> Array:
    return np.where(links.known >= 0, links.known, old_count + np.arange(len(links.known)))


def _record_columns(*datasets: Dataset) -> dict[str, list[Array]]:
    return {
        "rjb": [data.rjb for data in datasets],
        "vs30": [data.vs30 for data in datasets],
        "rrup": [_or_blank(data.rrup, len(data), np.nan) for data in datasets],
    }


def _event_columns(dataset: Dataset) -> Columns:
    events, count = dataset.events, len(dataset.events.id)
    has_centres = events.epicentre_lon is not None
    return {
        "event_id": events.id,
        "mag": events.mag,
        "mechanism": np.array(MECHANISMS)[events.mechanism],
        "event_lon": events.lon if events.epicentre_lon is None else events.epicentre_lon,
        "event_lat": events.lat if events.epicentre_lat is None else events.epicentre_lat,
        "rupture_lon": _or_blank(events.lon if has_centres else None, count, np.nan),
        "rupture_lat": _or_blank(events.lat if has_centres else None, count, np.nan),
        "event_depth": _or_blank(events.depth, count, np.nan),
        "event_time": _or_blank(events.time, count, ""),
    }


def _station_columns(dataset: Dataset) -> Columns:
    stations = dataset.stations
    return {"station_id": stations.id, "station_lon": stations.lon, "station_lat": stations.lat}


def _or_blank(values: Array | None, count: int, blank: float | str) -> Array:
    return np.full(count, blank) if values is None else values


def _says_anything(values: Array) -> bool:
    return bool((values != "" if values.dtype.kind == "U" else np.isfinite(values)).any())


def _unused_ids(ids: Array, taken: Array) -> Array:
    """An id that the model has for something else gets a number, as in `7 (2)`."""
    known, used, found = set(taken.tolist()), {*taken.tolist(), *ids.tolist()}, []
    for name in ids.tolist():
        copies = (f"{name} ({number})" for number in range(2, len(used) + 3))
        found.append(next(c for c in copies if c not in used) if name in known else name)
    return np.array(found, str)


def _training(model: GPModel, records: Records, dataset: Dataset) -> Training:
    """On the model's own form and projection."""
    events, stations = dataset.events, dataset.stations
    return Training(
        records,
        dataset,
        model.projection,
        model.projection.to_km(events.lon, events.lat),
        model.projection.to_km(stations.lon, stations.lat),
        model.form,
        model.tectonic,
        observations_of(records, dataset, model.form),
    )
