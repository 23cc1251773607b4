"""A model's layers: a map, its dimming, the paths to a site, and the stations and events."""

from __future__ import annotations

from qgis.core import QgsProject, QgsRasterLayer

from . import crs, points, rasters, styles, wording
from .group import MAP, PATHS, VEIL, Group
from .model_file import ModelFile, Quantity
from .rasters import FINGERPRINT, IMT


class View(Group):
    mark = "oq_nonergodic/view"

    @classmethod
    def all(cls, project: QgsProject) -> list[View]:
        """Those that still have their map."""
        return [view for view in super().all(project) if view.layer(MAP)]

    @property
    def path(self) -> str | None:
        return rasters.model_path(self.layer(MAP))

    def show(self, model: ModelFile, quantity: Quantity, imt: str) -> None:
        self.hide_paths()
        self._show_raster(MAP, model, quantity, imt)
        # Dimmed, a high uncertainty would look lower than it is.
        if quantity.support in model.quantities and quantity.role != "uncertainty":
            self._show_raster(VEIL, model, model.quantities[quantity.support], imt)
        else:
            self.remove(VEIL)
        for kind in points.KINDS:
            self._show_points(kind, model, imt)

    def show_paths(self, path: str, quantity: Quantity, imt: str) -> None:
        """In place of the map, which stays in the group unchecked."""
        name = wording.layer_name(quantity, imt)
        with rasters.no_side_files():
            layer = QgsRasterLayer(path, name, "gdal", QgsRasterLayer.LayerOptions(False))
        layer.setCrs(crs.named(layer.crs()))
        styles.colour_raster(layer, quantity, 0)
        self.add(layer, PATHS)
        for role in (MAP, VEIL):
            self.set_visible(role, False)

    def hide_paths(self) -> None:
        if self.layer(PATHS):
            self.remove(PATHS)
            for role in (MAP, VEIL):
                self.set_visible(role, True)

    def _show_raster(self, role: str, model: ModelFile, quantity: Quantity, imt: str) -> None:
        if self.layer(role):
            rasters.show(self.layer(role), model, quantity, imt)
        else:
            self.add(rasters.new_raster(model, quantity, imt, role), role)

    def _show_points(self, kind: str, model: ModelFile, imt: str) -> None:
        wanted, layer = {IMT: imt, FINGERPRINT: model.fingerprint}, self.layer(kind)
        if kind not in model.point_kinds:
            self.remove(kind)
            return
        if not layer:
            layer = points.new_points(model, kind, imt)
            self.add(layer, kind)
        elif any(layer.customProperty(key) != value for key, value in wanted.items()):
            points.show(layer, model, kind, imt)
        for key, value in wanted.items():
            layer.setCustomProperty(key, value)
