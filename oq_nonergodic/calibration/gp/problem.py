"""One IMT's share of the work of a fit or an update."""

from dataclasses import dataclass, replace

import numpy as np

from oq_nonergodic.calibration.faults.departures import Departures, ScreeningRegression, departures
from oq_nonergodic.calibration.training import Observations, Training
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.gp.form import FormAtImt
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.noise import Filled, Noise
from oq_nonergodic.models.gp.terms import Prior
from oq_nonergodic.models.scenarios import Scenarios

_SELECT = "select a region or a range of magnitudes, or use `fit mixed`"
_RECORDS = limits.Limit(250_000, "records", _SELECT)
_PLACES = limits.Limit(20_000, "stations or events", _SELECT)
_CELLS = limits.Limit(15_000, "cells crossed by rays", "give a larger --cell-size")


@dataclass(frozen=True, eq=False)
class Problem:
    """`whole` has all the dataset's records, at this IMT's distances and with its noise."""

    data: Observations
    form: FormAtImt
    whole: RecordLayout
    dataset: Dataset
    filled: Filled | None = None

    @property
    def regression(self) -> ScreeningRegression:
        """Of the records that have this IMT."""
        data = self.data
        means, precision = data.coefficient_prior
        design = data.to_ln * data.design
        response = data.to_ln * data.response - design @ means
        return ScreeningRegression(
            self.whole.take(data.records), design / np.sqrt(precision), response
        )

    @property
    def responses(self) -> tuple[Array, Array]:
        """The records that have this IMT or have it filled in, and y for each, in ln units."""
        data = self.data
        if self.filled is None:
            return data.records, data.to_ln * data.response
        filled = self.filled.response - data.form.offset(data.imt)
        records, order = np.unique(np.r_[data.records, self.filled.records], return_index=True)
        return records, np.r_[data.to_ln * data.response, filled][order]

    def with_noise(self, noise: Noise) -> "Problem":
        """With this noise besides its own."""
        if not noise.table.any():
            return self
        total = Noise(*np.hypot(noise.table, self.whole.noise.table if self.whole.noise else 0.0))
        return replace(self, whole=replace(self.whole, noise=total))

    def departures(self, values: dict[str, float], judged: Array | None = None) -> Departures:
        """At these hyperparameters. They and the mask `judged` cover the whole dataset."""
        records, prior = self.data.records, Prior(values, self.whole.cell_km)
        found = departures(self.regression, prior, None if judged is None else judged[records])
        return found.spread(records, len(self.dataset))


def problems_of(training: Training, cell_km: float, has_cells: bool) -> dict[str, Problem]:
    data, name = training.dataset, f"A GP of {training.records.origin.name}"
    limits.check(_RECORDS, len(data), name)
    limits.check(_PLACES, max(len(training.stations_km), len(training.events_km)), name)
    scenarios = Scenarios.of(training.records)
    problems = {}
    for imt, observations in training.observations.items():
        form = FormAtImt(training.form, imt, training.form.anchor_slopes(scenarios, imt))
        places, rows = (training.events_km, training.stations_km), form.predictors(scenarios)
        whole = RecordLayout.of(*places, (data.event, data.station), rows, cell_km)
        problems[imt] = Problem(observations, form, whole, data)
    if has_cells:
        limits.check(_CELLS, len(whole.rays[0]), name)
    return problems
