from dataclasses import replace

import numpy as np
import pytest

from oq_nonergodic.calibration.functional.decomposition import named_zone
from oq_nonergodic.calibration.mixed.zone_files import read_zones
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.store import model_file
from tests import spectra

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")


@pytest.fixture(scope="module")
def large():
    """Three networks, since one field of site terms gives its range only to about a quarter."""
    layout = {"events": 120, "stations": 800, "per_event": 50, "side_km": 400.0}
    flatfiles = (spectra.truth(seed=seed, **layout).records for seed in range(3))
    return [spectra.fitted(records, explained_variance=0.97).functional for records in flatfiles]


def alignment(model, field, shapes):
    """The cosine of the angle between each component and the true shape of the same rank."""
    return abs(np.diag(field.components.T @ model.axis.gram @ spectra.SHAPES[:, shapes]))


def test_the_systematic_field_is_recovered_from_partial_curves(large):
    model = large[0]
    field = model.systematic.field

    assert field.components.shape[1] == 2
    assert alignment(model, field, [0, 1]).min() > 0.98
    assert np.sqrt(field.eigenvalues[:2]) == pytest.approx(spectra.SITE_SD[:2], rel=0.1)
    assert field.summary()["spatial_share"] == pytest.approx(spectra.SITE_SHARE, abs=0.1)
    ranges_km = [each.systematic.field.practical_range_km for each in large]
    assert np.mean(ranges_km) == pytest.approx(spectra.SITE_RANGE_KM, rel=0.25)


def test_the_aleatory_field_is_recovered_from_partial_curves(large):
    model = large[0]
    field, true_sd = model.aleatory, spectra.ALEATORY_SD[[0, 2, 1]]

    assert alignment(model, field, [0, 2, 1]).min() > 0.99
    assert np.sqrt(field.eigenvalues[:3]) == pytest.approx(true_sd, rel=0.05)
    assert field.whiteness_p < 0.01
    assert field.summary()["spatial_share"] == pytest.approx(0.6, abs=0.06)
    assert field.practical_range_km == pytest.approx(spectra.ALEATORY_RANGE_KM, rel=0.25)


def test_the_between_event_correlation_is_recovered(large):
    expected = spectra.covariance(spectra.EVENT_SD)
    expected /= np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert large[0].between_event == pytest.approx(expected, abs=0.15)


def test_estimation_error_is_not_counted_as_site_variance():
    # With three or four records a station, a fifth of its curve's variance is error.
    known = spectra.truth(0.0, 0.0, events=100, stations=1200, per_event=40, side_km=400.0)
    model = spectra.fitted(known.records).functional
    expected = np.var(known.site_terms, axis=0) @ model.axis.weights
    assert model.systematic.field.eigenvalues.sum() == pytest.approx(expected, rel=0.07)


def test_white_terms_become_pure_nuggets_with_a_notice():
    with pytest.warns(Notice, match="no spatial structure") as raised:
        model = spectra.fitted(spectra.truth(0.0, 0.0).records).functional

    assert sum("pure nugget" in str(each.message) for each in raised) == 2
    for field in (model.aleatory, model.systematic.field):
        assert field.loadings.shape[1] == field.practical_range_km == 0


@pytest.mark.parametrize(
    ("options", "count"),
    [({"components": 1}, 1), ({"components": 5}, 5), ({"explained_variance": 0.8}, 2)],
)
def test_the_count_of_components_changes_no_variance(options, count):
    known, usual = spectra.small()
    field = spectra.fitted(known.records, **options).functional.aleatory

    assert field.components.shape[1] == count
    restored = field.white + field.loadings @ field.loadings.T
    assert restored == pytest.approx(usual.functional.aleatory.covariance)
    assert np.linalg.eigvalsh(field.white).min() > 0


def numbers(model):
    fields = model.functional.aleatory, model.functional.systematic.field
    parts = [[f.covariance, f.white, f.practical_range_km, f.whiteness_p] for f in fields]
    return np.concatenate([np.ravel(part) for part in [*parts[0], *parts[1]]])


def test_row_order_and_ids_change_nothing():
    known, model = spectra.small()
    records = known.records.take(np.random.default_rng(0).permutation(len(known.records)))
    renamed = {
        name: np.array([x[::-1] for x in records[name]]) for name in ("event_id", "station_id")
    }
    other = spectra.fitted(replace(records, columns=records.columns | renamed))
    assert numbers(other) == pytest.approx(numbers(model), abs=1e-9)


def test_moving_the_data_across_the_date_line_changes_nothing():
    moved = spectra.fitted(spectra.truth(centre=(180.0, 42.5)).records)
    assert numbers(moved) == pytest.approx(numbers(spectra.small()[1]), rel=1e-4, abs=1e-7)


def test_a_saved_model_loads_the_same(tmp_path):
    model = spectra.small()[1]
    model_file.save(model, tmp_path / "model.hdf5")
    loaded = model_file.load(tmp_path / "model.hdf5")

    assert numbers(loaded).tolist() == numbers(model).tolist()
    assert loaded.summary() == model.summary()


def test_a_zone_gets_its_source_term_and_only_its_own_records(tmp_path):
    known = spectra.truth(events=80)
    records = spectra.with_western_zone(known, tmp_path / "zones.json", 1.0)
    zones = read_zones(tmp_path / "zones.json")
    west, east = (
        spectra.fitted(records, named_zone(zones, n)).functional for n in ("west", "east")
    )

    assert np.mean(west.zone.source_term - east.zone.source_term) == pytest.approx(1.0, abs=0.25)
    true_tau = np.sqrt(np.diag(spectra.covariance(spectra.EVENT_SD)))
    assert west.zone.tau == pytest.approx(true_tau, rel=0.3)
    assert west.systematic.stations.records[:, 0].sum() == np.sum(records["event_lon"] < 13)


def test_a_period_that_few_stations_reach_and_pgv_are_left_out_with_a_notice():
    records = spectra.small()[0].records
    thin = np.where(np.arange(len(records)) % 8, np.nan, records.motions["SA(1.0)"])
    motions = records.motions | {"SA(5.0)": thin, "PGV": records.motions["SA(1.0)"]}
    with pytest.warns(Notice) as raised:
        model = spectra.fitted(replace(records, motions=motions))

    assert model.functional.imts == spectra.IMTS
    told = " ".join(str(each.message) for each in raised)
    assert "Left out of the functional model: SA(5.0)" in told and "PGV" in told


def test_empty_cells_anywhere_in_a_spectrum_are_bridged_or_left():
    known, usual = spectra.small()
    rng = np.random.default_rng(0)
    motions = {
        imt: np.where(rng.random(len(values)) < 0.1, np.nan, values)
        for imt, values in known.records.motions.items()
    }
    model = spectra.fitted(replace(known.records, motions=motions)).functional
    assert model.phi == pytest.approx(usual.functional.phi, rel=0.05)


def test_too_few_periods_or_repeated_stations_are_refused():
    with pytest.raises(InputError, match=r"at least 4 periods.* has 3"):
        spectra.fitted(spectra.small()[0].records.only(spectra.IMTS[:3]))
    with pytest.raises(InputError, match="15 stations with 3 or more records"):
        spectra.fitted(spectra.truth(events=4, stations=200, per_event=15).records)
