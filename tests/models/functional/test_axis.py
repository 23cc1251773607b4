import numpy as np
import pytest

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.functional.axis import PeriodBasis
from tests import spectra


def test_a_smooth_curve_is_evaluated_between_the_fitted_periods():
    evaluation = PeriodBasis(spectra.IMTS).evaluation(["SA(0.15)", "sa(1)", "SA(1.7)"])
    values = evaluation @ np.sin(np.log(spectra.PERIODS))
    assert values == pytest.approx(np.sin(np.log([0.15, 1.0, 1.7])), abs=2e-3)


@pytest.mark.parametrize("scale", ["period", "log-period"])
def test_pga_is_a_knot_of_its_own_beside_the_shortest_period(scale):
    axis = PeriodBasis(("PGA", "SA(0.01)", "SA(0.1)", "SA(1.0)"), scale)
    assert axis.evaluation(axis.imts) == pytest.approx(np.eye(4))
    assert axis.gram.sum() == pytest.approx(1.0) == axis.weights.sum()


@pytest.mark.parametrize("imt", ["PGV", "SA(0.02)", "SA(4.5)"])
def test_what_is_off_the_fitted_spectrum_is_refused(imt):
    with pytest.raises(InputError, match="outside the model"):
        PeriodBasis(("PGA", *spectra.IMTS)).evaluation([imt])
