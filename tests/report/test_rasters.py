import warnings
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod

from oq_nonergodic import api
from oq_nonergodic.models.base import CorrelationModel
from oq_nonergodic.models.forms.protocol import BackboneSpec
from oq_nonergodic.report import rasters
from oq_nonergodic.report.rasters import MapOptions, with_coarse_maps, with_maps
from tests import mapped

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
KINDS = {"msgwr": mapped.IMTS, "mixed": mapped.IMTS, "gp": ("PGA",)}
FLOAT32 = {"rel": 2e-6, "abs": 1e-9}


def mapped_cells(model):
    inside = np.isfinite(model.maps.image("station_support", "PGA"))
    return inside, *model.projection.to_degrees(model.maps.grid.centres_km()[inside])


@pytest.mark.parametrize("kind", KINDS)
def test_each_term_and_its_deviation_are_the_models_own(kind):
    model = mapped.model(kind, KINDS[kind])
    inside, lon, lat = mapped_cells(model)
    imt = model.imts[-1]
    terms = model.terms(imt, lon, lat)
    assert terms
    for name, term in terms.items():
        assert model.maps.image(name, imt)[inside] == pytest.approx(term.mean, **FLOAT32)
        if name != "ray_count":
            assert model.maps.image(f"{name}_sd", imt)[inside] == pytest.approx(term.sd, **FLOAT32)
            assert np.mean(model.maps.colour_range(name, imt)) == pytest.approx(term.stationary)


@pytest.mark.parametrize("kind", KINDS)
def test_the_scenario_maps_are_what_predict_gives_for_caramentis_scenario(kind):
    model = mapped.model(kind, KINDS[kind])
    inside, lon, lat = mapped_cells(model)
    scenarios = mapped.scenarios_at(lon, lat)
    predicted = model.predict(scenarios, "PGA")
    expected = {
        "scenario_sigma": np.sqrt(predicted.tau**2 + predicted.phi**2 + predicted.epistemic**2),
        "scenario_epistemic": predicted.epistemic,
        "scenario_adjustment": predicted.ln_median - model.stationary_median(scenarios, "PGA"),
    }
    for name, (values,) in expected.items():
        assert model.maps.image(name, "PGA")[inside] == pytest.approx(values, **FLOAT32)


class PowerLaw:
    spec = BackboneSpec("PowerLaw")

    def evaluate(self, scenarios, imts):
        median = np.tile(scenarios.mag - 1.5 * np.log(scenarios.rjb + 10) - 3, (len(imts), 1))
        return median, np.full_like(median, 0.3), np.full_like(median, 0.5)


def test_a_backbone_cancels_out_of_the_scenario_maps():
    options = api.MixedOptions(zone_grid_km=100.0)
    fitted = api.fit_mixed(mapped.records(("PGA",)), backbone=PowerLaw(), options=options)
    model = with_maps(
        replace(fitted, form=replace(fitted.form, live=())), MapOptions(spacing_km=40.0)
    )
    inside, *places = mapped_cells(model)
    rows = mapped.scenarios_at(*places)
    expected = fitted.predict(rows).ln_median[0] - fitted.stationary_median(rows, "PGA")
    found = model.maps.image("scenario_adjustment", "PGA")[inside]
    assert found == pytest.approx(expected, **FLOAT32)


def test_each_term_is_dimmed_by_the_data_that_inform_it():
    found = mapped.model("gp", ("PGA",)).maps.rasters | mapped.model("msgwr").maps.rasters
    expected = dict.fromkeys(["source", "spreading", "c2", "c3_raw"], "event_support")
    expected |= dict.fromkeys(["site", "k", "k_raw"], "station_support")
    expected |= {"attenuation": "ray_count"}
    assert {name: found[name].support for name in expected} == expected


def test_cells_hold_data_just_within_the_margin_of_a_station_or_event():
    model = mapped.model("mixed")
    lon, lat = model.projection.to_degrees(model.maps.grid.centres_km().reshape(-1, 1, 2))
    tables = model.dataset.events, model.dataset.stations
    places = [np.concatenate([getattr(table, axis) for table in tables]) for axis in ("lon", "lat")]
    ends = (np.array(each) for each in np.broadcast_arrays(lon, lat, *places))
    gap_km = Geod(ellps="WGS84").inv(*ends)[2].min(axis=1) / 1000
    inside = np.isfinite(model.maps.image("source", "PGA")).ravel()
    assert gap_km[inside].max() < 60.1 and gap_km[~inside].min() > 59.9


def test_support_and_counts_leave_out_records_that_lack_the_imt():
    records = mapped.records()
    records.motions["SA(1.0)"][records["station_id"] == "007"] = np.nan
    model = with_coarse_maps(api.fit_mixed(records, workers=1))
    stations = model.maps.points["stations"]
    (row,) = np.flatnonzero(stations.id == "007")
    assert stations.records[:, row].tolist() == [np.sum(records["station_id"] == "007")] * 2 + [0]
    lost = np.subtract(*(model.maps.image("station_support", imt) for imt in ("PGA", "SA(1.0)")))
    assert np.nanmax(lost) == pytest.approx(1.0, abs=0.02)


def test_maps_across_the_date_line_equal_those_of_the_same_data_elsewhere():
    here, there = mapped.model("msgwr").maps, mapped.model("msgwr", centre=(180.0, 42.5)).maps
    assert there.grid == here.grid
    for name, raster in here.rasters.items():
        np.testing.assert_allclose(there.rasters[name].values, raster.values, 1e-4, 1e-6)


def test_maps_do_not_depend_on_row_order_or_on_how_cells_are_batched(monkeypatch):
    shuffled = mapped.records().take(np.random.default_rng(1).permutation(600))
    fitted = api.fit_mixed(shuffled, options=api.MixedOptions(zone_grid_km=100.0), workers=1)
    monkeypatch.setattr(rasters, "_CELLS_AT_ONCE", 37)
    again = with_maps(fitted, MapOptions(spacing_km=20.0), workers=1).maps
    for name, raster in mapped.model("mixed").maps.rasters.items():
        np.testing.assert_allclose(again.rasters[name].values, raster.values, 1e-6, 1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_current_maps_are_not_drawn_again_after_a_save(kind, tmp_path):
    loaded = api.load(mapped.saved(kind, tmp_path, imts=KINDS[kind]))
    scored = replace(loaded, validation={"event": {}})
    assert with_coarse_maps(scored) is scored


def test_a_changed_model_is_drawn_again_on_the_same_grid():
    stale = mapped.model("mixed").maps
    other = api.fit_mixed(mapped.records(), workers=1)
    current = with_coarse_maps(replace(other, maps=stale)).maps
    assert current.grid == stale.grid
    assert "source" in stale.rasters and "source" not in current.rasters


def test_site_terms_add_their_maps_and_leave_the_others(cli, tmp_path):
    path = mapped.saved("mixed", tmp_path)
    assert cli("site-terms", path, "--imt", "SA(0.2)", "--workers", 1).status == 0
    model = api.load(path)
    inside, lon, lat = mapped_cells(model)
    (mean,), (variance,) = model.site_terms.predict(lon, lat)
    expected = {"kriged_site": mean, "kriged_site_variance": variance}
    expected |= {"kriged_vs30": model.site_terms.vs30_at(lon, lat)[0]}
    for name, values in expected.items():
        assert model.maps.image(name, "SA(0.2)")[inside] == pytest.approx(values, **FLOAT32)
    assert model.maps.colour_range("kriged_site", "PGA") is None
    before = mapped.model("mixed").maps.rasters["source"].values
    np.testing.assert_array_equal(model.maps.rasters["source"].values, before)

    fixed = ["--variogram", 0.1, 0.2, 80]
    assert cli("site-terms", path, "--imt", "SA(0.2)", *fixed, "--workers", 1).status == 0
    again = api.load(path)
    (changed,), _ = again.site_terms.predict(lon, lat)
    assert again.maps.image("kriged_site", "SA(0.2)")[inside] == pytest.approx(changed, **FLOAT32)
    assert np.abs(changed - mean).max() > 0.01


def test_drawing_maps_does_not_use_up_the_models_notice_about_ranges():
    model = with_coarse_maps(api.fit_mixed(mapped.records(("PGA",)), workers=1))
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        model.predict(mapped.scenarios_at(30.0, 30.0))
    assert "longitudes" in str(raised[0].message)


def test_a_model_with_no_places_is_saved_without_maps():
    model = CorrelationModel(projection=mapped.model("mixed").projection)
    assert with_coarse_maps(model).maps is None
    with pytest.raises(api.InputError, match="nothing to map"):
        with_maps(model, MapOptions())


@pytest.mark.parametrize("name", ["NonErgodicItaly", "MultiSourceGWRItaly"])
def test_the_shipped_models_have_current_maps_at_every_imt(name):
    model = api.load(name)
    assert model.maps.imts == model.imts
    assert with_coarse_maps(model) is model
