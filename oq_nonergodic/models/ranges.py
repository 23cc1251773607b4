"""Where a model is supported by its data."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.tectonics import CRUSTAL, CRUSTAL_DEPTHS_KM
from oq_nonergodic.models.dataset import Dataset
from oq_nonergodic.models.scenarios import Scenarios

_REGION_MARGIN_DEGREES = 0.5
_noticed: WeakKeyDictionary[object, set[str]] = WeakKeyDictionary()


@dataclass(frozen=True)
class ValidRanges:
    """Least and greatest values. `lon` runs west to east, past 180 across the date line."""

    mag: tuple[float, float]
    rjb: tuple[float, float]
    vs30: tuple[float, float]
    lon: tuple[float, float]
    lat: tuple[float, float]
    depth: tuple[float, float] | None = None

    @classmethod
    def of(cls, dataset: Dataset, tectonic: str = CRUSTAL) -> "ValidRanges":
        lon = np.concatenate([dataset.events.lon, dataset.stations.lon])
        lat = np.concatenate([dataset.events.lat, dataset.stations.lat])
        return cls(
            mag=_span(dataset.events.mag),
            rjb=(0.0, float(dataset.rjb.max())),
            vs30=_span(dataset.vs30),
            lon=_span(_unwrapped(lon), _REGION_MARGIN_DEGREES),
            lat=_span(lat, _REGION_MARGIN_DEGREES),
            depth=_depths(dataset.events.depth, tectonic),
        )

    def notice_outside(self, scenarios: Scenarios, model: object) -> None:
        """Once for each range of `model`, until `notice_again`."""
        noticed = _noticed.setdefault(model, set())
        for name, span in self.exceeded(scenarios, skip=noticed).items():
            noticed.add(name)
            notice(f"The model is used outside its data ({span} are covered).")

    def exceeded(self, scenarios: Scenarios, skip: set[str]) -> dict[str, str]:
        """A phrase for each range, not in `skip`, that some scenario lies outside."""
        found = {}
        labels = {
            "mag": "magnitudes {:g} to {:g}",
            "rjb": "distances {:g} to {:g} km",
            "vs30": "Vs30 values {:g} to {:g} m/s",
        }
        for name in labels.keys() - skip:
            low, high = getattr(self, name)
            if _outside(getattr(scenarios, name), low, high):
                found[name] = labels[name].format(low, high)
        if self.depth and "depth" not in skip:
            depths = scenarios.numbers("event_depth")
            if _outside(np.maximum(depths[np.isfinite(depths)], 0.0), *self.depth):
                found["depth"] = "depths {:g} to {:g} km".format(*self.depth)
        if "region" not in skip and not (
            self._covers(scenarios.event_lon, scenarios.event_lat)
            and self._covers(scenarios.station_lon, scenarios.station_lat)
        ):
            found["region"] = "longitudes {:.1f} to {:.1f}, latitudes {:.1f} to {:.1f}".format(
                *self.lon, *self.lat
            )
        return dict(sorted(found.items()))

    def _covers(self, lon: Array, lat: Array) -> bool:
        west, east = self.lon
        if _outside(lon, west, east) and _outside((lon - west) % 360, 0.0, east - west):
            return False
        return not _outside(lat, *self.lat)


def notice_again() -> None:
    _noticed.clear()


def _outside(values: Array, low: float, high: float) -> bool:
    # The slack forgives the engine's single-precision numbers.
    return bool(len(values)) and bool(values.min() < low - 1e-3 or values.max() > high + 1e-3)


def _span(values: Array, margin: float = 0.0) -> tuple[float, float]:
    return float(values.min() - margin), float(values.max() + margin)


def _depths(depths: Array | None, tectonic: str) -> tuple[float, float] | None:
    """Catalogues place shallow events too poorly for a crustal model to have a least depth."""
    if depths is None or not np.isfinite(depths).any():
        return None
    least, greatest = _span(np.maximum(depths[np.isfinite(depths)], 0.0))
    if tectonic != CRUSTAL:
        return least, greatest
    # An event of no stated depth may lie anywhere in the crust.
    return 0.0, greatest if np.isfinite(depths).all() else max(greatest, CRUSTAL_DEPTHS_KM[1])


def _unwrapped(lon: Array) -> Array:
    """Longitudes with the seam moved into their widest gap."""
    ring = np.sort((lon + 180) % 360 - 180)
    west = ring[np.argmax(np.diff(ring, prepend=ring[-1] - 360))]
    return np.where(ring < west, ring + 360, ring)
