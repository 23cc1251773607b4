from itertools import combinations

import numpy as np
import pytest

from oq_nonergodic.spatial.pooled_variogram import pooled_variogram, whiteness_p_value
from tests import spectra


def test_it_is_the_literal_sum_over_pairs_of_one_group():
    rng = np.random.default_rng(0)
    points, curves = rng.uniform(0, 50, (40, 2)), rng.standard_normal((40, 3))
    curves[::3, 2] = np.nan
    groups, weights = np.arange(40) % 2, np.array([0.5, 0.3, 0.2])
    found = pooled_variogram(points, curves, weights, np.array([0.0, 15, 30]), groups)

    for k, low in enumerate((0, 15)):
        squares = [
            (curves[i] - curves[j]) ** 2
            for i, j in combinations(range(40), 2)
            if groups[i] == groups[j] and low <= np.linalg.norm(points[i] - points[j]) < low + 15
        ]
        assert found.pairs[k] == len(squares)
        assert found.semivariance[k] == pytest.approx(np.nanmean(squares, axis=0) @ weights / 2)


def p_value(share, seed):
    rng = np.random.default_rng(seed)
    points, groups = rng.uniform(0, 100, (120, 2)), np.arange(120) // 40
    curves = spectra.curves(points, spectra.ALEATORY_SD, share, 60.0, rng)
    # Groups that differ in level and spread must not pass for spatial structure.
    curves = (curves + groups[:, None]) * (1 + groups[:, None])
    return whiteness_p_value(points, curves, np.ones(12), 100.0, groups)


def test_the_whiteness_test_holds_its_level_and_finds_correlation():
    white = [p_value(0.0, seed) for seed in range(30)]
    assert np.sum(np.array(white) <= 0.05) <= 4
    assert 0.35 < np.mean(white) < 0.65
    assert all(p_value(0.8, seed) <= 0.05 for seed in range(3))
