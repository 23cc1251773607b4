"""The panel, with a tab for a model and one for a hazard study."""

from __future__ import annotations

from qgis.gui import QgisInterface, QgsDockWidget
from qgis.PyQt.QtWidgets import QTabWidget

from .model_tab import ModelTab
from .study_tab import StudyTab
from .tab import TITLE


class Dock(QgsDockWidget):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(TITLE)
        self.setObjectName("NonErgodicModelDock")
        self.model_tab, self.study_tab, self.tabs = ModelTab(iface), StudyTab(iface), QTabWidget()
        self.tabs.addTab(self.model_tab, "Model")
        self.tabs.addTab(self.study_tab, "Hazard study")
        self.setWidget(self.tabs)
        self.model_tab.study_chosen.connect(self._open_study)

    def forget(self) -> None:
        self.model_tab.forget()
        self.study_tab.forget()

    def adopt_project(self) -> None:
        self.model_tab.adopt_project()
        self.study_tab.adopt_project()

    def _open_study(self, path: str) -> None:
        self.tabs.setCurrentWidget(self.study_tab)
        self.study_tab.open(path)
