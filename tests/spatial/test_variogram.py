import gstools
import numpy as np
import pytest

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.spatial.variogram import (
    EmpiricalVariogram,
    empirical_variogram,
    fit_variogram,
)
from tests import synthetic

EDGES = np.arange(0.0, 101.0, 10.0)
LAGS = EDGES[1:] - 5


@pytest.mark.parametrize("estimator", ["matheron", "cressie"])
def test_each_estimator_follows_its_formula(estimator):
    rng = np.random.default_rng(0)
    points, values = rng.uniform(0, 100, (90, 2)), rng.normal(size=90)
    values[:4] = np.nan
    i, j = np.triu_indices(90, 1)
    difference = np.abs(values[i] - values[j])
    usable = np.isfinite(difference)
    bins = np.linalg.norm(points[i] - points[j], axis=1) // 10
    by_bin = [difference[usable & (bins == number)] for number in range(10)]
    expected = [
        np.mean(d**2) / 2
        if estimator == "matheron"
        else np.mean(d**0.5) ** 4 / 2 / (0.457 + 0.494 / len(d) + 0.045 / len(d) ** 2)
        for d in by_bin
    ]
    found = empirical_variogram(points, values, EDGES, estimator)
    assert found.pairs.tolist() == [len(d) for d in by_bin]
    np.testing.assert_allclose(found.semivariance, expected, rtol=1e-12)


def test_the_fit_agrees_with_gstools():
    rng = np.random.default_rng(3)
    points = rng.uniform(0, 300, (400, 2))
    values = synthetic.field(points, 25, rng) + rng.normal(0, 0.6, 400)
    bins = empirical_variogram(points, values, EDGES)
    peer = gstools.Exponential(dim=2)
    peer.fit_variogram(
        bins.lag_km, bins.semivariance, weights=np.sqrt(bins.pairs) / bins.lag_km, loss="linear"
    )
    ours = fit_variogram(bins)
    assert (ours.nugget, ours.partial_sill, ours.range_km) == pytest.approx(
        (peer.nugget, peer.var, peer.len_scale), rel=1e-3
    )


def test_bins_that_do_not_rise_give_a_pure_nugget():
    fitted = fit_variogram(EmpiricalVariogram(LAGS, np.linspace(1.1, 0.9, 10), np.full(10, 50)))
    assert (fitted.nugget, fitted.partial_sill) == pytest.approx((1.0, 0.0))


def test_places_with_no_pair_in_any_bin_are_refused():
    bins = empirical_variogram(np.array([[0.0, 0.0], [500.0, 0.0]]), np.array([1.0, 2.0]), EDGES)
    with pytest.raises(InputError, match="add stations"):
        fit_variogram(bins)
