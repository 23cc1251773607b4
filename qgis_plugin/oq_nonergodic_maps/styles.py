"""Colours. All ramps are ColorBrewer schemes rated safe for colour-blind readers."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qgis.core import (
    QgsColorBrewerColorRamp,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsMapLayer,
    QgsMapLayerLegendUtils,
    QgsMarkerSymbol,
    QgsProject,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from . import wording
from .model_file import Quantity

_SCHEMES = {"term": "RdBu", "uncertainty": "BuPu", "support": "YlGn", "property": "YlOrBr"}
_HEADING = "oq_nonergodic/heading"
_VEIL = QColor(175, 175, 175, 140)
_TERM_BREAKS = {"stations": (0.2, 0.6), "events": (0.05, 0.2)}
_MARKERS = {
    "stations": ("triangle", "coalesce(scale_linear(sqrt(records), 1, 8, 1.4, 3), 2)"),
    "events": ("circle", "scale_linear(mag, 3, 7.5, 1.2, 4.5)"),
}


@dataclass(frozen=True)
class Scale:
    """A legend: rising values with their labels, in the colours of a quantity's role."""

    heading: str
    values: list[float]
    labels: list[str]
    role: str

    @property
    def colours(self) -> list[QColor]:
        # With eight values the darkest is left out, under which borders and points would vanish.
        return _scheme(_SCHEMES.get(self.role, "YlOrBr"), 9)[: len(self.values)]


def colour_raster(
    layer: QgsRasterLayer, quantity: Quantity, band: int, layer_band: int | None = None
) -> None:
    """A term's ramp is white at its ergodic value, red above it and blue below.

    `layer_band` is where the model's `band` lies in the layer, if they differ.
    """
    low, high = quantity.colour_ranges[band] or (0.0, 1.0)
    steps = 8 if quantity.role == "term" else 7
    values = [low + (high - low) * step / steps for step in range(steps + 1)]
    scale = Scale(
        wording.heading(quantity), values, wording.labels(quantity, values), quantity.role
    )
    shade(layer, band if layer_band is None else layer_band, scale)


def veil_raster(layer: QgsRasterLayer, band: int, poor_support: list[float]) -> None:
    """Grey over the cells with little data. White would pass for the ergodic value."""
    clear = QColor(_VEIL)
    clear.setAlpha(0)
    scale = Scale("Data nearby", poor_support, ["next to none", "enough"], "support")
    shade(layer, band, scale, [_VEIL, clear])


def word_legend(layer: QgsMapLayer, project: QgsProject) -> None:
    """In the Layers panel, words in place of "Band 01", and the highest value on top."""
    node, heading = project.layerTreeRoot().findLayer(layer), layer.customProperty(_HEADING)
    if node and heading:
        count = len(layer.renderer().shader().rasterShaderFunction().colorRampItemList())
        QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, 0, heading)
        QgsMapLayerLegendUtils.setLegendNodeOrder(node, [0, *range(count, 0, -1)])
        layer.legend().itemsChanged.emit()


def mark_sites(layer: QgsVectorLayer, scale: Scale | None) -> None:
    """Each in the nearest colour of the scale; without one, as dots on a map."""
    if scale is None:
        dot = {"size": "0.6", "color": "60,60,60", "outline_style": "no"}
        layer.renderer().setSymbol(QgsMarkerSymbol.createSimple(dot))
        return
    edges = [0.0, *((a + b) / 2 for a, b in zip(scale.values, scale.values[1:])), 1e9]
    classes = []
    for low, high, label, colour in zip(edges, edges[1:], scale.labels, scale.colours):
        symbol = QgsMarkerSymbol.createSimple({"size": "5", "outline_color": "50,50,50"})
        symbol.setColor(colour)
        classes.append(QgsRendererRange(low, high, symbol, label))
    unknown = QgsMarkerSymbol.createSimple({"name": "cross", "size": "3"})
    classes.insert(0, QgsRendererRange(-2, -0.5, unknown, "no value"))
    layer.setRenderer(QgsGraduatedSymbolRenderer("coalesce(value, -1)", classes[::-1]))


def mark_points(layer: QgsVectorLayer, kind: str) -> None:
    """Coloured by the term, and sized by records or magnitude."""
    shape, size = _MARKERS[kind]
    near, far = _TERM_BREAKS[kind]
    edges = [-1e9, -far, -near, near, far, 1e9]
    factors = [f"{math.exp(edge):.2f}" for edge in edges[1:-1]]
    between = (f"× {a} to {b}" for a, b in zip(factors, factors[1:]))
    names = [f"under × {factors[0]}, weaker", *between, f"over × {factors[-1]}, stronger"]
    classes = []
    for low, high, name, colour in zip(edges, edges[1:], names, _scheme("RdBu", 5)):
        symbol = QgsMarkerSymbol.createSimple(
            {"name": shape, "size": "2.6", "outline_color": "50,50,50", "outline_width": "0.1"}
        )
        symbol.setColor(colour)
        symbol.setDataDefinedSize(QgsProperty.fromExpression(size))
        classes.append(QgsRendererRange(low, high, symbol, name))
    layer.setRenderer(QgsGraduatedSymbolRenderer("coalesce(term, 0)", classes[::-1]))


def outline(layer: QgsVectorLayer) -> None:
    properties = {"style": "no", "outline_color": "70,70,70", "outline_width": "0.15"}
    layer.renderer().setSymbol(QgsFillSymbol.createSimple(properties))


def _scheme(name: str, count: int) -> list[QColor]:
    ramp = QgsColorBrewerColorRamp(name, count, name == "RdBu")
    return [ramp.color((i + 0.5) / count) for i in range(count)]


def shade(layer: QgsRasterLayer, band: int, scale: Scale, colours: list | None = None) -> None:
    """`band` counts from 0."""
    low, high, colours = scale.values[0], scale.values[-1], colours or scale.colours
    shares = [i / (len(colours) - 1) for i in range(len(colours))]
    stops = [QgsGradientStop(share, colour) for share, colour in zip(shares, colours)]
    gradient = QgsGradientColorRamp(colours[0], colours[-1], False, stops[1:-1])
    ramp = QgsColorRampShader(low, high, gradient)
    items = zip(scale.values, colours, scale.labels)
    ramp.setColorRampItemList([QgsColorRampShader.ColorRampItem(*item) for item in items])
    legend = QgsColorRampLegendNodeSettings()
    legend.setUseContinuousLegend(False)
    ramp.setLegendSettings(legend)
    layer.setCustomProperty(_HEADING, scale.heading)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band + 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    if layer.renderer():
        renderer.setOpacity(layer.renderer().opacity())
    layer.setRenderer(renderer)
