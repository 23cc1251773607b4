"""A model is of one tectonic type, and knows its depths."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oq_nonergodic as ne
from oq_nonergodic.flatfile.records import Records
from tests import synthetic

SCENARIO = {
    "mag": 5.5, "event_lon": 13.0, "event_lat": 42.5, "station_lon": 13.2, "station_lat": 42.5,
    "vs30": 500.0, "rjb": 20.0,
}  # fmt: skip


def mixed_types(stated=True):
    """Odd events are in the slab, and twenty times as strong."""
    records = synthetic.flatfile(("PGA",), events=16, stations=25, per_event=10)
    number = np.char.lstrip(records["event_id"], "E").astype(int)
    deep = number % 2 == 1
    columns = records.columns | {"event_depth": np.where(deep, 80.0 + 4 * number, 5.0 + number)}
    columns |= {"tectonic_type": np.where(deep, "slab", "crustal")} if stated else {}
    return Records(columns, {"PGA": records.motions["PGA"] * np.where(deep, 20, 1)}), deep


@pytest.mark.filterwarnings("ignore:The model is used outside")
@pytest.mark.parametrize(("stated", "reason"), [(True, "of type slab"), (False, "no stated type")])
def test_slab_events_do_not_touch_the_crustal_ones_above_them(stated, reason):
    records, deep = mixed_types(stated)
    with pytest.warns(ne.Notice, match=f"left out: 80 {reason}"):
        model = ne.fit_gp(records, workers=1)
    alone = ne.fit_gp(records.take(~deep), workers=1)
    assert_allclose(model.predict(SCENARIO).ln_median, alone.predict(SCENARIO).ln_median)
    assert sum(model.provenance["fit"]["flatfile"]["left_out"].values()) == 80


@pytest.mark.parametrize("fit", [ne.fit_gp, ne.fit_mixed])
def test_a_slab_model_records_its_type_and_depths_and_warns_outside_them(fit):
    with pytest.warns(ne.Notice, match="80 of type crustal"):
        model = fit(mixed_types()[0], form="published", tectonic="slab", workers=1)
    summary = model.summary()
    assert (summary["tectonic"], summary["valid_ranges"]["depth"]) == ("slab", (84, 140))
    with pytest.warns(ne.Notice, match="depths 84 to 140 km"):
        model.predict(SCENARIO | {"event_depth": 10.0})
    with pytest.raises(ne.InputError, match="no event_depth"):
        model.predict(SCENARIO)


def test_a_crustal_model_without_depths_reaches_35_km(recwarn):
    model = ne.fit_mixed(synthetic.flatfile(("PGA",)))
    model.predict(SCENARIO | {"event_depth": 35.0})
    assert not [one for one in recwarn if "depths" in str(one.message)]
    with pytest.warns(ne.Notice, match="depths 0 to 35 km"):
        model.predict(SCENARIO | {"event_depth": 150.0})


def test_records_of_one_other_type_make_a_model_of_that_type():
    records, deep = mixed_types()
    assert ne.fit_gp(records.take(deep), workers=1).tectonic == "slab"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tectonic": "interface"}, "no interface record"),
        ({"tectonic": "volcanic"}, "names no type"),
        ({"form": "ita10"}, "names no form"),
        ({"corrections": False}, "is for a --backbone"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(arguments, message):
    with pytest.raises(ne.InputError, match=message):
        ne.fit_gp(mixed_types()[0], **arguments)


def test_a_slab_model_goes_through_every_later_step(tmp_path):
    records, deep = mixed_types()
    ne.save(ne.fit_gp(records.take(deep), workers=1), tmp_path / "slab.hdf5")
    model = ne.load(tmp_path / "slab.hdf5")
    assert "112 km deep" in model.maps.rasters["scenario_sigma"].title
    ne.write_report(model, tmp_path / "report.html")
    assert "The source is 112 km deep" in (tmp_path / "report.html").read_text("utf-8")
    parts = ne.explain(model, SCENARIO | {"event_depth": 100.0}).to_frame()
    assert np.isfinite(parts.ergodic).all()


@pytest.mark.parametrize("tectonic", ["crustal", "slab"])
def test_validation_scores_only_the_models_own_type(tectonic, tmp_path):
    records, deep = mixed_types()
    own = deep == (tectonic == "slab")
    part = np.char.lstrip(records["event_id"], "E").astype(int) // 2 % 2
    records = Records(records.columns | {"part": part}, records.motions)
    fit = partial(ne.fit_gp, tectonic=tectonic, workers=1)
    with pytest.warns(ne.Notice, match="80 held-out records are not of the model's tectonic"):
        scores = ne.cross_validate(records, fit, folds="part", workers=1)
    alone = ne.cross_validate(records.take(own), fit, folds="part", workers=1)
    assert scores.to_frame().rmse_ln[0] == pytest.approx(alone.to_frame().rmse_ln[0])
    with pytest.warns(ne.Notice, match="left out"):
        ne.save(fit(records), tmp_path / "model.hdf5")
    ne.store_scores(scores, tmp_path / "model.hdf5")
    assert ne.load(tmp_path / "model.hdf5").validation


@pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
def test_a_correlation_is_of_the_models_own_type():
    records, deep = mixed_types()
    model = ne.fit_gp(records, workers=1)
    whole, own = (ne.fit_correlation(model, r, workers=1) for r in (records, records.take(~deep)))
    assert_allclose(whole.correlations["total"].sd, own.correlations["total"].sd)
