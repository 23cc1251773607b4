"""The three kinds of model inside the real engine, against `predict` and against each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, truncnorm

from oq_nonergodic import api
from oq_nonergodic.engine.gsims.names import GSIM_NAMES
from oq_nonergodic.store.locate import shipped_models
from tests import jobs, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
every_kind = pytest.mark.parametrize("kind", GSIM_NAMES)
IMTS = ("PGA", "SA(0.5)")
SOURCES = [jobs.point_source(), jobs.area_source(), jobs.fault_source()]


def gsim_for(path, **arguments):
    return jobs.gsim_text(GSIM_NAMES[api.load(path).kind], model_file=path, **arguments)


def contexts(job_ini):
    """The job's context maker, and the rows that the engine builds from its sources."""
    from openquake.commonlib import readinput
    from openquake.hazardlib import nrml, sourceconverter, valid
    from openquake.hazardlib.contexts import ContextMaker

    job = readinput.get_oqparam(str(job_ini))
    converter = sourceconverter.SourceConverter(1.0, 4.0, area_source_discretization=20.0)
    [group] = nrml.to_python(str(job_ini.with_name("sources.xml")), converter)
    maker = ContextMaker("*", [valid.gsim(job.gsim)], {"imtls": job.imtls})
    sites = readinput.get_site_collection(job)
    sources = [part for source in group for part in (source if source.code == b"A" else [source])]
    rows = maker.from_srcs(sources, sites)
    return maker, (np.concatenate(rows) if isinstance(rows, list) else rows).view(np.recarray)


def native(rows):
    names = {"hypo_lon": "event_lon", "hypo_lat": "event_lat", "lon": "station_lon"}
    names |= {"lat": "station_lat"}
    found = {names.get(name, name): rows[name] for name in rows.dtype.names if rows[name].ndim == 1}
    for name in found.keys() & {"rupture_lon", "rupture_lat"}:  # zero for point and area sources
        found[name] = np.where(found[name] == 0, np.nan, found[name])
    return found


def point_scenarios(sites, mag, lon=13.0, lat=42.5):
    """Great-circle distances on the engine's sphere."""
    a, b, turn = np.radians(lat), np.radians(sites["lat"]), np.radians(sites["lon"] - lon)
    rjb = 6371 * np.arccos(np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(turn))
    event = {"mag": mag, "mechanism": "NF", "event_lon": lon, "event_lat": lat, "rjb": rjb}
    return event | {"station_lon": sites["lon"], "station_lat": sites["lat"], "vs30": sites["vs30"]}


def sites_with_a_station(model):
    stations = model.dataset.stations
    near = np.argmin(np.hypot(stations.lon - 13, stations.lat - 42.5))
    return [(round(stations.lon[near], 5), round(stations.lat[near], 5), 450), (13.4, 42.35, 800)]


@pytest.mark.parametrize(
    ("kind", "backbone"),
    [*((kind, None) for kind in GSIM_NAMES), ("gp", "BooreEtAl2014"), ("mixed", "ChiouYoungs2014")],
)
@pytest.mark.parametrize("arguments", [{}, {"sample": 3}, {"site_term": False}], ids=str)
def test_the_gsim_gives_what_predict_gives(run_job, fitted, tmp_path, kind, backbone, arguments):
    path = fitted(kind, backbone)
    model = api.load(path)
    sites = sites_with_a_station(model)
    gsim = gsim_for(path, **arguments)
    maker, rows = contexts(jobs.write_job(tmp_path, gsim, sites=sites, imts=IMTS, sources=SOURCES))

    mean, sigma, tau, phi = maker.get_mean_stds([rows])[:, 0]

    expected = model.predict(native(rows), IMTS, **arguments)
    np.testing.assert_allclose(mean, expected.ln_median, atol=1e-6)
    np.testing.assert_allclose(sigma, expected.sigma, atol=1e-6)
    np.testing.assert_allclose(np.hypot(tau, phi), sigma)
    np.testing.assert_allclose(tau, np.hypot(expected.tau, expected.epistemic_shared), atol=1e-6)
    if "sample" in arguments:
        np.testing.assert_allclose(phi, expected.phi)


@every_kind
def test_a_point_source_s_curve_equals_one_integrated_by_hand(run_job, fitted, tmp_path, kind):
    model, rates = api.load(fitted(kind)), ((5.0, 0.05), (5.5, 0.02), (6.0, 0.004))
    job = jobs.write_job(
        tmp_path,
        gsim_for(fitted(kind)),
        sites=sites_with_a_station(model),
        imts=IMTS,
        sources=[jobs.point_source(rates=rates)],
    )
    result = run_job(job)

    exceedances = 0.0
    for mag, rate in rates:
        motion = model.predict(point_scenarios(result.sites, mag), IMTS)
        epsilon = (np.log(jobs.LEVELS) - motion.ln_median.T[..., None]) / motion.sigma.T[..., None]
        exceedances += rate * truncnorm.sf(epsilon, -3, 3)
    # The rupture is 10 m long, which moves the distances by a few parts in ten thousand.
    np.testing.assert_allclose(result.curves()[:, 0], -np.expm1(-exceedances), rtol=3e-3, atol=1e-7)


@every_kind
def test_a_hundred_draws_average_to_the_one_branch_hazard(run_job, fitted, tmp_path, cli, kind):
    sites = sites_with_a_station(api.load(fitted(kind)))
    job = {"sites": sites, "imts": IMTS, "sources": SOURCES[:2], "truncation_level": 99}
    one = run_job(jobs.write_job(tmp_path, gsim_for(fitted(kind)), **job)).curves()[:, 0]
    assert cli("logic-tree", fitted(kind), "-n", 100, "-o", tmp_path / "draws.xml").status == 0
    draws = run_job(
        jobs.write_job(
            tmp_path, None, gsim_logic_tree_file="draws.xml", individual_rlzs=True, **job
        )
    ).curves()

    standard_error = draws.std(axis=1, ddof=1) / 10
    assert (standard_error > 0).all()
    assert (np.abs(draws.mean(axis=1) - one) < 3.5 * standard_error).all()


@every_kind
def test_a_draw_is_the_same_whatever_the_other_sites_and_tasks(run_job, fitted, tmp_path, kind):
    gsim, site = gsim_for(fitted(kind), sample=7), (13.1, 42.6, 500)
    others = [(13.2 + 0.05 * i, 42.65, 300 + 30 * i) for i in range(12)]
    alone = run_job(jobs.write_job(tmp_path, gsim, sites=[site], sources=SOURCES[1:]))
    among = run_job(
        jobs.write_job(tmp_path, gsim, sites=[site, *others], sources=SOURCES[1:]),
        concurrent_tasks=5,
    )

    [row] = np.flatnonzero(among.sites["lon"] == site[0])
    np.testing.assert_allclose(among.curves()[row], alone.curves()[0], rtol=1e-4)


@every_kind
def test_disaggregation_adds_up_to_the_curve(run_job, fitted, tmp_path, kind):
    gsim = gsim_for(fitted(kind))
    curves = run_job(jobs.write_job(tmp_path, gsim, sources=SOURCES)).curves()
    settings = {"intensity_measure_types_and_levels": None, "poes_disagg": None}
    job = jobs.write_job(
        tmp_path, gsim, "disaggregation", sources=SOURCES, iml_disagg={"PGA": 0.03}, **settings
    )

    with run_job(job).open() as store:
        by_magnitude = store["disagg-rlzs/Mag"][:].reshape(2, -1)

    assert (np.count_nonzero(by_magnitude, axis=1) >= 3).all()
    np.testing.assert_allclose(1 - np.prod(1 - by_magnitude, axis=1), curves[:, 0, 0, 1], rtol=2e-3)


@every_kind
def test_simulated_events_exceed_as_often_as_the_curve_says(run_job, fitted, tmp_path, kind):
    gsim, years = gsim_for(fitted(kind)), 40_000
    job = {"sources": SOURCES, "truncation_level": 99}
    curves = run_job(jobs.write_job(tmp_path, gsim, **job)).curves()[:, 0, 0]
    events = jobs.write_job(tmp_path, gsim, "event_based", ses_per_logic_tree_path=years, **job)

    counts = (run_job(events).fields()[0, ..., None] > jobs.LEVELS).sum(axis=1)

    expected = -np.log1p(-curves) * years
    assert expected.max() > 500
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected) + 1).all()


@every_kind
def test_scenario_fields_have_predict_s_median_and_sigma(run_job, fitted, tmp_path, kind):
    fields, sites = 4000, [(13.0, 42.7, 400.0), (13.0, 42.1, 900.0)]
    job = jobs.write_job(tmp_path, gsim_for(fitted(kind)), "scenario", sites=sites, imts=IMTS)
    result = run_job(job, number_of_ground_motion_fields=fields, truncation_level=99)

    expected = api.load(fitted(kind)).predict(point_scenarios(result.sites, 6.0), IMTS)
    motions, error = np.log(result.fields()), norm.ppf(0.9999) / np.sqrt(fields)
    assert (np.abs(motions.mean(axis=2) - expected.ln_median) < error * expected.sigma).all()
    np.testing.assert_allclose(motions.std(axis=2), expected.sigma, rtol=error / np.sqrt(2))


@pytest.mark.parametrize("kind", ["gp", "mixed"])
def test_far_from_all_data_a_backbone_model_is_its_backbone(run_job, fitted, tmp_path, kind):
    path = fitted(kind, "BooreEtAl2014", **{"corrections": False} if kind == "gp" else {})

    def motions(gsim, lon, lat):
        sites = [(lon + 0.1 * i, lat + 0.1, 300 + 200 * i) for i in range(4)]
        sources = [jobs.point_source(lon, lat, ((5.0, 0.1), (6.5, 0.01)))]
        maker, rows = contexts(jobs.write_job(tmp_path, gsim, sites=sites, sources=sources))
        return maker.get_mean_stds([rows])[:2, 0, 0]

    # At one latitude, so that both have the same distances, on which φ depends.
    far, near = motions(gsim_for(path), 60.0, 42.5), motions(gsim_for(path), 13.0, 42.5)

    assert np.ptp(far[0] - motions("BooreEtAl2014", 60.0, 42.5)[0]) < 1e-3
    assert (far[1] >= near[1] - 1e-9).all()


@pytest.mark.parametrize("name", ["NonErgodicItaly", "MultiSourceGWRItaly"])
def test_a_shipped_model_runs_by_either_name(run_job, tmp_path, name):
    general = GSIM_NAMES[api.load(shipped_models()[name]).kind]
    gsims = [name, jobs.gsim_text(general, model_file=name), "LanzanoEtAl2019_RJB_OMO"]
    job = jobs.write_job(tmp_path, gsims, "disaggregation", individual_rlzs=True, num_rlzs_disagg=3)

    curves = run_job(job).curves()

    np.testing.assert_array_equal(curves[:, 0], curves[:, 1])
    assert not np.allclose(curves[:, 0], curves[:, 2], rtol=0.01)
    np.testing.assert_allclose(curves[:, 0, 0, 0], curves[:, 2, 0, 0], rtol=0.7)


def test_collapsing_changes_no_location_dependent_result(run_job, fitted, tmp_path):
    """Sites alike in Vs30 and distance, but on either side of the source, stay apart."""
    gsims = [gsim_for(fitted("msgwr"), sample=k).replace(str(fitted("msgwr")), "m") for k in (0, 1)]
    (tmp_path / "m").symlink_to(fitted("msgwr"))
    job = jobs.write_job(tmp_path, gsims, sites=[(12.5, 42.5, 300), (13.5, 42.5, 300)])
    plain = run_job(job, individual_rlzs=True)
    collapsed = run_job(job, collapse_gsim_logic_tree="set0")

    with plain.open() as both, collapsed.open() as one:
        assert (len(both["weights"]), len(one["weights"])) == (2, 1)
    curves = plain.curves()
    assert not np.allclose(curves[0], curves[1], rtol=0.01)
    assert not np.allclose(curves[:, 0], curves[:, 1], rtol=0.01)
    np.testing.assert_allclose(collapsed.mean_curves(), curves.mean(axis=1), rtol=1e-4)
    # The supported engines accept this key and do nothing with it; a later one may merge sites.
    np.testing.assert_array_equal(run_job(job, collapse_level=2).mean_curves(), plain.mean_curves())


def test_the_engine_is_told_the_flatfile_s_component(tmp_path):
    from openquake.hazardlib import const, valid

    records = synthetic.flatfile(["PGA"])
    records = replace(records, origin=replace(records.origin, component="RotD100"))
    api.save(api.fit_mixed(records, workers=1), tmp_path / "model.hdf5")

    gsim = valid.gsim(gsim_for(tmp_path / "model.hdf5"))

    assert gsim.DEFINED_FOR_INTENSITY_MEASURE_COMPONENT is const.IMC.RotD100
