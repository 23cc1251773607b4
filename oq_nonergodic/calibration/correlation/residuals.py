"""Within-event and between-event residuals (Sgobba et al. 2023, equations 1 and 3)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oq_nonergodic.calibration.stationary import variance_shares
from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.flatfile.residual_table import ResidualTable
from oq_nonergodic.models.forms.protocol import Backbone
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.places import SAME_PLACE_KM, distances

LEAST_RESIDUALS = 30
_LEAST_RECORDS_FOR_EVENT_TERM = 3
_IDW_POWER = 2
_NORMALISED_WITHIN, _OWN_PHI_WITHIN = 0.05, 0.25
_PAIRS = limits.Limit(50_000_000, "pairs of records", "select fewer records or earthquakes")


@dataclass(frozen=True, eq=False)
class EventResiduals:
    """`within` is records × IMTs and `between` events × IMTs, NaN where there is none.

    Each is divided by its model's deviation, where it has a model; `phi` is then the typical one.
    Records are sorted by event, in an order that depends on neither ids nor the file's order.
    """

    imts: tuple[str, ...]
    event_id: Array
    event: Array
    lon: Array
    lat: Array
    within: Array
    between: Array | None = None
    phi: Array | None = None

    @classmethod
    def of(cls, table: ResidualTable) -> "EventResiduals":
        """From residuals that are within-event already, without the IMTs that have too few."""
        table = _sorted(_with_enough(table))
        starts = np.r_[True, table.event_id[1:] != table.event_id[:-1]]
        event = np.cumsum(starts) - 1
        limits.check(_PAIRS, np.sum(np.bincount(event) ** 2.0) / 2, table.name)
        return cls(table.imts, table.event_id[starts], event, table.lon, table.lat, table.values)

    @classmethod
    def split(cls, table: ResidualTable) -> "EventResiduals":
        """From total residuals and their τ and φ, by each event term's posterior mean."""
        table = _sorted(_with_enough(table))
        total = cls.of(table)
        tau, phi = _deviations(table, total)
        known = np.isfinite(table.values)
        evidence = total.event_sums(np.nan_to_num(tau * table.values / phi**2))
        term = evidence / (1 + total.event_sums(np.where(known, tau**2 / phi**2, 0.0)))
        within = (table.values - tau * term[total.event]) / phi
        enough = total.event_sums(known) >= _LEAST_RECORDS_FOR_EVENT_TERM
        typical_phi = np.sqrt(np.mean(phi**2, axis=0, where=known))
        return replace(
            total, within=within, between=np.where(enough, term, np.nan), phi=typical_phi
        )

    @cached_property
    def points_km(self) -> Array:
        return on_sphere(self.lon, self.lat)

    @cached_property
    def event_rows(self) -> list[Array]:
        return np.split(np.arange(len(self.event)), np.flatnonzero(np.diff(self.event)) + 1)

    def event_sums(self, values: Array) -> Array:
        return np.add.reduceat(values.astype(float), [rows[0] for rows in self.event_rows])

    def standardised(self, own_phi: bool = False) -> tuple["EventResiduals", Array]:
        """With a sill of 1 at each IMT, and their root mean square before that.

        Residuals that are normalised already are left alone: their model's φ is a better sill than
        their own deviation, which lacks what each event's term has absorbed. `own_phi` says that
        this φ was fitted to such records, so that a far larger gap is put down to that.
        """
        sd = np.sqrt(np.nanmean(self.within**2, axis=0))
        normalised = np.abs(sd - 1) <= (_OWN_PHI_WITHIN if own_phi else _NORMALISED_WITHIN)
        return replace(self, within=self.within / np.where(normalised, 1.0, sd)), sd

    def detrended(self) -> "EventResiduals":
        """Less the inverse-distance mean of the event's other records (the paper's section 4)."""
        within = np.empty_like(self.within)
        for rows in self.event_rows:
            points, values = self.points_km[rows], self.within[rows]
            weights = np.maximum(distances(points, points), SAME_PLACE_KM) ** -_IDW_POWER
            np.fill_diagonal(weights, 0.0)
            with np.errstate(invalid="ignore"):
                drift = weights @ np.nan_to_num(values) / (weights @ np.isfinite(values))
            within[rows] = values - drift
        return replace(self, within=within)


def total_residuals(records: Records, ln_median: Array, tau: Array, phi: Array) -> ResidualTable:
    """Observed minus predicted; the three arrays are IMTs × records."""
    observed = np.log([records.motions[imt] for imt in records.imts])
    places = records["event_id"], records["station_lon"], records["station_lat"]
    values = (observed - ln_median).T
    return ResidualTable(records.origin.name, records.imts, *places, values, tau.T, phi.T)


def gsim_residuals(gsim: Backbone, records: Records) -> EventResiduals:
    """With the GSIM's mean bias on these records taken out, so that it joins neither part."""
    table = total_residuals(records, *gsim.evaluate(Scenarios.of(records), records.imts))
    if table.tau is not None and not table.tau.any():
        notice(f"{gsim.spec.name} has a total σ only, so τ and φ are estimated from the records.")
        table = replace(table, tau=None, phi=None)
    return EventResiduals.split(centred(table))


def centred(table: ResidualTable) -> ResidualTable:
    """Less each IMT's mean over events, each weighted as if τ were half of φ."""
    table = _with_enough(table)
    event = np.unique(table.event_id, return_inverse=True)[1]
    weights = np.isfinite(table.values) / (4 + np.bincount(event))[event, None]
    bias = np.sum(weights * np.nan_to_num(table.values), axis=0) / weights.sum(axis=0)
    return replace(table, values=table.values - bias)


def _deviations(table: ResidualTable, total: EventResiduals) -> tuple[Array, Array]:
    """The table's τ and φ, or else moment estimates."""
    if table.tau is not None and table.phi is not None:
        return table.tau, table.phi
    variances = []
    for column in table.values.T:
        known = np.isfinite(column)
        shares = variance_shares(column[known], total.event[known])
        variances.append(np.var(column[known]) * np.array(shares))
    tau, phi = np.sqrt(variances).T[:, None] * np.ones(table.values.shape)
    return tau, phi


def _with_enough(table: ResidualTable) -> ResidualTable:
    enough = np.array(
        [len(np.unique(c[np.isfinite(c)])) >= LEAST_RESIDUALS for c in table.values.T]
    )
    need = f"a correlation needs at least {LEAST_RESIDUALS} different residuals"
    if not enough.any():
        raise InputError(f"{table.name} has too little data: {need}.")
    if not enough.all():
        notice(f"Not fitted: {', '.join(np.array(table.imts)[~enough])}; {need}.")
    return table.take(np.flatnonzero(np.isfinite(table.values[:, enough]).any(axis=1)), enough)


def _sorted(table: ResidualTable) -> ResidualTable:
    event = np.unique(table.event_id, return_inverse=True)[1]
    value = np.round(np.nansum(table.values, axis=1) * 1e6)
    keys = [np.bincount(event, value), np.bincount(event, np.round(table.lat * 1e5))]
    rank = np.argsort(np.lexsort(keys))[event]
    return table.take(np.lexsort([value, table.lat, rank]), np.ones(len(table.imts), bool))
