"""The values at the place that was clicked."""

from __future__ import annotations

import math

from qgis.core import QgsPointXY
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QLabel, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from . import study_folder, wording
from .model_file import ModelFile, Quantity
from .period_plot import PeriodPlot, Sample


class PlacePanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.heading = QLabel()
        self.heading.setTextFormat(Qt.TextFormat.PlainText)
        self.heading.setWordWrap(True)
        self.plot = PeriodPlot()
        self.table = QTreeWidget()
        self.table.setRootIsDecorated(False)
        font = self.table.font()
        font.setPointSizeF(font.pointSizeF() * 0.9)
        self.table.setFont(font)
        self.table.setAlternatingRowColors(True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.heading)
        layout.addWidget(self.plot, 1)
        layout.addWidget(self.table, 1)
        layout.addStretch()
        self.clear()

    def clear(self, heading: str = "") -> None:
        self.heading.setText(heading)
        self.table.clear()
        self.plot.set_samples([], "", "")
        self.table.hide()
        self.plot.hide()

    def show_place(
        self,
        model: ModelFile,
        quantity: Quantity,
        imt: str,
        degrees: QgsPointXY,
        cell: tuple[int, int] | None,
    ) -> None:
        place = f"Lon {degrees.x():.3f}, lat {degrees.y():.3f}"
        values = model.values_at(cell, imt, [quantity.name, quantity.sd]) if cell else {}
        if not any(math.isfinite(value) for bands in values.values() for value in bands):
            self.clear(f"{place} is outside the maps.")
            return
        self.heading.setText(f"{place} ({model.spacing_km:g} km cell)")
        self._fill_table(model, imt, values)
        title = wording.heading(quantity) + ", ± 1 sd" * bool(quantity.sd)
        title += " (dashed: ergodic)" * (quantity.role == "term")
        samples = _samples(model, quantity, values) if quantity.by_imt else []
        self.plot.set_samples(samples, title, imt, wording.is_factor(quantity))
        self.plot.setVisible(quantity.by_imt)

    def show_path(self, model: ModelFile, imt: str, degrees: QgsPointXY, terms: list) -> None:
        """The path term at each IMT, from an earthquake at `degrees`."""
        place = f"lon {degrees.x():.3f}, lat {degrees.y():.3f}"
        term = terms[model.imts.index(imt)]
        if not math.isfinite(term):
            self.clear(f"The map of paths does not reach {place}.")
            return
        self.clear(f"From {place}: {wording.factor(term)} at {imt}")
        samples = [Sample(*row, ergodic=0.0) for row in zip(model.imts, model.periods, terms)]
        self.plot.set_samples(samples, "Factor on the median (dashed: ergodic)", imt, True)
        self.plot.show()

    def show_spectrum(self, heading: str, spectrum: dict[str, dict], imt: str, years: int) -> None:
        """A study's uniform hazard spectrum. PGV has other units, and is in the table alone."""
        self.clear(heading)
        samples = [
            Sample(
                name,
                study_folder.period(name),
                of["mean"],
                ((of["q05"], of["q95"]), (of["q16"], of["q84"])),
                of["ergodic"] if math.isfinite(of["ergodic"]) else None,
            )
            for name, of in spectrum.items()
            if study_folder.period(name) is not None
        ]
        title = f"{years:,} years, in g: mean, 16–84% and 5–95%\n(dashed: ergodic)"
        self.plot.set_samples(samples, title, imt, from_zero=True)
        self.plot.setVisible(bool(samples))
        columns = {"ergodic": "Ergodic", "mean": "Mean", "q16": "16%", "q84": "84%"}
        rows = [
            [f"{name}, {study_folder.units(name)}", *(_text(of[key], 3) or "–" for key in columns)]
            for name, of in spectrum.items()
        ]
        self._show_table(["", *columns.values()], rows)

    def _fill_table(self, model: ModelFile, imt: str, values: dict[str, list]) -> None:
        def value(name: str) -> float:
            return values[name][model.band(model.quantities[name], imt)] if name else math.nan

        deviations = {quantity.sd for quantity in model.quantities.values()}
        rows = [
            [
                wording.short_title(quantity),
                wording.factor(value(name)) * math.isfinite(value(name))
                if wording.is_factor(quantity)
                else "",
                _text(value(name), 3),
                _text(value(quantity.sd), 2),
                quantity.units,
            ]
            for name, quantity in model.quantities.items()
            if name not in deviations
        ]
        self._show_table([imt, "Factor", "Value", "± sd", "Units"], rows)

    def _show_table(self, header: list[str], rows: list[list[str]]) -> None:
        self.table.clear()
        self.table.setColumnCount(len(header))
        self.table.setHeaderLabels(header)
        for row in rows:
            QTreeWidgetItem(self.table, row).setToolTip(0, row[0])
        for column in range(len(header)):
            self.table.resizeColumnToContents(column)
        self.table.setColumnWidth(0, min(self.table.columnWidth(0), self.width() // 2))
        self.table.show()


def _text(value: float, digits: int) -> str:
    return f"{value:.{digits}g}" if math.isfinite(value) else ""


def _samples(model: ModelFile, quantity: Quantity, values: dict[str, list]) -> list[Sample]:
    count, means = len(model.imts), values[quantity.name]
    bands = [
        ((mean - sd, mean + sd),) if math.isfinite(sd) else ()
        for mean, sd in zip(means, values.get(quantity.sd, [math.nan] * count))
    ]
    ergodic = quantity.stationary if quantity.role == "term" else [None] * count
    return [Sample(*row) for row in zip(model.imts, model.periods, means, bands, ergodic)]
