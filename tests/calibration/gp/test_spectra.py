"""Medians averaged over close periods, against the same average of each period's dense one."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oq_nonergodic as ne
from oq_nonergodic.calibration.gp.spectra import neighbour_weights
from tests import synthetic, textbook_gp

pytestmark = pytest.mark.filterwarnings("ignore::oq_nonergodic.Notice")
PERIODS = np.array([0.7, 0.8, 0.9, 1.0, 1.2, 1.4])
IMTS = tuple(f"SA({seconds})" for seconds in PERIODS)
ROWS = synthetic.network(5, 8, 4, seed=7).columns


@pytest.fixture(scope="module")
def records():
    """A third of the stations, and one event, have nothing from 1 s up."""
    whole = synthetic.flatfile(IMTS, events=16, stations=30, per_event=15)
    short = np.char.lstrip(whole["station_id"], "S").astype(int) % 3 == 0
    short |= whole["event_id"] == "E3"
    cut = {imt: np.where(short, np.nan, whole.motions[imt]) for imt in IMTS[3:]}
    return replace(whole, motions=whole.motions | cut)


@pytest.fixture(scope="module")
def model(records):
    return ne.fit_gp(records, options=ne.GPOptions(robust=False), workers=1)


def dense(model, records, imt):
    own = records.take(records.usable(imt))
    return textbook_gp.posterior(model, own, ROWS, imt)


def test_a_median_is_the_local_line_through_its_neighbours_own(model, records):
    alone = np.array([dense(model, records, imt)[0] for imt in IMTS])
    gaps = np.log(PERIODS / 1.0)
    line = np.polyfit(gaps, alone, 1, w=np.exp(-0.25 * (gaps / 0.19) ** 2))[1]
    assert np.abs(alone[3] - line).max() > 0.15, "there is nothing to smooth"
    assert_allclose(model.predict(ROWS, "SA(1.0)").ln_median[0], line, atol=0.03)


def test_borrowed_records_add_no_certainty_to_predictions_or_draws(model, records):
    assert len(model.parameters["SA(1.0)"].borrowed) > 50
    deviation = np.sqrt(dense(model, records, "SA(1.0)")[1].diagonal())
    found = model.predict(ROWS, "SA(1.0)")
    assert_allclose(found.epistemic[0], deviation, rtol=1e-3)
    draws = np.array([model.predict(ROWS, "SA(1.0)", sample=k).ln_median[0] for k in range(300)])
    assert np.std((draws - found.ln_median) / deviation) == pytest.approx(1, abs=0.06)


def test_residuals_and_site_terms_are_those_of_the_smooth_median(model, records, tmp_path):
    ne.save(model, tmp_path / "model.hdf5")
    model, left = ne.load(tmp_path / "model.hdf5"), model.residuals["SA(1.0)"]
    own = model.dataset.scenarios().take(left.records)
    motions = left.total + model.predict(own, "SA(1.0)").ln_median[0]
    given = np.log(records.motions["SA(1.0)"][records.usable("SA(1.0)")])
    assert_allclose(np.sort(motions), np.sort(given), atol=1e-5)
    parts = ne.explain(model, own, "SA(1.0)", records=3).to_frame()
    assert_allclose(parts.site, left.site_term[model.dataset.station[left.records]], atol=1e-5)


def test_an_update_smooths_as_a_fit_does(model, records):
    later = np.isin(records["event_id"], ["E0", "E1"])
    first = ne.fit_gp(records.take(~later), options=ne.GPOptions(robust=False), workers=1)
    grown = ne.update(first, records.take(later), robust=False, workers=1)
    assert_allclose(grown.predict(ROWS).ln_median, model.predict(ROWS).ln_median, atol=0.1)
    refitted = ne.update(first, records.take(later), refit=True, robust=False, workers=1)
    close = slice(0, 2)  # further up, the update has filled in what the new records lack
    found, expected = (each.predict(ROWS).ln_median[close] for each in (refitted, model))
    assert_allclose(found, expected, atol=0.02)


def test_distant_periods_are_left_alone():
    assert neighbour_weights(("PGA", "SA(0.2)", "SA(0.3)", "SA(1.0)", "SA(3.0)", "PGV")) == {}
