"""What the panel's two tabs share: a file box, a click on the map, and messages."""

from __future__ import annotations

import html
import os
from contextlib import contextmanager, suppress
from typing import Callable, Iterator

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsPointXY,
    QgsProject,
    QgsRectangle,
)
from qgis.gui import QgisInterface, QgsFileWidget, QgsMapToolEmitPoint, QgsVertexMarker
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from . import crs
from .model_file import ModelError
from .place_panel import PlacePanel

TITLE = "Non-ergodic model"


class Tab(QWidget):
    """A subclass has `open(path)` and `forget()`."""

    def __init__(self, iface: QgisInterface, file_filter: str) -> None:
        super().__init__()
        self.iface, self.project, self.canvas = iface, QgsProject.instance(), iface.mapCanvas()
        self.marker: QgsVertexMarker | None = None
        self.tools: list[QgsMapToolEmitPoint] = []
        self.file = QgsFileWidget()
        self.file.setFilter(f"{file_filter};;All files (*)")
        self.file.fileChanged.connect(self._file_changed)
        self.file.lineEdit().returnPressed.connect(lambda: self.open(self.file.filePath()))
        self.imt, self.quantity = QComboBox(), QComboBox()
        self.quantity.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.description = QLabel()
        self.description.setTextFormat(Qt.TextFormat.PlainText)
        self.description.setWordWrap(True)
        self.panel = PlacePanel()

    def lay_out(self, choices: dict[str, QWidget], *rows: list[QWidget]) -> None:
        form, layout = QFormLayout(), QVBoxLayout(self)
        for label, widget in {"File": self.file, **choices}.items():
            form.addRow(label, widget)
        layout.addLayout(form)
        layout.addWidget(self.description)
        for widgets in rows:
            row = QHBoxLayout()
            for widget in widgets:
                row.addWidget(widget)
            layout.addLayout(row)
        layout.addWidget(self.panel, 1)
        self._need_a_file = [*choices.values(), *(widget for row in rows for widget in row)]

    def click_button(self, text: str, tip: str, act: Callable[[QgsPointXY], None]) -> QPushButton:
        """While it is down, a click on the map calls `act` with the place in degrees."""

        def clicked(point: QgsPointXY) -> None:
            place = crs.moved(point, self._canvas_crs, crs.WGS84)
            if place is not None:
                with self.reporting():
                    act(place)

        button, tool = QPushButton(text), QgsMapToolEmitPoint(self.canvas)
        button.setCheckable(True)
        button.setToolTip(tip)
        button.clicked.connect(
            lambda down: (self.canvas.setMapTool if down else self.canvas.unsetMapTool)(tool)
        )
        tool.setButton(button)
        tool.canvasClicked.connect(lambda point, _: clicked(point))
        self.tools.append(tool)
        return button

    def clear(self, description: str) -> None:
        self.mark(None)
        self.set_path("")
        for tool in self.tools:
            self.canvas.unsetMapTool(tool)
        self.imt.clear()
        self.quantity.clear()
        self.panel.clear()
        self.description.setText(description)
        self.enable(False)

    def enable(self, enabled: bool) -> None:
        for widget in self._need_a_file:
            widget.setEnabled(enabled)

    def set_path(self, path: str) -> None:
        self.file.blockSignals(True)
        self.file.setFilePath(path)
        self.file.blockSignals(False)

    def mark(self, place: QgsPointXY | None) -> None:
        if self.marker:
            self.canvas.scene().removeItem(self.marker)
        point = None if place is None else crs.moved(place, crs.WGS84, self._canvas_crs)
        self.marker = None if point is None else QgsVertexMarker(self.canvas)
        if self.marker:
            self.marker.setCenter(point)
            self.marker.setColor(QColor("black"))
            self.marker.setIconSize(14)
            self.marker.setPenWidth(3)

    def zoom(self, box: QgsRectangle, system: QgsCoordinateReferenceSystem, take_crs: bool) -> None:
        # On its first layers QGIS picks a CRS and an extent, so let it do that now.
        self.iface.layerTreeCanvasBridge().setCanvasLayers()
        if take_crs:
            self.project.setCrs(system)
        transform = QgsCoordinateTransform(system, self._canvas_crs, self.project)
        with suppress(QgsCsException):
            self.canvas.setExtent(transform.transformBoundingBox(box))
        self.canvas.refresh()

    @contextmanager
    def reporting(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            self.tell(str(error))

    def tell(self, message: str) -> None:
        self.iface.messageBar().pushWarning(TITLE, html.escape(message, quote=False))

    @property
    def _canvas_crs(self) -> QgsCoordinateReferenceSystem:
        return self.canvas.mapSettings().destinationCrs()

    def _file_changed(self, path: str) -> None:
        """The file box reports every keystroke, and half a path is no mistake."""
        if os.path.isfile(path) or not self.file.lineEdit().hasFocus():
            self.open(path)
