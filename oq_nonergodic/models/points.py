"""A model's stations and events, with their terms and record counts at each IMT."""

from collections.abc import Sequence

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Dataset, Residuals
from oq_nonergodic.models.maps import UNCOUNTED, Points
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.models.site_terms.drift import VS30


def fitted_points(dataset: Dataset, fits: Sequence[Residuals]) -> dict[str, Points]:
    """Stations and events, with a row for each of `fits`."""
    stations, events = dataset.stations, dataset.events
    return {
        "stations": Points(
            stations.id,
            stations.lon,
            stations.lat,
            stations.vs30,
            np.array([dataset.station_counts(fit.records) for fit in fits], np.int32),
            _table([fit.site_term for fit in fits]),
            _table([fit.site_term_sd for fit in fits]),
        ),
        "events": Points(
            events.id,
            events.lon,
            events.lat,
            events.mag,
            np.array([dataset.event_counts(fit.records) for fit in fits], np.int32),
            _table([fit.event_term for fit in fits]),
            _table([fit.event_term_sd for fit in fits]),
        ),
    }


def kriged_points(terms: SiteTerms, imts: Sequence[str]) -> Points:
    """The stations whose terms were kriged."""
    stations, surfaces = terms.stations, [terms.surfaces[imt] for imt in imts]
    vs30 = terms.proxies.get(VS30)
    return Points(
        stations.id,
        stations.lon,
        stations.lat,
        vs30.at_stations if vs30 else np.full(len(stations.id), np.nan),
        np.array([np.where(surface.observed, UNCOUNTED, 0) for surface in surfaces], np.int32),
        _table([surface.values for surface in surfaces]),
        _table([surface.errors for surface in surfaces]),
    )


def _table(rows: list[Array]) -> Array:
    return np.array(rows, np.float32)
