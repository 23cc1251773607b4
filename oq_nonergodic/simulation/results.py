"""What `simulate` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_COVERAGE_SIGMAS = 1.96


@dataclass(frozen=True, eq=False, repr=False)
class LeftOut:
    """One entry per observation: its prediction from the other stations, and from none."""

    station_id: Array
    lon: Array
    lat: Array
    imt: Array
    ln_observed: Array
    ln_median: Array
    ln_sigma: Array
    ln_unconditioned: Array

    def __repr__(self) -> str:
        stations = display.counted(len(set(zip(self.station_id, self.lon, strict=True))), "station")
        return display.short_repr(self, stations, display.listed(list(self.scores())))

    def to_frame(self) -> DataFrame:
        """One row for each station and IMT, as in `leave_one_out.csv`."""
        return display.frame(vars(self))

    def scores(self) -> dict[str, dict[str, float]]:
        """By IMT: the stations, the errors in ln units, and the share within the 95% interval."""
        return {imt: self._scores(self.imt == imt) for imt in dict.fromkeys(self.imt.tolist())}

    def _scores(self, rows: Array) -> dict[str, float]:
        error = (self.ln_observed - self.ln_median)[rows]
        unconditioned = (self.ln_observed - self.ln_unconditioned)[rows]
        return {
            "stations": int(rows.sum()),
            "rmse_ln": float(np.sqrt(np.mean(error**2))),
            "bias_ln": float(np.mean(error)),
            "coverage_95": float(np.mean(np.abs(error) <= _COVERAGE_SIGMAS * self.ln_sigma[rows])),
            "unconditioned_rmse_ln": float(np.sqrt(np.mean(unconditioned**2))),
        }


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioFields:
    """Ground-motion fields of one earthquake.

    Attributes
    ----------
    imts : tuple of str
    lon, lat : array
        Of the sites that are near enough to shake, in degrees.
    site_id : array or None
        Their `custom_site_id`, where the site model has them.
    ln_median, ln_sigma : array
        IMTs × sites: the exact moments given the stations, before truncation.
    motion : array
        IMTs × sites × fields, in g (PGV in cm/s).
    gsim : array
        The GSIM that each field was drawn from.
    stations : int
        How many the fields are conditioned on.
    left_out : LeftOut or None
        Each station predicted from the others.
    field_settings : dict
        The lines of a job.ini that read the written fields.
    follow_on : Path or None
        The written job, for a damage or risk job.
    exports : tuple of Path
        The engine's tables, once that job has run.
    """

    imts: tuple[str, ...]
    lon: Array
    lat: Array
    site_id: Array | None
    ln_median: Array
    ln_sigma: Array
    motion: Array
    gsim: Array
    stations: int = 0
    left_out: LeftOut | None = None
    field_settings: dict[str, str] = field(default_factory=dict)
    follow_on: Path | None = None
    exports: tuple[Path, ...] = ()

    def __repr__(self) -> str:
        return display.short_repr(
            self,
            display.counted(self.motion.shape[2], "field"),
            display.counted(len(self.lon), "site"),
            display.listed(self.imts),
            f"given {display.counted(self.stations, 'station')}" if self.stations else "",
        )

    def to_frame(self) -> DataFrame:
        """`lon, lat, imt, ln_median, ln_sigma` and any `custom_site_id`, as in `summary.csv`."""
        count = len(self.imts)
        columns = {
            "lon": np.tile(self.lon, count),
            "lat": np.tile(self.lat, count),
            "imt": np.repeat(self.imts, len(self.lon)),
            "ln_median": self.ln_median.ravel(),
            "ln_sigma": self.ln_sigma.ravel(),
        }
        if self.site_id is not None:
            columns["custom_site_id"] = np.tile(self.site_id, count)
        return display.frame(columns)

    def plot(
        self, ax: Axes | None = None, imt: str | None = None, field: int | None = None
    ) -> Axes:
        """A map of the median at `imt` (default: the first), or of field number `field`."""
        from matplotlib.colors import LogNorm
        from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

        name = imt_names.parse(imt) or imt if imt else self.imts[0]
        if name not in self.imts:
            raise InputError(f"The fields have no {imt}: choose from {', '.join(self.imts)}.")
        if field is not None and not 0 <= field < self.motion.shape[2]:
            raise InputError(
                f"There is no field {field} among {self.motion.shape[2]}: count from 0."
            )
        m, ax = self.imts.index(name), display.axes(ax)
        median = self.ln_median[m] if name == "MMI" else np.exp(self.ln_median[m])
        values = median if field is None else self.motion[m, :, field]
        size = np.clip(40_000 / len(values), 2, 60)
        dots = ax.scatter(self.lon, self.lat, size, values, norm=LogNorm(), linewidths=0)
        unit = " (cm/s)" if name == "PGV" else " (g)" if imt_names.parse(name) else ""
        ticks = LogLocator(subs=(1, 2, 3, 5, 7))
        bar = ax.figure.colorbar(
            dots, ax=ax, label=name + unit, ticks=ticks, format=StrMethodFormatter("{x:g}")
        )
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
        title = "Median" if field is None else f"Field {field}"
        ax.set(title=title, xlabel="Longitude (°)", ylabel="Latitude (°)")
        ax.set_aspect(1 / np.cos(np.radians(np.mean(self.lat))), "datalim")
        return ax
