"""A group in the Layers panel, whose layers are known by their roles."""

from __future__ import annotations

import os

from qgis.core import QgsApplication, QgsLayerTreeGroup, QgsMapLayer, QgsProject, QgsVectorLayer

from . import styles

ROLE = "oq_nonergodic/role"
MAP, VEIL, PATHS, BORDERS, SITES = "map", "veil", "paths", "borders", "sites"
_TOP_DOWN = (SITES, "events", "stations", BORDERS, PATHS, VEIL, MAP)


class Group:
    """All its state is in the project, so it outlives saving and reopening."""

    mark = ""

    def __init__(self, project: QgsProject, group: QgsLayerTreeGroup) -> None:
        self.project, self.group = project, group

    @classmethod
    def create(cls, project: QgsProject, name: str) -> Group:
        created = cls(project, project.layerTreeRoot().insertGroup(0, name))
        created.group.setCustomProperty(cls.mark, 1)
        world = os.path.join(QgsApplication.pkgDataPath(), "resources", "data", "world_map.gpkg")
        if os.path.isfile(world):
            borders = QgsVectorLayer(f"{world}|layername=countries", "Coasts and borders", "ogr")
            styles.outline(borders)
            created.add(borders, BORDERS)
        return created

    @classmethod
    def all(cls, project: QgsProject) -> list:
        """The topmost first."""
        groups = project.layerTreeRoot().findGroups(True)
        return [cls(project, group) for group in groups if group.customProperty(cls.mark)]

    def layer(self, role: str) -> QgsMapLayer | None:
        layers = (node.layer() for node in self.group.findLayers())
        return next((each for each in layers if each and each.customProperty(ROLE) == role), None)

    def is_visible(self, role: str) -> bool:
        layer = self.layer(role)
        return not layer or self.group.findLayer(layer).itemVisibilityChecked()

    def set_visible(self, role: str, visible: bool) -> None:
        if self.layer(role):
            node = self.group.findLayer(self.layer(role))
            node.setItemVisibilityChecked(visible)
            if role == MAP:
                node.setExpanded(visible)

    def add(self, layer: QgsMapLayer, role: str) -> None:
        """In place of any layer with that role."""
        self.remove(role)
        layer.setCustomProperty(ROLE, role)
        self.project.addMapLayer(layer, False)
        above = sum(bool(self.layer(other)) for other in _TOP_DOWN[: _TOP_DOWN.index(role)])
        self.group.insertLayer(above, layer).setExpanded(role in (MAP, PATHS))
        styles.word_legend(layer, self.project)

    def remove(self, role: str) -> None:
        if self.layer(role):
            self.project.removeMapLayer(self.layer(role).id())
