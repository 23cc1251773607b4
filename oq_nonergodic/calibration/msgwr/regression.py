"""One run of the estimator on one IMT's records, or on some of them."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from oq_nonergodic.calibration.stationary import estimable
from oq_nonergodic.calibration.training import Observations
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.msgwr import cascade, limits
from oq_nonergodic.models.msgwr.layout import EVENT, CoefficientRoles, Network
from oq_nonergodic.models.msgwr.sensitivity import Exact, Probed, sensitivity
from oq_nonergodic.models.msgwr.surface import CoefficientSurface, surfaces

_LEAST_DEGREES_OF_FREEDOM = 5.0
# A good fit leaves a little under one per record; past this, rounding decides the variances.
_MOST_DEGREES_PER_RECORD = 1000.0
_RECORDS_WORTH_WORKERS = 20_000


def worthwhile(workers: int | None, observations: Sequence[Observations]) -> int | None:
    """Unless told otherwise, small work stays in this process: starting others would cost more."""
    small = sum(len(data.records) for data in observations) < _RECORDS_WORTH_WORKERS
    return 1 if workers is None and small else workers


class MSGWRRegression:
    """In the form's units. `residual` is the paper's: from the raw estimates."""

    def __init__(
        self,
        data: Observations,
        layout: CoefficientRoles,
        network: Network,
        rows: Array | slice = slice(None),
    ) -> None:
        self.data, self._rows = data, rows
        design, response = data.design[rows], data.response[rows]
        self.fitted = estimable(data.form, design)
        self.stationary, self.regional = np.zeros((2, len(data.names)))
        self.stationary[self.fitted] = np.linalg.lstsq(
            design[:, self.fitted], response, rcond=None
        )[0]
        self.exchange_km = limits.exchange_km(design)
        self.stages = network.stages(
            layout, design, self.fitted, data.event[rows], data.station[rows]
        )
        sums, residual = cascade.solve(self.stages, response[:, None])
        self.residual = residual[:, 0]
        centred = {}
        for stage, values in zip(self.stages, sums, strict=True):
            regional, rest = stage.centred(values)
            self.regional[stage.columns] = stage.scale @ regional[:, 0]
            centred[stage.letter] = rest[:, :, 0]
        self.surfaces = surfaces(self.stages, centred, self.regional, self.stationary)

    @property
    def rss(self) -> float:
        return float(self.residual @ self.residual)

    @cached_property
    def sensitivity(self) -> Exact | Probed:
        return sensitivity(self.stages, self.data.records[self._rows])

    @cached_property
    def hat(self) -> tuple[Array, float]:
        """The diagonal of H, and δ1."""
        leverage, degrees = self.sensitivity.hat()
        if not degrees >= _LEAST_DEGREES_OF_FREEDOM:
            raise InputError(
                f"At {self.data.imt} the local regressions pass through nearly every record, which "
                "leaves none to estimate σ: widen --bandwidths, or let fewer coefficients vary."
            )
        if degrees > _MOST_DEGREES_PER_RECORD * len(leverage):
            raise InputError(
                f"At {self.data.imt} the local regressions are unstable: widen "
                "--bandwidths, let fewer coefficients vary, or choose another --order."
            )
        return leverage, degrees

    @property
    def gcv(self) -> float:
        """The criterion of section 5.1."""
        return float(self.gcv_errors @ self.gcv_errors)

    @cached_property
    def gcv_errors(self) -> Array:
        """Residual / (1 - H_ii).

        A record that alone decides a local coefficient has no such ratio, and counts as the
        stationary fit would predict it.
        """
        free = 1 - self.hat[0]
        alone = np.abs(free) < 1e-6
        stationary = self.data.response[self._rows] - self.data.design[self._rows] @ self.stationary
        return np.where(alone, stationary, self.residual / np.where(alone, 1.0, free))

    def guarded_median(
        self, rows: Array | slice, departures: Callable[[CoefficientSurface], Array]
    ) -> Array:
        """What hazard would use, for rows fitted or not, given the departures at each group."""
        design = self.data.design[rows]
        coefficients = np.tile(self.stationary, (len(design), 1))
        for letter, surface in self.surfaces.items():
            group = (self.data.event if letter == EVENT else self.data.station)[rows]
            coefficients += departures(surface)[group]
        return limits.limited_median(coefficients, design, self.exchange_km)
