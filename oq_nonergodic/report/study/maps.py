"""A study of many sites as maps: each cell has the value of the nearest site."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, NullLocator
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.hazard.study import Study, units
from oq_nonergodic.models.maps import PROPERTY, Maps, MapScenario, Raster
from oq_nonergodic.report.markup import Html
from oq_nonergodic.report.plotting import map_panels, shown
from oq_nonergodic.spatial.basemap import Basemap
from oq_nonergodic.spatial.grid import Grid
from oq_nonergodic.spatial.projection import Projection

QUANTITIES = {
    "mean": ("Non-ergodic mean", "YlOrRd"),
    "ratio": ("Non-ergodic mean over ergodic", "RdBu_r"),
    "band": ("84th over 16th percentile", "BuPu"),
}
_CELLS_ACROSS = 400
_FACTORS = np.array([1, 1.1, 1.25, 1.5, 2, 2.5, 3, 5, 10])


class SiteMaps:
    """A site stands for the cells within about its distance from its neighbours."""

    def __init__(self, study: Study) -> None:
        self.study, sites = study, study.sites
        self.projection = Projection.centred_on(sites.lon, sites.lat)
        places = self.projection.to_km(sites.lon, sites.lat)
        tree, span = KDTree(places), max(float(np.ptp(places, axis=0).max()), 1.0)
        reach = 0.75 * float(np.median(tree.query(places, 4)[0][:, -1]))
        reach = float(np.clip(reach, span / _CELLS_ACROSS, span / 8))
        self.grid = Grid.around(places, max(span / _CELLS_ACROSS, reach / 8), reach)
        self._nearest = tree.query(self.grid.centres_km(), distance_upper_bound=reach)[1]

    def values(self, quantity: str) -> Array:
        """Sites × IMTs × return periods."""
        over, under = {"ratio": ("mean", "ergodic"), "band": ("q84", "q16")}.get(quantity, ("", ""))
        motion = self.study.motion
        return motion(over) / motion(under) if over else motion("mean")

    def rasters(self) -> Maps:
        rasters = {}
        for quantity, (title, _) in QUANTITIES.items():
            unit = "g; PGV in cm/s" if quantity == "mean" else "factor"
            for years, values in zip(
                self.study.return_periods, self.values(quantity).T, strict=True
            ):
                images = np.array([self._image(row) for row in values], np.float32)
                name = f"{title}, {years} years"
                rasters[f"{quantity}_{years}"] = Raster(name, unit, PROPERTY, images, "study")
        return Maps(self.grid, 0.0, MapScenario(), self.study.imts, rasters, {}, {})

    def figure(self, imt: str, period: int, marked: list[int]) -> Html:
        """The three maps, with the `marked` sites numbered."""
        basemap, m = Basemap(self.projection, self.grid), self.study.imts.index(imt)
        figure, axes = map_panels(len(QUANTITIES), 3, basemap.aspect)
        sites = self.study.sites
        for quantity, ax in zip(QUANTITIES, axes, strict=True):
            self._draw(ax, quantity, self.values(quantity)[:, m, period], units(imt))
            basemap.draw(ax)
            for number, site in enumerate(marked, 1):
                place = self.projection.to_km(sites.lon[[site]], sites.lat[[site]])[0]
                box = {"boxstyle": "circle,pad=0.15", "fc": "white", "lw": 0.5}
                ax.annotate(str(number), tuple(place), ha="center", va="center", size=6.5, bbox=box)
        years = self.study.return_periods[period]
        return shown(figure, f"{imt} at {years:,} years. The numbered sites are shown below.")

    def _draw(self, ax: Axes, quantity: str, values: Array, unit: str) -> None:
        title, ramp = QUANTITIES[quantity]
        ax.set_title(f"{title} ({unit})" if quantity == "mean" else title)
        if not np.isfinite(values).any():
            return
        low, high = np.nanquantile(values, [0.02, 0.98])
        if quantity == "mean":
            scale = {"vmin": 0, "vmax": high}
        else:
            high = max(high, 1 / low, 1.25)
            scale = {
                "norm": LogNorm(1 / high if quantity == "ratio" else min(low, high / 1.25), high)
            }
        image = ax.imshow(
            self._image(values), ramp, extent=self.grid.extent_km, interpolation="nearest", **scale
        )
        extend = "max" if quantity == "mean" else "both"
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0.1, 0.04, 0.8)), extend=extend)
        if quantity != "mean":
            factors = _FACTORS[(_FACTORS == 1) | ((high >= _FACTORS) & (high < _FACTORS**6))]
            ticks, (least, most) = np.r_[factors, 1 / factors[1:]], image.get_clim()
            bar.set_ticks(ticks[(ticks >= least) & (ticks <= most)].tolist())
            bar.ax.yaxis.set_major_formatter(
                FuncFormatter(lambda value, _: f"×{round(value, 2):g}")
            )
            bar.ax.yaxis.set_minor_locator(NullLocator())
        bar.ax.tick_params(labelsize=7, length=2)
        bar.ax.grid(False)

    def _image(self, by_site: Array) -> Array:
        return np.asarray(np.append(by_site, np.nan)[self._nearest])
