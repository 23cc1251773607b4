import numpy as np
import pytest

from oq_nonergodic import GPOptions, fit_gp
from tests import synthetic, textbook_gp


@pytest.fixture(scope="package")
def small_records():
    """With every kind of term, and an attenuation so strong that its limit never binds."""
    net = synthetic.network(events=16, stations=30, per_event=14)
    truth = textbook_gp.Truth(net.columns, seed=1)
    common = truth.motions() - 0.02 * net.columns["rjb"]
    noise = np.random.default_rng(2).normal(0, 0.1, (3, len(common)))
    return net.records(dict(zip(("PGA", "SA(0.2)", "SA(0.25)"), common + noise, strict=True)))


@pytest.fixture(scope="package")
def small_gp(small_records):
    return fit_gp(small_records, form="ita18", workers=1)


@pytest.fixture(scope="package")
def cell_gp(small_records):
    options = GPOptions(add=["cells"])
    return fit_gp(small_records, imts=["PGA"], form="ita18", options=options, workers=1)


@pytest.fixture(scope="package")
def scenarios(small_records):
    """Four new earthquakes, each at three stations and five other places."""
    rng = np.random.default_rng(5)
    stations = np.unique(small_records["station_lon"] + 1j * small_records["station_lat"])[:3]
    sites = np.r_[stations, rng.uniform(12, 14, 5) + 1j * rng.uniform(41.8, 43.2, 5)]
    event, site = np.divmod(np.arange(32), 8)
    return {
        "mag": np.array([4.5, 5.2, 6.0, 6.6])[event],
        "mechanism": np.array(["NF", "SS", "TF", "U"])[event],
        "event_lon": rng.uniform(12, 14, 4)[event],
        "event_lat": rng.uniform(41.8, 43.2, 4)[event],
        "station_lon": sites.real[site],
        "station_lat": sites.imag[site],
        "vs30": rng.uniform(300, 900, 8)[site],
        "rjb": rng.uniform(0, 120, 32),
    }
