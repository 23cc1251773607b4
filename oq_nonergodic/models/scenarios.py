"""What a model is asked about, and what it answers."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from oq_nonergodic.common import display, mechanisms
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.limits import BOUNDS

if TYPE_CHECKING:
    from pandas import DataFrame

T = TypeVar("T")
TABULATED = ("ln_median", "tau", "phi", "epistemic")


@dataclass(frozen=True, eq=False)
class Scenarios:
    """One earthquake and one site per row.

    `mechanism` indexes `mechanisms.MECHANISMS`. `other` holds whatever else a backbone may need,
    such as `rake` or `rrup`.
    """

    mag: Array
    mechanism: Array
    event_lon: Array
    event_lat: Array
    station_lon: Array
    station_lat: Array
    vs30: Array
    rjb: Array
    other: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Any) -> "Scenarios":
        """From native columns in a dict, a data frame or records; single values are repeated."""
        if isinstance(table, cls):
            return table
        if isinstance(getattr(table, "columns", None), dict):
            table = table.columns
        names = table.dtype.names if isinstance(table, np.ndarray) else list(table)
        missing = [name for name in BOUNDS if name not in names]
        if missing:
            raise InputError(f"The scenarios have no {', '.join(missing)}: add that column.")
        try:
            arrays = np.broadcast_arrays(*(np.atleast_1d(table[name]) for name in names))
        except ValueError as error:
            raise InputError("The scenarios' columns must all have the same length.") from error
        columns = dict(zip(names, arrays, strict=True))
        numbers = {name: _numbers(name, columns.pop(name)) for name in BOUNDS}
        mechanism = _mechanisms(columns, len(numbers["mag"]))
        columns.pop("mechanism", None)
        return cls(mechanism=mechanism, other=columns, **numbers)

    def __len__(self) -> int:
        return len(self.mag)

    def take(self, rows: Array | slice) -> "Scenarios":
        own = {f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name != "other"}
        return type(self)(**own, other={name: v[rows] for name, v in self.other.items()})

    def numbers(self, name: str) -> Array:
        """One of the `other` columns as numbers, with NaN where it is empty or absent."""
        return self.once(name, lambda: _optional_numbers(name, self.other.get(name), len(self)))

    def at_rupture_centres(self) -> "Scenarios":
        """With `rupture_lon` and `rupture_lat` in place of the epicentre, where they are given."""
        if not self.other.keys() & {"rupture_lon", "rupture_lat"}:
            return self

        def moved() -> Scenarios:
            lon, lat = self.numbers("rupture_lon"), self.numbers("rupture_lat")
            if len(half := np.flatnonzero(np.isnan(lon) != np.isnan(lat))):
                raise InputError(
                    f"Scenario {half[0]} has only one of rupture_lon and rupture_lat: give both."
                )
            return replace(
                self,
                event_lon=_within("rupture_lon", np.where(np.isnan(lon), self.event_lon, lon)),
                event_lat=_within("rupture_lat", np.where(np.isnan(lat), self.event_lat, lat)),
            )

        return self.once(Scenarios.at_rupture_centres, moved)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, which `RepeatedScenarios` keep: so the caller must not write to it."""
        return compute()


class HasColumns(Protocol):
    """Records, or a data frame."""

    @property
    def columns(self) -> object: ...


ScenariosLike = Scenarios | HasColumns | Mapping[str, object]


class RepeatedScenarios(Scenarios):
    """Rows that are asked about at several IMTs or branches, which share what work they can."""

    @cached_property
    def _known(self) -> dict[Hashable, Any]:
        return {}

    def take(self, rows: Array | slice) -> Scenarios:
        whole = isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1)
        return self if whole else super().take(rows)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._known:
            self._known[key] = compute()
        known: T = self._known[key]
        return known


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays of IMTs × rows, in ln g (ln cm/s for PGV).

    The squares of `tau`, `phi` and `epistemic` add to the predictive variance.
    `epistemic_shared` is the part of `epistemic` that is common to all sites of one earthquake.
    """

    imts: tuple[str, ...]
    ln_median: Array
    tau: Array
    phi: Array
    epistemic: Array
    epistemic_shared: Array

    def __repr__(self) -> str:
        scenarios = display.counted(self.ln_median.shape[1], "scenario")
        return display.short_repr(self, scenarios, display.listed(self.imts))

    def to_frame(self) -> "DataFrame":
        """A row for each scenario and IMT, as `predict` writes them."""
        count = self.ln_median.shape[1]
        keys = {"row": np.arange(count).repeat(len(self.imts)), "imt": np.tile(self.imts, count)}
        return display.frame(keys | {name: getattr(self, name).T.ravel() for name in TABULATED})

    @property
    def sigma(self) -> Array:
        """The predictive standard deviation."""
        return np.sqrt(self.tau**2 + self.phi**2 + self.epistemic**2)

    @property
    def total_tau(self) -> Array:
        """τ with the epistemic part that all sites share."""
        return np.sqrt(self.tau**2 + self.epistemic_shared**2)

    @property
    def total_phi(self) -> Array:
        """φ with the rest of the epistemic part."""
        return np.sqrt(self.phi**2 + self.epistemic**2 - self.epistemic_shared**2)


def _numbers(name: str, column: Array) -> Array:
    try:
        values = np.array(column, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The scenarios' {name} must hold numbers only.") from error
    if values.ndim != 1:
        raise InputError(f"The scenarios' {name} must be one column, not a table.")
    return _within(name, values)


def _optional_numbers(name: str, column: Array | None, count: int) -> Array:
    if column is None:
        return np.full(count, np.nan)
    if column.dtype.kind in "UO":
        column = np.where(np.isin(column.astype(str), ("", "None", "<NA>")), "nan", column)
    try:
        return np.asarray(column, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The scenarios' {name} must hold numbers only.") from error


def _within(name: str, values: Array) -> Array:
    low, high = BOUNDS[name.replace("rupture", "event")]
    bad = np.flatnonzero(~((values >= low) & (values <= high)))
    if len(bad):
        raise InputError(
            f"Scenario {bad[0]} has {name} = {values[bad[0]]:g}: "
            f"give a number from {low:g} to {high:g}."
        )
    return values


def _mechanisms(columns: dict[str, Array], count: int) -> Array:
    """The stated mechanism, or else the rake's."""
    codes = mechanisms.from_rake(columns.get("rake", np.full(count, np.nan)))
    if "mechanism" in columns:
        labels, index = np.unique(columns["mechanism"].astype(str), return_inverse=True)
        for position, label in enumerate(labels):
            name = label.strip().upper()
            if name in mechanisms.MECHANISMS[: mechanisms.UNKNOWN]:
                codes[index == position] = mechanisms.MECHANISMS.index(name)
            elif name not in ("U", "", "NAN", "NONE"):
                raise InputError(f"'{label}' is not a mechanism: write NF, SS, TF or U.")
    return codes
