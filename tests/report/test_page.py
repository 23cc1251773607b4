import base64
import hashlib
import io
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from pyproj import Geod
from scipy import stats

from oq_nonergodic import api
from oq_nonergodic.cli.main import main
from oq_nonergodic.common.output import write_csv
from oq_nonergodic.models.base import CorrelationModel
from oq_nonergodic.report.page import write_report
from oq_nonergodic.report.sections import overview, residuals, scaling
from oq_nonergodic.report.subject import Subject
from oq_nonergodic.spatial.basemap import Basemap
from oq_nonergodic.spatial.grid import Grid
from oq_nonergodic.spatial.projection import Projection
from oq_nonergodic.store import model_file
from tests import mapped, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")


class Page(HTMLParser):
    """The tags of a page, and the text and pictures of each section."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.pictures, self._section = [], {}, {}, "top"
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        self._section = attributes.get("id", self._section)
        if tag == "img":
            png = base64.b64decode(attributes["src"].removeprefix("data:image/png;base64,"))
            self.pictures.setdefault(self._section, []).append(Image.open(io.BytesIO(png)))

    def handle_data(self, text):
        self.texts.setdefault(self._section, []).append(text)


def run(*words):
    assert main(words) == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A model with every part, made by the commands from a flatfile with three unusable rows."""
    folder = tmp_path_factory.mktemp("report")
    records = mapped.records()
    records["vs30"][:3] = np.nan
    flatfile = synthetic.write_flatfile(records, folder / "<b>flat&file.csv")
    model, one = folder / "<i>model.hdf5", ["--workers", 1]
    run("fit", "mixed", flatfile, "--zone-grid", 100, "-o", model, *one)
    run("validate", "mixed", flatfile, "--zone-grid", 100, "--store", model, *one)
    run("site-terms", model, *one)
    run("correlate", model, flatfile, *one)
    run("report", model, "--imt", "SA(1)", "-o", folder / "report.html")
    return folder


@pytest.fixture(scope="module")
def page(folder):
    return Page(folder / "report.html")


@pytest.fixture(scope="module")
def model(folder):
    return api.load(folder / "<i>model.hdf5")


def test_every_section_is_there_with_its_pictures(page):
    drawn = ["data", "coefficients", "maps", "residuals", "variance-budget", "scaling"]
    drawn += ["variograms", "validation"]
    assert list(page.texts) == ["top", *drawn, "valid-ranges", "provenance", "sign-off"]
    assert list(page.pictures) == drawn
    assert len(page.pictures["variograms"]) >= 3
    for picture in (each for pictures in page.pictures.values() for each in pictures):
        assert np.asarray(picture.convert("L")).std() > 10


def test_the_page_refers_to_nothing_outside_itself(page):
    links = [found[key] for _, found in page.tags for key in ("src", "href") if key in found]
    assert links and all(link.startswith(("data:image/png", "#")) for link in links)
    assert "url(" not in "".join(page.texts["top"])


def test_names_from_the_user_stay_text(page):
    assert not {"script", "i"} & {tag for tag, _ in page.tags}
    assert {*mapped.HOSTILE_IDS, "<img src=x>"} <= set(page.texts["data"])
    assert "<i>model.hdf5" in page.texts["top"]
    assert "<b>flat&file.csv" in page.texts["provenance"]


def test_rows_left_out_are_counted(page):
    assert "The fit uses 597 of the 600 rows of <b>flat&file.csv." in page.texts["data"]
    assert page.texts["data"][page.texts["data"].index("Count") + 2] == "3"


def test_the_tables_hold_the_models_numbers(page, model):
    summary, scores = model.summary()["imts"]["SA(1.0)"], model.validation["event"]["imts"]["PGA"]
    assert f"{summary['coefficients']['c2']:.4g}" in page.texts["coefficients"]
    assert f"{summary['variance_budget']['station']:.4g}" in page.texts["variance-budget"]
    row = page.texts["validation"].index("PGA")
    expected = ["597", f"{scores['rmse_ln']:.3f}", f"{scores['stationary']['rmse_ln']:.3f}"]
    assert page.texts["validation"][row + 1 : row + 4] == expected


def test_the_page_names_the_checksum_of_the_file_that_it_describes(page, folder):
    checksum = hashlib.sha256((folder / "<i>model.hdf5").read_bytes()).hexdigest()
    assert checksum in "".join(page.texts["sign-off"])


def test_poor_or_missing_validation_is_pointed_out(model):
    def points(validation):
        changed = replace(model, validation=validation)
        return list(overview.points_to_check(Subject(changed, {}, ("PGA",))))

    good = {"rmse_ln": 0.5, "coverage_95": 0.95, "stationary": {"rmse_ln": 0.6}}
    poor = good | {"rmse_ln": 0.7, "coverage_95": 0.8}
    sound = {by: {"imts": {"PGA": good}} for by in ("event", "event-and-station", "magnitude")}
    assert points(sound) == []
    assert "--by event-and-station" in points({"event": sound["event"]})[0]
    assert points(sound | {"event": {"imts": {"PGA": good, "PGV": poor}}}) == [
        "Held out by event, the error is larger than the ergodic fit's at PGV.",
        "Held out by event, the 95% interval holds under 92% of the records at PGV.",
    ]
    assert "No validation scores" in points({})[0]


def test_a_trend_of_the_event_terms_with_magnitude_is_pointed_out(model):
    fit, mag = model.residuals["PGA"], model.dataset.events.mag
    assert list(residuals.trends(model, "PGA")) == []
    tilted = replace(fit, event_term=-0.6 * mag / np.ptp(mag))
    assert list(residuals.trends(replace(model, residuals={"PGA": tilted}), "PGA")) == [
        "Event terms at PGA drift by -0.60 (ln) across the magnitude range."
    ]


def test_a_binned_mean_has_students_interval():
    y = np.random.default_rng(0).normal(size=23)
    bins = residuals.binned(np.r_[np.zeros(20), np.ones(3)], y)
    expected = stats.ttest_1samp(y[:20], 0).confidence_interval()
    assert np.r_[bins.mean - bins.error, bins.mean + bins.error] == pytest.approx(expected)


def test_the_scaling_curves_are_predictions_at_the_stated_distances():
    model = mapped.model("msgwr")
    profile, rjb = scaling.Profile.of(model), np.array([5.0, 80.0])
    events = model.dataset.events
    lon, lat = np.full(2, events.lon[profile.event]), np.full(2, events.lat[profile.event])
    azimuth = np.full(2, float(str(profile).split("azimuth ")[1].rstrip("°.")))
    site_lon, site_lat, _ = Geod(ellps="WGS84").fwd(lon, lat, azimuth, 1000 * rjb)
    rows = mapped.scenarios_at(lon, lat, station_lon=site_lon, station_lat=site_lat, rjb=rjb)
    rows["mechanism"] = profile.mechanism
    median, _, ergodic, *_ = profile.curves("PGA", mag=5.0, rjb=rjb, vs30=300.0)
    assert median == pytest.approx(model.predict(rows, "PGA").ln_median[0], abs=0.002)
    assert ergodic == pytest.approx(model.stationary_median(rows, "PGA"))


@pytest.mark.parametrize(
    ("lon", "lat", "meridian"), [(8.92, 44.40, "9°E"), (-179.87, -16.85, "180°")]
)
def test_the_coastline_passes_known_harbours(lon, lat, meridian):
    """Genoa, and Taveuni on the date line."""
    plane = Projection(f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84")
    axes = Figure().subplots()
    Basemap(plane, Grid(-150.0, 150.0, 10.0, 30, 30)).draw(axes)
    assert np.nanmin(np.hypot(*axes.lines[1].get_data())) < 10
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert abs(ticks[meridian]) < 20


@pytest.mark.parametrize(("kind", "imts"), [("gp", ("PGA",)), ("msgwr", ("PGV",))])
def test_each_kind_of_model_gets_a_picture_of_each_term(cli, tmp_path, kind, imts):
    path = mapped.saved(kind, tmp_path, imts=imts)
    assert cli("report", path, "-o", tmp_path / "report.html").status == 0
    text = " ".join(Page(tmp_path / "report.html").texts["maps"])
    terms = mapped.model(kind, imts).terms(imts[0], np.array([13.0]), np.array([42.5]))
    assert terms and all(term.title in text for term in terms.values())


def test_without_its_backbone_the_scaling_section_says_why_it_is_empty():
    model = model_file.load(Path(__file__).parents[1] / "store/format_2/gp_backbone.hdf5")
    (piece,) = scaling.scaling(Subject(model, {}, model.imts))
    assert "cannot be drawn" in piece and "engine GSIM" in piece


def test_site_terms_from_a_table_get_maps_and_variograms(cli, tmp_path):
    stations = mapped.model("mixed").maps.points["stations"]
    rows = zip(stations.id, stations.lon, stations.lat, stations.term[0].tolist(), strict=True)
    write_csv(tmp_path / "terms.csv", ["station_id", "lon", "lat", "PGA"], rows)
    run("site-terms", tmp_path / "terms.csv", "-o", tmp_path / "terms.hdf5", "--workers", 1)
    run("report", tmp_path / "terms.hdf5", "-o", tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert list(page.pictures) == ["maps", "variograms"]
    assert set(mapped.HOSTILE_IDS) <= set(page.texts["data"])


def test_a_correlation_alone_gets_its_variograms(model, tmp_path):
    alone = CorrelationModel(projection=model.projection, correlations=model.correlations)
    write_report(alone, tmp_path / "report.html", imts=["PGA"])
    assert list(Page(tmp_path / "report.html").pictures) == ["variograms"]


def test_the_report_cannot_overwrite_its_model_or_show_an_unfitted_imt(cli, tmp_path):
    path = mapped.saved("mixed", tmp_path)
    assert "also an input" in cli("report", path, "-o", path).err
    outcome = cli("report", path, "--imt", "PGV", "-o", tmp_path / "report.html")
    assert outcome.status == 2 and "not fitted at PGV" in outcome.err
