"""The tab in which the user opens a model file and chooses what to see."""

from __future__ import annotations

import os

from qgis.core import QgsCoordinateReferenceSystem, QgsDistanceArea, QgsPointXY
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QPushButton

from . import crs, rasters, study_folder
from .group import MAP, PATHS, VEIL
from .model_file import ModelFile, file_state
from .paths import Paths, Site
from .rasters import IMT, QUANTITY
from .tab import Tab
from .view import View

_SNAP_PIXELS = 4


class ModelTab(Tab):
    """It steers the topmost view of the open file. `site` is the end of the paths that it shows."""

    study_chosen = pyqtSignal(str)

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Model files (*.hdf5 *.h5)")
        self.file.setDialogTitle("Open a model file")
        labels = {VEIL: "Dim poor support", "stations": "Stations", "events": "Events"}
        self.switches = {role: QCheckBox(label) for role, label in labels.items()}
        for box in self.switches.values():
            box.setChecked(True)
            box.clicked.connect(self._switch_layers)
        self.inspect = self.click_button(
            "Inspect a place", "Then click the map, for its values against period", self.show_place
        )
        self.paths = self.click_button(
            "Paths to a site",
            "Then click a site, for the factor on earthquakes from every place (GP models)",
            self.show_paths,
        )
        self.another = QPushButton("Keep and add a map")
        self.another.setToolTip("Leave these layers as they are, and go on in a new group")
        self.lay_out(
            {"IMT": self.imt, "Map": self.quantity},
            list(self.switches.values()),
            [self.inspect, self.paths],
            [self.another],
        )
        self.imt.activated.connect(lambda _: self.draw())
        self.quantity.activated.connect(lambda _: self._leave_paths())
        self.another.clicked.connect(lambda: self.draw(in_new_group=True))
        self.forget()

    def forget(self) -> None:
        """Back to having no file open."""
        self.model: ModelFile | None = None
        self.place: QgsPointXY | None = None
        self.site: Site | None = None
        self.clear("Open a model file made by oq-nonergodic.")

    def open(self, path: str) -> None:
        """A wrong file leaves the open one as it is."""
        if not path.strip():
            return
        path = os.path.abspath(os.path.expanduser(path.strip()))
        if study_folder.folder_of(path):
            self.set_path(self.model.path if self.model else "")
            self.study_chosen.emit(path)
            return
        with self.reporting():
            self._load(path)
            was_empty, self.site = not self.project.mapLayers(), None
            self.draw()
            if self._view():
                layer = self._view().layer(MAP)
                self.zoom(layer.extent(), layer.crs(), was_empty)
        if self.model and not self.file.lineEdit().hasFocus():
            self.set_path(self.model.path)

    def adopt_project(self) -> None:
        """Bring a reopened project's layers up to date with their files, and steer the top view."""
        self.forget()
        paths = {rasters.model_path(layer) for layer in self.project.mapLayers().values()}
        for path in filter(os.path.isfile, filter(None, paths)):
            with self.reporting():
                self._current(path)
        for view in View.all(self.project):
            if view.layer(MAP).isValid():
                with self.reporting():
                    self._load(view.path)
                break

    def draw(self, in_new_group: bool = False) -> None:
        with self.reporting():
            quantity, imt = self._choice()
            view = None if in_new_group else self._view()
            (view or View.create(self.project, self.model.name)).show(self.model, quantity, imt)
            self.description.setText(rasters.describe(self.model, quantity, imt))
            if self.site:
                self._draw_paths(self.site)
            self._switch_layers()
            self._fill_panel()

    def show_place(self, place: QgsPointXY) -> None:
        self.place = place
        if not self.site:
            self.mark(place)
        self._fill_panel()

    def show_paths(self, place: QgsPointXY) -> None:
        self._choice()
        if not self._view():
            self.draw()
        snap_km = self._km_per_pixel(place) * _SNAP_PIXELS * self.switches["stations"].isChecked()
        self._draw_paths(Paths(self.model).site(place.x(), place.y(), snap_km))
        self.place = None
        self._fill_panel()

    def _draw_paths(self, site: Site) -> None:
        paths, imt = Paths(self.model), self.imt.currentText()
        term = paths.map(site, imt)
        self._view().show_paths(paths.write(term), paths.quantity(site, term), imt)
        self.site = site
        self.mark(QgsPointXY(site.lon, site.lat))
        cells = " Attenuation cells are left out." * ("attenuation" in self.model.quantities)
        self.description.setText(
            f"The factor that the path puts on the median at {site.name}, for an earthquake in "
            f"each cell. It fades to 1 away from data.{cells} Choose a map to go back."
        )

    def _leave_paths(self) -> None:
        self.site = None
        self.mark(self.place)
        self.draw()

    def _km_per_pixel(self, place: QgsPointXY) -> float:
        system = self.canvas.mapSettings().destinationCrs()
        here, ruler = crs.moved(place, crs.WGS84, system), QgsDistanceArea()
        ruler.setSourceCrs(system, self.project.transformContext())
        ruler.setEllipsoid("EPSG:7030")
        beside = QgsPointXY(here.x() + self.canvas.mapUnitsPerPixel(), here.y())
        return ruler.measureLine(here, beside) / 1000

    def _list_choices(self, quantity: str, imt: str) -> None:
        self.imt.clear()
        self.imt.addItems(self.model.imts)
        self.imt.setCurrentIndex(max(self.imt.findText(imt), 0))
        self.quantity.clear()
        for name, entry in self.model.quantities.items():
            self.quantity.addItem(entry.title, name)
        self.quantity.setCurrentIndex(max(self.quantity.findData(quantity), 0))
        self.quantity.view().setMinimumWidth(self.quantity.view().sizeHintForColumn(0) + 24)

    def _load(self, path: str) -> None:
        self.model = self._current(path)
        self.set_path(path)
        view = self._view()
        if view:
            shown = view.layer(MAP)
            self._list_choices(shown.customProperty(QUANTITY), shown.customProperty(IMT))
            for role, box in self.switches.items():
                box.setChecked(view.is_visible(role) or bool(role == VEIL and view.layer(PATHS)))
        else:
            self._list_choices(self.quantity.currentData(), self.imt.currentText())
        self.description.setText(rasters.describe(self.model, *self._choice()))
        self.enable(True)
        self.paths.setEnabled(self.model.kind == "gp")

    def _current(self, path: str) -> ModelFile:
        """The file as it is now, with every layer of it brought into line."""
        model, changed = rasters.open_current(self.project, path)
        for view in View.all(self.project):
            shown = view.layer(MAP)
            if shown in changed and shown.isValid():
                quantity = model.quantity(shown.customProperty(QUANTITY))
                view.show(model, quantity, shown.customProperty(IMT))
        if changed:
            self.site = None
            lost = ", ".join(layer.name() for layer in changed if not layer.isValid())
            self.tell(
                f"{model.name} has changed, and its layers now show the new maps."
                + (f" It no longer holds: {lost}." if lost else "")
            )
        return model

    def _choice(self) -> tuple:
        """The chosen quantity and IMT, in the file as it is now."""
        if self.model.state != file_state(self.model.path):
            self.model = self._current(self.model.path)
            self._list_choices(self.quantity.currentData(), self.imt.currentText())
        return self.model.quantity(self.quantity.currentData()), self.imt.currentText()

    def _view(self) -> View | None:
        return next((v for v in View.all(self.project) if v.path == self.model.path), None)

    def _switch_layers(self) -> None:
        view = self._view()
        for role, box in self.switches.items():
            if view:
                under_paths = role == VEIL and view.layer(PATHS)
                view.set_visible(role, box.isChecked() and not under_paths)

    def _fill_panel(self) -> None:
        if self.place is None:
            self.panel.clear()
            return
        quantity, imt = self._choice()
        plane = QgsCoordinateReferenceSystem.fromWkt(self.model.crs_wkt)
        point = crs.moved(self.place, crs.WGS84, plane)
        cell = None if point is None else self.model.cell(point.x(), point.y())
        if self.site and cell:
            paths, window = Paths(self.model), tuple(slice(i, i + 1) for i in cell)
            terms = [paths.term(self.site, each, window).item() for each in self.model.imts]
            self.panel.show_path(self.model, imt, self.place, terms)
        else:
            self.panel.show_place(self.model, quantity, imt, self.place, cell)
