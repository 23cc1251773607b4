"""The tab in which the user opens a hazard study, and clicks a site for its spectrum."""

from __future__ import annotations

import os

from qgis.core import QgsPointXY, QgsRectangle
from qgis.gui import QgisInterface
from qgis.PyQt.QtWidgets import QComboBox

from . import crs
from .group import MAP
from .study_folder import QUANTITIES, StudyFolder
from .study_view import StudyView
from .tab import Tab

_MARGIN_M = 100_000


class StudyTab(Tab):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Studies (study.json)")
        self.file.setDialogTitle("Open a study")
        self.years = QComboBox()
        self.inspect = self.click_button(
            "Spectrum of a site", "Then click the map, for the nearest site", self.show_place
        )
        self.lay_out(
            {"IMT": self.imt, "Return period": self.years, "Map": self.quantity}, [self.inspect]
        )
        for box in (self.imt, self.years, self.quantity):
            box.activated.connect(lambda _: self.draw())
        self.forget()

    def forget(self) -> None:
        self.study: StudyFolder | None = None
        self.place: QgsPointXY | None = None
        self.years.clear()
        self.clear("Open the study.json in a folder made by oq-nonergodic study.")

    def open(self, path: str) -> None:
        """A wrong file leaves the open study as it is."""
        if not path.strip():
            return
        with self.reporting():
            self._load(os.path.abspath(os.path.expanduser(path.strip())), self._choice())
            was_empty = not self.project.mapLayers()
            self.place = QgsPointXY(*self.study.places[0]) if len(self.study.places) == 1 else None
            self._draw()
            self._zoom(was_empty)
            self._fill_panel()
        if self.study and not self.file.lineEdit().hasFocus():
            self.set_path(self.study.path)

    def adopt_project(self) -> None:
        """Redraw a reopened project's top study, which may have been run again."""
        self.forget()
        views = [view for view in StudyView.all(self.project) if os.path.isfile(view.path)]
        if views:
            with self.reporting():
                self._load(views[0].path, views[0].choice)
                self._draw()

    def draw(self) -> None:
        with self.reporting():
            self._follow_files()
            self._draw()
            self._fill_panel()

    def show_place(self, place: QgsPointXY) -> None:
        self.place = place
        if self._follow_files():
            self._draw()
        self._fill_panel()

    def _load(self, path: str, choice: list) -> None:
        self.study = StudyFolder(path)
        self.set_path(self.study.path)
        offered = (
            (self.quantity, QUANTITIES),
            (self.imt, {imt: imt for imt in self.study.imts}),
            (self.years, {str(years): f"{years:,} years" for years in self.study.return_periods}),
        )
        for (box, titles), chosen in zip(offered, choice):
            box.clear()
            for key, title in titles.items():
                box.addItem(title, key)
            box.setCurrentIndex(max(box.findData(chosen), 0))
        self.enable(True)

    def _follow_files(self) -> bool:
        changed = self.study.state != self.study.present_state()
        if changed:
            self._load(self.study.path, self._choice())
            self.tell(f"The study in {self.study.name} has changed, and is shown as it now is.")
        return changed

    def _choice(self) -> list:
        return [box.currentData() for box in (self.quantity, self.imt, self.years)]

    def _view(self) -> StudyView:
        views = StudyView.all(self.project)
        found = next((v for v in views if os.path.normpath(v.path) == self.study.path), None)
        return found or StudyView.create(self.project, self.study.name)

    def _draw(self) -> None:
        quantity, imt, years = self._choice()
        self._view().show(self.study, quantity, imt, int(years))
        cells = " Each cell takes the nearest site's value." * bool(self._view().layer(MAP))
        self.description.setText(f"{QUANTITIES[quantity]}, at {int(years):,} years.{cells}")

    def _fill_panel(self) -> None:
        if self.place is None:
            self.mark(None)
            self.panel.clear()
            return
        site, km = self.study.nearest(self.place.x(), self.place.y())
        lon, lat = self.study.places[site]
        self.mark(QgsPointXY(lon, lat))
        heading = f"Site at lon {lon:.3f}, lat {lat:.3f}" + f", {km:.0f} km from the click" * (
            km > 1
        )
        _, imt, years = self._choice()
        self.panel.show_spectrum(heading, self.study.spectrum(site, int(years)), imt, int(years))

    def _zoom(self, take_crs: bool) -> None:
        layer = self._view().layer(MAP)
        if layer:
            self.zoom(layer.extent(), layer.crs(), take_crs)
            return
        system = crs.utm(*self.study.places[0])
        found = (crs.moved(QgsPointXY(*place), crs.WGS84, system) for place in self.study.places)
        x, y = zip(*((point.x(), point.y()) for point in found if point is not None))
        box = QgsRectangle(min(x), min(y), max(x), max(y))
        box.grow(_MARGIN_M)
        self.zoom(box, system, take_crs)
