"""The fitted correlation of one kind of residual, over space and periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common import display, figures
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.imts import chosen, interpolate
from oq_nonergodic.models.correlation.structures import Structure, covariance, interpolated

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# The keys of `Model.correlations`.
TOTAL, ALEATORY, GSIM, USER = "total", "aleatory", "gsim", "user"
_PLOTTED_KM = 150.0


@dataclass(frozen=True, eq=False)
class Variograms:
    """Semivariograms of standardised residuals, in bins whose mean separation is `lag_km`.

    `pooled` and `pairs` are IMTs × bins. `by_event` and `pairs_by_event` are IMTs × events ×
    bins. A bin with no pair holds NaN.
    """

    lag_km: Array
    pooled: Array
    pairs: Array
    event_id: Array
    by_event: Array
    pairs_by_event: Array

    __repr__ = display.fields_repr


@dataclass(frozen=True, eq=False)
class Ranges:
    """One range per IMT, with a sill of 1 and no nugget (Sgobba et al. 2023, equation 6).

    `pooled_km` and `exponent` are fitted to all events at once, and `by_event_km` (IMTs × events)
    to each well-recorded event. `mean_km` is their mean weighted by records, and `spread_km`
    their deviation. Each `_error` is a standard error.
    """

    estimator: str
    pooled_km: Array
    pooled_error_km: Array
    exponent: Array
    exponent_error: Array
    by_event_km: Array
    mean_km: Array
    mean_error_km: Array
    spread_km: Array

    __repr__ = display.fields_repr

    def summary(self, row: int) -> dict[str, Any]:
        return {
            "range_km": self.pooled_km[row],
            "range_error_km": self.pooled_error_km[row],
            "exponent": self.exponent[row],
            "exponent_error": self.exponent_error[row],
            "length_km": self.pooled_km[row] / 3 ** (1 / self.exponent[row]),
            "events": int(np.isfinite(self.by_event_km[row]).sum()),
            "event_range_km": self.mean_km[row],
            "event_range_error_km": self.mean_error_km[row],
            "event_range_spread_km": self.spread_km[row],
        }


@dataclass(frozen=True, eq=False)
class Correlation:
    """`structures` add up to the correlation of within-event residuals; matrices follow `imts`.

    `residual` says in words what is described, and `gsim` names the engine GSIM if it is one's.
    `between_event` is the correlation of the event terms. `sd` is the residuals' root mean square,
    after any division by their model's φ.

    Residuals come from stations, whose own terms a non-ergodic model partly knows. `phi` is their
    typical φ and `station_sd` the deviation of an unknown station term, both in ln units.
    """

    imts: tuple[str, ...]
    structures: tuple[Structure, ...]
    residual: str
    gsim: str = ""
    between_event: Array | None = None
    sd: Array | None = None
    phi: Array | None = None
    station_sd: Array | None = None
    detrended: bool = False
    variograms: Variograms | None = None
    ranges: Ranges | None = None
    key: str = USER

    def __repr__(self) -> str:
        return display.short_repr(self, f"of {self.residual}", display.listed(self.imts))

    def to_frame(self) -> "DataFrame":
        """A row for each IMT, as `correlate` prints. Its `range_km` is a practical range."""
        return display.frame(
            [{"imt": imt} | self._imt_summary(i) for i, imt in enumerate(self.imts)]
        )

    def plot(self, ax: "Axes | None" = None, imt: str | None = None) -> "Axes":
        """The pooled semivariogram at an IMT (default: the first), and the curve of its fields."""
        imt, found = chosen(imt, self.imts), self.variograms
        ax = display.axes(ax)
        if found:
            ax.plot(found.lag_km, found.pooled[self.imts.index(imt)], "o", color=figures.MODEL)
        lag = np.linspace(1e-6, np.nanmax(found.lag_km) if found else _PLOTTED_KM, 200)
        ax.plot(lag, self.semivariance(imt, lag), color=figures.ACCENT)
        return figures.label_variogram(ax, imt, "Semivariance")

    def structures_at(self, imts: Sequence[str]) -> tuple[Structure, ...]:
        return tuple(
            Structure(
                interpolated(each.matrix, self.imts, imts), each.practical_range_km, each.exponent
            )
            for each in self.structures
        )

    def within_event(self, imts: Sequence[str], distance_km: Array | float) -> Array:
        """The correlation between `imts` at two sites, along two last axes."""
        return covariance(self.structures_at(imts), distance_km)

    def semivariance(self, imt: str, distance_km: Array) -> Array:
        """The semivariogram that fields follow (Sgobba et al. 2023, equation 14)."""
        return np.asarray(1 - self.within_event([imt], distance_km)[..., 0, 0])

    def unknown_station_variance(self, imts: Sequence[str], phi: Array) -> Array | None:
        """The part of φ² (IMTs × sites) that is a site's own term, less known than a station's."""
        if self.phi is None or self.station_sd is None:
            return None
        fitted = dict(zip(self.imts, np.column_stack([self.phi, self.station_sd]), strict=True))
        typical, most = np.transpose([interpolate(imt, fitted) for imt in imts])
        return np.asarray(np.clip(phi**2 - typical[:, None] ** 2, 0.0, most[:, None] ** 2))

    def summary(self) -> dict[str, Any]:
        model = {
            "residual": self.residual,
            "imts": list(self.imts),
            "detrended": self.detrended,
            "estimator": self.ranges.estimator if self.ranges else None,
            "structures": [
                {
                    "range_km": s.practical_range_km,
                    "exponent": s.exponent,
                    "matrix": s.matrix.tolist(),
                }
                for s in self.structures
            ],
            "between_event": None if self.between_event is None else self.between_event.tolist(),
        }
        per_imt = {
            imt: {"correlation": {self.key: self._imt_summary(row)}}
            for row, imt in enumerate(self.imts)
        }
        return {"correlations": {self.key: model}, "imts": per_imt}

    def _imt_summary(self, row: int) -> dict[str, Any]:
        entries = self.ranges.summary(row) if self.ranges else {}
        entries["nugget"] = sum(
            s.matrix[row, row] for s in self.structures if s.practical_range_km == 0
        )
        for name in ("sd", "phi", "station_sd"):
            if getattr(self, name) is not None:
                entries[name] = getattr(self, name)[row]
        return {
            name: np.asarray(value).item() if np.isfinite(value) else None
            for name, value in entries.items()
        }
