"""Coordinate systems: naming a model's own, and moving points between them."""

from __future__ import annotations

import re

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsPointXY,
    QgsProject,
)

WGS84 = QgsCoordinateReferenceSystem("EPSG:4326")


def named(crs: QgsCoordinateReferenceSystem) -> QgsCoordinateReferenceSystem:
    """`crs`, entered once among the user's own if no authority knows it.

    A projection centred on the data has no code, and QGIS would call it "Unknown CRS".
    """
    if crs.authid() or not crs.isValid():
        return crs
    registry = QgsApplication.coordinateReferenceSystemRegistry()
    number = next((e.id for e in registry.userCrsList() if e.crs.toProj() == crs.toProj()), None)
    if number is None:
        centre = re.findall(r"\+(lat|lon)_0=(\S+)", crs.toProj())
        place = ", ".join(f"{axis} {float(degrees):.2f}" for axis, degrees in centre)
        number = registry.addUserCrs(crs, f"Ground-motion model's plane ({place})")
    entered = QgsCoordinateReferenceSystem(f"USER:{number}")
    return entered if entered.isValid() else crs


def utm(lon: float, lat: float) -> QgsCoordinateReferenceSystem:
    zone = int((lon + 180) % 360 // 6) + 1
    return QgsCoordinateReferenceSystem(f"EPSG:{(32600 if lat >= 0 else 32700) + zone}")


def moved(point: QgsPointXY, *systems: QgsCoordinateReferenceSystem) -> QgsPointXY | None:
    """`point` from the first system to the second; None where it has no place there."""
    try:
        return QgsCoordinateTransform(*systems, QgsProject.instance()).transform(point)
    except QgsCsException:
        return None
