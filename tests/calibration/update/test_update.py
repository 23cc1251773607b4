"""Adding records to a model, against the dense posterior of all of them and known truths."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import oq_nonergodic as ne
from tests import synthetic, textbook_gp

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")

IMTS = ("PGA", "SA(0.2)", "SA(0.5)", "SA(1.0)")
FORMAT_1 = Path(__file__).parents[2] / "store" / "format_1"


def changed(records, **columns):
    return replace(records, columns=records.columns | columns)


@pytest.fixture(scope="module")
def records():
    return synthetic.flatfile(IMTS, events=24, stations=36, per_event=18)


@pytest.fixture(scope="module")
def mine(records):
    """The rows of the station with the most records."""
    names, counts = np.unique(records["station_id"], return_counts=True)
    return records["station_id"] == names[counts.argmax()]


@pytest.fixture(scope="module")
def without_mine(records, mine):
    return ne.fit_gp(records.take(~mine), workers=1)


@pytest.mark.parametrize("form", ["published", "ita18"])
@pytest.mark.parametrize("split", ["event_id", "station_id"])
def test_it_gives_the_dense_posterior_of_all_the_records(records, form, split, tmp_path):
    records = records.only(["PGA"])
    later = np.unique(records[split], return_inverse=True)[1] % 2 == 1
    plain = ne.GPOptions(robust=False)
    ne.save(ne.fit_gp(records.take(~later), form=form, options=plain), tmp_path / "half.hdf5")

    grown = ne.update(tmp_path / "half.hdf5", records.take(later), robust=False, workers=1)

    rows = synthetic.network(6, 10, 5, seed=5).columns
    mean, covariance = textbook_gp.posterior(grown, records, rows, "PGA")
    found = grown.predict(rows, "PGA")
    assert_allclose(found.ln_median[0], mean, atol=0.002)
    assert_allclose(found.epistemic[0], np.sqrt(covariance.diagonal()), atol=0.002)
    kept = ne.load(tmp_path / "half.hdf5").parameters["PGA"].hyperparameters
    assert grown.parameters["PGA"].hyperparameters == kept


def test_updating_twice_with_one_file_changes_nothing(records, mine, without_mine):
    once = ne.update(without_mine, records.take(mine), workers=1)
    with pytest.warns(ne.Notice, match="already has every record"):
        twice = ne.update(once, records.take(mine), workers=1)
    assert_array_equal(twice.predict(records).ln_median, once.predict(records).ln_median)
    assert (len(twice.dataset), len(twice.updates)) == (len(records), 1)


def test_another_catalogues_names_are_recognised(records, mine, without_mine):
    rng = np.random.default_rng(0)
    event = np.unique(records["event_id"], return_inverse=True)[1]
    renamed = changed(
        records,
        event_id=np.char.add("usgs", records["event_id"]),
        station_id=np.char.add("XX.", records["station_id"]),
        event_lon=records["event_lon"] + rng.normal(0, 0.02, 24)[event],
        mag=records["mag"] + rng.normal(0, 0.05, 24)[event],
    )
    with pytest.warns(ne.Notice, match="Recognised 24 events under another id"):
        found = ne.update(without_mine, renamed, workers=1)
    added = found.updates[-1]["added"]
    assert (added["records"], added["events"], added["stations"]) == (mine.sum(), 0, 1)
    same = ne.update(without_mine, records.take(mine), workers=1)
    assert_allclose(found.predict(records).ln_median, same.predict(records).ln_median, atol=1e-4)


def test_an_aftershock_at_the_same_place_is_no_duplicate(records, without_mine):
    first = records.take(records["event_id"] == "E0")
    rng = np.random.default_rng(0)
    other = {i: v * rng.lognormal(0, 0.4, len(first)) for i, v in first.motions.items()}
    again = changed(replace(first, motions=other), event_id=np.full(len(first), "later"))
    added = ne.update(without_mine, again, workers=1).updates[-1]["added"]
    assert (added["events"], added["records"]) == (1, len(first))


def test_an_event_that_only_looks_like_a_known_one_is_named(records, mine, without_mine):
    own = records.take(mine)
    moved = changed(
        own, event_id=np.char.add("my", own["event_id"]), event_lat=own["event_lat"] + 0.02
    )
    small = np.sort(own["event_id"][own["mag"] < 5.8])[0]
    with pytest.warns(ne.Notice, match=f"Taken as new, but near .*my{small} like {small}\\b"):
        ne.update(without_mine, moved.take(own["event_id"] == small), workers=1)


def test_a_few_depths_do_not_narrow_those_of_a_model_that_had_none(records, mine, without_mine):
    first = records.take(np.flatnonzero(mine)[:1])
    new = changed(first, event_id=np.array(["new"]), mag=first["mag"] + 1, event_depth=np.r_[9.6])
    assert without_mine.ranges.depth is None
    assert ne.update(without_mine, new, workers=1).ranges.depth == (0, 35)


def test_maps_can_be_left_for_later(cli, records, mine, without_mine, tmp_path):
    old, new = tmp_path / "old.hdf5", tmp_path / "new.hdf5"
    ne.save(without_mine, old)
    flatfile = synthetic.write_flatfile(records.take(mine), tmp_path / "mine.csv")
    cli("update", old, flatfile, "-o", new, "--no-maps", "--workers", "1")
    assert ne.load(new).maps is None
    assert records["station_id"][mine][0] in ne.make_maps(new).maps.points["stations"].id


def test_an_id_that_means_another_station_is_kept_apart(records, mine, without_mine):
    taken = records["station_id"][~mine][0]
    clashing = changed(records.take(mine), station_id=np.full(mine.sum(), taken))
    with pytest.warns(ne.Notice, match="a different station"):
        found = ne.update(without_mine, clashing, workers=1)
    assert f"{taken} (2)" in found.dataset.stations.id


def test_some_imts_inform_the_others(records, mine, without_mine):
    soft = replace(records, motions={i: v * np.exp(0.8) for i, v in records.motions.items()})
    rows = soft.take(mine)
    whole, some = (
        ne.update(without_mine, rows, imts=imts, workers=1)
        for imts in (IMTS, ("PGA", "SA(0.2)", "SA(1.0)"))
    )
    before, filled, own = (m.predict(rows, "SA(0.5)") for m in (without_mine, some, whole))
    share = np.mean(filled.ln_median - before.ln_median) / np.mean(own.ln_median - before.ln_median)
    assert 0.5 < share < 1.3
    assert own.epistemic.mean() < filled.epistemic.mean() < before.epistemic.mean()

    later = ne.update(some, rows, workers=1)
    assert_allclose(later.predict(rows).ln_median, whole.predict(rows).ln_median, atol=0.002)


def test_a_new_record_at_a_wrong_gain_is_listed_and_does_no_harm(records, mine, without_mine):
    rows = records.take(mine)
    gains = np.r_[25.0, np.ones(len(rows) - 1)]
    spoilt = replace(rows, motions={imt: v * gains for imt, v in rows.motions.items()})
    found = ne.update(without_mine, spoilt, workers=1)
    sound = ne.update(without_mine, rows.take(gains == 1), workers=1)
    assert found.faults.event_id.tolist() == [rows["event_id"][0]]
    assert_allclose(found.predict(rows).ln_median, sound.predict(rows).ln_median, atol=0.03)


def test_refit_is_a_fit_to_all(records, mine, without_mine):
    found = ne.update(without_mine, records.take(mine), refit=True, workers=1)
    whole = ne.fit_gp(records, crs=without_mine.projection.crs, workers=1)
    assert_allclose(found.predict(records).ln_median, whole.predict(records).ln_median, atol=0.01)
    assert_allclose(found.predict(records).sigma, whole.predict(records).sigma, atol=0.005)


def test_the_command_reports_and_leaves_no_part_stale(cli, records, mine, without_mine, tmp_path):
    old, new = tmp_path / "old.hdf5", tmp_path / "new.hdf5"
    ne.save(ne.krige_site_terms(without_mine, workers=1), old)
    soft = replace(records, motions={imt: v * 2 for imt, v in records.motions.items()})
    flatfile = synthetic.write_flatfile(soft.take(mine), tmp_path / "mine.csv")

    outcome = cli("update", old, flatfile, "-o", new, "--workers", "1")

    station = records["station_id"][mine][0]
    assert f"Added: {mine.sum()} records, 0 events, 1 station." in outcome.out
    assert "How the old model predicted" in outcome.out
    assert f"of these stations:\n  {station} x" in outcome.out
    model = ne.load(new)
    assert station in model.site_terms.stations.id and station in model.maps.points["stations"].id
    fresh = ne.make_maps(replace(model, maps=None), spacing_km=model.maps.grid.spacing_km)
    assert np.nanmax(model.maps.image("site", "PGA")) == pytest.approx(
        np.nanmax(fresh.maps.image("site", "PGA")), abs=1e-4
    )
    provenance = json.loads(cli("info", new, "--json").out)["provenance"]
    assert provenance["update 1"]["flatfile"]["name"] == "mine.csv"


@pytest.mark.parametrize("name", ["gp.hdf5", "gp_backbone.hdf5"])
def test_a_file_of_the_first_format_takes_records(name, tmp_path):
    old = ne.load(FORMAT_1 / name)
    net = synthetic.network(3, 4, 4, seed=9)
    rows = net.records(dict.fromkeys(old.imts, np.full(12, 0.7)))
    ne.save(ne.update(old, rows, workers=1), tmp_path / name)
    before, after = (
        np.log(rows.motions[old.imts[0]]) - model.predict(rows).ln_median[0]
        for model in (old, ne.load(tmp_path / name))
    )
    assert np.abs(after).mean() < 0.8 * np.abs(before).mean()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: replace(r, motions={"PGV": r.motions["PGA"]}), "no motion at any"),
        (lambda r: changed(r, station_lon=r["station_lon"] + 90), "check its coordinates"),
    ],
)
def test_records_that_do_not_suit_the_model_are_refused(
    records, mine, without_mine, spoil, message
):
    with pytest.raises(ne.InputError, match=message):
        ne.update(without_mine, spoil(records.take(mine)))


def test_another_kind_of_model_is_refused_with_the_way_to_refit_it(records):
    with pytest.raises(ne.InputError, match="fit mixed"):
        ne.update(FORMAT_1 / "mixed.hdf5", records)


def test_two_like_earthquakes_of_a_sequence_are_not_taken_for_one(italy):
    """Their PGA agrees within 10% at two of the three stations that have both."""
    records = italy.only(["PGA"])
    old = records.take(np.char.startswith(records["event_id"], "IT-200"))
    later = old["event_id"] == "IT-2003-0031"
    model = ne.fit_gp(old.take(~later), workers=1)
    assert ne.update(model, old.take(later)).updates[-1]["added"]["records"] == later.sum()
