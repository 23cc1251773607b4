"""Records to a mixed-effects model."""

import hashlib
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.calibration.mixed.options import MixedOptions
from oq_nonergodic.calibration.mixed.regression import MixedFit, MixedRegression, solve
from oq_nonergodic.calibration.mixed.zone_files import read_zones
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.models.mixed.levels import Levels
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.zones import Zones, Zoning, as_in_engine

# Predictions keep the covariance of every zone with every station.
ZONE_STATION_PAIRS = limits.Limit(
    100_000_000, "pairs of a zone and a station", "use larger zones that cover the events"
)
# Below this many records at all IMTs together, starting workers costs more than it saves.
_WORTH_WORKERS = 300_000
_DEFAULTS = MixedOptions()


def fit(
    training: Training, options: MixedOptions = _DEFAULTS, workers: int | None = None
) -> MixedModel:
    faults = None
    if options.find_faults or options.robust:
        from oq_nonergodic.calibration.mixed.screening import screened

        training, faults = screened(training, options.robust, workers)
    dataset = training.dataset
    levels = _levels(training, options)
    is_reference = _reference_stations(training, options)
    mag_range = np.array([dataset.events.mag.min(), dataset.events.mag.max()])
    regressions = [
        MixedRegression(data, levels.factors(dataset, data.records), is_reference, mag_range)
        for data in training.observations.values()
    ]
    if workers is None and len(dataset) * len(regressions) < _WORTH_WORKERS:
        workers = 1
    solved = parallel_map(solve, regressions, "IMTs", workers)
    outcomes = dict(zip(training.observations, solved, strict=True))
    _tell_remarks(outcomes)
    return MixedModel(
        **training.model_fields(_recorded(options, levels.zoning.polygons)),
        residuals={imt: outcome.residuals for imt, outcome in outcomes.items()},
        estimates={imt: outcome.estimates for imt, outcome in outcomes.items()},
        levels=levels,
        is_reference=is_reference,
        faults=faults,
    )


def _levels(training: Training, options: MixedOptions) -> Levels:
    polygons = None if options.zones is None else read_zones(options.zones)
    if polygons:
        _check_coverage(training, polygons, str(options.zones))
    zoning = Zoning(polygons, options.zone_grid_km, options.path_cell_km if options.paths else None)
    levels = Levels.of(zoning, training.dataset, training.projection)
    limits.check(ZONE_STATION_PAIRS, len(levels.zones) * len(levels.station_cell), "The zoning")
    return levels


def _check_coverage(training: Training, polygons: Zones, name: str) -> None:
    events = training.dataset.events
    holding = np.bincount(
        polygons.containing(*as_in_engine(events.lon, events.lat))[0], minlength=len(events.id)
    )
    if not holding.any():
        raise InputError(
            f"No epicentre lies in a zone of {name}: check that it covers the same region, with "
            "longitude before latitude."
        )
    if outside := np.sum(holding == 0):
        notice(
            f"{outside} of {len(holding)} events lie outside every zone of {name}. Sources there "
            "get no zone or path term, and the full variance of both."
        )
    if shared := np.sum(holding > 1):
        notice(f"{shared} events lie in several zones of {name}; each takes the first in the file.")


def _reference_stations(training: Training, options: MixedOptions) -> Array:
    ids, name = training.dataset.stations.id, training.records.origin.name
    is_reference = np.isin(ids, options.reference_stations)
    missing = ", ".join(sorted(set(options.reference_stations) - set(ids)))
    if missing and not is_reference.any():
        raise InputError(
            f"{name} has no records from the reference stations {missing}: write their ids as the "
            f"flatfile does, such as {ids[0]}."
        )
    if missing:
        notice(f"{name} has no records from the reference stations {missing}; the others are used.")
    if is_reference.any() and training.form.roles.of_the_site:
        notice(
            "With reference stations the model has no Vs30 scaling: away from a station, a site "
            "gets the mean amplification fs. `site-terms` maps it between stations."
        )
    return is_reference


def _tell_remarks(outcomes: dict[str, MixedFit]) -> None:
    where = defaultdict(list)
    for imt, outcome in outcomes.items():
        for remark in outcome.remarks:
            where[remark].append(imt)
    for remark, imts in where.items():
        everywhere = len(imts) == len(outcomes)
        notice(f"{remark} ({imt_names.describe(imts) if everywhere else ', '.join(imts)}).")


def _recorded(options: MixedOptions, polygons: Zones | None) -> dict[str, Any]:
    """The options for the provenance, with the zones by name and checksum, not by path."""
    recorded = asdict(options) | {"reference_stations": list(options.reference_stations)}
    if polygons and options.zones is not None:
        recorded["zones"] = Path(options.zones).name
        recorded["zones_sha256"] = hashlib.sha256(Path(options.zones).read_bytes()).hexdigest()
    return recorded
