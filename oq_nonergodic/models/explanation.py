"""Why a model predicts what it does: a median's parts, and the records behind them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.imts import interpolation_weights
from oq_nonergodic.common.progress import progress
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.parts import PARTS, TERMS, Explainer
from oq_nonergodic.models.scenarios import Scenarios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# The most numbers in a table of rows × records.
_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Medians split into their ergodic, source, path and site parts.

    Parameters
    ----------
    imts : tuple of str
    medians : ndarray
        Parts × IMTs × rows, in ln g (ln cm/s for PGV). The parts add up to ``predict``'s median.
    deviations : ndarray
        Each part's epistemic standard deviation, in ln units. The parts' errors are correlated,
        mostly negatively, so their squares do not add up to the square of ``predict``'s.
    record_columns : dict of ndarray
        The table of ``records_frame``, by column.

    Examples
    --------
    >>> import oq_nonergodic as one
    >>> row = dict(mag=6.0, rjb=10, vs30=500, mechanism="NF", event_lon=13.4, event_lat=42.3,
    ...            station_lon=13.5, station_lat=42.4)
    >>> one.explain("NonErgodicItaly", row, "PGA")
    <Explanation: 1 row, PGA>
    """

    imts: tuple[str, ...]
    medians: Array
    deviations: Array
    record_columns: dict[str, Array]

    def __repr__(self) -> str:
        rows = display.counted(self.medians.shape[2], "row")
        return display.short_repr(self, rows, display.listed(self.imts))

    @property
    def columns(self) -> dict[str, Array]:
        """The table of ``to_frame``, by column."""
        count = self.medians.shape[2]
        names = [*PARTS, *(f"{part}_sd" for part in PARTS)]
        values = (table.T.ravel() for table in (*self.medians, *self.deviations))
        index = {"row": np.arange(count).repeat(len(self.imts)), "imt": np.tile(self.imts, count)}
        return index | dict(zip(names, values, strict=True))

    def to_frame(self) -> DataFrame:
        """A row for each scenario and IMT, with the parts and then their deviations."""
        return display.frame(self.columns)

    def records_frame(self) -> DataFrame:
        """The records that moved each median most, and by how much: ``effect``, in ln units."""
        return display.frame(self.record_columns)

    def plot(self, ax: Axes | None = None, row: int = 0) -> Axes:
        """One scenario's source, path and site parts at each IMT, with one deviation each way."""
        from oq_nonergodic.common.figures import COLOURS, PeriodAxis

        ax = display.axes(ax)
        periods = PeriodAxis(ax, self.imts)
        for part, colour in zip(TERMS, COLOURS, strict=False):
            at = PARTS.index(part), slice(None), row
            periods.line(self.medians[at], colour, part, self.deviations[at])
        ax.axhline(0, color="black", lw=0.6)
        ax.set_ylabel("Change in the ln median")
        ax.legend()
        return ax


def explained(
    model: GroundMotionModel, scenarios: Scenarios, imts: Sequence[str], records: int
) -> Explanation:
    """With the `records` that moved each median most."""
    medians, deviations = np.zeros((2, len(PARTS), len(imts), len(scenarios)))
    placed, listed = model.placed(scenarios), []
    step = max(_AT_ONCE // len(model.dataset), 1)
    for position, imt in enumerate(progress(imts, "Explaining")):
        medians[:, position] = part_medians(model, scenarios, imt)
        weights = interpolation_weights(imt, model.imts)
        explainers = {fitted: _explainer(model, fitted) for fitted in weights}
        for start in range(0, len(scenarios), step):
            some = slice(start, start + step)
            rows = placed.take(some)
            effects = np.zeros((len(rows), len(model.dataset) if records else 0))
            for fitted, explainer in explainers.items():
                deviations[:, position, some] += weights[fitted] * explainer.deviations(rows)
                if records:
                    own = model.residuals[fitted].records
                    effects[:, own] += weights[fitted] * explainer.effects(rows)
            listed.append(_largest(effects, records, start, position))
    return Explanation(tuple(imts), medians, deviations, _record_columns(model, imts, listed))


def part_medians(model: GroundMotionModel, scenarios: Scenarios, imt: str) -> Array:
    """`PARTS` × rows, which add up to `predict`'s ln median."""
    whole, placed = model.predict(scenarios, imt).ln_median[0], model.placed(scenarios)
    parts = np.zeros((3, len(scenarios)))
    for fitted, weight in interpolation_weights(imt, model.imts).items():
        parts += weight * np.array(_explainer(model, fitted).medians(placed))
    ergodic, source, site = parts
    ergodic += model.form.anchor(scenarios, [imt])[0]
    # Rounded, so that a model without path terms shows a plain zero.
    return np.array([ergodic, source, np.round(whole - ergodic - source - site, 9) + 0.0, site])


def _explainer(model: GroundMotionModel, imt: str) -> Explainer:
    from oq_nonergodic.models.gp.explanation import GPExplainer
    from oq_nonergodic.models.mixed.explanation import MixedExplainer
    from oq_nonergodic.models.msgwr.explanation import MSGWRExplainer

    kinds: dict[str, Callable[..., Explainer]] = {
        "gp": GPExplainer,
        "mixed": MixedExplainer,
        "msgwr": MSGWRExplainer,
    }
    return kinds[model.kind](model, imt)


def _largest(effects: Array, count: int, first_row: int, imt: int) -> Array:
    """Row, IMT, rank, record and effect of each row's largest effects, apart from zeros."""
    record = np.argsort(-np.abs(effects), axis=1, kind="stable")[:, :count]
    effect = np.take_along_axis(effects, record, axis=1)
    row, rank = np.nonzero(np.abs(effect) > 1e-9)
    columns = first_row + row, np.full(len(row), imt), rank + 1, record[row, rank]
    return np.array([*columns, effect[row, rank]])


def _record_columns(
    model: GroundMotionModel, imts: Sequence[str], listed: list[Array]
) -> dict[str, Array]:
    table, data = np.hstack([np.empty((5, 0)), *listed]), model.dataset
    table = table[:, np.lexsort(table[2::-1])]
    row, imt, rank, record = table[:4].astype(int)
    event, station = data.event[record], data.station[record]
    return {
        "row": row,
        "imt": np.array(imts)[imt],
        "rank": rank,
        "event_id": data.events.id[event],
        "station_id": data.stations.id[station],
        "mag": data.events.mag[event],
        "rjb": data.rjb[record],
        "effect": table[4],
    }
