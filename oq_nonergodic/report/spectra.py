"""Functional boxplots of spectra, as in Menafoglio et al. (2020), figures 11 and 17."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.functional.axis import PeriodBasis
from oq_nonergodic.models.functional.depth import Boxplot
from oq_nonergodic.report.plotting import legend_below, save_png

_DRAWS, _OBSERVED = "#1d4ed8", "#c2410c"
_COLUMNS = 3


@dataclass(frozen=True, eq=False)
class BoxplotPanel:
    title: str
    boxplot: Boxplot
    observed: Array


def plot_boxplots(
    imts: Sequence[str],
    panels: Sequence[BoxplotPanel],
    path: str,
    label: str = "Systematic term (ln units)",
) -> None:
    rows = math.ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(4.0 * _COLUMNS, 3.0 * rows + 0.6), layout="constrained")
    grid = figure.subplots(rows, _COLUMNS, sharex=True, sharey=True, squeeze=False)
    periods = np.exp(PeriodBasis(tuple(imts)).knots)
    for axes, panel in zip(grid.flat, panels, strict=False):
        draw_boxplot(axes, periods, panel.boxplot)
        axes.plot(periods, panel.observed, color=_OBSERVED, linewidth=2, label="Observed")
        axes.set_title(panel.title, fontsize="medium", parse_math=False)
        axes.set(xlabel="Period (s)", ylabel=label)
        axes.label_outer()
    legend_below(figure, grid[0, 0])
    save_png(figure, path)


def draw_boxplot(axes: Any, periods: Array, boxplot: Boxplot) -> None:
    band = {"color": _DRAWS, "linewidth": 0}
    axes.fill_between(periods, *boxplot.whiskers, alpha=0.12, label="All but outliers", **band)
    axes.fill_between(periods, *boxplot.box, alpha=0.25, label="Deepest half", **band)
    axes.plot(periods, boxplot.median, color=_DRAWS, label="Deepest draw")
    axes.plot(periods, boxplot.outliers.T, color=_DRAWS, linewidth=0.6, linestyle=":")
    axes.set_xscale("log")
    axes.margins(x=0)
    axes.grid(alpha=0.3)
