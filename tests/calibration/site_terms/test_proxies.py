import numpy as np
import pytest
import rasterio

from oq_nonergodic.calibration.site_terms import proxy_files, proxy_rasters, proxy_region
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.flatfile.table import read_table
from tests import site_term_data as known
from tests.site_term_data import chequers, stations

PGA = ("--imt", "PGA")


def read_map(path, data, name="proxy", categorical=False):
    return proxy_files.read_proxy_map(
        name, str(path), proxy_region.region(data.plane, data.km), categorical
    )


def assert_regional(terms, data, mean, variance):
    assert mean == pytest.approx(data.columns["PGA"].mean(), abs=0.02)
    assert variance == pytest.approx(data.truth.var(), rel=0.1)
    assert variance == pytest.approx(terms.surfaces["PGA"].full_variance)


def test_a_site_outside_the_raster_gets_the_regional_mean_and_is_counted(krige, tmp_path):
    data = stations(trend=lambda km: 0.5 * chequers(km))
    raster = known.write_raster(tmp_path / "slope.tif", data.plane, chequers, half_km=92)
    kriged = krige(data.write(tmp_path / "t.csv"), *PGA, "--proxy", f"slope={raster}")
    raster.unlink()
    assert kriged.terms.surfaces["PGA"].drift == "slope"
    outside = np.flatnonzero(np.abs(data.km).max(axis=1) > 92)
    assert f"{len(outside)} of 150 stations have no slope" in kriged.notices
    km = np.array([[3.9, 2], [4.1, 2], [95, 0], data.km[outside[0]]])
    with pytest.warns(Notice, match="2 of 4 sites have no proxy value"):
        (mean,), (variance,) = kriged.terms.predict(*data.plane.to_degrees(km))
    assert mean[1] - mean[0] == pytest.approx(1.0, abs=0.1)
    assert_regional(kriged.terms, data, mean[2], variance[2])
    # A station out there still has its own term.
    assert mean[3] == pytest.approx(data.columns["PGA"][outside[0]], abs=0.1)
    assert variance[3] < data.columns["PGA_sd"][outside[0]] ** 2


@pytest.mark.parametrize("centre", [(13.0, 42.5), (180.0, -38.0)])
def test_a_class_that_no_station_has_gets_the_regional_mean(krige, tmp_path, centre):
    data = stations(centre=centre, trend=known.lithology_term)
    polygons = known.write_lithology(tmp_path / "units.geojson", data.plane, field="UNIT")
    if centre[0] == 180:
        polygons.write_text(unwrapped(polygons.read_text()))
    terms = krige(
        data.write(tmp_path / "t.csv"), *PGA, "--proxy", f"lithology={polygons}:unit"
    ).terms
    assert terms.surfaces["PGA"].drift == "lithology"
    with pytest.warns(Notice, match="1 of 3 sites have no proxy value"):
        (mean,), (variance,) = terms.predict(
            *data.plane.to_degrees([[0.1, 0], [-0.1, 0], [105, 0]])
        )
    assert mean[0] - mean[1] == pytest.approx(1.4, abs=0.15)
    assert_regional(terms, data, mean[2], variance[2])


def unwrapped(text):
    """Western polygons at 179 and eastern ones at -179, with no ring that jumps between."""
    import json

    content = json.loads(text)
    for feature in content["features"]:
        ring = np.array(feature["geometry"]["coordinates"][0])
        ring[:, 0] %= 360
        ring[:, 0] -= 360 * (ring[:, 0].mean() > 180)
        feature["geometry"]["coordinates"] = [ring.tolist()]
    return json.dumps(content)


def test_the_only_station_of_a_class_is_scored_by_the_regional_mean(krige, tmp_path):
    data = stations(40)
    table = data.write(tmp_path / "t.csv", lithology=["lava"] + ["clay", "sand", "tuff"] * 13)
    terms = krige(table, *PGA, "--drift", "lithology").terms
    surface, lone = terms.surfaces["PGA"], terms.stations.id == "S0"
    assert surface.loo_error[lone] == pytest.approx(data.columns["PGA"][0] - surface.regional_mean)


def test_the_vs30_map_joins_two_proxy_maps_and_drives_the_site_terms(krige, tmp_path):
    def first(km):
        return 400 * np.exp(0.4 * chequers(km))

    def second(km):
        return 600 * np.exp(0.3 * chequers(km / 2))

    def ln_vs30(km):
        return np.log(first(km) * second(km) / 500)

    data = stations(200, trend=lambda km: -0.9 * (ln_vs30(km) - 6.2))
    measured = np.exp(ln_vs30(data.km) + np.random.default_rng(5).normal(0, 0.1, 200))
    measured[80:] = np.nan
    maps = [
        f"--proxy={name}={known.write_raster(tmp_path / f'{name}.tif', data.plane, function)}"
        for name, function in [("vs30", first), ("vs30_slope", second)]
    ]
    kriged = krige(
        data.write(tmp_path / "t.csv", vs30=measured), *PGA, *maps, "--relative-to", "rock"
    )
    terms = kriged.terms
    assert terms.vs30.drift == "vs30_proxy + vs30_slope" and terms.surfaces["PGA"].drift == "vs30"
    km = np.random.default_rng(6).uniform(-90, 90, (50, 2))
    vs30, variance = terms.vs30_at(*data.plane.to_degrees(km))
    np.testing.assert_allclose(np.log(vs30), ln_vs30(km), atol=0.08)
    np.testing.assert_allclose(np.sqrt(variance), 0.1, atol=0.02)
    at_station = terms.vs30_at(data.columns["lon"][0], data.columns["lat"][0])
    assert np.ravel(at_station) == pytest.approx([measured[0], 0], abs=1e-6)
    assert np.corrcoef(terms.predict(*data.plane.to_degrees(km))[0], ln_vs30(km))[0, 1] < -0.85
    # Of the terms' deviation of 0.6, the scaling with Vs30 is no part of φS2S.
    assert terms.phi_s2s("PGA") == pytest.approx(0.36, abs=0.05)


def test_a_mapped_vs30_is_not_credited_with_what_only_a_measurement_knows(krige, tmp_path):
    vs30 = np.random.default_rng(2).lognormal(6.2, 0.5, 150)
    data = stations(trend=lambda km: -np.log(vs30 / 500))
    table = data.write(tmp_path / "t.csv", vs30=vs30)
    scores = {}
    for source in ("sites", "map"):
        kriged = krige(table, *PGA, "--drift", "vs30", "--vs30-from", source)
        scores[source] = kriged.summary["imts"]["PGA"]["site_terms"]
        assert scores[source]["standardised_variance"] == pytest.approx(1, abs=0.15)
        variance = kriged.terms.predict([13.0], [42.5], columns={"vs30": [500.0]})[1].item()
        assert variance == pytest.approx(scores[source]["loo_mse"], rel=0.3)
    assert scores["map"]["loo_mse"] - scores["sites"]["loo_mse"] == pytest.approx(0.25, abs=0.07)


def test_station_columns_are_joined_by_id_and_screened(krige, tmp_path):
    data = stations(40)
    extra = {
        "station_id": data.columns["station_id"][:4:-1],
        "Kappa 0": -data.columns["PGA"][:4:-1],
    }
    columns = known.write_table(tmp_path / "extra.csv", extra)
    kriged = krige(data.write(tmp_path / "t.csv"), *PGA, "--station-columns", columns)
    found = kriged.summary["site_terms"]["screening"]["kappa_0"]["pearson"]["PGA"]
    assert (found["r"], found["stations"]) == pytest.approx((-1, 35))
    assert kriged.terms.site_columns == ()


def test_a_real_raster_is_read_as_rasterio_samples_it(data):
    path, places = data / "proxies" / "italy_vs30_geology.tif", stations(300)
    lon, lat = places.columns["lon"], places.columns["lat"]
    with rasterio.open(path) as file:
        expected = np.array([value[0] for value in file.sample(zip(lon, lat, strict=True))])
    assert 0 < np.isnan(expected).sum() < 100
    np.testing.assert_array_equal(read_map(path, places).at(lon, lat), expected)
    classes = read_map(path, places, categorical=True)
    assert set(classes.classes) >= {f"{value:g}" for value in expected[np.isfinite(expected)]}


def test_a_site_model_serves_as_a_map_of_geology(data):
    path = data / "central_italy" / "site_model.csv"
    table, geology = read_table(path), read_map(path, stations(), "geology")
    codes = geology.at(table.numbers("lon") + 1e-4, table.numbers("lat"))
    assert (np.array(geology.classes)[codes.astype(int)] == table.text("geology")).mean() > 0.999
    assert np.isnan(geology.at([5.0], [40.0]))


def test_a_raster_of_the_whole_earth_is_read_across_the_date_line(tmp_path):
    cells = np.tile(np.arange(360, dtype="int16"), (180, 1))
    cells[:, 1] = -1
    path = known.write_cells(
        tmp_path / "e.tif", cells, "EPSG:4326", (1, 0, -180, 0, -1, 90), nodata=-1
    )
    found = read_map(path, stations(centre=(180.0, -38.0)))
    np.testing.assert_array_equal(
        found.at([179.5, -179.5, 180.5, -178.5], [-38] * 4), [359, 0, 0, np.nan]
    )
    assert found.raster.cells.size < 100


def test_a_large_raster_is_thinned_and_keeps_its_place(tmp_path, monkeypatch):
    data = stations()
    path = known.write_raster(
        tmp_path / "r.tif", data.plane, lambda km: km[..., 0] - 2 * km[..., 1]
    )
    monkeypatch.setattr(proxy_rasters, "MOST_CELLS", 80 * 80)
    with pytest.warns(Notice, match="One cell in 3 × 3"):
        found = read_map(path, data)
    assert found.at(*data.plane.to_degrees([[31.5, -10.5]])) == 52.5


@pytest.mark.parametrize(("suffix", "driver"), [("shp", "ESRI Shapefile"), ("gpkg", "GPKG")])
def test_polygons_are_read_in_their_own_crs(tmp_path, suffix, driver):
    import fiona
    from shapely.geometry import box, mapping

    path, schema = (
        tmp_path / f"units.{suffix}",
        {"geometry": "Polygon", "properties": {"code": "int"}},
    )
    with fiona.open(path, "w", driver, schema, "EPSG:32633") as layer:
        for code, west in [(7, 3e5), (12, 5e5)]:
            area = mapping(box(west, 46e5, west + 2e5, 48e5))
            layer.write(fiona.Feature.from_dict({"geometry": area, "properties": {"code": code}}))
    found = read_map(path, stations(), "code", categorical=True)
    codes = found.at([14.99, 15.01, 11.0], [42.5] * 3)
    assert [found.classes[int(code)] for code in codes[:2]] == ["7", "12"] and np.isnan(codes[2])


def test_maps_that_cannot_serve_are_refused(tmp_path):
    data, cells = stations(), np.ones((4, 4), "float32")
    (tmp_path / "broken.geojson").write_text('{"features": [1]}')
    (tmp_path / "broken.tif").write_text("not a raster")
    (tmp_path / "broken.gpkg").write_text("not a layer")
    for path, message in [
        (tmp_path / "broken.geojson", "Cannot read polygons"),
        (tmp_path / "broken.gpkg", "Cannot read polygons"),
        (tmp_path / "broken.tif", "give a GeoTIFF"),
        (known.write_lithology(tmp_path / "l.geojson", data.plane), "with one of lithology"),
        (known.write_cells(tmp_path / "a.tif", cells, None, (1, 0, 11, 0, -1, 44)), "has no CRS"),
        (
            known.write_cells(tmp_path / "b.tif", cells, "EPSG:4326", (1, 0, 40, 0, -1, 15)),
            "covers none",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            read_map(path, data)
