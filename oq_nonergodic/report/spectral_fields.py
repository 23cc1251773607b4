"""The Po Plain demo's maps and spectra, from the files that `simulate` writes."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.spatial import KDTree

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.functional.axis import PeriodBasis
from oq_nonergodic.report.plotting import legend_below, save_png

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Towns = Mapping[str, tuple[float, float]]
_HIGHLIGHTS = ("#1d4ed8", "#c2410c", "#15803d")


@dataclass(frozen=True, eq=False)
class SpectralFields:
    """In g: `median` is IMTs × sites, and `motion` is IMTs × fields × sites."""

    imts: tuple[str, ...]
    lon: Array
    lat: Array
    median: Array
    motion: Array

    @classmethod
    def read(cls, folder: str) -> "SpectralFields":
        if not Path(folder, "gmfs.hdf5").is_file():
            raise InputError(f"{folder} has no gmfs.hdf5: run `simulate --format hdf5` first.")
        with h5py.File(Path(folder, "gmfs.hdf5")) as file:
            table = file["gmf_data"]
            imts, count = tuple(table.attrs["imts"].split()), table.attrs["num_events"]
            motion = np.array([table[f"gmv_{m}"][:].reshape(count, -1) for m in range(len(imts))])
        with open(Path(folder, "summary.csv"), newline="", encoding="utf-8") as file:
            rows = [(row["lon"], row["lat"], row["ln_median"]) for row in csv.DictReader(file)]
        lon, lat, ln_median = np.array(rows, float).T.reshape(3, len(imts), -1)
        return cls(imts, lon[0], lat[0], np.exp(ln_median), motion)


def plot_maps(
    fields: SpectralFields, imts: Sequence[str], towns: Towns, title: str, path: str
) -> None:
    """For each IMT, the median beside the first field."""
    figure = Figure(figsize=(10.5, 3.9 * len(imts) + 0.5), layout="constrained")
    grid = figure.subplots(len(imts), 2, sharex=True, sharey=True, squeeze=False)
    lon, lat, nearest = _raster(fields)
    for row, imt in zip(grid, imts, strict=True):
        m = fields.imts.index(imt)
        maps = {"median": fields.median[m], "one field": fields.motion[m, 0]}
        norm = LogNorm(*np.quantile(list(maps.values()), [0.002, 0.998]))
        for axes, (name, values) in zip(row, maps.items(), strict=True):
            image = axes.pcolormesh(lon, lat, values[nearest], norm=norm, cmap="magma_r")
            _mark(axes, towns)
            axes.set(title=f"{imt}, {name}", xlabel="Longitude (°E)", ylabel="Latitude (°N)")
            axes.set_aspect(1 / np.cos(np.radians(fields.lat.mean())))
            axes.margins(0)
            axes.label_outer()
        ticks = LogLocator(subs=(1, 2, 5))
        bar = figure.colorbar(image, ax=row, label=f"{imt} (g)", ticks=ticks, format="%g")
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    _save(figure, title, path)


def plot_spectra(fields: SpectralFields, towns: Towns, title: str, path: str) -> None:
    """Every field's spectrum at the site nearest each town. PGA is at the left edge."""
    figure = Figure(figsize=(3.8 * len(towns), 4.2), layout="constrained")
    periods = np.exp(PeriodBasis(fields.imts).knots)
    panels = figure.subplots(1, len(towns), sharey=True, squeeze=False)[0]
    for axes, (name, (lon, lat)) in zip(panels, towns.items(), strict=True):
        site = np.argmin(np.hypot((fields.lon - lon) * np.cos(np.radians(lat)), fields.lat - lat))
        spectra = fields.motion[:, :, site]
        axes.loglog(periods, spectra, color="0.8", linewidth=0.6)[0].set_label("All fields")
        for number, (spectrum, colour) in enumerate(zip(spectra.T, _HIGHLIGHTS, strict=False)):
            axes.loglog(periods, spectrum, color=colour, label=f"Field {number + 1}")
        axes.loglog(periods, fields.median[:, site], "k--", linewidth=2, label="Median")
        axes.set(title=name, xlabel="Period (s)")
        axes.margins(x=0)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Spectral acceleration (g)")
    legend_below(figure, panels[0])
    _save(figure, title, path)


def _raster(fields: SpectralFields) -> tuple[Array, Array, Array]:
    """Pixels, and the site nearest each: the engine's grid is not regular in degrees."""
    lon, lat = np.meshgrid(*(np.linspace(v.min(), v.max(), 400) for v in (fields.lon, fields.lat)))
    stretch = np.cos(np.radians(fields.lat.mean()))
    sites = KDTree(np.column_stack([fields.lon * stretch, fields.lat]))
    return lon, lat, sites.query(np.stack([lon * stretch, lat], axis=-1))[1]


def _mark(axes: "Axes", towns: Towns) -> None:
    box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
    for name, place in towns.items():
        axes.plot(*place, "o", color="white", markeredgecolor="black")
        axes.annotate(name, place, (0, 7), textcoords="offset points", ha="center", bbox=box)


def _save(figure: Figure, title: str, path: str) -> None:
    figure.suptitle(title)
    save_png(figure, path)
