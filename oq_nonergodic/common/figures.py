"""Colours and axes that all figures share. Importing this does not import matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.imts import period

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values = Array | Sequence[float | None]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#56B4E9", "#CC79A7", "#F0E442", "#000000")
MODEL, ACCENT, ERGODIC = COLOURS[0], COLOURS[1], "#555555"
# Each with its title, and its ideal value.
PLOTTED_SCORES = {
    "rmse_ln": ("Root mean square error (ln)", None),
    "bias_ln": ("Bias (ln)", 0.0),
    "coverage_95": ("Share inside the 95% interval", 0.95),
}


def log_scale(axes: Axes, which: str) -> None:
    """Call it after plotting: the ticks depend on the range."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 150 else (1,), numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


class PeriodAxis:
    """SA in log period, with PGA apart at its left and PGV at its right."""

    def __init__(self, axes: Axes, imts: Sequence[str]) -> None:
        periods = np.array([period(imt) for imt in imts])
        self._axes, self._spectral = axes, periods > 0
        logs = np.log10(periods[self._spectral])
        low, high = (logs.min(), logs.max()) if len(logs) else (0.0, 0.0)
        gap = max(high - low, 1.0) / 4
        self._x = np.where(periods == 0, low - gap, high + gap)
        self._x[self._spectral] = logs
        steps = np.log10([1] if high - low > 1.9 else [1, 2, 5])
        round_logs = np.add.outer(np.arange(-4, 4), steps).ravel()
        ticks = round_logs[(round_logs > low - 1e-9) & (round_logs < high + 1e-9)]
        ticks = ticks if len(ticks) > 1 else np.r_[logs[:1], logs[-1:]]
        labels = {float(tick): f"{10.0**tick:.3g}" for tick in ticks}
        labels |= {x: imt for x, imt in zip(self._x, imts, strict=True) if imt in ("PGA", "PGV")}
        axes.set_xticks(list(labels), list(labels.values()))
        axes.set(xlim=(self._x.min() - gap / 2, self._x.max() + gap / 2))
        axes.set_xlabel("Period (s)" if len(logs) else "")

    def line(
        self,
        values: Values,
        colour: str,
        label: str = "",
        sd: Values | None = None,
        **style: Any,
    ) -> None:
        """One value for each IMT, in a band of ± `sd`."""
        y, joined = np.array(values, float), self._spectral
        self._axes.plot(self._x[joined], y[joined], color=colour, label=label or None, **style)
        alone = ~joined if joined.sum() > 1 else np.ones(len(y), bool)
        marker, size = ("_", 10) if style else ("o", 4)
        self._axes.plot(self._x[alone], y[alone], marker, color=colour, ms=size, mew=1.3)
        if sd is not None:
            self.band(y - np.array(sd, float), y + np.array(sd, float), colour)

    def band(self, low: Values, high: Values, colour: str) -> None:
        alone = ~self._spectral if self._spectral.sum() > 1 else np.ones(len(self._x), bool)
        low, high = np.array(low, float), np.array(high, float)
        x, style = self._x, {"color": colour, "alpha": 0.2}
        self._axes.fill_between(x[~alone], low[~alone], high[~alone], lw=0, **style)  # type: ignore[arg-type]
        self._axes.vlines(x[alone], low[alone], high[alone], lw=6, colors=colour, alpha=0.2)


def plot_scores(
    ax: Axes | None, by_imt: Mapping[str, Any], score: str, legend: bool = True
) -> Axes:
    """A held-out score of a validation's summary against period, beside the ergodic fit's."""
    if score not in PLOTTED_SCORES:
        raise InputError(f"'{score}' is not plotted: choose from {', '.join(PLOTTED_SCORES)}.")
    ax, (title, ideal) = display.axes(ax), PLOTTED_SCORES[score]
    axis = PeriodAxis(ax, list(by_imt))
    axis.line([row[score] for row in by_imt.values()], MODEL, "model")
    ergodic = [row["stationary"][score] for row in by_imt.values()]
    axis.line(ergodic, ERGODIC, "ergodic fit", ls="--")
    ax.set_title(title)
    if ideal is None:
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    else:
        ax.axhline(ideal, color="black", lw=0.8)
    if score == "coverage_95":
        ax.set_ylim(min(0.88, ax.get_ylim()[0]), 1.0)
    if legend:
        ax.legend(loc="lower left")
    return ax


def label_variogram(ax: Axes, title: str, quantity: str = "Semivariance (ln²)") -> Axes:
    """Call it after plotting: both axes then start at zero, and hold all that is drawn."""
    ax.set(title=title, xlabel="Separation (km)", ylabel=quantity)
    ax.set(xlim=(0, 1.04 * max(ax.dataLim.x1, 1.0)), ylim=(0, 1.15 * max(ax.dataLim.y1, 1e-6)))
    return ax
