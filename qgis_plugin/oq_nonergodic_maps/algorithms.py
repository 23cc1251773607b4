"""Processing algorithms, for batch runs, the modeller and `qgis_process`."""

from __future__ import annotations

import os

from osgeo import gdal
from qgis.core import (
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingOutputRasterLayer,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
    QgsProcessingProvider,
    QgsRasterLayer,
)
from qgis.PyQt.QtGui import QIcon

from . import points, rasters, styles
from .model_file import ModelError, ModelFile, Quantity
from .paths import Paths

ICON = os.path.join(os.path.dirname(__file__), "icon.svg")


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "nonergodic"

    def name(self) -> str:
        return "Non-ergodic ground motion"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def loadAlgorithms(self) -> None:
        for algorithm in (LoadMap, ExportMap, ExportPaths, ExportPoints):
            self.addAlgorithm(algorithm())


class _Algorithm(QgsProcessingAlgorithm):
    """A subclass's docstring is its help."""

    title = ""

    def name(self) -> str:
        return type(self).__name__.lower()

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return " ".join(self.__doc__.split())

    def createInstance(self) -> _Algorithm:
        return type(self)()

    def flags(self) -> QgsProcessingAlgorithm.Flags:
        # They touch the project's layers, which belong to the main thread.
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagNoThreading

    def initAlgorithm(self, _: dict | None = None) -> None:
        files = "Model files (*.hdf5 *.h5);;All files (*.*)"
        self.addParameter(QgsProcessingParameterFile("MODEL", "Model file", fileFilter=files))
        self.addParameter(
            QgsProcessingParameterString("IMT", "IMT, such as PGA or SA(1.0)", optional=True)
        )
        self.add_own_parameters()

    def processAlgorithm(
        self, parameters: dict, context: QgsProcessingContext, _: QgsProcessingFeedback
    ) -> dict:
        path = os.path.abspath(self.parameterAsFile(parameters, "MODEL", context))
        try:
            project = context.project()
            model = rasters.open_current(project, path)[0] if project else ModelFile(path)
            imt = self.parameterAsString(parameters, "IMT", context).strip()
            return {"OUTPUT": self.produce(model, imt, parameters, context)}
        except ModelError as error:
            raise QgsProcessingException(str(error)) from None

    def geotiff_path(self, parameters: dict, context: QgsProcessingContext) -> str:
        path = self.parameterAsOutputLayer(parameters, "OUTPUT", context)
        if not path.lower().endswith((".tif", ".tiff")):
            raise ModelError(f"{path} is not the name of a GeoTIFF: end it in .tif.")
        return path

    def add_quantity(self) -> None:
        self.addParameter(
            QgsProcessingParameterString("QUANTITY", "Quantity", "scenario_sigma", optional=True)
        )

    def quantity(
        self, model: ModelFile, parameters: dict, context: QgsProcessingContext
    ) -> Quantity:
        return model.quantity(self.parameterAsString(parameters, "QUANTITY", context))


class _WordLegend(QgsProcessingLayerPostProcessorInterface):
    """A legend can be worded only once its layer is in the project."""

    @classmethod
    def create(cls) -> _WordLegend:
        # Python must hold a reference, or QGIS calls the base class.
        cls.latest = cls()
        return cls.latest

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, _: QgsProcessingFeedback
    ) -> None:
        styles.word_legend(layer, context.project())


class LoadMap(_Algorithm):
    """Adds one quantity at one IMT (by default the first) as a styled layer that reads the model
    file. A quantity that the file lacks gets a list of those that it has."""

    title = "Load a map"

    def add_own_parameters(self) -> None:
        self.add_quantity()
        self.addOutput(QgsProcessingOutputRasterLayer("OUTPUT", "Map"))

    def produce(
        self, model: ModelFile, imt: str, parameters: dict, context: QgsProcessingContext
    ) -> str:
        quantity = self.quantity(model, parameters, context)
        layer = rasters.new_raster(model, quantity, model.imt(imt))
        context.temporaryLayerStore().addMapLayer(layer)
        details = QgsProcessingContext.LayerDetails(layer.name(), context.project(), "OUTPUT")
        details.forceName = True
        details.setPostProcessor(_WordLegend.create())
        context.addLayerToLoadOnCompletion(layer.id(), details)
        return layer.id()


class ExportMap(_Algorithm):
    """Writes one quantity as a GeoTIFF with its CRS, units and nodata, and a style beside it.
    Without an IMT it has one band for each."""

    title = "Export a map"

    def add_own_parameters(self) -> None:
        self.add_quantity()
        self.addParameter(QgsProcessingParameterRasterDestination("OUTPUT", "GeoTIFF"))

    def produce(
        self, model: ModelFile, imt: str, parameters: dict, context: QgsProcessingContext
    ) -> str:
        quantity = self.quantity(model, parameters, context)
        imts = [model.imt(imt)] if imt or not quantity.by_imt else model.imts
        path = self.geotiff_path(parameters, context)
        _write_geotiff(path, model, quantity, imts)
        return _with_style(path, quantity, model.band(quantity, imts[0]))


class ExportPaths(_Algorithm):
    """Writes the path term of a Gaussian process to one site, in ln units, for an earthquake in
    each cell. A site within 50 m of a station takes that station's own path term too."""

    title = "Export the paths to a site"

    def add_own_parameters(self) -> None:
        number = QgsProcessingParameterNumber.Type.Double
        for name, title, most in (("LON", "Longitude", 360), ("LAT", "Latitude", 90)):
            self.addParameter(
                QgsProcessingParameterNumber(name, title, number, minValue=-most, maxValue=most)
            )
        self.addParameter(QgsProcessingParameterRasterDestination("OUTPUT", "GeoTIFF"))

    def produce(
        self, model: ModelFile, imt: str, parameters: dict, context: QgsProcessingContext
    ) -> str:
        paths, path = Paths(model), self.geotiff_path(parameters, context)
        site = paths.site(*(self.parameterAsDouble(parameters, n, context) for n in ("LON", "LAT")))
        term = paths.map(site, model.imt(imt))
        return _with_style(paths.write(term, path), paths.quantity(site, term), 0)


class ExportPoints(_Algorithm):
    """Writes the stations or the events, with their record counts and their terms in ln units.
    Without an IMT each has one row per IMT. In a CSV file, an id that a spreadsheet would run as
    a formula gets an apostrophe before it."""

    title = "Export stations or events"

    def add_own_parameters(self) -> None:
        self.addParameter(QgsProcessingParameterEnum("POINTS", "Points", points.KINDS, False, 0))
        as_points = QgsProcessing.SourceType.TypeVectorPoint
        self.addParameter(QgsProcessingParameterFeatureSink("OUTPUT", "Points", as_points))

    def produce(
        self, model: ModelFile, imt: str, parameters: dict, context: QgsProcessingContext
    ) -> str:
        kind = points.KINDS[self.parameterAsEnum(parameters, "POINTS", context)]
        for_csv = (
            self.parameterAsOutputLayer(parameters, "OUTPUT", context).lower().endswith(".csv")
        )
        imts = [model.imt(imt)] if imt else model.imts
        layers = [points.new_points(model, kind, each, for_csv) for each in imts]
        like = layers[0].fields(), layers[0].wkbType(), layers[0].crs()
        sink, destination = self.parameterAsSink(parameters, "OUTPUT", context, *like)
        if sink is None or not all(sink.addFeatures(layer.getFeatures()) for layer in layers):
            raise ModelError(f"Cannot write {destination}: choose another place.")
        return destination


def _with_style(path: str, quantity: Quantity, band: int) -> str:
    """Writes the style of the model's `band` beside a GeoTIFF."""
    layer = QgsRasterLayer(path, quantity.name, "gdal", QgsRasterLayer.LayerOptions(False))
    styles.colour_raster(layer, quantity, band, layer_band=0)
    layer.saveNamedStyle(f"{os.path.splitext(path)[0]}.qml")
    return path


def _write_geotiff(path: str, model: ModelFile, quantity: Quantity, imts: list[str]) -> None:
    """Built in memory, without the attributes of the model that GDAL would copy along."""
    bands = [model.band(quantity, imt) + 1 for imt in imts]
    try:
        source = gdal.Open(model.source(quantity))
        image = gdal.GetDriverByName("MEM").Create(
            "", source.RasterXSize, source.RasterYSize, len(bands), gdal.GDT_Float32
        )
        image.SetProjection(model.crs_wkt)
        image.SetGeoTransform(model.transform)
        image.SetMetadataItem("TIFFTAG_IMAGEDESCRIPTION", quantity.title)
        whole = 0, 0, source.RasterXSize, source.RasterYSize
        for number, (band, imt) in enumerate(zip(bands, imts), 1):
            written = image.GetRasterBand(number)
            written.WriteRaster(*whole, source.GetRasterBand(band).ReadRaster())
            written.SetNoDataValue(float("nan"))
            written.SetUnitType(quantity.units)
            written.SetDescription(imt if quantity.by_imt else quantity.title)
        gdal.GetDriverByName("GTiff").CreateCopy(path, image, 0, ["COMPRESS=DEFLATE"]).FlushCache()
    except (RuntimeError, AttributeError, TypeError):
        raise ModelError(f"Cannot write {path}: {gdal.GetLastErrorMsg()}") from None
