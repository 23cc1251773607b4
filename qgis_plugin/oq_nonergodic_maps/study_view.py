"""A study's layers: its sites, and its map if it has one."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsRasterLayer, QgsVectorLayer

from . import crs, points, rasters, styles
from .group import MAP, SITES, Group
from .model_file import ModelError
from .study_folder import QUANTITIES, StudyFolder, units

CHOICE, PATH = "oq_nonergodic/choice", "oq_nonergodic/study_path"
# More dots would hide the map, and swell the project.
_MOST_DOTS = 2000
_LEAST_LN_RANGE = 0.1


class StudyView(Group):
    mark = "oq_nonergodic/study"

    def show(self, study: StudyFolder, quantity: str, imt: str, years: int) -> None:
        values = study.values(quantity, imt, years)
        scale = _scale(quantity, imt, values[np.isfinite(values)])
        name = f"{QUANTITIES[quantity].partition(':')[0]}, {imt}, {years:,} years"
        path = study.raster(quantity, years)
        if path:
            with rasters.no_side_files():
                layer = QgsRasterLayer(path, name, "gdal", QgsRasterLayer.LayerOptions(False))
            if not layer.isValid():
                raise ModelError(f"Cannot read {path}: run the study again.")
            layer.setCrs(crs.named(layer.crs()))
            styles.shade(layer, study.imts.index(imt), scale)
            self.add(layer, MAP)
        else:
            self.remove(MAP)
        if path and len(values) > _MOST_DOTS:
            self.remove(SITES)
        else:
            rows = [
                {"lon": points.number(lon), "lat": points.number(lat), "value": points.number(v)}
                for (lon, lat), v in zip(study.places.tolist(), values.tolist())
            ]
            sites = QgsVectorLayer(points.as_source(rows), "Sites" if path else name, "ogr")
            styles.mark_sites(sites, None if path else scale)
            self.add(sites, SITES)
            self.group.findLayer(sites).setExpanded(not path)
        self.group.setCustomProperty(PATH, self.project.writePath(study.path))
        self.group.setCustomProperty(CHOICE, f"{quantity} {imt} {years}")

    @property
    def path(self) -> str:
        return self.project.readPath(self.group.customProperty(PATH, ""))

    @property
    def choice(self) -> list[str]:
        return self.group.customProperty(CHOICE, "").split()


def _scale(quantity: str, imt: str, known: np.ndarray) -> styles.Scale:
    known = known if len(known) else np.ones(1)
    if quantity == "ratio":
        reach = max(float(np.quantile(np.abs(np.log(known)), 0.99)), _LEAST_LN_RANGE)
        values = np.exp(np.linspace(-reach, reach, 9)).tolist()
        labels = [f"× {value:.2f}" for value in values]
        for index, words in ((0, "lower"), (4, "ergodic"), (8, "higher")):
            labels[index] += f", {words}"
        return styles.Scale("Factor on the ergodic motion", values, labels, "term")
    if quantity == "band":
        values = np.linspace(min(known.min(), 0.9 * known.max()), known.max(), 8).tolist()
        labels = [f"× {value:.2f}" for value in values]
        labels[0], labels[-1] = f"{labels[0]}, better known", f"{labels[-1]}, less well known"
        return styles.Scale("84th over 16th percentile", values, labels, "uncertainty")
    values = np.linspace(0, known.max(), 8).tolist()
    return styles.Scale(imt, values, [f"{v:.3g} {units(imt)}" for v in values], "property")
