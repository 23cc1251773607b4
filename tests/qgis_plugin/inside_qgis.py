"""Runs inside the QGIS application, and does what the tests ask, as a user would.

Each request is a line of JSON that names one of the functions below, with its arguments.
"""

import json
import os
import sys
import traceback

import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsExpression,
    QgsExpressionContext,
    QgsMapRendererSequentialJob,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QPoint, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QTextBrowser
from qgis.utils import iface

PLUGIN = "oq_nonergodic_maps"
WGS84 = QgsCoordinateReferenceSystem("EPSG:4326")
project, canvas = QgsProject.instance(), iface.mapCanvas()
uncaught = []


def install(zip_path):
    import pyplugin_installer

    pyplugin_installer.instance().installFromZipFile(zip_path)
    return installed()


def installed():
    provider = QgsApplication.processingRegistry().providerById("nonergodic")
    return {
        "active": PLUGIN in qgis.utils.active_plugins,
        "algorithms": sorted(each.id() for each in provider.algorithms()) if provider else [],
        "imported": sorted({"h5py", "oq_nonergodic"} & set(sys.modules)),
    }


def switch_plugin(on):
    if on:
        qgis.utils.loadPlugin(PLUGIN)
        qgis.utils.startPlugin(PLUGIN)
    else:
        qgis.utils.unloadPlugin(PLUGIN)
    return installed()


def new_project():
    iface.newProject(False)
    iface.messageBar().clearWidgets()


def save_project(path):
    return project.write(path)


def open_project(path):
    new_project()
    return iface.addProject(path)


def open_study(path):
    return open_model(path, "study_tab")


def open_model(path, tab="model_tab"):
    panel = qgis.utils.plugins[PLUGIN].dock
    panel.tabs.setCurrentWidget(getattr(panel, tab))
    _dock().file.setFilePath(path)
    return dock_state()


def choose(quantity=None, imt=None, years=None):
    if years:
        _dock().years.setCurrentIndex(_dock().years.findData(str(years)))
        _dock().years.activated.emit(0)
    for box, find, wanted in (
        (_dock().quantity, _dock().quantity.findData, quantity),
        (_dock().imt, _dock().imt.findText, imt),
    ):
        if wanted:
            assert find(wanted) >= 0, f"the dock does not offer {wanted}"
            box.setCurrentIndex(find(wanted))
            box.activated.emit(box.currentIndex())
    return dock_state()


def press(name):
    dock = _dock()
    (getattr(dock, name, None) or dock.switches[name]).click()


def dock_state():
    dock = _dock()
    return {
        "file": dock.file.filePath(),
        "quantity": dock.quantity.currentData(),
        "imt": dock.imt.currentText(),
        "quantities": [dock.quantity.itemData(i) for i in range(dock.quantity.count())],
        "imts": [dock.imt.itemText(i) for i in range(dock.imt.count())],
        "description": dock.description.text(),
    }


def messages():
    """What the message bar shows, as the user reads it."""
    items = iface.messageBar().items()
    shown = [item.findChild(QTextBrowser).toPlainText() for item in items]
    iface.messageBar().clearWidgets()
    return shown


def layers():
    """From the top of the Layers panel down."""
    return [
        {
            "role": node.layer().customProperty("oq_nonergodic/role"),
            "name": node.layer().name(),
            "valid": node.layer().isValid(),
            "visible": node.isVisible(),
        }
        for node in project.layerTreeRoot().findLayers()
    ]


def sample(places, source=None, role="map"):
    """The values that the top map, or a file, shows at these longitudes and latitudes."""
    layer = QgsRasterLayer(source) if source else _layer(role)
    provider, band = layer.dataProvider(), layer.renderer().band()
    return [provider.sample(_moved(*place, layer.crs()), band)[0] for place in places]


def legend(role="map"):
    """The colours, and the lines under the layer's name in the Layers panel."""
    layer = _layer(role)
    ramp = layer.renderer().shader().rasterShaderFunction()
    node = project.layerTreeRoot().findLayer(layer)
    lines = iface.layerTreeView().layerTreeModel().layerLegendNodes(node)
    return {
        # A project file keeps 15 digits.
        "stops": [[round(s.value, 12), s.color.name()] for s in ramp.colorRampItemList()],
        "labels": [line.data(Qt.ItemDataRole.DisplayRole) for line in lines],
    }


def systems():
    """What QGIS calls the CRS of the project and of each layer, and how many the user has."""
    found = [project.crs(), *(layer.crs() for layer in project.mapLayers().values())]
    own = QgsApplication.coordinateReferenceSystemRegistry().userCrsList()
    return {"names": [each.userFriendlyIdentifier() for each in found], "own": len(own)}


def screenshot(path, box=None):
    """Of the whole window, once the map is drawn. `box` is west, south, east and north."""
    window = iface.mainWindow()
    window.setGeometry(0, 0, 1400, 860)
    layers_dock = window.findChild(QDockWidget, "Layers")
    docks = [layers_dock, qgis.utils.plugins[PLUGIN].dock]
    window.resizeDocks(docks, [330, 370], Qt.Orientation.Horizontal)
    iface.messageBar().clearWidgets()
    QTest.qWait(500)
    if box:
        canvas.setExtent(QgsRectangle(*(_moved(*p, project.crs()) for p in (box[:2], box[2:]))))
    canvas.refresh()
    QTest.qWait(500)
    canvas.waitWhileRendering()
    QTest.qWait(500)
    return window.grab().save(path)


def drawn_colours(places):
    """Red, green and blue of the visible layers, as the canvas draws them."""
    iface.layerTreeCanvasBridge().setCanvasLayers()
    settings = canvas.mapSettings()
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return [job.renderedImage().pixelColor(_pixel(*place)).getRgb()[:3] for place in places]


def features(role):
    layer, context, found = _layer(role), QgsExpressionContext(), []
    for feature in layer.getFeatures():
        context.setFeature(feature)
        point = feature.geometry().asPoint()
        values = [v if isinstance(v, (str, int, float)) else None for v in feature.attributes()]
        tip = QgsExpression.replaceExpressionText(layer.mapTipTemplate(), context)
        found.append(dict(zip(layer.fields().names(), values), x=point.x(), y=point.y(), tip=tip))  # noqa: B905
    return found


def click(lon, lat, tool="inspect", scale=20_000):
    """A mouse click with the dock's tool, on a canvas zoomed in so that a pixel is small."""
    if not getattr(_dock(), tool).isChecked():
        press(tool)
    canvas.setCenter(_moved(lon, lat, project.crs()))
    canvas.zoomScale(scale)
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=_pixel(lon, lat))
    panel = _dock().panel
    panel.plot.grab()
    rows = (panel.table.topLevelItem(i) for i in range(panel.table.topLevelItemCount()))
    return {
        "heading": panel.heading.text(),
        "table": {row.text(0): [row.text(column) for column in range(1, 5)] for row in rows},
        "plot": [vars(each) for each in panel.plot.samples],
    }


def process(algorithm, load=False, **parameters):
    import processing

    run = processing.runAndLoadResults if load else processing.run
    return str(run(f"nonergodic:{algorithm}", parameters)["OUTPUT"])


def _dock():
    """The tab that is showing."""
    return qgis.utils.plugins[PLUGIN].dock.tabs.currentWidget()


def _layer(role):
    found = (node.layer() for node in project.layerTreeRoot().findLayers())
    return next(each for each in found if each.customProperty("oq_nonergodic/role") == role)


def _moved(lon, lat, crs):
    return QgsCoordinateTransform(WGS84, crs, project).transform(QgsPointXY(lon, lat))


def _pixel(lon, lat):
    point = canvas.mapSettings().mapToPixel().transform(_moved(lon, lat, project.crs()))
    return QPoint(int(point.x()), int(point.y()))


def _serve():
    # QGIS would show an exception raised in a slot in a dialog, and go on.
    sys.excepthook = lambda *error: uncaught.append("".join(traceback.format_exception(*error)))
    with open(int(os.environ["REPLIES_FD"]), "w") as replies:
        for line in sys.stdin:
            name, arguments, keywords = json.loads(line)
            try:
                result = globals()[name](*arguments, **keywords)
                QgsApplication.processEvents()
            except Exception:
                result = uncaught.append(traceback.format_exc())
            print(json.dumps([result, "".join(uncaught)]), file=replies, flush=True)
            uncaught.clear()
    os._exit(0)


QTimer.singleShot(0, _serve)
