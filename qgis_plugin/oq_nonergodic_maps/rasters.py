"""Raster layers that read a model file, and follow it when it is written again.

A layer remembers its quantity and IMT. A refit can move an IMT to another band and change the
ergodic value, so a layer left as it was would show wrong numbers under the old name.
"""

from __future__ import annotations

from contextlib import contextmanager
from typing import Iterator

from osgeo import gdal
from qgis.core import QgsDataProvider, QgsMapLayer, QgsProject, QgsRasterLayer

from . import crs, styles, wording
from .group import MAP, ROLE, VEIL
from .model_file import ModelError, ModelFile, Quantity, gdal_name, path_in

QUANTITY, IMT = "oq_nonergodic/quantity", "oq_nonergodic/imt"
FINGERPRINT, STATE = "oq_nonergodic/fingerprint", "oq_nonergodic/state"


def new_raster(model: ModelFile, quantity: Quantity, imt: str, role: str = MAP) -> QgsRasterLayer:
    options = QgsRasterLayer.LayerOptions(False)
    with no_side_files():
        layer = QgsRasterLayer(model.source(quantity), quantity.name, "gdal", options)
    layer.setCustomProperty(ROLE, role)
    show(layer, model, quantity, imt)
    return layer


def show(layer: QgsRasterLayer, model: ModelFile, quantity: Quantity, imt: str) -> None:
    """Point `layer` at one band of the file, and name and colour it."""
    _connect(layer, model, quantity)
    band = model.band(quantity, imt)
    if layer.customProperty(ROLE) == VEIL:
        layer.setName("Dimmed: few data nearby")
        styles.veil_raster(layer, band, model.poor_support)
    else:
        layer.setName(wording.layer_name(quantity, imt))
        styles.colour_raster(layer, quantity, band)
    styles.word_legend(layer, QgsProject.instance())
    metadata = layer.metadata()
    metadata.setTitle(describe(model, quantity, imt))
    layer.setMetadata(metadata)
    for key, value in {QUANTITY: quantity.name, IMT: imt, FINGERPRINT: model.fingerprint}.items():
        layer.setCustomProperty(key, value)
    layer.triggerRepaint()


def describe(model: ModelFile, quantity: Quantity, imt: str) -> str:
    return wording.describe(quantity, model.band(quantity, imt), imt)


def model_path(layer: QgsMapLayer) -> str | None:
    """The file behind one of the plugin's raster layers."""
    return path_in(layer.source()) if layer.customProperty(QUANTITY) else None


def open_current(project: QgsProject, path: str) -> tuple[ModelFile, list[QgsRasterLayer]]:
    """The file as it is now, and the project's layers that had to be redrawn to match it."""
    layers = [layer for layer in project.mapLayers().values() if model_path(layer) == path]
    for layer in layers:
        gdal_name(path, layer.customProperty(STATE))
    model = ModelFile(path)
    return model, [layer for layer in layers if _follow(layer, model)]


def _follow(layer: QgsRasterLayer, model: ModelFile) -> bool:
    """Whether the layer's content changed. One that the file no longer holds is broken off."""
    changed = layer.customProperty(FINGERPRINT) != model.fingerprint
    try:
        quantity = model.quantity(layer.customProperty(QUANTITY))
        imt = model.imt(layer.customProperty(IMT))
    except ModelError:
        _set_source(layer, f"{gdal_name(model.path, model.state)}:/maps/absent")
        layer.setCustomProperty(FINGERPRINT, model.fingerprint)
        return changed
    if changed:
        show(layer, model, quantity, imt)
    else:
        _connect(layer, model, quantity)
    return changed


def _connect(layer: QgsRasterLayer, model: ModelFile, quantity: Quantity) -> None:
    if layer.source() != model.source(quantity) or not layer.isValid():
        _set_source(layer, model.source(quantity))
    if not layer.isValid():
        raise ModelError(f"GDAL cannot read {quantity.name} in {model.name}: copy the file again.")
    layer.setCrs(crs.named(layer.crs()))
    layer.setCustomProperty(STATE, model.state)


def _set_source(layer: QgsRasterLayer, source: str) -> None:
    with no_side_files():
        layer.setDataSource(source, layer.name(), "gdal", QgsDataProvider.ProviderOptions())


@contextmanager
def no_side_files() -> Iterator[None]:
    """GDAL would leave statistics beside the model, and reuse them after a refit."""
    before = gdal.GetThreadLocalConfigOption("GDAL_PAM_ENABLED", None)
    gdal.SetThreadLocalConfigOption("GDAL_PAM_ENABLED", "NO")
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption("GDAL_PAM_ENABLED", before)
