"""The built zip, installed in the real QGIS application."""

import configparser
import csv
import re
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio

from oq_nonergodic import __version__, api
from oq_nonergodic.common.output import as_text
from oq_nonergodic.common.resources import shipped_folder
from oq_nonergodic.store import model_file
from oq_nonergodic.store.locate import locate
from tests import jobs, mapped
from tests.qgis_plugin.application import Qgis, QgisError, program

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
BUILD = Path(__file__).resolve().parents[2] / "qgis_plugin" / "build.py"
ROLES = ["events", "stations", "borders", "veil", "map"]
PLACES = np.array([[12.1, 41.8], [13.9, 42.0], [13.0, 43.3]])
# Longitude, latitude, c2, c3 and k from an independent implementation of Caramenti et al.
TOWNS = {
    "L'Aquila": (13.40, 42.35, -1.615398, -0.000682, -0.414218),
    "Mirandola": (11.07, 44.89, -1.602916, -0.000741, -0.327733),
    "Gemona": (13.14, 46.28, -1.444497, +0.000409, -0.319802),
    "Potenza": (15.80, 40.64, -1.359812, -0.003776, -0.467974),
    "Catania": (15.09, 37.50, -1.652433, +0.000619, -0.190081),
}
TOWN_PLACES = np.array([town[:2] for town in TOWNS.values()])
RAW = ("c2_raw", "c3_raw", "k_raw")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    command = [sys.executable, BUILD, tmp_path_factory.mktemp("dist")]
    return Path(subprocess.check_output(command, text=True).strip())


@pytest.fixture(scope="module")
def application(tmp_path_factory, built):
    if not (program("qgis") and shutil.which("Xvfb")):
        pytest.skip("QGIS and Xvfb are not both installed")
    application = Qgis(tmp_path_factory.mktemp("qgis"))
    try:
        application.install(built)
        yield application
    finally:
        application.close()


@pytest.fixture
def qgis(application):
    application.new_project()
    return application


@pytest.fixture
def path(tmp_path):
    folder = tmp_path / "città & co"
    folder.mkdir()
    return mapped.saved("msgwr", folder)


@pytest.fixture(scope="module")
def paper_fit(caramenti, tmp_path_factory):
    options = api.MSGWROptions(bandwidths=(25.0, 75.0), order="SEC")
    path = tmp_path_factory.mktemp("paper") / "paper.hdf5"
    api.save(api.fit_msgwr(caramenti, crs="EPSG:32633", options=options, workers=1), path)
    return path


def own_term(model, name, imt, places):
    spacing_km = model.maps.grid.spacing_km
    return model.terms(imt, *mapped.cell_centre(model.projection.crs, spacing_km, *places.T))[name]


def valid_roles(qgis):
    return [layer["role"] for layer in qgis.layers() if layer["valid"]]


def metadata_of(built):
    parser = configparser.ConfigParser()
    parser.read_string(zipfile.Path(built, "oq_nonergodic_maps/metadata.txt").read_text())
    return parser["general"]


def test_the_zip_has_the_metadata_that_qgis_asks_for(built):
    with zipfile.ZipFile(built) as archive:
        names, metadata = archive.namelist(), metadata_of(built)
    assert (metadata["qgisMinimumVersion"], metadata["qgisMaximumVersion"]) == ("3.22", "4.99")
    assert metadata["version"] == __version__
    assert {f"oq_nonergodic_maps/{name}" for name in ("LICENSE", metadata["icon"])} <= set(names)


def test_a_publisher_can_add_the_addresses_that_the_plugin_repository_wants(tmp_path):
    options = ["--repository", "https://example.org/code", "--email", "maps@example.org"]
    built = subprocess.check_output([sys.executable, BUILD, tmp_path, *options], text=True).strip()
    metadata = metadata_of(built)
    required = ["name", "description", "about", "author", "email", "homepage", "repository"]
    assert all(metadata[key] for key in required)
    assert metadata["tracker"] == "https://example.org/code/issues"


def test_it_installs_and_unloads_and_needs_neither_h5py_nor_the_package(qgis, path):
    qgis.open_model(path)
    algorithms = [
        f"nonergodic:{n}" for n in ("exportmap", "exportpaths", "exportpoints", "loadmap")
    ]
    assert qgis.switch_plugin(False) == {"active": False, "algorithms": [], "imported": []}
    assert qgis.switch_plugin(True) == {"active": True, "algorithms": algorithms, "imported": []}
    assert qgis.dock_state()["file"] == str(path)


def test_every_quantity_is_a_valid_layer_with_units_in_its_legend(qgis, path):
    maps = mapped.model("msgwr").maps
    offered = qgis.open_model(path)
    assert (offered["imts"], set(offered["quantities"])) == (list(maps.imts), set(maps.rasters))
    assert offered["quantity"] == "scenario_adjustment"
    for name, raster in maps.rasters.items():
        qgis.choose(name)
        is_dimmed = raster.role == "term"
        assert valid_roles(qgis) == [role for role in ROLES if role != "veil" or is_dimmed]
        labels = qgis.legend()["labels"]
        assert not any("Band" in label or "imt=" in label for label in labels)
        is_factor = (raster.role, raster.units) == ("term", "ln")
        assert sum(("× " if is_factor else raster.units) in label for label in labels) >= 3
    assert qgis.messages() == []
    qgis.new_project()
    assert list(path.parent.iterdir()) == [path]


def test_pixels_equal_the_models_own_values(qgis, path):
    imt = "SA(1.0)"
    qgis.open_model(path)
    term = own_term(mapped.model("msgwr"), "c2", imt, PLACES)
    for name, expected in (("c2", term.mean), ("c2_sd", term.sd)):
        qgis.choose(name, imt)
        assert qgis.sample(PLACES) == pytest.approx(expected, rel=1e-6)


def test_a_model_across_the_date_line_lands_on_both_sides_of_it(qgis, tmp_path):
    qgis.open_model(mapped.saved("msgwr", tmp_path, centre=(180.0, 42.5)))
    qgis.choose("k", "PGA")
    places = np.array([[179.1, 41.8], [-179.1, 43.0]])
    expected = own_term(mapped.model("msgwr", centre=(180.0, 42.5)), "k", "PGA", places)
    assert qgis.sample(places) == pytest.approx(expected.mean, rel=1e-6)
    assert all(178 < abs(station["x"]) <= 180 for station in qgis.features("stations"))


def test_the_coarse_raw_maps_of_the_papers_fit_show_each_towns_cell(qgis, paper_fit):
    qgis.open_model(paper_fit)
    model = api.load(paper_fit)
    for name in RAW:
        qgis.choose(name)
        expected = own_term(model, name, "PGA", TOWN_PLACES).mean
        assert qgis.sample(TOWN_PLACES) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("town", TOWNS)
def test_fine_raw_maps_show_the_reference_coefficients(qgis, cli, paper_fit, tmp_path, town):
    """With 1 m cells, only the reference's six decimals limit the agreement."""
    lon, lat, *reference = TOWNS[town]
    region = ["--region", lon - 3e-5, lat - 3e-5, lon + 3e-5, lat + 3e-5]
    fine = tmp_path / "fine.hdf5"
    assert cli("maps", paper_fit, *region, "--spacing", 0.001, "-o", fine).status == 0
    qgis.open_model(fine)
    for name, expected, tolerance in zip(RAW, reference, (1e-5, 1e-6, 1e-5), strict=True):
        qgis.choose(name)
        assert qgis.sample([(lon, lat)]) == pytest.approx([expected], abs=tolerance)


@pytest.mark.parametrize(
    ("name", "term"), [("NonErgodicItaly", "site"), ("MultiSourceGWRItaly", "c2")]
)
def test_the_shipped_models_open_with_their_own_values_at_the_towns(qgis, name, term):
    qgis.open_model(locate(name))
    qgis.choose(term, "SA(1.0)")
    assert valid_roles(qgis) == ROLES
    expected = own_term(api.load(name), term, "SA(1.0)", TOWN_PLACES).mean
    assert qgis.sample(TOWN_PLACES) == pytest.approx(expected, rel=1e-5, abs=1e-7)


def test_a_ridgecrest_model_opens_in_california(qgis, tmp_path):
    flatfile = shipped_folder("demo_jobs") / "ridgecrest" / "flatfile.csv.gz"
    records = api.read_flatfile(flatfile, ["PGA"], min_mag=4.8, max_rjb=200)
    options = api.MSGWROptions(event_varying=(), bandwidths=(50.0, 50.0), order="SEC")
    api.save(api.fit_msgwr(records, options=options, workers=1), tmp_path / "ridgecrest.hdf5")
    qgis.open_model(tmp_path / "ridgecrest.hdf5")
    qgis.choose("k")
    towns = np.array([[-117.67, 35.62], [-118.14, 34.15], [-119.02, 35.37]])
    expected = own_term(api.load(tmp_path / "ridgecrest.hdf5"), "k", "PGA", towns).mean
    assert qgis.sample(towns) == pytest.approx(expected, rel=1e-6)


def test_a_term_diverges_from_its_stationary_value_and_its_deviation_darkens(qgis, path):
    def rgb(stop):
        return tuple(bytes.fromhex(stop[1][1:]))

    qgis.open_model(path)
    qgis.choose("c2_raw", "SA(0.2)")
    low, *_, high = stops = qgis.legend()["stops"]
    middle = stops[len(stops) // 2]
    stationary = own_term(mapped.model("msgwr"), "c2_raw", "SA(0.2)", PLACES).stationary
    assert [middle[0], (low[0] + high[0]) / 2] == pytest.approx([stationary] * 2)
    assert (np.argmax(rgb(low)), np.argmax(rgb(high))) == (2, 0) and min(rgb(middle)) > 240
    qgis.choose("c2_raw_sd")
    assert (np.diff([sum(rgb(stop)) for stop in qgis.legend()["stops"]]) < 0).all()


def test_only_poorly_supported_places_are_dimmed(qgis, paper_fit):
    """Many events lie near Norcia, and none near Bern."""
    norcia, bern = (13.09, 42.79), (7.45, 46.95)
    qgis.open_model(paper_fit)
    qgis.choose("c2")
    switches = ("stations", "events", "veil")
    for switch in switches[:2]:
        qgis.press(switch)
    dimmed = qgis.drawn_colours([norcia, bern])
    qgis.press("veil")
    plain = qgis.drawn_colours([norcia, bern])
    for switch in switches:
        qgis.press(switch)
    assert dimmed[0] == plain[0] != [255, 255, 255]
    assert sum(dimmed[1]) < sum(plain[1]) - 60


@pytest.mark.parametrize(("kind", "term"), [("stations", "site_term"), ("events", "event_term")])
def test_points_carry_their_places_terms_and_record_counts(qgis, path, kind, term):
    model, records = mapped.model("msgwr"), mapped.records()
    qgis.open_model(path)
    qgis.choose(imt="SA(1.0)")
    found, column = qgis.features(kind), kind.removesuffix("s")
    terms = dict(
        zip(getattr(model.dataset, kind).id, getattr(model.residuals["SA(1.0)"], term), strict=True)
    )
    assert sorted(point["id"] for point in found) == sorted(set(records[f"{column}_id"]))
    for point in found:
        rows = records.take(records[f"{column}_id"] == point["id"])
        place = rows[f"{column}_lon"][0], rows[f"{column}_lat"][0]
        assert (point["x"], point["y"], point["records"]) == pytest.approx((*place, len(rows)))
        assert point["term"] == pytest.approx(terms[point["id"]], abs=1e-6)


def test_a_click_shows_the_places_values_and_its_spectrum_with_a_band(qgis, path):
    qgis.open_model(path)
    qgis.choose("k", "SA(0.2)")
    shown = qgis.click(*PLACES[0])
    model = mapped.model("msgwr")
    terms = [own_term(model, "k", imt, PLACES[:1]) for imt in mapped.IMTS]
    plotted = [[each["period"], each["value"], *each["bands"][0]] for each in shown["plot"]]
    expected = [
        [seconds, *(term.mean[0] + term.sd[0] * np.array([0, -1, 1]))]
        for seconds, term in zip((0, 0.2, 1), terms, strict=True)
    ]
    np.testing.assert_allclose(plotted, expected, atol=1e-6)
    c2 = own_term(model, "c2", "SA(0.2)", PLACES[:1])
    row = ["", f"{c2.mean[0]:.3g}", f"{c2.sd[0]:.2g}", c2.units]
    assert shown["table"]["Geometric spreading, c2"] == row
    assert "outside the maps" in qgis.click(20.0, 42.0)["heading"]


def test_every_layer_and_the_project_have_a_named_crs(qgis, path):
    qgis.open_model(path)
    assert not [name for name in qgis.systems()["names"] if "unknown" in name.lower() or not name]


@pytest.mark.parametrize("updated", [False, True])
def test_a_clicked_sites_paths_are_those_of_explain(qgis, tmp_path, updated):
    records = mapped.records()
    later = (records["event_id"] == "E1") & updated
    model = api.fit_gp(records.take(~later), workers=1)
    if updated:  # at two of the IMTs, so that the third's records are filled in
        model = api.update(model, records.take(later), imts=["PGA", "SA(1.0)"], workers=1)
    model = api.make_maps(model, spacing_km=20.0)
    api.save(model, tmp_path / "gp.hdf5")
    qgis.open_model(tmp_path / "gp.hdf5")
    qgis.choose(imt="SA(0.2)")
    stations = model.dataset.stations
    site = int(np.argmin(np.hypot(stations.lon - 13, stations.lat - 42.5)))

    qgis.click(stations.lon[site], stations.lat[site], tool="paths")

    lon, lat = mapped.cell_centre(model.projection.crs, 20.0, *PLACES.T)
    ends = (model.projection.to_km(*at) for at in ((lon, lat), (stations.lon, stations.lat)))
    rjb = np.hypot(*(next(ends) - next(ends)[site]).T)
    at_site = {"station_lon": stations.lon[site], "station_lat": stations.lat[site], "rjb": rjb}
    expected = api.explain(model, mapped.scenarios_at(lon, lat, **at_site), "SA(0.2)").to_frame()
    assert expected.path.abs().max() > 0.01
    assert qgis.sample(PLACES, role="paths") == pytest.approx(expected.path, abs=1e-4)
    assert qgis.messages() == []


@pytest.mark.parametrize("side", [1, 3])
def test_a_study_opens_and_a_click_gives_a_sites_spectrum(qgis, run_job, tmp_path, side):
    sites = [(12.8 + 0.2 * i, 42.3 + 0.2 * j, 500.0) for i in range(side) for j in range(side)]
    levels = dict.fromkeys(mapped.IMTS, np.geomspace(0.001, 2, 15).tolist())
    job = jobs.write_job(
        tmp_path, "BooreEtAl2014", sites=sites, intensity_measure_types_and_levels=levels
    )
    study = api.study(job, mapped.model("mixed"), tmp_path / "study", draws=20)

    qgis.open_study(tmp_path / "study" / "study.json")
    qgis.choose("ratio", "SA(1.0)", 2475)
    shown = qgis.click(study.sites.lon[-1] + 0.01, study.sites.lat[-1])

    mean, ergodic = (study.motion(name)[:, :, 1] for name in ("mean", "ergodic"))
    assert [each["value"] for each in shown["plot"]] == pytest.approx(mean[-1], rel=1e-5)
    assert [each["ergodic"] for each in shown["plot"]] == pytest.approx(ergodic[-1], rel=1e-5)
    if side > 1:
        places = np.column_stack([study.sites.lon, study.sites.lat])
        assert qgis.sample(places) == pytest.approx((mean / ergodic)[:, 2], rel=1e-5)
    assert qgis.messages() == []


def test_a_kept_map_stays_as_it_is(qgis, path):
    qgis.open_model(path)
    qgis.choose("c2", "PGA")
    qgis.press("another")
    qgis.choose("k", "SA(1.0)")
    names = [layer["name"] for layer in qgis.layers() if layer["role"] == "map"]
    assert names == ["Vs30 scaling, k, SA(1.0)", "Geometric spreading, c2, PGA"]


def test_layers_survive_saving_moving_and_reopening_without_the_plugin(qgis, path):
    def seen():
        return qgis.layers(), qgis.sample(PLACES), qgis.legend(), qgis.features("stations")

    qgis.open_model(path)
    qgis.choose("c3_raw", "SA(1.0)")
    before = seen()
    assert qgis.save_project(path.with_name("project.qgz"))
    qgis.new_project()
    moved = path.parent.rename(path.parent.with_name("moved"))
    qgis.switch_plugin(False)
    try:
        assert qgis.open_project(moved / "project.qgz")
        assert seen() == before
    finally:
        qgis.switch_plugin(True)
    qgis.open_project(moved / "project.qgz")
    assert (seen(), qgis.messages()) == (before, [])
    assert qgis.dock_state()["quantity"] == "c3_raw"


@pytest.mark.parametrize("reopened", [True, False])
def test_layers_follow_a_refit_that_moves_their_imt_to_another_band(qgis, path, reopened):
    qgis.open_model(path)
    qgis.choose("c2", "SA(0.2)")
    qgis.save_project(path.with_name("project.qgz"))
    refit = mapped.model("msgwr", mapped.IMTS[1:])
    api.save(refit, path)
    if reopened:
        qgis.open_project(path.with_name("project.qgz"))
    else:
        qgis.click(*PLACES[0])
    assert qgis.sample(PLACES) == pytest.approx(own_term(refit, "c2", "SA(0.2)", PLACES).mean)
    terms = [station["term"] for station in qgis.features("stations")]
    assert terms == pytest.approx(refit.residuals["SA(0.2)"].site_term, abs=1e-6)
    assert qgis.dock_state()["imts"] == list(refit.imts)
    assert "has changed" in qgis.messages()[0]


def test_a_file_copied_over_itself_changes_no_layer(qgis, path):
    qgis.open_model(path)
    qgis.choose("k", "SA(1.0)")
    before = qgis.sample(PLACES), qgis.legend()
    Path(shutil.copy(path, path.with_name("copy"))).replace(path)
    qgis.click(*PLACES[0])
    assert (qgis.sample(PLACES), qgis.legend(), qgis.messages()) == (*before, [])


def test_a_layer_whose_imt_is_gone_shows_nothing(qgis, path):
    qgis.open_model(path)
    qgis.choose("c2", "PGA")
    qgis.save_project(path.with_name("project.qgz"))
    api.save(mapped.model("msgwr", mapped.IMTS[1:]), path)
    qgis.open_project(path.with_name("project.qgz"))
    assert "map" not in valid_roles(qgis)
    assert re.search("no longer holds: .*c2, PGA", qgis.messages()[0])
    qgis.open_model(path)
    assert valid_roles(qgis) == ROLES


def set_attribute(path, **attributes):
    with h5py.File(path, "a") as file:
        file.attrs.update(attributes)


WRONG_FILES = {
    "not an oq-nonergodic model file": lambda path: path.write_text("event_id,mag\n"),
    "is not an oq-nonergodic model": lambda path: set_attribute(path, format="other"),
    "newer than this plugin": lambda path: set_attribute(path, format_version=3),
    "truncated or damaged": lambda path: path.write_bytes(path.read_bytes()[:20_000]),
    "holds no maps": lambda path: model_file.save(replace(api.load(path), maps=None), path),
    "Cannot read": Path.unlink,
}


@pytest.mark.parametrize("said", WRONG_FILES)
def test_a_wrong_file_gets_a_message_in_the_bar_and_no_layer(qgis, path, said):
    path = path.rename(path.with_name("<b>wrong.hdf5"))
    WRONG_FILES[said](path)
    qgis.open_model(path)
    (message,) = qgis.messages()
    assert said in message and "<b>wrong.hdf5" in message
    assert qgis.layers() == []


def test_a_wrong_file_leaves_the_open_one_as_it_is(qgis, path):
    before = qgis.open_model(path), qgis.layers()
    assert (qgis.open_model(BUILD), qgis.layers()) == before


def test_hostile_names_stay_text_in_the_layer_its_tips_and_a_csv(qgis, path, tmp_path):
    qgis.open_model(path)
    tips = {station["id"]: station["tip"] for station in qgis.features("stations")}
    assert set(mapped.HOSTILE_IDS) <= set(tips)
    assert tips[mapped.HOSTILE_IDS[0]].startswith("<b>&lt;script>alert(1)&lt;/script></b>")
    qgis.process("exportpoints", MODEL=path, IMT="pga", OUTPUT=tmp_path / "stations.csv")
    with open(tmp_path / "stations.csv", encoding="utf-8", newline="") as file:
        ids = [row["id"] for row in csv.DictReader(file)]
    assert "'=1+1" in ids and sorted(ids) == sorted(map(as_text, tips))


def test_ids_that_look_like_dates_stay_text(qgis, tmp_path):
    model = mapped.model("mixed")
    ids = np.array([f"2016-10-{day + 1:02}" for day in range(len(model.dataset.events.id))])
    dataset = replace(model.dataset, events=replace(model.dataset.events, id=ids))
    api.save(replace(model, dataset=dataset), tmp_path / "dated.hdf5")
    qgis.open_model(tmp_path / "dated.hdf5")
    assert [event["id"] for event in qgis.features("events")] == ids.tolist()


def test_processing_loads_a_styled_map(qgis, path):
    qgis.process("loadmap", load=True, MODEL=path, QUANTITY="k", IMT="sa(1)")
    assert [layer["name"] for layer in qgis.layers()] == ["Vs30 scaling, k, SA(1.0)"]
    term = own_term(mapped.model("msgwr"), "k", "SA(1.0)", PLACES)
    assert qgis.sample(PLACES) == pytest.approx(term.mean, rel=1e-6)
    assert qgis.legend()["stops"][4][0] == pytest.approx(term.stationary)


def test_processing_lists_the_choices_for_a_wrong_quantity(qgis, path):
    with pytest.raises(QgisError, match=r"has no map of 'c9': choose from .*c2, c2_sd"):
        qgis.process("loadmap", MODEL=path, QUANTITY="c9")


def test_qgis_process_exports_a_geotiff_with_no_window(qgis, path, tmp_path):
    tif = tmp_path / "c3.tif"
    words = [f"MODEL={path}", "QUANTITY=c3_raw", "IMT=SA(0.2)", f"OUTPUT={tif}"]
    outcome = qgis.command_line("run", "nonergodic:exportmap", "--", *words)
    assert outcome.returncode == 0, outcome.stderr
    expected = own_term(mapped.model("msgwr"), "c3_raw", "SA(0.2)", PLACES).mean
    assert qgis.sample(PLACES, tif) == pytest.approx(expected, rel=1e-6)
    with rasterio.open(tif) as file:
        assert (file.descriptions, file.units) == (("SA(0.2)",), ("log10 per km",))
        assert np.isnan(file.nodata)
