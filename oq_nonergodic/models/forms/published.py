"""The default form: the mean of published models on rock, with nonlinear site response on top.

It is all tables, which `scripts/make_suites.py` makes from the engine and a model file carries.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.common import tectonics
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.imts import period
from oq_nonergodic.models.forms import grid, ita18
from oq_nonergodic.models.forms.corrected import Corrected
from oq_nonergodic.models.forms.protocol import Form
from oq_nonergodic.models.scenarios import Scenarios

SUITE_FOLDER = Path(__file__).parent / "suites"
LN_VS30S = np.log(760.0) + np.log(2) / 5 * np.arange(-15, 6)
LN_PGAS = np.linspace(-7.0, 1.0, 25)
DEPTHS_KM = np.arange(0.0, 201.0, 10.0)

_BY_IMT = ("rock", "amplification", "by_mechanism", "by_depth", "deviation")
_CLOSEST_FIT = (
    "The coefficients are those of the ITA18 form that is closest to this model's own, at its "
    "records. The model does not predict with them."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class PublishedForm(Corrected):
    """Each table has a row for each `tabulated` IMT, in ln units.

    `amplification` is over LN_VS30S × LN_PGAS on rock. `by_mechanism` and `by_depth` (at DEPTHS_KM)
    add to `rock`. `deviation` is the members' total σ, by magnitude.
    """

    suite: tuple[str, ...]
    amplification: Array
    by_mechanism: Array
    by_depth: Array
    deviation: Array

    @property
    def title(self) -> str:
        return f"the published {self.tectonic} suite"

    def at(self, imts: Sequence[str], records: Scenarios) -> Form:
        """With only the periods that these IMTs span."""
        used = {i for imt in imts for i in grid.period_weights(imt, self.tabulated)}
        spectral = [i for i in used if period(self.tabulated[i]) > 0]
        span = range(min(spectral), max(spectral) + 1) if spectral else ()
        kept = sorted({0, *used, *span})
        tables = {name: getattr(self, name)[kept] for name in _BY_IMT}
        return replace(self, tabulated=tuple(self.tabulated[i] for i in kept), **tables)

    def anchor(self, scenarios: Scenarios, imts: Sequence[str]) -> Array:
        on_rock = grid.cells(scenarios, self.tectonic).read(np.array([*map(self.mean_rock, imts)]))
        for values, imt in zip(on_rock, imts, strict=True):
            values += self._source(scenarios, imt)
        tables = [grid.at_period(self.amplification, imt, self.tabulated) for imt in imts]
        return on_rock + self._soil(scenarios).read(np.array(tables))

    def members(self, scenarios: Scenarios, imt: str) -> dict[str, Array]:
        """Each has the suite's own site response, and its effect of mechanism and depth."""
        differences = grid.at_period(self.rock, imt, self.tabulated) - self.mean_rock(imt)
        medians = grid.cells(scenarios, self.tectonic).read(differences)
        return dict(zip(self.suite, medians + self.anchor(scenarios, [imt]), strict=True))

    def sigma(self, scenarios: Scenarios, imt: str) -> Array:
        """The ergodic total σ of the members, with no fit."""
        table = grid.at_period(self.deviation, imt, self.tabulated)
        return np.interp(scenarios.mag, grid.MAGS, table)

    def summary(self) -> dict[str, Any]:
        return {"suite": list(self.suite), "coefficients_note": _CLOSEST_FIT}

    def reported(self, records: Scenarios, imt: str) -> tuple[tuple[str, ...], Array, Array]:
        """By least squares, with a slight pull to ITA18's priors for what records leave open."""
        design, (means, deviations) = ita18.design(records, imt), ita18.Ita18Form().prior(imt)
        pull = (0.003 / deviations) ** 2
        inverse = np.linalg.inv(design.T @ design + np.diag(pull))
        anchor = ita18.from_ln(self.anchor(records, [imt])[0], imt)
        matrix = inverse @ (design.T @ self.design(records, imt)) / ita18.LN10
        return ita18.COEFFICIENTS, inverse @ (design.T @ anchor + pull * means), matrix

    def _source(self, scenarios: Scenarios, imt: str) -> Array:
        if self.tectonic == tectonics.CRUSTAL:
            return grid.at_period(self.by_mechanism, imt, self.tabulated)[scenarios.mechanism]
        table = grid.at_period(self.by_depth, imt, self.tabulated)
        return np.interp(grid.depth(scenarios, self.tectonic), DEPTHS_KM, table)

    def _soil(self, scenarios: Scenarios) -> grid.Cells:
        def locate() -> grid.Cells:
            ln_pga = grid.cells(scenarios, self.tectonic).read(self.mean_rock("PGA"))
            ln_pga = np.maximum(ln_pga + self._source(scenarios, "PGA"), LN_PGAS[0])
            ln_vs30 = np.clip(np.log(scenarios.vs30), LN_VS30S[0], LN_VS30S[-1])
            positions = grid.steps(ln_vs30, LN_VS30S), grid.steps(ln_pga, LN_PGAS)
            return grid.Cells.of(*positions, (len(LN_VS30S), len(LN_PGAS)))

        return scenarios.once((self, "soil"), locate)


@cache
def published_form(tectonic: str = tectonics.CRUSTAL) -> PublishedForm:
    """The suite of one tectonic type, at all periods and with nothing fitted."""
    with np.load(SUITE_FOLDER / f"{tectonics.checked(tectonic)}.npz") as stored:
        return PublishedForm(
            tectonic=tectonic,
            tabulated=tuple(stored["tabulated"].tolist()),
            suite=tuple(stored["suite"].tolist()),
            **{name: stored[name] for name in _BY_IMT},
        )
