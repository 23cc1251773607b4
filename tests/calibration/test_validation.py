from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from oq_nonergodic.api import fit_mixed
from oq_nonergodic.calibration.folds import make_folds
from oq_nonergodic.calibration.validation import cross_validate
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.models.forms.published import published_form
from oq_nonergodic.models.scenarios import Scenarios
from tests import synthetic, textbook_ita18

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.common.errors.Notice")
GROUPINGS = ["event", "station", "block", "station-block", "record"]
validate = partial(cross_validate, fit=fit_mixed, workers=1)


@pytest.fixture(scope="module")
def records():
    return synthetic.flatfile(["PGA"])


def with_columns(records, **columns):
    return replace(records, columns=records.columns | columns)


def fold_of(records, by, seed=0, block_km=None):
    return make_folds(records, by, 5, seed, block_km).of_record


def test_italys_published_folds_give_the_independent_figure(caramenti):
    scores = validate(caramenti, folds="fold").summary()["imts"]["PGA"]
    assert scores["rmse_ln"] / np.log(10) == pytest.approx(0.2704, abs=1e-4)
    assert 0.93 < scores["coverage_95"] < 0.97
    # Kuehn's figure without random effects, from a Bayesian fit.
    assert scores["stationary"]["rmse_ln"] / np.log(10) == pytest.approx(0.3524, abs=2e-3)


def test_by_magnitude_is_a_fit_under_the_cut_beside_the_unfitted_suite(records):
    scores = validate(records, by="magnitude", cut=6.0).summary()["imts"]["PGA"]
    small, large = records.take(records["mag"] < 6), records.take(records["mag"] >= 6)
    observed = np.log(large.motions["PGA"])
    suite = published_form().members(Scenarios.of(large), "PGA").values()
    medians = fit_mixed(small).predict(large).ln_median[0], np.mean(list(suite), axis=0)
    for found, median in zip((scores, scores["suite"]), medians, strict=True):
        assert found["rmse_ln"] == pytest.approx(np.sqrt(np.mean((observed - median) ** 2)))


def test_by_event_and_station_no_fit_has_seen_either(records):
    seen = []

    def fit(given):
        seen.append(given)
        return fit_mixed(given)

    found = cross_validate(records, fit, by="event-and-station", workers=1)
    for number, given in enumerate(seen):
        held = records.take(found.folds.of_record == number)
        assert len(held) and len(given) > 0.5 * len(records)
        for column in ("event_id", "station_id"):
            assert not set(held[column]) & set(given[column])


def test_scores_are_those_of_refitting_by_hand(records):
    fold = np.array([int(name[1:]) % 3 for name in records["event_id"]])
    scores = validate(with_columns(records, part=fold), folds="part").summary()["imts"]["PGA"]
    observed, design = (
        np.log(records.motions["PGA"]),
        textbook_ita18.design(Scenarios.of(records), "PGA"),
    )
    median, sigma, plain, plain_sigma = np.empty((4, len(records)))
    for held in fold == np.arange(3)[:, None]:
        predicted = fit_mixed(records.take(~held)).predict(records.take(held))
        median[held], sigma[held] = predicted.ln_median[0], predicted.sigma[0]
        beta, squares = np.linalg.lstsq(design[~held], observed[~held], rcond=None)[:2]
        plain[held], plain_sigma[held] = design[held] @ beta, np.sqrt(squares / (sum(~held) - 9))
    for found, mean, sd in [(scores, median, sigma), (scores["stationary"], plain, plain_sigma)]:
        low, high = norm.interval(0.95, mean, sd)
        assert found["rmse_ln"] == pytest.approx(np.sqrt(np.mean((observed - mean) ** 2)))
        assert found["bias_ln"] == pytest.approx(np.mean(observed - mean))
        assert found["log_likelihood"] == pytest.approx(norm.logpdf(observed, mean, sd).sum())
        assert found["coverage_95"] == np.mean((low < observed) & (observed < high))
    assert [(one["fold"], one["records"]) for one in scores["folds"]] == [(k, 200) for k in "012"]


def test_a_folds_own_motions_never_reach_its_predictions(records):
    first = validate(records)
    held = first.folds.of_record == 0
    louder = replace(records, motions={"PGA": records.motions["PGA"] * np.where(held, 10, 1)})
    before, after = first.held_out["PGA"], validate(louder).held_out["PGA"]
    for name in ("ln_median", "sigma", "stationary_ln_median", "stationary_sigma"):
        assert np.array_equal(getattr(after, name)[held], getattr(before, name)[held])
    assert np.all(after.ln_median[~held] != before.ln_median[~held])


@pytest.mark.parametrize("by", ["event", "station"])
def test_folds_keep_groups_whole_and_are_balanced(records, by):
    fold, group = fold_of(records, by), records[f"{by}_id"]
    assert len(set(zip(group, fold, strict=True))) == len(set(group))
    assert np.ptp(np.bincount(fold)) <= np.unique(group, return_counts=True)[1].max()


@pytest.mark.parametrize(("by", "place"), [("block", "event"), ("station-block", "station")])
def test_blocks_keep_neighbours_together(records, by, place):
    rng = np.random.default_rng(0)
    level = np.unique(records[f"{place}_id"], return_inverse=True)[1]
    lon = 13.0 + 1.25 * (level % 5 - 2) + rng.uniform(0, 0.02, 99)[level]
    clusters = with_columns(records, **{f"{place}_lon": lon, f"{place}_lat": 0 * lon + 42})
    fold = fold_of(clusters, by, block_km=100)
    assert len(set(zip(level % 5, fold, strict=True))) == len(set(fold)) == 5


def test_the_default_block_shrinks_to_suit_a_sequence():
    sequence = synthetic.flatfile(["PGA"], side_km=30)
    folds = make_folds(sequence, "block", 5, 0, None)
    assert folds.block_km <= 12.5 and len(folds.names) == 5


@pytest.mark.parametrize("by", GROUPINGS)
def test_folds_follow_the_seed_but_not_row_order_ids_or_the_date_line(records, by):
    order = np.random.default_rng(1).permutation(len(records))
    other = records.take(order)
    changed = {k: np.array([v[::-1] for v in other[k]]) for k in ("event_id", "station_id")}
    changed |= {k: (other[k] + 167 + 180) % 360 - 180 for k in ("event_lon", "station_lon")}
    assert np.array_equal(fold_of(with_columns(other, **changed), by), fold_of(records, by)[order])
    assert not np.array_equal(fold_of(records, by, seed=1), fold_of(records, by))


def test_scores_do_not_depend_on_row_order_or_workers(records):
    shuffled = records.take(np.random.default_rng(1).permutation(len(records)))
    assert validate(shuffled, workers=2).summary() == validate(records).summary()


def test_station_terms_help_for_new_events_but_not_for_new_stations():
    records = synthetic.flatfile(["PGA"], events=60)
    by_event, by_station = (
        validate(records, by=by).summary()["imts"]["PGA"] for by in GROUPINGS[:2]
    )
    assert by_event["rmse_ln"] < 0.9 * by_event["stationary"]["rmse_ln"]
    assert by_station["rmse_ln"] == pytest.approx(by_station["stationary"]["rmse_ln"], rel=0.03)


def test_records_without_a_fold_are_fitted_and_never_held_out(records):
    later = np.isin(records["event_id"], ["E1", "E2", "E3"])
    with pytest.warns(Notice, match="540 records have no Test"):
        found = validate(with_columns(records, Test=np.where(later, "later", "")), folds="test")
    assert np.array_equal(found.held_out["PGA"].scored, later)


def test_an_imt_too_thin_in_one_fold_is_scored_in_the_others_with_a_count():
    records = synthetic.flatfile(["PGA", "SA(1.0)"])
    event = np.array([int(name[1:]) for name in records["event_id"]])
    records.motions["SA(1.0)"][~np.isin(event, [0, 2, 4, 6, 1])] = np.nan
    with pytest.warns(Notice, match=r"not scored.*: 80 at SA\(1.0\)"):
        scores = validate(with_columns(records, odd=event % 2), folds="odd").summary()["imts"]
    assert (scores["PGA"]["records"], scores["SA(1.0)"]["records"]) == (600, 20)


def test_the_fits_notices_are_told_once_with_a_count(records):
    one_mechanism = with_columns(records, mechanism=np.full(len(records), "NF"))
    with pytest.warns(Notice) as told:
        validate(one_mechanism)
    assert [str(one.message) for one in told] == [
        "In 5 of 5 folds: The data do not determine f1, f2, held at zero (PGA)."
    ]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"folds": "absent"}, "no column absent"),
        ({"folds": "same"}, "fewer than two folds"),
        ({"folds": "most"}, "Without fold 1: .* too little data"),
        ({"folds": "most", "by": "event"}, "both choose"),
        ({"folds": 1}, "from 2 up"),
        ({"by": "depth"}, "not known"),
        ({"cut": 6.0}, "--by magnitude"),
        ({"by": "magnitude", "cut": 9.0}, "--cut"),
        ({"seed": -1}, "--seed"),
        ({"block_km": 20}, "add --by block"),
        ({"by": "block", "block_km": 0}, "1 km or more"),
        ({"by": "block", "block_km": 5000}, "only one block"),
        ({"fit": "gp"}, "not a function"),
    ],
)
def test_bad_folds_are_refused(records, keywords, message):
    records = with_columns(records, same=np.ones(600), most=1.0 * (np.arange(600) > 5))
    with pytest.raises(InputError, match=message):
        validate(records, **keywords)


def test_too_many_folds_are_refused_before_any_fit(caramenti):
    with pytest.raises(InputError, match="4,784 folds"):
        validate(caramenti, by="record", folds=4784)
