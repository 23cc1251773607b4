"""The random terms of Menafoglio et al. (2020), equation 1, as curves in ln units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.structures import triangular_root
from oq_nonergodic.models.zones import Zones
from oq_nonergodic.spatial.variogram import Variogram

# A curve has a step wherever one of its records ends. This share of its error is independent
# between periods, or conditioning would read such small wiggles as exact information.
_ROUGH_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class CurveField:
    """A stationary field of zero-mean curves (equation 4).

    `components` are the kept eigenfunctions of `covariance`, as columns, and `eigenvalues` are all
    of its eigenvalues. `structured` is the part of the scores' covariance that falls with distance
    as exp(-3 h / practical_range_km). The rest, and all that truncation left, is white in
    space. `whiteness_p` is the p-value of the test that the whole field is.
    """

    covariance: Array
    components: Array
    eigenvalues: Array
    structured: Array
    practical_range_km: float
    whiteness_p: float

    @cached_property
    def loadings(self) -> Array:
        """Periods × independent unit fields."""
        return np.asarray(self.components @ triangular_root(self.structured))

    @cached_property
    def white(self) -> Array:
        return np.asarray(self.covariance - self.loadings @ self.loadings.T)

    def summary(self) -> dict[str, Any]:
        count, total = self.components.shape[1], self.eigenvalues.sum()
        return {
            "components": count,
            "explained_variance": (self.eigenvalues[:count] / total).tolist(),
            "whiteness_p": self.whiteness_p,
            "spatial_fields": self.loadings.shape[1],
            "spatial_share": float(np.trace(self.structured) / total),
            "range_km": self.practical_range_km,
        }


@dataclass(frozen=True, eq=False)
class StationCurves:
    """Stations × periods: `curves` are means of `records` records, and NaN where that is zero."""

    id: Array
    lon: Array
    lat: Array
    curves: Array
    records: Array

    def __len__(self) -> int:
        return len(self.id)

    def take(self, rows: Array, columns: Array | slice = slice(None)) -> "StationCurves":
        tables = (table[rows][:, columns] for table in (self.curves, self.records))
        return StationCurves(self.id[rows], self.lon[rows], self.lat[rows], *tables)

    def errors(self, aleatory: Array, rows: Array | slice) -> Array:
        """The covariance of each curve's estimation error, given that of one record's."""
        count = np.maximum(self.records[rows], 1)
        rough = aleatory * (1 + _ROUGH_ERROR * np.eye(len(aleatory)))
        # Periods with fewer records have a subset of the others' records.
        return np.asarray(rough / np.maximum(count[:, :, None], count[:, None, :]))


@dataclass(frozen=True, eq=False)
class SystematicTerm:
    """X of equation 4: `mean` plus `field`, seen at `stations`.

    `remainder` is the trace-variogram of what truncation left, ξ, and `kriged_remainder` is the
    spatially smooth part of ξ at the stations.
    """

    mean: Array
    field: CurveField
    stations: StationCurves
    remainder: Variogram
    kriged_remainder: Array


@dataclass(frozen=True, eq=False)
class SourceZone:
    """`source_term` is the zone's δL2L, and `tau` the between-event deviation about it."""

    polygons: Zones
    events: int
    source_term: Array
    tau: Array

    @property
    def name(self) -> str:
        return str(self.polygons.names[0])
