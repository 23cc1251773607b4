"""A model's maps on matplotlib axes, in the colours that the QGIS plugin gives them."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap

from oq_nonergodic.common import display
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.maps import (
    POOR_SUPPORT,
    PROPERTY,
    SUPPORT,
    TERM,
    UNCERTAINTY,
    Maps,
    MapScenario,
    Points,
)
from oq_nonergodic.spatial.basemap import Basemap
from oq_nonergodic.spatial.grid import Grid
from oq_nonergodic.spatial.projection import Projection

_RAMPS = {TERM: "RdBu_r", UNCERTAINTY: "BuPu", SUPPORT: "YlGn", PROPERTY: "YlOrBr"}
_VEIL = (0.69, 0.69, 0.69, 0.55)
_POINT_TERMS = {"stations": ("Station terms δS2S", "^", 9), "events": ("Event terms δBe", "o", 20)}
_SHOWN_FIRST = ("kriged_site", "site", "stations")
_MARGIN_KM = 20.0


class MapPlots:
    """Draws the rasters and points of one set of maps."""

    def __init__(self, maps: Maps, projection: Projection) -> None:
        self.maps, self._projection = maps, projection
        self.basemap = Basemap(projection, maps.grid)

    @classmethod
    def of(
        cls, held: Maps | dict[str, Points], imts: tuple[str, ...], projection: Projection
    ) -> "MapPlots":
        """Of a model's maps, or of its points alone if it has none yet."""
        if isinstance(held, Maps):
            return cls(held, projection)
        places_km = np.concatenate([projection.to_km(p.lon, p.lat) for p in held.values()])
        grid = Grid.around(places_km, 1.0, _MARGIN_KM)
        return cls(Maps(grid, _MARGIN_KM, MapScenario(), imts, {}, held, {}), projection)

    def plot(self, ax: Axes | None, quantity: str | None, imt: str | None) -> Axes:
        """One raster or one kind of points, with its units."""
        held = [*self.maps.points, *self.maps.rasters]
        quantity = quantity or next(name for name in _SHOWN_FIRST if name in held)
        if quantity not in held:
            more = "" if self.maps.rasters else ", or draw its rasters with make_maps"
            raise InputError(f"The model has no map '{quantity}': choose {', '.join(held)}{more}.")
        imt = imt_names.chosen(imt, self.maps.imts)
        ax = display.axes(ax)
        if quantity in self.maps.points:
            self.point_terms(ax, quantity, imt, "ln")
        else:
            self.raster(ax, quantity, imt, self.maps.rasters[quantity].units)
        return ax

    def raster(self, ax: Axes, name: str, imt: str, units: str = "") -> None:
        """Veiled in grey where few data support it, with a dot at each of those."""
        stored, raster = self.maps, self.maps.rasters[name]
        low, high = stored.colour_range(name, imt) or (0.0, 1.0)
        placed: dict[str, Any] = {"extent": self.basemap.extent, "interpolation": "nearest"}
        image = ax.imshow(
            stored.image(name, imt), _ramp(raster.role), vmin=low, vmax=high, **placed
        )
        if raster.support and raster.role != UNCERTAINTY:
            support = np.nan_to_num(stored.image(raster.support, imt), nan=np.inf)
            veil = np.tile(_VEIL, (*support.shape, 1))
            veil[..., 3] = np.interp(support, POOR_SUPPORT, (_VEIL[3], 0.0))
            ax.imshow(veil, **placed)
        kind = "events" if "event_support" in (name, raster.support) else "stations"
        size = 2.2 if kind == "events" else 1.0
        ax.plot(*self.places_km(kind).T, ".", color="black", ms=size, mew=0, alpha=0.7)
        self._finish(ax, image, f"{name}, {imt}" if raster.by_imt else name, units)

    def point_terms(self, ax: Axes, kind: str, imt: str, units: str = "") -> None:
        """The `stations` or the `events`, coloured by their terms."""
        title, marker, area = _POINT_TERMS[kind]
        term = self.maps.points[kind].term[self.maps.imts.index(imt)]
        # The largest are drawn last, on top.
        order = np.argsort(np.abs(term))[: np.isfinite(term).sum()]
        reach = float(np.quantile(np.abs(term[order]), 0.98)) or 1.0
        x, y = self.places_km(kind)[order].T
        area *= 2 if len(order) < 300 and kind == "stations" else 1
        style: dict[str, Any] = {"ec": "#555555", "lw": 0.2, "zorder": 3, "marker": marker}
        dots = ax.scatter(x, y, area, term[order], cmap=_ramp(TERM), clim=(-reach, reach), **style)
        self._finish(ax, dots, f"{title}, {imt}", units)

    def places_km(self, kind: str) -> Array:
        """Of the `stations` or the `events`."""
        points = self.maps.points[kind]
        return self._projection.to_km(points.lon, points.lat)

    def _finish(self, ax: Axes, coloured: ScalarMappable, title: str, units: str) -> None:
        self.basemap.draw(ax)
        ax.set_title(title)
        values: Array = np.ma.asarray(coloured.get_array())
        low, high = coloured.get_clim()
        beyond = int(values.min() < low) + 2 * int(values.max() > high)
        extend, bar_axes = ("neither", "min", "max", "both"), ax.inset_axes((1.03, 0.1, 0.04, 0.8))
        bar = ax.figure.colorbar(coloured, cax=bar_axes, extend=extend[beyond], label=units)
        bar.ax.tick_params(labelsize=7, length=2)
        bar.ax.grid(False)


def _ramp(role: str) -> Colormap:
    """Without the darkest ends, under which the coastline would vanish."""
    start = 0.1 if role == TERM else 0.0
    return ListedColormap(colormaps[_RAMPS[role]](np.linspace(start, 0.9, 129)))
