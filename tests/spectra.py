"""Synthetic flatfiles whose residual spectra are functional fields with a known structure."""

import json
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from oq_nonergodic.calibration.functional.decomposition import decompose
from oq_nonergodic.calibration.functional.fit import fit_functional
from oq_nonergodic.calibration.functional.options import FunctionalOptions
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.base import CorrelationModel
from oq_nonergodic.models.forms.backbone import BackboneForm
from tests import synthetic

PERIODS = np.array([0.05, 0.07, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.4, 2.0, 3.0, 4.0])
IMTS = tuple(f"SA({period})" for period in PERIODS)
_ALONG = np.log(PERIODS / PERIODS[0]) / np.log(PERIODS[-1] / PERIODS[0])
# Orthonormal in the mean over log period.
SHAPES = np.array([np.cos(np.pi * k * _ALONG) * np.sqrt(2 if k else 1) for k in range(4)]).T
SITE_SD, SITE_SHARE, SITE_RANGE_KM = np.array([0.4, 0.22, 0.0, 0.0]), 0.7, 60.0
ALEATORY_SD, ALEATORY_RANGE_KM = np.array([0.3, 0.12, 0.2, 0.06]), 40.0
EVENT_SD = np.array([0.3, 0.15, 0.0, 0.0])
ROUGH_SD = 0.03


@dataclass
class Truth:
    network: synthetic.Network
    site_terms: np.ndarray
    within_event: np.ndarray
    records: Records


def covariance(sd):
    return SHAPES * sd**2 @ SHAPES.T


def curves(points_km, sd, share, range_km, rng):
    """Scores with `share` of their variance correlated as exp(-3 h / range_km), times SHAPES."""
    spatial = np.array([synthetic.field(points_km, range_km / 3, rng) for _ in sd])
    scores = np.sqrt(share) * spatial + np.sqrt(1 - share) * rng.standard_normal(spatial.shape)
    return scores.T * sd @ SHAPES.T


def truth(aleatory_share=0.6, site_share=SITE_SHARE, seed=0, **layout):
    """Half of the records stop short, between 1 and 3 s."""
    layout = {"events": 30, "stations": 60, "per_event": 20, "side_km": 150.0} | layout
    net, rng = synthetic.network(seed=seed, **layout), np.random.default_rng(seed + 1)
    site_terms = curves(net.stations_km, SITE_SD, site_share, SITE_RANGE_KM, rng)
    event_terms = rng.standard_normal((len(net.events_km), 4)) * EVENT_SD @ SHAPES.T
    residuals = site_terms[net.station] + event_terms[net.event]
    for rows in np.arange(len(net.event)).reshape(len(net.events_km), -1):
        points = net.stations_km[net.station[rows]]
        residuals[rows] += curves(points, ALEATORY_SD, aleatory_share, ALEATORY_RANGE_KM, rng)
    residuals += rng.normal(0, ROUGH_SD, residuals.shape)
    longest = np.where(rng.random(len(residuals)) < 0.5, rng.uniform(1, 3, len(residuals)), 4)
    residuals[longest[:, None] < PERIODS] = np.nan
    records = net.records(dict(zip(IMTS, residuals.T, strict=True)))
    return Truth(net, site_terms, residuals - event_terms[net.event], records)


def fitted(records, zone=None, backbone=None, **options):
    """A model that holds only the functional model of `records`."""
    residuals = decompose(Training.of(records, form=backbone and BackboneForm.of(backbone)), zone)
    functional = fit_functional(residuals, FunctionalOptions(**options))
    return CorrelationModel(projection=residuals.projection, functional=functional)


@cache
def small():
    """The truth and the model of 600 records."""
    known = truth()
    return known, fitted(known.records)


def with_western_zone(known, path, source_term):
    """Writes two zones to `path`, and raises the motions from the western one by `source_term`."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[x, 41], [x + 2, 41], [x + 2, 44], [x, 44], [x, 41]]],
            },
        }
        for name, x in (("west", 11), ("east", 13))
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    factor = np.exp(source_term * (known.records["event_lon"] < 13))
    return replace(known.records, motions={k: v * factor for k, v in known.records.motions.items()})


def dense_cokriging(functional, lon, lat):
    """The textbook conditional Gaussian over all sites, stations and periods."""
    term, stations = functional.systematic, functional.systematic.stations
    points = on_sphere(np.r_[lon, stations.lon], np.r_[lat, stations.lat])
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    spatial = term.field.components @ term.field.structured @ term.field.components.T
    prior = np.kron(np.exp(-3 * distance / term.field.practical_range_km), spatial)
    prior += np.kron(distance == 0, term.field.covariance - spatial)
    periods, targets = len(term.mean), len(lon) * len(term.mean)
    noisy = prior[targets:, targets:].copy()
    for s, counts in enumerate(np.maximum(stations.records, 1)):
        block = slice(s * periods, (s + 1) * periods)
        shared = np.minimum.outer(counts, counts) / np.outer(counts, counts)
        noisy[block, block] += (
            functional.aleatory.covariance * shared * (1 + 0.03 * np.eye(periods))
        )
    seen = np.isfinite(stations.curves).ravel()
    cross = prior[:targets, targets:][:, seen]
    gain = np.linalg.solve(noisy[np.ix_(seen, seen)], cross.T).T
    mean = term.mean + (gain @ (stations.curves - term.mean).ravel()[seen]).reshape(len(lon), -1)
    covariance = (prior[:targets, :targets] - gain @ cross.T).reshape(2 * mean.shape)
    return mean.T, covariance.transpose(1, 0, 3, 2).reshape(targets, targets)


def pairwise_correlation(curves):
    """Between every two periods, over the curves that reach both."""

    def correlation(a, b):
        both = np.isfinite(a + b)
        return np.corrcoef(a[both], b[both])[0, 1]

    return np.array([[correlation(a, b) for a in curves.T] for b in curves.T])
