"""The model's maps, in the colours that the QGIS plugin gives them."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.report.markup import Html, folded, tag
from oq_nonergodic.report.plotting import map_panels, shown
from oq_nonergodic.report.quantities import EVENT_SUPPORT, STATION_SUPPORT, SUPPORT_BANDWIDTH_KM
from oq_nonergodic.report.subject import Subject


def maps(subject: Subject) -> Iterator[Html]:
    stored = subject.maps
    imts = [imt for imt in subject.imts if imt in stored.imts] or list(stored.imts[:1])
    yield tag(
        "p",
        f"Cells are {stored.grid.spacing_km:g} km wide. A term is white at its stationary value. "
        "Grey covers the places with little data: no event (for a source term) or station (for a "
        f"site term) within about {SUPPORT_BANDWIDTH_KM:g} to 50 km, or no ray (for attenuation). "
        "Dots mark those events or stations. A pointed colour bar means that a few cells pass it.",
    )
    deviations = {raster.sd for raster in stored.rasters.values()}
    secondary = []
    for name, raster in stored.rasters.items():
        if name in deviations or name.endswith(("_variance", "_ln_sd")):
            continue
        piece = _quantity(subject, name, imts if raster.by_imt else imts[:1])
        if name.endswith("_raw") or name in (EVENT_SUPPORT, STATION_SUPPORT):
            secondary.append(folded(raster.title, piece))
        else:
            yield from (tag("h3", raster.title), piece)
    yield tag("h3", "Terms of single stations and events")
    yield _point_terms(subject, imts)
    yield from secondary


def _quantity(subject: Subject, name: str, imts: list[str]) -> Html:
    stored, raster = subject.maps, subject.maps.rasters[name]
    imts = [imt for imt in imts if stored.colour_range(name, imt)]
    if not imts:
        return tag("p", "There is none at the IMTs shown.")
    sd = raster.sd or f"{name}_ln_sd"
    pairs = [(each, imt) for each in (name, sd) if each in stored.rasters for imt in imts]
    if all(_is_flat(stored.image(*pair)) for pair in pairs):
        levels = ", ".join(f"{np.nanmedian(stored.image(name, i)):.3g} at {i}" for i in imts)
        return tag(
            "p", f"Away from the stations it is the same everywhere: {levels} ({raster.units})."
        )
    figure, axes = _map_panels(subject, len(pairs), len(imts))
    for panel, (each, imt) in zip(axes, pairs, strict=True):
        subject.plots.raster(panel, each, imt)
    with_sd = ", with its standard deviation" if sd in stored.rasters else ""
    in_ln = " The deviation is of its logarithm." if sd in stored.rasters and not raster.sd else ""
    return shown(figure, f"{raster.title}{with_sd}. Units: {raster.units}.{in_ln}")


def _is_flat(image: Array) -> bool:
    """A cell that happens to lie on a station does not count."""
    return bool(np.ptp(np.nanquantile(image, [0.002, 0.998])) < 1e-9)


def _map_panels(subject: Subject, count: int, imts: int) -> tuple[Figure, list[Axes]]:
    return map_panels(count, 3 if imts % 2 else 4, subject.plots.basemap.aspect)


def _point_terms(subject: Subject, imts: list[str]) -> Html:
    stored = subject.maps
    pairs = [(kind, imt) for kind in stored.points for imt in imts]
    figure, axes = _map_panels(subject, len(pairs), len(imts))
    for panel, (kind, imt) in zip(axes, pairs, strict=True):
        subject.plots.point_terms(panel, kind, imt)
    return shown(figure, "The term of each station and event. Units: ln.")
