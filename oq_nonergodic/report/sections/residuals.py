"""What the fit leaves over, against magnitude, distance and Vs30."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.report.markup import Html
from oq_nonergodic.report.plotting import ACCENT, ERGODIC, MODEL, log_scale, panels, shown
from oq_nonergodic.report.subject import Subject

_MOST_BINS = 9
_LEAST_IN_A_BIN = 4
_NOTABLE_TREND_LN = 0.2
_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Binned:
    """The mean in each bin, and the half-width of its 95% interval."""

    x: Array
    mean: Array
    error: Array


def residuals(subject: Subject) -> Iterator[Html]:
    model, dataset = subject.fitted, subject.fitted.dataset
    imts = [imt for imt in subject.imts if imt in model.residuals]
    figure, axes = panels(4 * len(imts), 4, 2.3, width_ratios=[3, 3, 3, 2])
    for row, imt in enumerate(imts):
        by_mag, by_distance, by_vs30, tails = axes[4 * row : 4 * row + 4]
        fit = model.residuals[imt]
        sound = ~model.weighted_down(imt)
        within = fit.within_event(dataset)[sound]
        _scatter(by_mag, dataset.events.mag, fit.event_term, logarithmic=False)
        by_mag.set(xlabel="Magnitude", ylabel=f"{imt}\nEvent term δBe")
        _scatter(by_distance, np.maximum(dataset.rjb[fit.records[sound]], 0.5), within)
        by_distance.set(xlabel="Rjb (km)", ylabel="Within-event remainder")
        _scatter(by_vs30, dataset.stations.vs30, fit.site_term)
        by_vs30.set(xlabel="Vs30 (m/s)", ylabel="Site term δS2S")
        _quantiles(tails, within)
    yield shown(
        figure,
        "Residuals in ln units, with the mean of each bin and its 95% interval, which takes them "
        "as independent. A trend means that the form misses some scaling. The last column sets "
        "the remainder against a normal distribution. These records were used in the fit, so they "
        "scatter less than new ones will.",
    )


def trends(model: GroundMotionModel, imt: str) -> Iterator[str]:
    """A sentence for each straight-line trend of the terms that is both large and significant."""
    from scipy.stats import linregress

    fit, dataset = model.residuals[imt], model.dataset
    pairs = {
        ("Event", "magnitude range"): (dataset.events.mag, fit.event_term),
        ("Site", "Vs30 range"): (np.log(dataset.stations.vs30), fit.site_term),
    }
    for (kind, predictor), (x, y) in pairs.items():
        x, y = x[np.isfinite(y)], y[np.isfinite(y)]
        if len(x) > 2 and np.ptp(x) and np.ptp(y):
            line = linregress(x, y)
            change = line.slope * np.ptp(x)
            if abs(change) > _NOTABLE_TREND_LN and line.pvalue < _SIGNIFICANCE:
                yield f"{kind} terms at {imt} drift by {change:+.2f} (ln) across the {predictor}."


def binned(x: Array, y: Array) -> Binned:
    """In equal bins of `x`, without those that hold too few values."""
    from scipy.special import stdtrit

    count = int(np.clip(len(x) // 8, 2, _MOST_BINS))
    index = np.digitize(x, np.linspace(x.min(), x.max(), count + 1)[1:-1])
    bins = [index == i for i in range(count) if np.sum(index == i) >= _LEAST_IN_A_BIN]
    counts = np.array([rows.sum() for rows in bins])
    spread = np.array([y[rows].std(ddof=1) for rows in bins])
    centre, mean = (np.array([values[rows].mean() for rows in bins]) for values in (x, y))
    return Binned(centre, mean, stdtrit(counts - 1, 0.975) * spread / np.sqrt(counts))


def _scatter(axes: Axes, x: Array, y: Array, logarithmic: bool = True) -> None:
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    alpha = float(np.clip(12 / np.sqrt(len(x)), 0.05, 0.6))
    axes.plot(x, y, ".", color=MODEL, alpha=alpha, ms=4.5, mew=0)
    axes.axhline(0, color=ERGODIC, lw=0.8)
    bins = binned(np.log(x) if logarithmic else x, y)
    centres = np.exp(bins.x) if logarithmic else bins.x
    axes.errorbar(centres, bins.mean, bins.error, fmt="s", color=ACCENT, ms=3.5, lw=1.2, zorder=3)
    reach = 1.08 * float(np.abs(y).max()) or 1.0
    axes.set_ylim(-reach, reach)
    if logarithmic:
        log_scale(axes, "x")


def _quantiles(axes: Axes, values: Array) -> None:
    from scipy.special import ndtri

    normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
    axes.axline((0, 0), slope=1, color=ERGODIC, lw=0.8)
    standard = np.sort(values - values.mean()) / (values.std() or 1.0)
    axes.plot(normal, standard, ".", color=MODEL, ms=3, mew=0)
    axes.set(xlabel="Normal quantile", ylabel="Remainder / its deviation")
