"""What a GSIM does beyond what it declares, found by asking it about a few made-up rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.engine.gsims.parameters import UNMEASURED

# Rupture, site and distance parameters that differ from row to row, within one magnitude.
_ROWS: dict[str, Any] = {
    "mag": 6.5,
    "rake": (-90, 0, 90, 170),
    "dip": (50, 90, 35, 80),
    "strike": (10, 100, 200, 300),
    "hypo_depth": (6, 12, 25, 70),
    "ztor": (0.5, 5, 20, 62),
    "zbot": (12, 18, 28, 76),
    "width": (15, 13, 14, 14),
    "hypo_lon": (13.0, 13.1, 13.2, 13.3),
    "hypo_lat": 42.0,
    "lon": 13.0,
    "lat": (42.1, 42.3, 42.8, 43.5),
    "rjb": (4, 28, 85, 160),
    "rrup": (7, 29, 88, 172),
    "repi": (11, 34, 90, 168),
    "rhypo": (13, 36, 93, 182),
    "rx": (12, -20, 60, -100),
    "ry0": (0, 15, 50, 120),
    "vs30": (220, 420, 800, 1250),
    "vs30measured": (1, 0, 1, 0),
    "z1pt0": (500, 200, 30, 5),
    "z2pt5": (4.0, 1.5, 0.5, 0.2),
    "backarc": (0, 1, 0, 1),
    "region": (0, 1, 3, 0),
    "siteclass": (b"D", b"C", b"B", b"B"),
    "ec8": (b"C", b"B", b"A", b"A"),
    "ec8_p18": (b"D", b"B", b"A", b"A"),
    "geology": b"CENOZOIC",
    "kappa0": 0.03,
    "slope": 0.05,
    "h800": (90, 40, 5, 1),
    "rvolc": 0,
    "rcdpp": 0,
}
_COUNT = 4
_SAME_LN = 1e-5


def example(name: str) -> Array:
    """A few plausible values of one of the engine's parameters."""
    return np.broadcast_to(_ROWS.get(name, 1), _COUNT)


class Probe:
    """`ln_median` takes a context of one magnitude, and may raise anything."""

    def __init__(self, maker: Any, ln_median: Callable[[Any], Array]) -> None:
        self._ln_median, self._rows = ln_median, maker.new_ctx(_COUNT)
        for name in self._rows.dtype.names:
            self._rows[name] = np.arange(_COUNT) if name == "sids" else example(name)
        self._usual = self._at()

    @property
    def answers(self) -> bool:
        return bool(np.isfinite(self._usual).any())

    def reads(self, name: str) -> bool:
        return _differ(self._at(**{name: 0.0}), self._usual)

    def has_default(self, name: str) -> bool:
        """Whether it takes the engine's mark for an unmeasured depth as such, not as a number."""
        marked, above, below, negative, positive = (
            self._at(**{name: depth})
            for depth in (UNMEASURED, UNMEASURED + 0.01, UNMEASURED - 0.01, -1e-7, 1e-7)
        )
        looks_for_the_mark = _differ(marked, (above + below) / 2)
        looks_at_the_sign = not _differ(marked, negative) and _differ(marked, positive)
        usable = np.array_equal(np.isfinite(marked), np.isfinite(self._usual))
        return usable and (looks_for_the_mark or looks_at_the_sign)

    def mixes_rows(self) -> bool:
        """Whether a row's median depends on the other rows of the call."""
        alone = np.hstack([self._at(slice(row, row + 1)) for row in range(_COUNT)])
        return bool((np.abs(alone - self._usual) > _SAME_LN).any())

    def _at(self, rows: slice = slice(None), /, **changes: float) -> Array:
        context = self._rows[rows].copy()
        for name, value in changes.items():
            context[name] = value
        try:
            with np.errstate(all="ignore"):
                return self._ln_median(context)
        except Exception:
            return np.full((1, len(context)), np.nan)


def _differ(first: Array, second: Array) -> bool:
    return not np.allclose(first, second, rtol=0, atol=_SAME_LN, equal_nan=True)
