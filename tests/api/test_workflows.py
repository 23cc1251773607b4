"""The workflows in Python: the same numbers as the commands, from frames and objects."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import oq_nonergodic as ne
from oq_nonergodic.models.base import Model
from tests import site_term_data, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
IMTS = ["PGA", "SA(1.0)"]
FROZEN = Path(__file__).parents[1] / "store" / "format_1"


@pytest.fixture(scope="module")
def table():
    records = synthetic.flatfile(IMTS)
    return pandas.DataFrame(records.columns | records.motions)


@pytest.fixture(scope="module")
def fitted(table):
    return ne.fit_mixed(ne.read_flatfile(table), workers=1)


@pytest.fixture(scope="module")
def kriged(fitted):
    return ne.krige_site_terms(fitted, options=ne.KrigingOptions(drift="constant"), workers=1)


@pytest.fixture
def here(tmp_path, monkeypatch, table, kriged):
    monkeypatch.chdir(tmp_path)
    table.to_csv("f.csv", index=False)
    ne.save(kriged, "m.hdf5")


def blank():
    return Figure().subplots()


def test_frames_are_the_tables_that_the_commands_write(cli, here, table, kriged):
    for line in (
        "predict m.hdf5 f.csv -o predicted.csv",
        "terms m.hdf5 -o terms",
        "site-terms m.hdf5 --drift constant --workers 1 -o k.hdf5 --loo-file loo.csv",
        "validate mixed f.csv --folds 2 --workers 1 -o held.csv",
    ):
        assert cli(*line.split()).status == 0
    held = ne.cross_validate(table, ne.fit_mixed, folds=2, workers=1).predictions()
    for frame, name in (
        (ne.predict(kriged, table).to_frame(), "predicted.csv"),
        (kriged.predict(table).to_frame(), "predicted.csv"),
        (ne.model_terms(kriged)["events"].to_frame(), "terms/events.csv"),
        (kriged.site_terms.to_frame(), "loo.csv"),
        (held, "held.csv"),
    ):
        assert_frame_equal(frame, pandas.read_csv(name, dtype={"fold": str}), check_dtype=False)


def test_a_model_has_one_summary_as_object_or_file(cli, here, kriged):
    printed = json.loads(cli("info", "m.hdf5", "--json").out)
    frame = ne.model_info(kriged).to_frame().set_index("imt")
    assert_frame_equal(frame, ne.model_info("m.hdf5").to_frame().set_index("imt"), check_like=True)
    assert (
        frame.loc["SA(1.0)", "coefficients.c2"] == printed["imts"]["SA(1.0)"]["coefficients"]["c2"]
    )


def test_kriging_leaves_the_given_model_as_it_was(fitted, kriged):
    assert fitted.site_terms is None and kriged.site_terms.imts == tuple(IMTS)


def test_a_frame_of_site_terms_is_kriged_as_its_file_is(tmp_path):
    site_term_data.stations(40).write(tmp_path / "terms.csv")
    sources = tmp_path / "terms.csv", pandas.read_csv(tmp_path / "terms.csv")
    first, second = (ne.krige_site_terms(s, relative_to="rock", workers=1) for s in sources)
    assert_frame_equal(first.site_terms.to_frame(), second.site_terms.to_frame(), atol=1e-6)


def test_a_frame_of_residuals_gives_the_commands_ranges(cli, here, table, fitted):
    residuals = table[["event_id", "station_lon", "station_lat"]].copy()
    residuals["PGA"] = np.log(table["PGA"]) - fitted.stationary_median(table, "PGA")
    residuals.to_csv("r.csv", index=False)
    assert cli("correlate", "--residuals", "r.csv", "--total", "-o", "c.hdf5").status == 0
    model = ne.fit_correlation(residuals=residuals, total=True)
    frames = (each.correlations["user"].to_frame() for each in (model, ne.load("c.hdf5")))
    assert_frame_equal(*frames)


def test_a_job_gets_a_file_for_a_model_object_and_never_another_models(here, fitted, kriged):
    for _ in range(2):
        ne.write_logic_tree(kriged, "tree.xml", 3)
    assert 'model_file = "tree.hdf5"' in Path("tree.xml").read_text()
    assert ne.load("tree.hdf5").site_terms
    with pytest.raises(ne.InputError, match=r"tree\.hdf5 holds another"):
        ne.write_logic_tree(fitted, "tree.xml", 3)
    with pytest.raises(ne.InputError, match="give 1 to"):
        ne.write_logic_tree(fitted, "none.xml", 0)
    assert not list(Path().glob("none*"))


def test_the_amplification_frame_holds_the_kriged_terms(here, kriged):
    sites = pandas.DataFrame({"lon": [13.0, 13.4, 12.7], "lat": [42.5, 42.3, 42.9], "vs30": 500})
    written = ne.write_amplification(kriged, sites, "soil")
    mean, variance = kriged.site_terms.predict(sites.lon, sites.lat)
    at_1s = written.to_frame().query("imt == 'SA(1.0)'")
    assert_allclose(at_1s[["ln_factor", "sigma"]].T, [mean[1], variance[1] ** 0.5], atol=1e-4)
    assert 'model_file = "soil/model.hdf5"' in written.job_lines


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, table: ne.make_maps(table), "A DataFrame is no model"),
        (lambda model, table: ne.make_maps(model, mechanism="up"), "not a mechanism"),
        (lambda model, table: ne.make_maps(model, region=(1, 2)), "no region"),
        (lambda model, table: ne.fit_correlation(model), "Give either"),
        (lambda model, table: ne.fit_correlation(model, table, residuals=table), "Give either"),
        (lambda model, table: ne.fit_functional(model, table, columns={"a": "b"}), "columns="),
        (lambda model, table: ne.krige_site_terms(model, units="ln"), "for a table"),
        (lambda model, table: ne.krige_site_terms(table, units="log2"), "ln or log10"),
        (lambda model, table: ne.predict(model, table.drop(columns="mag")), "mag"),
        (lambda model, table: model.plot(blank(), "site"), "make_maps"),
        (lambda model, table: model.plot(blank(), imt="PGV"), "choose from PGA"),
    ],
)
def test_a_wrong_call_is_refused_with_its_fix(fitted, table, call, message):
    with pytest.raises(ne.InputError, match=message):
        call(fitted, table)


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.hdf5")), ids=lambda path: path.stem)
def test_every_kind_of_model_prints_briefly_tabulates_and_plots(path):
    model, ax = ne.load(path), blank()
    parts = [getattr(model, field.name) for field in dataclasses.fields(Model)]
    parts += [model, model.summary(), getattr(model, "dataset", None)]
    assert max(len(repr(part)) for part in parts if type(part) is not dict) < 700
    assert tuple(model.to_frame()["imt"]) == model.imts
    assert model.plot(ax) is ax and ax.has_data()


def test_a_fresh_fit_plots_its_station_terms_at_the_stations(fitted):
    [dots] = fitted.plot(blank(), imt="SA(1.0)").collections
    stations, terms = fitted.dataset.stations, fitted.residuals["SA(1.0)"].site_term
    largest = np.abs(terms).argmax()
    assert dots.get_array()[-1] == pytest.approx(terms[largest])
    place = fitted.projection.to_km(stations.lon, stations.lat)[largest]
    assert_allclose(dots.get_offsets()[-1], place)


def test_a_variogram_plots_its_bins_and_its_curve(kriged):
    surface = kriged.site_terms.surfaces["SA(1.0)"]
    ax = kriged.site_terms.plot(blank(), "SA(1.0)")
    (_, binned), (lag, curve) = (line.get_data() for line in ax.lines)
    nugget, partial_sill, range_km = dataclasses.astuple(surface.variogram)
    assert_allclose(binned, surface.empirical.semivariance)
    assert_allclose(curve, nugget + partial_sill * (1 - np.exp(-lag / range_km)))
    assert ax.get_ylim()[1] > max(binned.max(), curve.max())


def test_scores_plot_the_figures_of_their_frame(table):
    scores = ne.cross_validate(table, ne.fit_mixed, folds=2, workers=1)
    drawn = {y for line in scores.plot(blank()).lines for y in line.get_ydata()}
    assert drawn == {*scores.to_frame()[["rmse_ln", "stationary.rmse_ln"]].to_numpy().flat}
    assert len(repr(scores)) < 150
