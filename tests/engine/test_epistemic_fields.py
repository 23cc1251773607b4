"""What a model does not know is shared by neighbours, and fields must keep it so."""

from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic import api
from oq_nonergodic.models.correlation.structures import Structure
from tests import fields, jobs

pytestmark = [
    pytest.mark.usefixtures("run_job"),
    pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice"),
]
EVENT = {"mag": 6.0, "rake": -90, "event_lat": 42.5, "event_depth": 8}
NEAR_DATA, FAR_FROM_DATA = 13.0, 20.0


def town(lon):
    """Sites over 8 km, 25 km north of the rupture."""
    return [
        (round(lon + x, 5), round(42.72 + y, 5), 450.0)
        for x in np.linspace(-0.05, 0.05, 6)
        for y in np.linspace(-0.036, 0.036, 6)
    ]


def scenarios(lon, sites):
    """With Rjb to `jobs.write_rupture`'s trace."""
    x, y, vs30 = np.transpose(sites)
    along = np.maximum(np.abs(x - lon) - 0.06, 0) * np.cos(np.radians((y + 42.5) / 2))
    rjb = 111.195 * np.hypot(along, y - 42.5)
    return EVENT | {"event_lon": lon, "station_lon": x, "station_lat": y, "vs30": vs30, "rjb": rjb}


def scenario_job(folder, gsim, lon, sites, **settings):
    settings = {"truncation_level": 99, "number_of_ground_motion_fields": 3000} | settings
    job = jobs.write_job(folder, gsim, "scenario", sites, **settings)
    jobs.write_rupture(folder / "rupture.xml", lon=lon)
    return job


def gsim_of(path, kind="gp"):
    names = {"gp": "NonErgodicGP", "mixed": "NonErgodicMixedEffects", "msgwr": "MultiSourceGWR"}
    return jobs.gsim_text(names[kind], model_file=path)


@pytest.mark.parametrize("lon", [NEAR_DATA, FAR_FROM_DATA])
@pytest.mark.parametrize("kind", ["gp", "mixed"])
def test_a_towns_mean_varies_from_one_branch_as_it_does_over_draws(
    run_job, fitted, tmp_path, kind, lon
):
    model, rows = api.load(fitted(kind)), scenarios(lon, town(lon))
    draws = [model.predict(rows, "PGA", sample=k) for k in range(100)]
    aleatory = draws[0].tau.mean() ** 2 + np.mean(draws[0].phi ** 2) / 36
    over_draws = np.sqrt(np.var([each.ln_median.mean() for each in draws], ddof=1) + aleatory)
    job = scenario_job(tmp_path, gsim_of(fitted(kind), kind), lon, town(lon))
    for motion in (run_job(job).fields()[0], api.simulate(job).motion[0]):
        assert 0.85 < np.log(motion).mean(axis=0).std() / over_draws < 1.25
        assert np.log(motion).std(axis=1) == pytest.approx(model.predict(rows).sigma[0], rel=0.05)


def test_truncation_at_zero_still_gives_the_median(run_job, fitted, tmp_path):
    settings = {"truncation_level": 0, "number_of_ground_motion_fields": 2}
    job = scenario_job(tmp_path, gsim_of(fitted("gp")), 13.0, town(13.0), **settings)
    median = api.load(fitted("gp")).predict(scenarios(13.0, town(13.0)), "PGA").ln_median[0]
    for motion in (run_job(job).fields()[0], api.simulate(job).motion[0]):
        assert np.log(motion.T) == pytest.approx(np.array([median, median]), abs=2e-3)


def test_stations_update_the_models_own_posterior(fitted, tmp_path):
    """The dense formula, with `model.covariance` and an aleatory field of JB2009 (40.7 km)."""
    model = api.load(fitted("gp"))
    known = model.dataset.stations
    nearest = np.argsort(np.hypot(known.lon - 13, known.lat - 42.5))[:2]
    on_stations = [(round(known.lon[k], 5), round(known.lat[k], 5), 500.0) for k in nearest]
    stations = [on_stations[0], (13.02, 42.7, 400.0), (12.5, 42.3, 600.0)]
    sites, recorded = [*town(13.0)[::7], on_stations[1], (13.9, 42.0, 700.0)], [0.2, 0.15, 0.02]
    lines = [f"{x},{y},{v},{g},0" for (x, y, v), g in zip(stations, recorded, strict=True)]
    (tmp_path / "s.csv").write_text("\n".join(["lon,lat,vs30,PGA_VALUE,PGA_LN_SIGMA", *lines]))
    job = scenario_job(tmp_path, gsim_of(fitted("gp")), 13.0, sites, station_data_file="s.csv")

    rows = scenarios(13.0, [*sites, *stations])
    prior = model.predict(rows, "PGA")
    km = fields.great_circle_km(rows["station_lon"], rows["station_lat"])
    covariance = model.covariance(rows, "PGA") + np.outer(prior.tau, prior.tau)
    covariance += np.outer(prior.phi, prior.phi) * np.exp(-3 * km / 40.7)
    seen = len(sites) + np.arange(3)
    residual = np.log(recorded) - prior.ln_median[0, seen]
    mean, posterior = fields.dense_conditional(covariance, seen, residual, np.zeros(3))

    found = api.simulate(job, fields=20_000)
    assert found.ln_median[0] == pytest.approx((prior.ln_median[0] + mean)[:-3], abs=3e-3)
    assert found.ln_sigma[0] == pytest.approx(np.sqrt(np.diag(posterior)[:-3]), abs=3e-3)
    assert np.cov(np.log(found.motion[0])) == pytest.approx(posterior[:-3, :-3], abs=0.015)


@pytest.mark.parametrize("ours_first", [True, False])
def test_each_rupture_gets_the_correlation_of_its_own_gsim(run_job, fitted, tmp_path, ours_first):
    """The file has a pure nugget for its own residuals, and a long range for an engine GSIM's."""
    one = np.ones((1, 1))
    own, ergodic = (
        replace(fields.correlation(key=key), imts=("PGA",), structures=(each,), between_event=one)
        for key, each in [("total", Structure(one, 0.0)), ("gsim", Structure(one, 3000.0))]
    )
    model = replace(api.load(fitted("mixed")), correlations={"total": own, "gsim": ergodic})
    api.save(model, tmp_path / "m.hdf5")
    types = ["Active Shallow Crust", "Volcanic"][:: 1 if ours_first else -1]
    gsims = dict(zip(types, [[gsim_of("m.hdf5", "mixed")], ["BooreEtAl2014"]], strict=True))
    sources = {
        name: [jobs.point_source(rates=((mag, 3.0),)).replace('"point"', f'"p{mag:.0f}"')]
        for name, mag in zip(types, (5.0, 6.0), strict=True)
    }
    result = run_job(
        jobs.write_job(
            tmp_path,
            dict(sorted(gsims.items())),
            "event_based",
            [(13.1, 42.6, 500.0), (13.13, 42.6, 500.0)],
            sources=dict(sorted(sources.items())),
            ground_motion_correlation_model="Coregional",
            ground_motion_correlation_params={"model_file": "m.hdf5"},
        )
    )
    with result.open() as store:
        mags = dict(store["ruptures"][:][["id", "mag"]].tolist())
        ours = np.array([mags[rupture] == 5 for rupture in store["events"]["rup_id"]])
    ln_motion = np.log(result.fields()[0])
    rows = scenarios(13.0, [(13.1, 42.6, 500.0)]) | {"mag": 5.0}
    moments = model.predict(rows, "PGA")
    shared = (moments.total_tau / moments.sigma).item() ** 2
    assert np.corrcoef(ln_motion[:, ours])[0, 1] == pytest.approx(shared, abs=0.08)
    assert np.corrcoef(ln_motion[:, ~ours])[0, 1] > 0.98
