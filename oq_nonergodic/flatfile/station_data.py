"""What stations recorded of one earthquake."""

from dataclasses import dataclass, replace

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError

_LEAST_VS30 = 20.0


@dataclass(frozen=True, eq=False)
class StationData:
    """`motion` (g, PGV in cm/s) and its `ln_sigma` are IMTs × stations. What is missing is NaN."""

    name: str
    imts: tuple[str, ...]
    station_id: Array
    lon: Array
    lat: Array
    vs30: Array
    motion: Array
    ln_sigma: Array

    @classmethod
    def none(cls) -> "StationData":
        empty = np.zeros(0)
        return cls("", (), empty.astype(str), empty, empty, empty, *np.zeros((2, 0, 0)))

    def __len__(self) -> int:
        return len(self.station_id)

    def take(self, stations: Array) -> "StationData":
        columns = ("station_id", "lon", "lat", "vs30", "motion", "ln_sigma")
        return replace(self, **{name: getattr(self, name)[..., stations] for name in columns})


def check_vs30_unit(vs30: Array, name: str) -> None:
    """No ground is this slow in m/s, and none is faster in km/s."""
    if (slow := vs30[(vs30 > 0) & (vs30 < _LEAST_VS30)]).size:
        raise InputError(
            f"{name} has a Vs30 of {slow[0]:g}, which looks like km/s: give m/s, or head the "
            "column `vs30 (km/s)`."
        )
