import pickle
from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic.calibration.functional.decomposition import decompose, from_table, named_zone
from oq_nonergodic.calibration.functional.fit import fit_functional
from oq_nonergodic.calibration.functional.options import FunctionalOptions
from oq_nonergodic.calibration.functional.smoothing import smooth
from oq_nonergodic.calibration.mixed.zone_files import read_zones
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.flatfile.residual_table import ResidualTable
from oq_nonergodic.simulation.components import GsimUse, Shaking
from oq_nonergodic.simulation.conditioning import ConditionedField, StationResiduals
from oq_nonergodic.simulation.functional import field_model
from oq_nonergodic.simulation.functional.layout import StationLinks
from oq_nonergodic.simulation.functional.posterior import TermPosterior
from oq_nonergodic.simulation.functional.terms import summed, systematic_term
from oq_nonergodic.simulation.vecchia import Places
from oq_nonergodic.spatial.variogram import Variogram
from tests import spectra

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
IMTS = ("SA(0.1)", "SA(0.37)", "SA(1.0)", "SA(3.3)")
FAR = 20.0, 42.5


@pytest.fixture(scope="module")
def model():
    return spectra.small()[1]


@pytest.fixture(scope="module")
def sites(model):
    """Three stations, twelve places between stations, and one far from all."""
    stations, rng = model.functional.systematic.stations, np.random.default_rng(0)
    lon = np.r_[stations.lon[20:23], rng.uniform(12.7, 13.3, 12), FAR[0]]
    return lon, np.r_[stations.lat[20:23], rng.uniform(42.3, 42.7, 12), FAR[1]]


def within(model, residual, lon, lat, imts=IMTS, phi=0.6, epicentre=None, **parameters):
    fields = field_model(model, GsimUse("Some", residual), **parameters)
    phi = np.broadcast_to(np.reshape(phi, (-1, 1)), (len(imts), len(lon)))
    (component,) = fields.within_event(Shaking(imts, Places.of(lon, lat), phi, epicentre))
    return component


def systematic(functional, lon, lat, **changes):
    term = replace(functional.systematic, **changes)
    layout = StationLinks.of(TermPosterior(term, functional.aleatory.covariance), lon, lat)
    everything = np.eye(len(functional.imts)), np.arange(len(lon))
    return summed(Places.of(lon, lat), systematic_term(layout, *everything))


def full_covariance(component):
    imts, rows = component.variance().shape
    imt, row = np.divmod(np.arange(imts * rows), rows)
    return component.covariance(np.arange(rows), imt, row).reshape(imts * rows, -1)


def test_the_systematic_term_matches_dense_cokriging(model, sites):
    ours = systematic(model.functional, *sites, remainder=Variogram(1.0, 0.0, 1.0))
    mean, covariance = spectra.dense_cokriging(model.functional, *sites)
    sd = np.sqrt(np.diag(covariance))

    assert ours.mean() == pytest.approx(mean, abs=0.02)
    assert np.sqrt(ours.variance()).ravel() == pytest.approx(sd, rel=0.01)
    assert abs((full_covariance(ours) - covariance) / np.outer(sd, sd)).max() < 0.02


def test_at_a_station_every_draw_reproduces_its_curve_within_its_error(model):
    functional, stations = model.functional, model.functional.systematic.stations
    term = systematic(functional, stations.lon + 2e-4, stations.lat)  # 16 m away
    draws = term.mean()[:, :, None] + term.draw(np.random.default_rng(0), 200)
    error_sd = np.sqrt(np.diag(functional.aleatory.covariance) / np.maximum(stations.records, 1))
    misfit = (draws - stations.curves.T[:, :, None]) / error_sd.T[:, :, None]

    assert np.sqrt(np.nanmean(misfit**2)) == pytest.approx(1.0, abs=0.1)
    assert np.nanmax(abs(misfit)) < 5.5


def test_a_curve_without_error_is_reproduced_exactly(model):
    stations = model.functional.systematic.stations
    exact = replace(stations, records=stations.records.astype(np.int64) * 10**8)
    functional = model.functional
    # A field that could not have made the curves cannot pass through them, so leave it all open.
    field = replace(
        functional.systematic.field,
        covariance=functional.systematic.field.covariance + 0.01 * np.eye(12),
    )
    term = systematic(functional, stations.lon, stations.lat, stations=exact, field=field)
    draws = term.mean()[:, :, None] + term.draw(np.random.default_rng(0), 20)
    assert np.nanmax(abs(draws - stations.curves.T[:, :, None])) < 3e-3


def test_the_true_site_terms_lie_within_the_conditional_spread():
    known = spectra.truth(0.0, events=60, stations=300, per_event=30)
    unseen = known.network.station % 3 == 0
    # True within-event residuals: estimated event terms would absorb part of the site terms.
    columns = (known.records[name][~unseen] for name in ("event_id", "station_lon", "station_lat"))
    table = ResidualTable("true", spectra.IMTS, *columns, known.within_event[~unseen])
    functional = fit_functional(from_table(table), FunctionalOptions())
    station, row = np.unique(known.network.station, return_index=True)
    term = systematic(
        functional, known.records["station_lon"][row], known.records["station_lat"][row]
    )
    error = term.mean().T - known.site_terms[station]

    for chosen in (unseen[row], ~unseen[row]):
        standardised = error[chosen] / np.sqrt(term.variance().T[chosen])
        assert np.std(standardised) == pytest.approx(1, abs=0.15)
    # The best that could be done: kriging the true terms of the others with their true covariance.
    points, truth, out = known.network.stations_km[station], known.site_terms[station], unseen[row]
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    prior = np.where(
        distance, spectra.SITE_SHARE * np.exp(-3 * distance / spectra.SITE_RANGE_KM), 1
    )
    ideal = prior[out][:, ~out] @ np.linalg.solve(prior[~out][:, ~out], truth[~out]) - truth[out]
    assert np.std(error[out]) < 1.05 * np.std(ideal)


def test_kriging_the_remainder_recovers_what_truncation_left():
    known = spectra.truth(0.0, 0.9, events=60, stations=300, per_event=30)
    unseen = known.network.station % 3 == 0
    functional = spectra.fitted(known.records.take(~unseen), components=1).functional
    station, row = np.unique(known.network.station[unseen], return_index=True)
    lon, lat = (known.records[name][unseen][row] for name in ("station_lon", "station_lat"))

    def tilt_error(**changes):
        error = systematic(functional, lon, lat, **changes).mean().T - known.site_terms[station]
        return np.std(error @ functional.axis.gram @ spectra.SHAPES[:, 1])

    assert tilt_error() < 0.8 * tilt_error(remainder=Variogram(1.0, 0.0, 1.0))


@pytest.mark.parametrize("residual", ["gsim", "total", "aleatory"])
def test_draws_have_the_stated_variance_and_covariance(model, sites, residual):
    component = within(model, residual, *sites)
    draws = component.draw(np.random.default_rng(0), 30_000).reshape(-1, 30_000)
    covariance = full_covariance(component)
    sd = np.sqrt(np.diag(covariance))

    assert sd == pytest.approx(np.sqrt(component.variance()).ravel(), rel=1e-3)
    assert draws.std(axis=1) == pytest.approx(sd, rel=0.02)
    assert abs(np.corrcoef(draws) - covariance / np.outer(sd, sd)).max() < 0.03


def test_one_component_still_gives_the_datas_deviations_and_correlations():
    records = spectra.small()[0].records
    model, raw = spectra.fitted(records, components=1), decompose(Training.of(records)).aleatory
    smoothed = smooth(raw, model.functional.axis.knots)[0]
    sd = np.sqrt(np.nanmean(raw**2, axis=0))
    component = within(model, "aleatory", [13.0], [42.5], spectra.IMTS, sd)
    draws = component.draw(np.random.default_rng(0), 40_000)[:, 0]

    assert draws.std(axis=1) == pytest.approx(sd, rel=0.03)
    assert abs(np.corrcoef(draws) - spectra.pairwise_correlation(smoothed)).max() < 0.05


def test_an_ergodic_gsim_gains_the_site_terms_and_keeps_its_phi_only_far_from_them(model, sites):
    functional = model.functional
    component = within(model, "gsim", *sites, spectra.IMTS, 0.6)
    sd = np.sqrt(component.variance())

    assert component.mean() == pytest.approx(systematic(functional, *sites).mean(), abs=1e-4)
    assert component.mean()[:, -1] == pytest.approx(functional.systematic.mean, abs=1e-6)
    assert sd[:, -1] == pytest.approx(0.6, rel=1e-4)
    assert sd[:, :3].max() < 0.5 < sd[:, 3:-1].mean() < 0.58
    assert np.sqrt(within(model, "gsim", *sites).variance()[:, -1]) == pytest.approx(0.6, rel=1e-4)


@pytest.mark.parametrize(
    ("residual", "parameters"),
    [("total", {}), ("aleatory", {}), ("gsim", {"systematic_mean": False})],
)
def test_otherwise_nothing_is_added_to_the_median_or_to_phi(model, sites, residual, parameters):
    component = within(model, residual, *sites, **parameters)
    assert not component.mean().any()
    assert np.sqrt(component.variance()) == pytest.approx(0.6)


def test_a_drawn_gsim_gets_the_aleatory_correlation_alone(model):
    field = model.functional.aleatory
    component = within(model, "aleatory", [13.0, 13.0], [42.5, 42.59], spectra.IMTS, 1.0)
    spatial = np.diag(field.components @ field.structured @ field.components.T)
    expected = spatial / np.diag(field.covariance) * np.exp(-3 * 10.0075 / field.practical_range_km)
    assert np.diag(full_covariance(component), 1)[::2] == pytest.approx(expected, rel=1e-3)


def test_sites_at_one_place_get_identical_fields(model, sites):
    lon, lat = (np.r_[values, values[[0, 5]]] for values in sites)
    draws = within(model, "gsim", lon, lat).draw(np.random.default_rng(0), 5)
    assert draws[:, -2:] == pytest.approx(draws[:, [0, 5]], abs=1e-6)


def test_two_stations_at_one_place_are_both_used(model):
    functional, stations = model.functional, model.functional.systematic.stations
    twice = stations.take(np.r_[: len(stations), 20])
    remainder = functional.systematic.kriged_remainder[np.r_[: len(stations), 20]]
    near = stations.lon[20:21] + 0.01, stations.lat[20:21]
    means = []
    for offset in (0.0, 1.0):
        twice.curves[-1] = stations.curves[20] + offset
        means.append(
            systematic(functional, *near, stations=twice, kriged_remainder=remainder).mean()
        )
    assert 0.1 < np.mean(means[1] - means[0]) < 0.5


def test_a_sites_moments_depend_on_no_other_site_and_on_no_meridian(model, sites):
    lon, lat = sites
    whole, alone = (within(model, "gsim", lon[rows], lat[rows]) for rows in np.s_[:, 4:5])
    moved = spectra.fitted(spectra.truth(centre=(180.0, 42.5)).records)
    across = within(moved, "gsim", (lon + 167 + 180) % 360 - 180, lat)

    assert alone.mean() == pytest.approx(whole.mean()[:, 4:5], abs=1e-9)
    assert alone.variance() == pytest.approx(whole.variance()[:, 4:5], abs=1e-9)
    assert across.mean() == pytest.approx(whole.mean(), abs=1e-3)
    assert across.variance() == pytest.approx(whole.variance(), abs=1e-3)


def test_some_of_a_jobs_sites_get_their_own_moments_also_in_a_worker(model, sites):
    fields = pickle.loads(pickle.dumps(field_model(model, GsimUse("Some", "gsim"))))
    rows = np.array([9, 1, 4])
    (some,) = fields.within_event(Shaking(IMTS, Places.of(*sites).take(rows), np.full((4, 3), 0.6)))
    assert some.mean() == pytest.approx(within(model, "gsim", *sites).mean()[:, rows])


def test_a_recorded_spectrum_is_honoured_at_many_close_periods(model, sites):
    imts = tuple(f"SA({period:.3f})" for period in np.geomspace(0.06, 3.5, 30))
    values = 0.5 + 0.3 * np.sin(np.arange(30) / 4)
    seen = StationResiduals(np.arange(30), np.full(30, 5), values, np.zeros(30))
    component = within(model, "gsim", *sites, imts)
    drawn = ConditionedField([component], seen).fields(np.random.default_rng(0), 3)

    assert drawn.mean[:, 5] == pytest.approx(values, abs=1e-3)
    assert abs(drawn.deviations[:, 5]).max() < 1e-2
    assert abs(drawn.mean - component.mean()).max() < 1.5


def test_terms_that_are_white_in_space_give_independent_sites(sites):
    model = spectra.fitted(spectra.truth(0.0, 0.0).records)
    component = within(model, "total", *sites, IMTS[:1])
    assert full_covariance(component) == pytest.approx(0.36 * np.eye(16))
    assert component.draw(np.random.default_rng(0), 2000).std() == pytest.approx(0.6, rel=0.02)


def test_a_zones_source_term_moves_from_tau_to_the_median_of_an_ergodic_gsim(tmp_path, sites):
    records = spectra.with_western_zone(spectra.truth(events=60), tmp_path / "zones.json", 1.0)
    model = spectra.fitted(records, named_zone(read_zones(tmp_path / "zones.json"), "west"))
    zone, tau = model.functional.zone, np.full((12, 16), 0.6)
    shaking = Shaking(spectra.IMTS, Places.of(*sites), tau)
    ergodic, ours = (
        field_model(model, GsimUse("Some", residual)).between_event(shaking, tau)
        for residual in ("gsim", "total")
    )

    assert ergodic.mean()[:, 0] == pytest.approx(zone.source_term)
    assert np.sqrt(ergodic.variance()[:, 0]) == pytest.approx(zone.tau)
    assert ours.mean() == 0 and ours.variance() == pytest.approx(0.36)
    with pytest.raises(InputError, match="outside zone west"):
        within(model, "gsim", *sites, epicentre=(13.5, 42.5))


def test_the_user_is_told_of_added_terms_and_of_another_reference(model):
    with pytest.warns(Notice, match="adds the fitted site terms.*measured from a fit of the ITA18"):
        field_model(model, GsimUse("BooreEtAl2014", "gsim"))


@pytest.mark.parametrize("parameters", [{"range": 3}, {"systematic_mean": "no"}])
def test_an_unknown_job_parameter_is_refused(model, parameters):
    with pytest.raises(InputError, match="model_file and systematic_mean"):
        field_model(model, None, **parameters)


def test_a_file_without_a_functional_model_is_refused(model):
    with pytest.raises(InputError, match="--kind functional"):
        field_model(replace(model, functional=None), None)
