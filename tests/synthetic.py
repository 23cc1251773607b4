"""Seeded flatfiles with a known truth."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.output import write_csv
from oq_nonergodic.flatfile.records import Origin, Records
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.projection import Projection

COEFFICIENTS = {
    "a": 3.4, "b1": 0.2, "b2": 0.0, "f1": 0.08, "f2": 0.02,
    "c1": 0.28, "c2": -1.4, "c3": -0.003, "k": -0.4,
}  # fmt: skip


@dataclass
class Network:
    """Events and stations on a square, and which pairs have a record. Terms are in ln units."""

    columns: dict
    event: np.ndarray
    station: np.ndarray
    events_km: np.ndarray
    stations_km: np.ndarray

    def ln_median(self, imt="PGA"):
        design = ita18.design(Scenarios.of(self.columns), imt)
        return ita18.to_ln(design @ list(COEFFICIENTS.values()), imt)

    def records(self, ln_residuals):
        """Records whose motions are the median plus `ln_residuals[imt]`."""
        motions = {imt: np.exp(self.ln_median(imt) + r) for imt, r in ln_residuals.items()}
        return Records(self.columns, motions, Origin(name="synthetic", rows=len(self.event)))


def network(events=30, stations=60, per_event=20, side_km=250.0, centre=(13.0, 42.5), seed=0):
    """Each event is recorded by `per_event` stations, the near ones more likely."""
    rng = np.random.default_rng(seed)
    events_km = rng.uniform(-side_km / 2, side_km / 2, (events, 2))
    stations_km = rng.uniform(-side_km / 2, side_km / 2, (stations, 2))
    distance = np.linalg.norm(events_km[:, None] - stations_km, axis=-1)
    station = np.argsort(distance * rng.lognormal(0, 0.6, distance.shape))[:, :per_event].ravel()
    event = np.repeat(np.arange(events), per_event)
    plane = Projection(f"+proj=aeqd +lon_0={centre[0]} +lat_0={centre[1]} +datum=WGS84")
    event_lon, event_lat = plane.to_degrees(events_km)
    station_lon, station_lat = plane.to_degrees(stations_km)
    columns = {
        "event_id": np.char.add("E", event.astype(str)),
        "station_id": np.char.add("S", station.astype(str)),
        "mag": rng.uniform(4.0, 6.8, events).round(2)[event],
        "mechanism": rng.choice(["NF", "SS", "TF"], events)[event],
        "event_lon": event_lon[event],
        "event_lat": event_lat[event],
        "station_lon": station_lon[station],
        "station_lat": station_lat[station],
        "vs30": rng.lognormal(np.log(500), 0.4, stations).round()[station],
        "rjb": distance[event, station],
    }
    return Network(columns, event, station, events_km, stations_km)


def field(points_km, range_km, rng):
    """A unit Gaussian field with covariance exp(-d / range_km)."""
    distance = np.linalg.norm(points_km[:, None] - points_km, axis=-1)
    covariance = np.exp(-distance / range_km) + 1e-10 * np.eye(len(distance))
    return np.linalg.cholesky(covariance) @ rng.standard_normal(len(distance))


def flatfile(imts=("PGA", "SA(0.2)", "SA(1.0)"), seed=0, **layout):
    """Records with event terms, spatially correlated site terms and noise."""
    net = network(seed=seed, **layout)
    rng = np.random.default_rng(seed + 1)

    def residual():
        site = 0.3 * field(net.stations_km, 50, rng) + rng.normal(0, 0.25, len(net.stations_km))
        between = rng.normal(0, 0.3, len(net.events_km))
        return between[net.event] + site[net.station] + rng.normal(0, 0.4, len(net.event))

    common = residual()
    return net.records({imt: 0.8 * common + 0.6 * residual() for imt in imts})


def write_flatfile(records, path):
    table = records.columns | records.motions
    write_csv(path, list(table), zip(*(values.tolist() for values in table.values()), strict=True))
    return path
