"""The fixed part of the model: its form, and the step from reference stations to the others."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.forms.protocol import Form
from oq_nonergodic.models.scenarios import Scenarios

REFERENCE_STEP = "fs"
# The equations weigh a prior against φ0, which is not yet known when they are set up.
_USUAL_PHI_0 = 0.5
_STEP_SD = 10.0


def design(form: Form, scenarios: Scenarios, imt: str, ordinary: Array | None) -> Array:
    """Rows × covariates. With reference stations, `ordinary` is false at those.

    The last column is then F_S of Sgobba et al. (2024), equation 1A.
    """
    columns = form.design(scenarios, imt)
    return columns if ordinary is None else np.vstack([columns.T, ordinary]).T


def prior_ratios(form: Form, imt: str, count: int) -> Array | None:
    """The prior deviations of `count` coefficients over φ0, if the form needs its priors."""
    if not form.needs_priors:
        return None
    return np.append(form.to_ln * form.prior(imt)[1], _STEP_SD)[:count] / _USUAL_PHI_0
