"""Whether the records can fix the constants of MS-GWR, which has no priors to fall back on."""

import numpy as np

from oq_nonergodic.calibration.stationary import estimable
from oq_nonergodic.calibration.training import Observations
from oq_nonergodic.common.errors import InputError

_USUAL_PHI = 0.65
# Each term's meaning, and about its largest size in ITA18 at any period, in log10 units.
_TERMS = {
    "b1": ("magnitude scaling under the hinge", 0.8),
    "b2": ("magnitude scaling over the hinge", 0.4),
    "c1": ("spreading with magnitude", 0.35),
    "c2": ("geometric spreading", 1.5),
    "c3": ("anelastic attenuation", 0.005),
}
_MOST_ERROR_OVER_SIZE = 2.0


def require_determined(data: Observations) -> None:
    """Refuse records that leave the spreading, and so all scaling, to chance.

    A few events seen from one distance are fitted closely, and give absurd motions elsewhere.
    """
    events = len(np.unique(data.event))
    fitted = estimable(data.form, data.design)
    errors = (
        _USUAL_PHI / data.to_ln * np.linalg.norm(np.linalg.pinv(data.design[:, fitted]), axis=1)
    )
    loose = [
        name
        for name, error in zip(np.array(data.names)[fitted].tolist(), errors, strict=True)
        if name in _TERMS and error > _MOST_ERROR_OVER_SIZE * _TERMS[name][1]
    ]
    if "c2" in loose:
        terms = ", ".join(f"{name} ({_TERMS[name][0]})" for name in loose)
        raise InputError(
            f"At {data.imt}, the records of {events} event(s) cannot fix {terms}: add events at "
            "other magnitudes and distances, or use `fit gp`, whose priors stand in for them."
        )
