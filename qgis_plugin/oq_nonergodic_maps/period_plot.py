"""A quantity against period, with its band. Drawn with Qt, since QGIS may lack matplotlib."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QWidget

_LINE, _BAND, _GRID = QColor("#2166ac"), QColor(33, 102, 172, 55), QColor("#e4e4e4")
_INK, _CHOSEN = QColor("#333333"), QColor("#b2182b")
_ALIGN = Qt.AlignmentFlag


@dataclass(frozen=True)
class Sample:
    """`period` is 0 for PGA and None for PGV. `bands` are pairs of a low and a high value."""

    imt: str
    period: float | None
    value: float
    bands: tuple = ()
    ergodic: float | None = None


class PeriodPlot(QWidget):
    """SA lies on a logarithmic axis, with PGA apart at its left and PGV at its right."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(190)
        self.set_samples([], "", "")

    def set_samples(
        self,
        samples: list[Sample],
        title: str,
        chosen: str,
        as_factors: bool = False,
        from_zero: bool = False,
    ) -> None:
        """With `as_factors` the values are logarithms, and the axis shows what they stand for."""
        self.as_factors, self.from_zero = as_factors, from_zero
        self.samples = [sample for sample in samples if math.isfinite(sample.value)]
        self.title, self.chosen = title, chosen
        self.update()

    def paintEvent(self, _: QPaintEvent) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), QColor("white"))
        painter.setPen(_INK)
        font = painter.font()
        font.setPointSizeF(font.pointSizeF() * 0.85)
        painter.setFont(font)
        if self.samples:
            frame = _Frame(self, painter)
            self._draw_axes(painter, frame)
            self._draw_samples(painter, frame)
        painter.end()

    def _draw_axes(self, painter: QPainter, frame: _Frame) -> None:
        box, line = frame.box, painter.fontMetrics().height()
        for value, text in frame.y_ticks:
            y = frame.y(value)
            painter.setPen(_GRID)
            painter.drawLine(QPointF(box.left(), y), QPointF(box.right(), y))
            painter.setPen(_INK)
            label = QRectF(0, y - line, box.left() - 4, 2 * line)
            painter.drawText(label, _ALIGN.AlignRight | _ALIGN.AlignVCenter, text)
        for x, text in frame.x_ticks():
            painter.drawLine(QPointF(x, box.bottom()), QPointF(x, box.bottom() + 3))
            painter.drawText(QRectF(x - 30, box.bottom() + 3, 60, line), _ALIGN.AlignCenter, text)
        painter.drawRect(box)
        painter.drawText(QRectF(0, 2, self.width(), box.top() - 4), _ALIGN.AlignCenter, self.title)
        below = QRectF(box.left(), box.bottom() + line + 3, box.width(), line)
        painter.drawText(below, _ALIGN.AlignCenter, "Period (s)" if frame.periods else "")

    def _draw_samples(self, painter: QPainter, frame: _Frame) -> None:
        spectrum = [sample for sample in self.samples if sample.period]
        runs = [spectrum] + [[sample] for sample in self.samples if not sample.period]
        for run in filter(None, runs):
            # A lone sample is drawn as a short bar.
            shifts = (-5, 5) if len(run) == 1 else (0,)
            along = [(frame.x(sample) + shift, sample) for sample in run for shift in shifts]
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(_BAND)
            for band in range(max(len(sample.bands) for sample in run)):
                known = [(x, s.bands[band]) for x, s in along if s.bands]
                known = [(x, ends) for x, ends in known if math.isfinite(sum(ends))]
                lower, upper = ([QPointF(x, frame.y(e[end])) for x, e in known] for end in (0, 1))
                painter.drawPolygon(QPolygonF(upper + lower[::-1]))
            painter.setPen(QPen(_INK, 1, Qt.PenStyle.DashLine))
            level = [QPointF(x, frame.y(s.ergodic)) for x, s in along if s.ergodic is not None]
            painter.drawPolyline(QPolygonF(level))
            painter.setPen(QPen(_LINE, 1.8))
            painter.drawPolyline(QPolygonF([QPointF(x, frame.y(s.value)) for x, s in along]))
        painter.setPen(Qt.PenStyle.NoPen)
        for sample in self.samples:
            colour, radius = (_CHOSEN, 3.5) if sample.imt == self.chosen else (_LINE, 1.8)
            painter.setBrush(colour)
            painter.drawEllipse(QPointF(frame.x(sample), frame.y(sample.value)), radius, radius)


class _Frame:
    """From periods and values to pixels."""

    def __init__(self, plot: PeriodPlot, painter: QPainter) -> None:
        samples, metrics = plot.samples, painter.fontMetrics()
        self.peaks = [sample for sample in samples if not sample.period]
        self.periods = [sample.period for sample in samples if sample.period]
        values = [s.value for s in samples] + [0.0] * plot.from_zero
        values += [end for s in samples for band in s.bands for end in band if math.isfinite(end)]
        values += [s.ergodic for s in samples if s.ergodic is not None]
        if plot.as_factors:
            self.y_ticks = [(math.log(f), f"× {f:g}") for f in _factors(min(values), max(values))]
        else:
            self.y_ticks = [(tick, f"{tick:g}") for tick in _round_ticks(min(values), max(values))]
        left = max(metrics.horizontalAdvance(text) for _, text in self.y_ticks) + 10
        top = metrics.height() * len(plot.title.split("\n")) + 8
        self.box = QRectF(plot.rect()).adjusted(left, top, -10, -2 * metrics.height() - 8)

    def y(self, value: float) -> float:
        low, high = self.y_ticks[0][0], self.y_ticks[-1][0]
        return self.box.bottom() - (value - low) / (high - low) * self.box.height()

    def x(self, sample: Sample) -> float:
        if sample.period:
            return self._x_of_period(sample.period)
        return self.box.left() + (0.95 if sample.period is None else 0.05) * self.box.width()

    def x_ticks(self) -> list[tuple[float, str]]:
        periods = self.periods
        if len(periods) > 5 or any(b < 1.8 * a for a, b in zip(periods, periods[1:])):
            decades = [10.0**power for power in range(-3, 3)]
            within = [tick for tick in decades if periods[0] <= tick <= periods[-1]]
            periods = within if len(within) > 1 else [periods[0], periods[-1]]
        ticks = [(self._x_of_period(period), f"{period:g}") for period in periods]
        return ticks + [(self.x(sample), sample.imt) for sample in self.peaks]

    def _x_of_period(self, period: float) -> float:
        first, last = self.periods[0], self.periods[-1]
        share = math.log(period / first) / math.log(last / first) if last > first else 0.5
        end = 0.82 if any(sample.period is None for sample in self.peaks) else 0.96
        return self.box.left() + (0.18 + share * (end - 0.18)) * self.box.width()


def _factors(ln_low: float, ln_high: float) -> list[float]:
    """Round factors that enclose the range."""
    if ln_high - ln_low < 1:
        return [f for f in _round_ticks(math.exp(ln_low), math.exp(ln_high)) if f > 0]
    steps = range(math.floor(ln_low / math.log(2)), math.ceil(ln_high / math.log(2)) + 1)
    return [2.0**step for step in steps]


def _round_ticks(low: float, high: float) -> list[float]:
    """Round values that enclose the range."""
    if high - low <= 1e-6 * abs(high):
        pad = abs(high) / 10 or 1.0
        low, high = low - pad, high + pad
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(power * m for m in (1, 2, 5, 10) if (high - low) / (power * m) <= 5.001)
    return [i * step for i in range(math.floor(low / step), math.ceil(high / step) + 1)]
