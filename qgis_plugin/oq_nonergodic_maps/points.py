"""Stations and events as point layers.

A layer's source is GeoJSON text, so a saved project keeps its rows with no file of their own.
A memory layer would come back empty, QGIS takes an attached file for a scratch one, and a
virtual layer can crash QGIS 3.22 in SpatiaLite.
"""

from __future__ import annotations

import json
import math
import re

from qgis.core import QgsDataProvider, QgsVectorLayer

from . import styles
from .model_file import ModelFile

KINDS = ("stations", "events")
_SIZE_FIELD = {"stations": "vs30", "events": "mag"}
_NAMES = {"stations": "Stations' site terms", "events": "Earthquakes' event terms"}
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# QGIS shows a map tip as HTML, so the id is escaped.
_MAP_TIP = (
    """<b>[% replace(replace("id", '&', '&amp;'), '<', '&lt;') %]</b><br>"""
    "× [% round(exp(term), 2) %] (ln: [% round(term, 2) %] ± [% round(term_sd, 2) %])"
    "[% coalesce(', records: ' || records, '') %]"
)


def new_points(model: ModelFile, kind: str, imt: str, for_csv: bool = False) -> QgsVectorLayer:
    """The points with a record at `imt`. Terms are in ln units."""
    layer = QgsVectorLayer(_source(model, kind, imt, for_csv), _name(kind, imt), "ogr")
    layer.setMapTipTemplate(_MAP_TIP)
    styles.mark_points(layer, kind)
    return layer


def show(layer: QgsVectorLayer, model: ModelFile, kind: str, imt: str) -> None:
    options = QgsDataProvider.ProviderOptions()
    layer.setDataSource(_source(model, kind, imt), _name(kind, imt), "ogr", options)
    layer.triggerRepaint()


def as_text(cell: str) -> str:
    """`cell`, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def _name(kind: str, imt: str) -> str:
    return f"{_NAMES[kind]}, {imt}"


def _source(model: ModelFile, kind: str, imt: str, for_csv: bool = False) -> str:
    rows = [
        {
            "id": as_text(name) if for_csv else name,
            "lon": number((lon + 180) % 360 - 180),
            "lat": number(lat),
            _SIZE_FIELD[kind]: number(size),
            "records": int(records) if records > 0 else None,
            "term": number(term),
            "term_sd": number(term_sd),
            "imt": imt,
        }
        for name, lon, lat, size, records, term, term_sd in model.points(kind, imt)
    ]
    return as_source(rows)


def as_source(rows: list[dict]) -> str:
    """Of a layer that holds these rows, each at its `lon` and `lat`."""
    points = ({"type": "Point", "coordinates": [row["lon"], row["lat"]]} for row in rows)
    features = [{"type": "Feature", "geometry": p, "properties": r} for p, r in zip(points, rows)]
    text = json.dumps({"type": "FeatureCollection", "features": features}, separators=(",", ":"))
    # QGIS splits a source at these two, and OGR would turn ids such as 2016-10-30 into dates.
    return text.replace("|", r"\u007c").replace("/", r"\u002f") + "|option:DATE_AS_STRING=YES"


def number(value: float) -> float | None:
    return round(value, 8) if math.isfinite(value) else None
