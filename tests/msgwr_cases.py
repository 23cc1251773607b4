"""Synthetic data whose ITA18 coefficients vary in a known way, and rows to ask a model about."""

from dataclasses import replace

import numpy as np

from oq_nonergodic import api
from oq_nonergodic.calibration.msgwr.options import MSGWROptions
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.scenarios import Scenarios
from tests import synthetic

FIXED = MSGWROptions(bandwidths=(40, 60), order="SEC")
NOISE = 0.45


def true_c2(at_km, wavelength_km=300.0):
    return synthetic.COEFFICIENTS["c2"] + 0.15 * np.sin(2 * np.pi * at_km[:, 0] / wavelength_km)


def true_k(at_km, wavelength_km=300.0):
    return synthetic.COEFFICIENTS["k"] + 0.4 * np.sin(2 * np.pi * at_km[:, 1] / wavelength_km)


def varying(net, wavelength_km=300.0):
    """What the true c2 and k add to each record's ln motion."""
    design = ita18.design(Scenarios.of(net.columns), "PGA")
    c2 = true_c2(net.events_km, wavelength_km)[net.event] - synthetic.COEFFICIENTS["c2"]
    k = true_k(net.stations_km, wavelength_km)[net.station] - synthetic.COEFFICIENTS["k"]
    return ita18.LN10 * (c2 * design[:, 6] + k * design[:, 8])


def records(net, wavelength_km=300.0, seed=1):
    noise = np.random.default_rng(seed).normal(0, NOISE, len(net.event))
    return net.records({"PGA": varying(net, wavelength_km) + noise})


def fit(records, **changes):
    return api.fit_msgwr(records, options=replace(FIXED, **changes), workers=1)


def scenarios(count, degrees=1.0, seed=0, **fixed):
    """Rows within `degrees` of the centre of the synthetic network."""
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(-degrees, degrees, (2, 2, count))
    return Scenarios.of(
        {
            "mag": rng.uniform(4.0, 7.0, count),
            "mechanism": rng.choice(["NF", "SS", "TF", "U"], count),
            "event_lon": 13.0 + lon[0],
            "event_lat": 42.5 + lat[0],
            "station_lon": 13.0 + lon[1],
            "station_lat": 42.5 + lat[1],
            "vs30": rng.uniform(200, 1600, count),
            "rjb": rng.uniform(0, 150, count),
        }
        | fixed
    )
