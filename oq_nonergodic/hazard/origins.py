"""Where a site's hazard comes from, and how much of it lies beyond a model's data."""

from dataclasses import dataclass

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.scenarios import Scenarios

BEYOND = ("larger_magnitudes", "smaller_magnitudes", "longer_distances", "few_records")
# A rupture has few records if under this many are within this of its magnitude, and within this
# factor of its distance.
FEW_RECORDS, LIKE_MAGNITUDE, LIKE_DISTANCE = 10, 0.3, 2.0

MAGNITUDE_EDGES = np.arange(2.0, 9.8, 0.25)
DISTANCE_EDGES_KM = np.array([0, 2, 5, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 1000, 2000])
# A rupture stands for a bin of magnitudes. Without this, the job's bins and ours make stripes.
_SPREAD = (-0.075, -0.025, 0.025, 0.075)
_NEAREST_KM = 5.0
_STEP = 0.05
_CELLS_ACROSS, _MOST_PLACES = 80, 400


class Support:
    """What a model's records cover, in magnitude and distance."""

    def __init__(self, model: GroundMotionModel) -> None:
        self._ranges, data = model.ranges, model.dataset
        mags, ln_distances = np.arange(0, 10.5, _STEP), np.arange(0, 8, _STEP)
        by_mag = np.abs(mags[:, None] - data.events.mag[data.event]) <= LIKE_MAGNITUDE + 1e-6
        by_distance = np.abs(ln_distances[:, None] - _ln(data.rjb)) <= np.log(LIKE_DISTANCE)
        self._few = by_mag.astype(np.float32) @ by_distance.T.astype(np.float32) < FEW_RECORDS

    def beyond(self, rows: Scenarios) -> Array:
        """`BEYOND` × rows."""
        (least, most), (_, farthest) = self._ranges.mag, self._ranges.rjb
        cells = np.rint(np.array([rows.mag, _ln(rows.rjb)]) / _STEP).astype(int)
        few = self._few.ravel()[np.ravel_multi_index(tuple(cells), self._few.shape, mode="clip")]
        return np.array([rows.mag > most + 1e-3, rows.mag < least - 1e-3, rows.rjb > farthest, few])


@dataclass(frozen=True, eq=False)
class Origins:
    """Shares of a site's hazard: at places, and in bins of magnitudes × Rjb."""

    offsets_km: Array
    shares: Array
    binned: Array

    @classmethod
    def of(cls, rows: Scenarios, offsets_km: Array, share: Array) -> "Origins":
        reach = max(float(np.abs(offsets_km).max()), 40.0)
        east, north = np.rint((offsets_km / reach + 1) * _CELLS_ACROSS / 2).astype(int).T
        cell = east * (_CELLS_ACROSS + 1) + north
        shares = np.bincount(cell, share)
        largest = np.argsort(-shares)[: min(_MOST_PLACES, np.count_nonzero(shares > 0))]
        moments = np.column_stack([np.bincount(cell, share * along) for along in offsets_km.T])
        edges = MAGNITUDE_EDGES - 1e-3, DISTANCE_EDGES_KM
        binned = np.mean(
            [np.histogram2d(rows.mag + by, rows.rjb, edges, weights=share)[0] for by in _SPREAD], 0
        )
        return cls(moments[largest] / shares[largest, None], shares[largest], binned)


def _ln(rjb: Array) -> Array:
    return np.asarray(np.log(np.hypot(rjb, _NEAREST_KM)))
