"""Predictions of held-out records, and how good they are. All is in ln units."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.calibration.folds import Folds
from oq_nonergodic.common import display
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.figures import plot_scores
from oq_nonergodic.common.output import write_csv
from oq_nonergodic.common.summary import Summary
from oq_nonergodic.flatfile.records import Records

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_Z_95 = 1.959963984540054
_DESCRIBED = ("event_id", "station_id", "mag", "rjb", "vs30")


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One IMT, by record as given. Predictions are NaN where a record was not scored."""

    ln_observed: Array
    ln_median: Array
    sigma: Array
    stationary_ln_median: Array
    stationary_sigma: Array
    suite_ln_median: Array
    suite_sigma: Array

    def __repr__(self) -> str:
        return display.short_repr(self, f"{self.scored.sum():,} of {len(self.sigma):,} scored")

    @property
    def scored(self) -> Array:
        return ~np.isnan(self.ln_observed) & ~np.isnan(self.ln_median)

    def scores(self, rows: Array, stationary: bool = False) -> dict[str, Any]:
        median = self.stationary_ln_median if stationary else self.ln_median
        sigma = self.stationary_sigma if stationary else self.sigma
        return score(self.ln_observed[rows] - median[rows], sigma[rows])

    def suite_scores(self, rows: Array) -> dict[str, Any] | None:
        """Of the published suite with no fit, if it covers the IMT."""
        residual = self.ln_observed[rows] - self.suite_ln_median[rows]
        return score(residual, self.suite_sigma[rows]) if np.isfinite(residual).all() else None


@dataclass(frozen=True, eq=False)
class Validation:
    """What `cross_validate` found.

    `fitted_with` is what the folds' models share: their kind, options and backbone.
    """

    folds: Folds
    held_out: dict[str, HeldOut]
    fitted_with: dict[str, Any]
    records: Records

    def __repr__(self) -> str:
        imt, held = next(iter(self.held_out.items()))
        own, ergodic = (held.scores(held.scored, which)["rmse_ln"] for which in (False, True))
        return display.short_repr(
            self,
            self.fitted_with["kind"],
            f"{len(self.folds.names)} folds by {self.folds.label}",
            display.listed(list(self.held_out)),
            f"RMSE {own:.3f} at {imt} against the ergodic fit's {ergodic:.3f}",
        )

    def to_frame(self) -> "DataFrame":
        """The scores by IMT; `stationary.*` are the ergodic fit's, and `suite.*` the suite's."""
        return self.summary().to_frame()

    def predictions(self) -> "DataFrame":
        """Each held-out record's prediction at each IMT, as `validate -o` writes them."""
        return display.frame(self._predictions())

    def write_predictions(self, path: str | os.PathLike[str]) -> None:
        """The same as a CSV file."""
        table = self._predictions()
        write_csv(path, list(table), zip(*(v.tolist() for v in table.values()), strict=True))

    def plot(self, ax: "Axes | None" = None, score: str = "rmse_ln") -> "Axes":
        """A score against period, beside the ergodic fit's: rmse_ln, bias_ln or coverage_95."""
        return plot_scores(ax, self.summary()["imts"], score)

    def summary(self) -> Summary:
        """What `validate --json` prints."""
        summary = {
            "kind": self.fitted_with["kind"],
            "by": self.folds.by,
            "column": self.folds.column,
            "folds": len(self.folds.names),
            "seed": self.folds.seed,
            "block_km": self.folds.block_km,
            **({} if self.folds.cut is None else {"cut": self.folds.cut}),
            "imts": {
                imt: {
                    **held.scores(held.scored),
                    "stationary": held.scores(held.scored, stationary=True),
                    "suite": held.suite_scores(held.scored),
                    "folds": list(self._by_fold(held)),
                }
                for imt, held in self.held_out.items()
            },
        }
        return Summary(summary)

    def _predictions(self) -> dict[str, Array]:
        parts = []
        for imt, held in self.held_out.items():
            columns = {"fold": np.array(self.folds.names)[self.folds.of_record]}
            columns["imt"] = np.full(len(self.records), imt)
            columns |= {name: self.records[name] for name in _DESCRIBED}
            columns |= {field.name: getattr(held, field.name) for field in fields(held)}
            parts.append({name: values[held.scored] for name, values in columns.items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _by_fold(self, held: HeldOut) -> Iterator[dict[str, Any]]:
        scored = held.scored
        for number, name in enumerate(self.folds.names):
            rows = scored & (self.folds.of_record == number)
            if rows.any():
                yield {"fold": name, **held.scores(rows)}


def score(residual: Array, sigma: Array) -> dict[str, Any]:
    """The log-likelihood adds up each record's own normal density. Sums ignore the rows' order."""
    count, z = len(residual), residual / sigma
    return {
        "records": count,
        "rmse_ln": math.sqrt(math.fsum(residual**2) / count),
        "bias_ln": math.fsum(residual) / count,
        "log_likelihood": -math.fsum(np.log(2 * np.pi * sigma**2) + z**2) / 2,
        "coverage_95": float(np.mean(np.abs(z) <= _Z_95)),
    }
