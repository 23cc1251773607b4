"""What a fit finds at one IMT."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array

# The name of each factor's standard deviation.
DEVIATIONS = {"event": "tau", "station": "phi_s2s", "zone": "tau_l2l", "path": "phi_p2p"}


@dataclass(frozen=True, eq=False)
class MixedEstimates:
    """`coefficients` are in the form's own units, and the rest in ln units.

    `standard_errors` is keyed by coefficient and by deviation; it lacks those held at zero.
    `terms` has two rows, estimate and standard error, and a column for each event, station, zone
    and path, in that order.
    """

    coefficients: dict[str, float]
    deviations: dict[str, float]
    standard_errors: dict[str, float]
    terms: Array

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.coefficients)

    @property
    def free(self) -> Array:
        return np.array([name in self.standard_errors for name in self.coefficients])

    def deviation(self, factor: str) -> float:
        return self.deviations.get(DEVIATIONS[factor], 0.0)
