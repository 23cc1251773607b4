"""Rasters of a model's terms and uncertainty, and the stations and events behind them."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.spatial.grid import Grid

# What a raster shows, which decides its colours.
TERM, UNCERTAINTY, SUPPORT, PROPERTY = "term", "uncertainty", "support", "property"

# A support raster counts events, stations or rays. Dimming starts below the second value, and
# is full below the first.
POOR_SUPPORT = (0.1, 0.6)

# In `Points.records`: a station that has a term, from a table that gave no record counts.
UNCOUNTED = -1


@dataclass(frozen=True)
class MapScenario:
    """An earthquake and a site, both at each cell. The default is that of Caramenti et al."""

    mag: float = 5.0
    mechanism: str = "NF"
    rjb: float = 10.0
    vs30: float = 300.0

    def __str__(self) -> str:
        return f"M {self.mag:g}, {self.mechanism}, Rjb {self.rjb:g} km, Vs30 {self.vs30:g} m/s"


@dataclass(frozen=True, eq=False)
class Raster:
    """`values` is IMTs × rows × columns, or has one band if not `by_imt`; NaN is no data.

    A term has a `stationary` value per band. `sd` and `support` name other rasters, and `part`
    the part of the model that this one was drawn from.
    """

    title: str
    units: str
    role: str
    values: Array
    part: str
    by_imt: bool = True
    stationary: tuple[float, ...] = ()
    sd: str = ""
    support: str = ""

    __repr__ = display.fields_repr


@dataclass(frozen=True, eq=False)
class Points:
    """Stations or events. `size` is Vs30 or magnitude; the last three are IMTs × points."""

    id: Array
    lon: Array
    lat: Array
    size: Array
    records: Array
    term: Array
    term_sd: Array

    __repr__ = display.fields_repr


@dataclass(frozen=True, eq=False)
class Maps:
    """Cells further than `margin_km` from every station and event hold no data.

    `digests` identifies each part of the model as it was when its rasters were drawn.
    """

    grid: Grid
    margin_km: float
    scenario: MapScenario
    imts: tuple[str, ...]
    rasters: dict[str, Raster]
    points: dict[str, Points]
    digests: dict[str, str]

    def __repr__(self) -> str:
        cells = f"{self.grid.columns} × {self.grid.rows} cells of {self.grid.spacing_km:g} km"
        return display.short_repr(self, cells, display.listed(self.imts), " ".join(self.rasters))

    def band(self, name: str, imt: str) -> int:
        return self.imts.index(imt) if self.rasters[name].by_imt else 0

    def image(self, name: str, imt: str) -> Array:
        return np.asarray(self.rasters[name].values[self.band(name, imt)])

    def colour_range(self, name: str, imt: str) -> tuple[float, float] | None:
        """The ends of the colour ramp, or None for an empty band.

        A term's range is centred on its stationary value and set by the well-supported cells,
        since a few wild estimates far from data would wash out the rest. It reaches at least
        half the term's typical deviation, so that a negligible term looks pale.
        """
        raster, image = self.rasters[name], self.image(name, imt)
        known = np.isfinite(image)
        if not known.any():
            return None
        if raster.role == TERM:
            centre = raster.stationary[self.band(name, imt)]
            trusted = known & (self.image(raster.support, imt) >= POOR_SUPPORT[1])
            cells = trusted if trusted.any() else known
            least = float(np.median(self.image(raster.sd, imt)[cells])) / 2
            reach = max(_reach(np.abs(image[cells] - centre)), least) or abs(centre) / 10 or 1.0
            return centre - reach, centre + reach
        low = 0.0 if raster.role == SUPPORT else float(image[known].min())
        high = low + _reach(image[known] - low) or 1.0
        # A nearly flat map is not stretched until its noise looks like structure.
        return min(low, 0.9 * high), high

    def summary(self) -> dict[str, Any]:
        return {
            "maps": {
                "spacing_km": self.grid.spacing_km,
                "rows": self.grid.rows,
                "columns": self.grid.columns,
                "quantities": list(self.rasters),
                "scenario": asdict(self.scenario),
            }
        }


def _reach(departures: Array) -> float:
    """All but the largest hundredth."""
    return float(np.quantile(departures, 0.99) or departures.max())
