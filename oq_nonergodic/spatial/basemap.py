"""A graticule and the coastline, on a model's own projection.

`coastline.npz` holds Natural Earth's 1:50m land outlines (public domain), from the world-atlas
2.0.2 package: `steps` are differences of longitude and latitude in 1/200 degree, and a new line
begins at each index in `starts`.
"""

from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.spatial.grid import Grid
from oq_nonergodic.spatial.projection import Projection

_SAMPLES = 41


class Basemap:
    """What is drawn over every map of one grid."""

    def __init__(self, projection: Projection, grid: Grid) -> None:
        self.extent = west, east, south, north = grid.extent_km
        self.aspect = (north - south) / (east - west)
        self._projection = projection
        self._x, self._y = np.linspace(west, east, _SAMPLES), np.linspace(south, north, _SAMPLES)
        lon, self._lat = projection.to_degrees(np.stack(np.meshgrid(self._x, self._y), axis=-1))
        self._middle = lon[_SAMPLES // 2, _SAMPLES // 2]
        self._lon = self._unwrapped(lon)
        self._meridians, self._parallels = (_round_values(v) for v in (self._lon, self._lat))
        self._graticule, self._coast = self._graticule_km(), self._coast_km()

    def draw(self, axes: Axes) -> None:
        axes.plot(*self._graticule.T, color="black", alpha=0.13, lw=0.5, zorder=2)
        axes.plot(*self._coast.T, color="#333333", lw=0.55, zorder=2)
        x = np.interp(self._meridians, self._lon[0], self._x, np.nan, np.nan)
        y = np.interp(self._parallels, self._lat[:, 0], self._y, np.nan, np.nan)
        east = (self._meridians[np.isfinite(x)] + 180) % 360 - 180
        axes.set_xticks(x[np.isfinite(x)], [_degrees(value, "EW") for value in east])
        north = self._parallels[np.isfinite(y)]
        axes.set_yticks(y[np.isfinite(y)], [_degrees(value, "NS") for value in north])
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], aspect="equal")
        axes.tick_params(labelsize=7, length=2)
        axes.spines[:].set_visible(True)
        axes.grid(False)

    def _unwrapped(self, lon: Array) -> Array:
        return np.asarray((lon - self._middle + 180) % 360 - 180 + self._middle)

    def _graticule_km(self) -> Array:
        lon, lat = (np.linspace(v.min(), v.max(), _SAMPLES) for v in (self._lon, self._lat))
        lines = [(np.full(_SAMPLES, meridian), lat) for meridian in self._meridians]
        lines += [(lon, np.full(_SAMPLES, parallel)) for parallel in self._parallels]
        gap = np.full((1, 2), np.nan)
        return np.concatenate([np.r_[self._projection.to_km(*line), gap] for line in lines])

    def _coast_km(self) -> Array:
        lon, lat = _coastline()
        near = _within(self._unwrapped(lon), self._lon) & _within(lat, self._lat)
        points = np.full((len(lon), 2), np.nan)
        points[near] = self._projection.to_km(lon[near], lat[near])
        return points[near | np.roll(near, 1)]


@cache
def _coastline() -> Array:
    """Longitudes and latitudes, with NaN between lines."""
    with np.load(Path(__file__).with_name("coastline.npz")) as stored:
        return np.insert(stored["steps"].cumsum(axis=1) / 200, stored["starts"], np.nan, axis=1)


def _within(values: Array, shown: Array) -> Array:
    return np.asarray((values > shown.min() - 2) & (values < shown.max() + 2))


def _round_values(degrees: Array) -> Array:
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(degrees.min(), degrees.max())
    return np.array([tick for tick in ticks if degrees.min() <= tick <= degrees.max()])


def _degrees(value: float, sides: str) -> str:
    return f"{round(abs(value), 5):g}°{sides[int(value < 0)] if 0 < abs(value) < 180 else ''}"
