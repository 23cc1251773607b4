"""Residual curves from a flatfile, for site terms or a source zone, or from the user's table."""

from dataclasses import replace

import numpy as np

from oq_nonergodic.calibration.functional.residuals import (
    ResidualCurves,
    WithinEvent,
    well_recorded_imts,
)
from oq_nonergodic.calibration.mixed.fit import fit as fit_mixed
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.residual_table import ResidualTable
from oq_nonergodic.models.dataset import Events, Stations
from oq_nonergodic.models.functional.terms import SourceZone
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.zones import Zones, as_in_engine
from oq_nonergodic.spatial.places import distinct
from oq_nonergodic.spatial.projection import Projection

_LEAST_ZONE_EVENTS = 3
# The τ of all events counts as this many events beside the zone's own.
_PRIOR_EVENTS = 4
_NOTABLE_BIAS = 0.15
_NAMES_SHOWN = 8


def decompose(training: Training, zone: Zones | None = None) -> ResidualCurves:
    """Event terms come from a mixed-effects fit to all records; the rest from the zone's only."""
    dataset, name = training.dataset, training.records.origin.name
    in_zone = _events_in(zone, dataset.events)
    imts = well_recorded_imts(
        {imt: data.station[in_zone[data.event]] for imt, data in training.observations.items()},
        f"zone {zone.names[0]} of {name}" if zone else name,
    )
    observations = {imt: training.observations[imt] for imt in imts}
    mixed = fit_mixed(replace(training, observations=observations), workers=1)
    values = np.column_stack([_within_event(mixed, imt) for imt in imts])
    values[~in_zone[dataset.event]] = np.nan
    within = WithinEvent(imts, values, dataset.event, dataset.station, dataset.stations)
    reference = training.form.title
    events = np.column_stack([mixed.residuals[imt].event_term for imt in imts])
    curves = replace(ResidualCurves.of(within, reference, training.projection), events=events)

    # Only a form with nothing fitted but a constant stands for its GSIM as published.
    bias = np.zeros(len(imts))
    if training.form.names == ("constant",):
        bias += [mixed.estimates[imt].coefficients["constant"] for imt in imts]
    if zone:
        tau, phi_0, phi_s2s = (_deviation(mixed, each) for each in ("tau", "phi", "phi_s2s"))
        source = _source_zone(zone, events[in_zone] + bias, tau)
        return replace(curves, zone=source, phi=np.hypot(phi_0, phi_s2s))
    if abs(bias).max() > _NOTABLE_BIAS:
        notice(
            f"At {imts[abs(bias).argmax()]} the records are on average {abs(bias).max():.2f} ln "
            f"units off {reference}. Site terms leave that out; a zone's source term holds it."
        )
    return curves


def from_table(table: ResidualTable) -> ResidualCurves:
    """The user's within-event residuals. Rows with the same coordinates are one station's."""
    lat, lon, station = distinct(table.lat, table.lon)
    has = dict(zip(table.imts, np.isfinite(table.values).T, strict=True))
    imts = well_recorded_imts({imt: station[rows] for imt, rows in has.items()}, table.name)
    values = table.values[:, np.isin(table.imts, imts)]
    # Rows and events are numbered by their data, so that neither order nor names matter.
    order = np.lexsort([np.nan_to_num(values[:, 0]), station])
    _, first, event = np.unique(table.event_id[order], return_index=True, return_inverse=True)
    names = np.array([f"{x:g} {y:g}" for x, y in zip(lon, lat, strict=True)])
    stations = Stations(names, lon, lat, np.full(len(lon), np.nan))
    within = WithinEvent(imts, values[order], first[event], station[order], stations)
    return ResidualCurves.of(within, "the user's own median", Projection.choose(lon, lat))


def named_zone(zones: Zones, name: str | None) -> Zones:
    """The zone of that name, which may be left out if there is only one."""
    names = zones.names.tolist()
    if name not in names and (name is not None or len(names) > 1):
        listed = ", ".join(names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
        problem = "The terms are those of one zone" if name is None else f"No zone is named {name}"
        raise InputError(f"{problem}: give --zone with one of {listed}.")
    index = 0 if name is None else names.index(name)
    return Zones.of([names[index]], [zones.shapes[index]])


def _events_in(zone: Zones | None, events: Events) -> Array:
    if zone is None:
        return np.ones(len(events.id), bool)
    inside = zone.keys(*as_in_engine(events.lon, events.lat)) == 0
    if inside.sum() < _LEAST_ZONE_EVENTS:
        raise InputError(
            f"Zone {zone.names[0]} holds {inside.sum()} of the earthquakes, and its terms need at "
            f"least {_LEAST_ZONE_EVENTS}: choose another zone, or none for site terms alone."
        )
    return np.asarray(inside)


def _within_event(mixed: MixedModel, imt: str) -> Array:
    """Observed, less the ergodic median and the event term, for every row of the dataset."""
    found, dataset = mixed.residuals[imt], mixed.dataset
    station = dataset.station[found.records]
    values = np.full(len(dataset), np.nan)
    values[found.records] = found.within_event(dataset) + found.site_term[station]
    return values


def _deviation(mixed: MixedModel, name: str) -> Array:
    return np.array([mixed.estimates[imt].deviations.get(name, 0.0) for imt in mixed.imts])


def _source_zone(polygons: Zones, events: Array, tau: Array) -> SourceZone:
    """δL2L is the mean event term; τ about it includes the error of that mean."""
    count, source_term = np.isfinite(events).sum(axis=0), np.nanmean(events, axis=0)
    squares = np.nansum((events - source_term) ** 2, axis=0) + _PRIOR_EVENTS * tau**2
    variance = squares / (count - 1 + _PRIOR_EVENTS) * (1 + 1 / count)
    return SourceZone(polygons, len(events), source_term, np.sqrt(variance))
