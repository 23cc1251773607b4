"""Synthetic records with known event, station, zone and path terms, and their zones as GeoJSON."""

import json
from dataclasses import dataclass

import numpy as np

from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.zones import cell_keys
from oq_nonergodic.spatial.projection import Projection
from tests import synthetic

DEVIATIONS = {"tau": 0.25, "phi_s2s": 0.45, "tau_l2l": 0.3, "phi_p2p": 0.3, "phi": 0.35}


@dataclass
class Truth:
    """`ln_median` holds the repeatable terms, and `site_term` is by record."""

    records: Records
    ln_median: np.ndarray
    site_term: np.ndarray


def truth(zone_km=60.0, cell_km=50.0, seed=0, imts=("PGA",), **layout):
    """Zones and cells are squares on the projection that a fit to all the records chooses."""
    net = synthetic.network(seed=seed, **layout)
    lon = np.r_[net.columns["event_lon"], net.columns["station_lon"]]
    lat = np.r_[net.columns["event_lat"], net.columns["station_lat"]]
    event_km, station_km = np.split(Projection.choose(lon, lat).to_km(lon, lat), 2)
    zone, cell = cell_keys(event_km, zone_km), cell_keys(station_km, cell_km)
    rng = np.random.default_rng(seed + 1)

    def term(name, *keys):
        level = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
        return rng.normal(0, DEVIATIONS[name], level.max() + 1)[level]

    site = term("phi_s2s", net.station)
    repeatable = site + term("tau_l2l", zone) + term("phi_p2p", zone, cell)
    residuals = {
        imt: repeatable + term("tau", net.event) + term("phi", np.arange(len(zone))) for imt in imts
    }
    return Truth(net.records(residuals), net.ln_median(imts[0]) + repeatable, site)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def write_geojson(path, rings_by_name):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": rings},
        }
        for name, rings in rings_by_name.items()
    ]
    document = {"type": "FeatureCollection", "features": features}
    path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    return path


# Four zones over the default network, without its east, and one zone far from every event.
BOXES = {
    "south-west": (11.0, 41.0, 12.6, 42.5),
    "north-west": (11.0, 42.5, 12.6, 44.0),
    "south": (12.6, 41.0, 13.9, 42.5),
    "north": (12.6, 42.5, 13.9, 44.0),
    "quiet": (16.0, 41.0, 17.0, 44.0),
}


def write_boxes(path):
    return write_geojson(path, {name: [box(*edges)] for name, edges in BOXES.items()})


def box_of(lon, lat):
    """Each place's name in BOXES, or ""."""
    names = np.full(len(lon), "", "U20")
    for name, (west, south, east, north) in BOXES.items():
        names[(lon > west) & (lon < east) & (lat > south) & (lat < north)] = name
    return names
