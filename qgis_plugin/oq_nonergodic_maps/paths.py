"""A Gaussian process's path term to one site, from an earthquake in each cell of its maps.

The posterior mean is a sum of kernels over the records (Lavrentiadis et al., equation 43), so it is
worked out from the weights in the model file. It is the `path` of `oq-nonergodic explain`, apart
from attenuation cells.
"""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass

import numpy as np
from osgeo import gdal, osr
from qgis.core import QgsApplication

from .model_file import ModelError, ModelFile, Quantity

SAME_PLACE_KM = 0.05
_KERNEL_VALUES_AT_ONCE = 2_000_000
_LEAST_COLOUR_RANGE = 0.2


@dataclass(frozen=True)
class Site:
    """`station` is the number of the station there, if any."""

    lon: float
    lat: float
    name: str
    station: int | None = None


class Paths:
    """The records' places on the model's plane, in km."""

    def __init__(self, model: ModelFile) -> None:
        if model.kind != "gp":
            raise ModelError(f"Only a model from `fit gp` has smooth paths, and not {model.name}.")
        self.model = model
        self._event, self._station, self._rjb_range, *places = model.arrays(
            "/dataset/event",
            "/dataset/station",
            "/ranges/rjb",
            *(f"/maps/{kind}/{axis}" for kind in ("events", "stations") for axis in ("lon", "lat")),
        )
        self._station_places = np.column_stack(places[2:])
        self._events_km, self._stations_km = self._to_km(*places[:2]), self._to_km(*places[2:])
        west, step, _, north, _, _ = model.transform
        rows, columns = np.indices(model.shape) + 0.5
        self._cells_km = (west + step * columns + 1j * (north - step * rows)) * self._km_per_unit

    def site(self, lon: float, lat: float, snap_km: float = 0.0) -> Site:
        """The place, or a station within `snap_km`, since no click lands within 50 m."""
        gaps = np.abs(self._stations_km - self._to_km([lon], [lat]))
        if not gaps.min() <= max(snap_km, SAME_PLACE_KM):
            return Site(lon, lat, f"lon {lon:.3f}, lat {lat:.3f}")
        counts = np.bincount(self._station.astype(int), minlength=len(gaps))
        station = int(np.argmax(np.where(gaps <= gaps.min() + 1e-9, counts, -1)))
        name = f"station {self.model.ids('stations')[station]}"
        return Site(*self._station_places[station].tolist(), name, station)

    def map(self, site: Site, imt: str) -> np.ndarray:
        term = self.term(site, imt)
        if not np.isfinite(term).any():
            raise ModelError(f"No mapped place is near enough to {site.name}: choose another site.")
        return term

    def term(self, site: Site, imt: str, cells: tuple = np.s_[:, :]) -> np.ndarray:
        """In ln units; NaN outside the maps, and further from the site than any record."""
        site_km, sources_km = self._to_km([site.lon], [site.lat]), self._cells_km[cells]
        distance = np.abs(sources_km - site_km)
        mapped = np.isfinite(self.model.image("scenario_adjustment", imt)[cells])
        inside = mapped & (distance <= self._rjb_range[1])
        term = np.full(distance.shape, np.nan)
        term[inside] = self._path(site, site_km, imt, sources_km[inside])
        if "spreading" in self.model.quantities:
            squared = distance**2 + self.model.pseudo_depth_km(imt) ** 2
            ln_distance = np.log((squared + 15.0**2) / (30.0**2 + 15.0**2)) / 2
            term += np.nan_to_num(self.model.image("spreading", imt)[cells]) * ln_distance
        return term

    def quantity(self, site: Site, term: np.ndarray) -> Quantity:
        reach = max(float(np.nanmax(np.abs(term))), _LEAST_COLOUR_RANGE)
        title = f"Path term to {site.name}"
        return Quantity("path", title, "ln", "term", True, "", "", [0.0], [(-reach, reach)])

    def write(self, term: np.ndarray, path: str | None = None) -> str:
        """As a GeoTIFF: by default in the user's profile, where a saved project finds it again."""
        values = term.astype(np.float32).tobytes()
        if path is None:
            folder = os.path.join(QgsApplication.qgisSettingsDirPath(), "oq_nonergodic_paths")
            os.makedirs(folder, exist_ok=True)
            name = hashlib.sha256(values + self.model.fingerprint.encode()).hexdigest()[:16]
            path = os.path.join(folder, f"{name}.tif")
            if os.path.isfile(path):
                return path
        try:
            image = gdal.GetDriverByName("MEM").Create("", *term.shape[::-1], 1, gdal.GDT_Float32)
            image.SetProjection(self.model.crs_wkt)
            image.SetGeoTransform(self.model.transform)
            band = image.GetRasterBand(1)
            band.WriteRaster(0, 0, *term.shape[::-1], values)
            band.SetNoDataValue(float("nan"))
            band.SetUnitType("ln")
            gdal.GetDriverByName("GTiff").CreateCopy(
                path, image, 0, ["COMPRESS=DEFLATE"]
            ).FlushCache()
        except (RuntimeError, AttributeError):
            raise ModelError(f"Cannot write {path}: {gdal.GetLastErrorMsg()}") from None
        return path

    def _path(self, site: Site, site_km: np.ndarray, imt: str, sources: np.ndarray) -> np.ndarray:
        """The terms `path` and `station_path`."""
        prior = self.model.numbers(f"/parameters/{imt}/hyperparameters")
        records, weights = self.model.arrays(
            f"/residuals/{imt}/records", f"/parameters/{imt}/solution/weights"
        )
        for others in ("filled/records", "borrowed"):  # that lack this IMT, and have weights
            if self.model.has(f"/parameters/{imt}", others.partition("/")[0]):
                records = np.union1d(records, *self.model.arrays(f"/parameters/{imt}/{others}"))
        event, station = (i[records.astype(int)].astype(int) for i in (self._event, self._station))
        gaps = np.abs(self._stations_km - site_km)[station]
        kernel = prior.get("path", 0.0) ** 2 * np.exp(-gaps / prior.get("path_range_km", 1.0))
        if site.station is not None:
            kernel += prior.get("station_path", 0.0) ** 2 * (station == site.station)
        by_event = np.bincount(event, kernel * weights, len(self._events_km))
        pieces = np.array_split(sources, len(sources) * len(by_event) // _KERNEL_VALUES_AT_ONCE + 1)
        reach = prior.get("source_range_km", 1.0)
        return np.concatenate(
            [np.exp(-np.abs(p[:, None] - self._events_km) / reach) @ by_event for p in pieces]
        )

    @property
    def _km_per_unit(self) -> float:
        return self.model.spacing_km / self.model.transform[1]

    def _to_km(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Easting + i northing."""
        degrees, plane = osr.SpatialReference(), osr.SpatialReference(self.model.crs_wkt)
        degrees.ImportFromEPSG(4326)
        for system in (degrees, plane):
            system.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
        places = np.column_stack([(np.asarray(lon) + 180) % 360 - 180, lat]).tolist()
        points = np.array(osr.CoordinateTransformation(degrees, plane).TransformPoints(places))
        return (points[:, 0] + 1j * points[:, 1]) * self._km_per_unit
