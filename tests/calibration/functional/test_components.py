import json
from pathlib import Path

import numpy as np
import pytest

from oq_nonergodic.calibration.functional.components import (
    covariance_of,
    principal_components,
    scores_of,
)
from oq_nonergodic.models.functional.axis import PeriodBasis
from oq_nonergodic.models.functional.depth import band_depths, boxplot
from tests import spectra

PEER = json.loads(Path(__file__).with_name("scikit_fda_values.json").read_text())
CURVES = np.array(PEER["curves"])


@pytest.mark.parametrize("scale", ["period", "log-period"])
def test_components_variances_and_scores_match_scikit_fda(scale):
    axis = PeriodBasis(tuple(f"SA({period})" for period in PEER["periods"]), scale)
    expected = {name: np.array(values) for name, values in PEER[scale].items()}
    covariance = covariance_of(CURVES)
    variances, components = principal_components(covariance, axis.gram)
    # Its inner product is the integral over the axis, and ours is the mean.
    length, components = np.ptp(axis.knots), components[:, :5]
    components = components * np.sign(np.sum(components.T * expected["components"], axis=1))
    scores = scores_of(CURVES - CURVES.mean(axis=0), covariance, axis.gram @ components)

    assert variances[:5] * length == pytest.approx(expected["explained_variance"], rel=1e-8)
    shares = variances[:5] / variances.sum()
    assert shares == pytest.approx(expected["explained_variance_ratio"], rel=1e-8)
    assert components.T / np.sqrt(length) == pytest.approx(expected["components"], abs=1e-8)
    assert scores[:3] * np.sqrt(length) == pytest.approx(expected["scores"], abs=1e-8)


def test_band_depths_and_boxplot_match_scikit_fda():
    expected, curves = PEER["depth"], CURVES[:, :11]
    simpson = np.array([1.0, 4, 2, 4, 2, 4, 2, 4, 2, 4, 1])
    box = boxplot(curves, simpson)

    assert band_depths(curves, simpson) == pytest.approx(expected["depths"], abs=1e-12)
    assert box.median.tolist() == expected["median"]
    assert np.array(box.box).tolist() == expected["box"]
    assert np.array(box.whiskers).tolist() == expected["whiskers"]
    assert sorted(box.outliers.tolist()) == sorted(curves[expected["outliers"]].tolist()) != []


def test_a_curve_that_stops_short_adds_nothing_to_the_covariance_past_its_end():
    wild = np.full((10, 12), np.nan)
    wild[:, :6] = 3 * CURVES[:10, :6]
    covariance = covariance_of(np.vstack([CURVES, wild]))

    assert np.diag(covariance)[6:] == pytest.approx(np.var(CURVES[:, 6:], axis=0, ddof=1))
    both = np.vstack([CURVES, wild])[:, :6]
    assert np.diag(covariance)[:6] == pytest.approx(np.var(both, axis=0, ddof=1))
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_a_partial_curve_has_the_scores_that_its_observed_part_determines():
    axis, rng = PeriodBasis(spectra.IMTS), np.random.default_rng(0)
    covariance = spectra.covariance(np.array([1.0, 0.5, 0.2, 0.1])) + 1e-4 * np.eye(12)
    curves = rng.multivariate_normal(np.zeros(12), covariance, 3)
    projection = axis.gram @ principal_components(covariance, axis.gram)[1][:, :2]
    partial = curves.copy()
    partial[1, 9:], partial[2, 1:] = np.nan, np.nan
    scores = scores_of(partial, covariance, projection)

    assert scores[:2] == pytest.approx(curves[:2] @ projection, abs=0.03)
    assert np.isnan(scores[2]).all()
