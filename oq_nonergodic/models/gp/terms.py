"""The terms of the Gaussian process, in ln units.

A term's covariance between two records is deviation² × a kernel between their events × a kernel
between their stations × the two records' covariates (Lavrentiadis et al., equation 26).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array

# Kernels. Any other name stands for the exponential kernel, with the range of that name.
CONSTANT = "constant"
IDENTITY = "identity"
TAKE_OFF = "take_off"
RECORD = "record"
RAY = "ray"

# Covariates, in the order in which predictions keep them.
COVARIATES = ("one", "ln_distance", "ln_vs30", "distance")

# Every term that varies with the source's place has this range. Separate ones did not raise the
# likelihood, and a shared one makes prediction several times faster.
SOURCE_RANGE = "source_range_km"


@dataclass(frozen=True)
class TermKind:
    """`slope` names the parameter by which an aleatory deviation follows magnitude or distance."""

    name: str
    events: str
    stations: str
    covariate: str = "one"
    slope: str = ""

    def __post_init__(self) -> None:
        """The variance's tables and the draws would silently miss any other combination."""
        if self.events == CONSTANT:
            covariates = ["one", "ln_vs30"]
        elif self.events == SOURCE_RANGE:
            covariates = ["one", "ln_distance"] if self.stations == CONSTANT else ["one"]
        else:
            covariates = {IDENTITY: ["one"], RAY: ["distance"]}.get(self.events, [])
        if self.covariate not in covariates:
            raise NotImplementedError(f"Predictions do not support a term built like {self}.")

    @property
    def aleatory(self) -> bool:
        return self.events == IDENTITY

    @property
    def ranges(self) -> tuple[str, ...]:
        if self.stations == RAY:
            return ("cell_range_km",)
        return tuple(kernel for kernel in (self.events, self.stations) if kernel.endswith("_km"))

    @property
    def deviations(self) -> tuple[str, ...]:
        return (self.name, "cells_independent") if self.stations == RAY else (self.name,)


# No epistemic term depends on magnitude, so none can undo near-source saturation.
TERMS = (
    TermKind("source", SOURCE_RANGE, CONSTANT),
    TermKind("spreading", SOURCE_RANGE, CONSTANT, "ln_distance"),
    TermKind("site", CONSTANT, "site_range_km"),
    TermKind("local_site", CONSTANT, "local_site_range_km"),
    TermKind("station", CONSTANT, IDENTITY),
    TermKind("vs30", CONSTANT, "site_range_km", "ln_vs30"),
    TermKind("path", SOURCE_RANGE, "path_range_km"),
    TermKind("station_path", SOURCE_RANGE, IDENTITY),
    TermKind("cells", RAY, RAY, "distance"),
    TermKind("between_event", IDENTITY, CONSTANT, slope="tau_magnitude_slope"),
    TermKind("directivity", IDENTITY, TAKE_OFF, slope="directivity_magnitude_slope"),
    TermKind("within_event_field", IDENTITY, "field_range_km", slope="phi_distance_slope"),
    TermKind("remainder", IDENTITY, RECORD, slope="phi_distance_slope"),
)

_TAKE_OFF_DEPTH_KM = 10.0
# The largest at which the take-off kernel is positive semidefinite. Format 1 has π / 4, which is so
# only together with enough of the between-event term.
TAKE_OFF_DECAY = 2 / np.pi
_FORMAT_1_DECAY = np.pi / 4
_MEAN_CHORD = 4 / np.pi


@dataclass(frozen=True, eq=False)
class Predictors:
    """Magnitude, R in km, and Vs30 of some rows, and the covariates made of them."""

    mag: Array
    distance: Array
    vs30: Array

    def take(self, rows: Array | slice) -> "Predictors":
        return Predictors(self.mag[rows], self.distance[rows], self.vs30[rows])

    @cached_property
    def one(self) -> Array:
        return np.ones(len(self.mag))

    @cached_property
    def ln_distance(self) -> Array:
        """Zero at 30 km, and level near the source, where spreading has not yet acted."""
        return np.log((self.distance**2 + 15.0**2) / (30.0**2 + 15.0**2)) / 2

    @cached_property
    def ln_vs30(self) -> Array:
        return np.log(np.minimum(self.vs30, 1500.0) / 500.0)

    def ramp(self, slope: str) -> Array:
        """What a slope multiplies. It levels off, so that σ is not extrapolated to nothing."""
        return self._magnitude_ramp if slope.endswith("magnitude_slope") else self._distance_ramp

    @cached_property
    def largeness(self) -> Array:
        """From 0 at M 5 to 1 at M 6.5."""
        return np.clip((self.mag - 5.0) / 1.5, 0.0, 1.0)

    @cached_property
    def _magnitude_ramp(self) -> Array:
        return np.clip(self.mag, 4.0, 6.0) - 5.0

    @cached_property
    def _distance_ramp(self) -> Array:
        """A large rupture is never near: the finite-fault term of Yenier and Atkinson (2014)."""
        squared_size = np.exp(2 * np.log(10) * (0.43 * np.minimum(self.mag, 7.0) - 1.72))
        return np.log(np.minimum(self.distance**2 + squared_size, 150.0**2) / 50.0**2) / 2


@dataclass(frozen=True, eq=False)
class Prior:
    """Hyperparameters by name. A term or slope that is not among them is switched off.

    Some are set, not searched for: `take_off_decay`, and the published deviations of large
    earthquakes, `large_tau` and `large_phi`, with `large_weight`, the share that they count for.
    """

    values: dict[str, float]
    cell_km: float

    @cached_property
    def terms(self) -> tuple[TermKind, ...]:
        return tuple(term for term in TERMS if term.name in self.values)

    @cached_property
    def event_terms(self) -> tuple[TermKind, ...]:
        """Those that vary with the source's place alone."""
        return tuple(t for t in self.terms if (t.events, t.stations) == (SOURCE_RANGE, CONSTANT))

    @cached_property
    def site_terms(self) -> tuple[TermKind, ...]:
        """Those that make up δS2S."""
        return tuple(term for term in self.terms if term.events == CONSTANT)

    @cached_property
    def path_terms(self) -> tuple[TermKind, ...]:
        """Those that vary with both places. Their covariate is one."""
        return tuple(t for t in self.terms if t.events == SOURCE_RANGE and t.stations != CONSTANT)

    @property
    def has_cells(self) -> bool:
        return "cells" in self.values

    def without(self, *names: str) -> "Prior":
        return Prior({k: v for k, v in self.values.items() if k not in names}, self.cell_km)

    def epistemic(self) -> "Prior":
        return self.without(*(term.name for term in TERMS if term.aleatory))

    def variance(self, term: TermKind) -> float:
        return self.values[term.name] ** 2

    def scale(self, term: TermKind, rows: Predictors) -> Array:
        """The term's deviation times its covariate."""
        own = self._unpooled_scale(term, rows)
        if not term.aleatory or "large_weight" not in self.values:
            return own
        tau, phi = self.aleatory(rows)
        factor = phi / np.sqrt(self._unpooled(rows)[1])
        if term.stations != CONSTANT:
            return own * factor
        return np.sqrt(np.maximum(tau**2 - self._directivity_in_tau(rows) * factor**2, 0.0))

    def _unpooled_scale(self, term: TermKind, rows: Predictors) -> Array:
        if term.slope in self.values:
            return self.values[term.name] * np.exp(self.values[term.slope] * rows.ramp(term.slope))
        return self.values[term.name] * getattr(rows, term.covariate)

    def exponential(self, range_name: str, distance_km: Array) -> Array:
        """exp(-d / range): Lavrentiadis et al., equation 19."""
        # With no term that needs it a range is absent, and its kernel goes unused.
        return np.exp(distance_km * (-1 / self.values.get(range_name, 1.0)))

    def cell_covariance(self, distance_km: Array) -> Array:
        """Between cells' attenuations: an exponential kernel plus an independent one."""
        smooth = self.values["cells"] ** 2 * self.exponential("cell_range_km", distance_km)
        return smooth + self.values["cells_independent"] ** 2 * (distance_km < self.cell_km / 2)

    def aleatory(self, rows: Predictors) -> tuple[Array, Array]:
        """τ and φ. At large magnitudes their squares are pooled with the published ones."""
        squares = self._unpooled(rows)
        if "large_weight" in self.values:
            weight = self.values["large_weight"] * rows.largeness
            # φ is only raised: thousands of records that show a wide scatter are to be believed.
            raised = weight * np.maximum(self.values["large_phi"] ** 2 - squares[1], 0.0)
            least = self._directivity_in_tau(rows) * (1 + raised / squares[1])
            if "between_event" in self.values:
                squares[0] += weight * (self.values["large_tau"] ** 2 - squares[0])
            squares[0], squares[1] = np.maximum(squares[0], least), squares[1] + raised
        tau, phi = np.sqrt(squares, out=squares)
        return tau, phi

    def take_off_kernel(self, chord: Array) -> Array:
        """1 - decay × |u - u'|, for u on the unit disc."""
        return 1 - self.values.get("take_off_decay", _FORMAT_1_DECAY) * chord

    def _unpooled(self, rows: Predictors) -> Array:
        squares = np.zeros((2, len(rows.mag)))
        for term in self.terms:
            if term.aleatory:
                square, share = self._unpooled_scale(term, rows) ** 2, self._event_share(term)
                squares[0] += share * square
                squares[1] += (1 - share) * square
        return squares

    def _directivity_in_tau(self, rows: Predictors) -> Array | float:
        terms = (term for term in self.terms if term.stations == TAKE_OFF)
        return sum(self._event_share(t) * self._unpooled_scale(t, rows) ** 2 for t in terms)

    def _event_share(self, term: TermKind) -> float:
        """The share of an aleatory term's variance that is in its mean around the event: τ's."""
        if term.stations == TAKE_OFF:
            return max(float(self.take_off_kernel(np.array(_MEAN_CHORD))), 0.0)
        return float(term.stations == CONSTANT)


def take_off(offset_km: Array) -> Array:
    """The horizontal part of the unit vector from a shallow source to a site at this offset."""
    return offset_km / np.sqrt((offset_km**2).sum(axis=1, keepdims=True) + _TAKE_OFF_DEPTH_KM**2)
