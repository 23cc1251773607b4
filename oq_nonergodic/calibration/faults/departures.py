"""How far each record, station and event lies from what all the other records predict.

With P the inverse of the records' covariance and v the indicator of a group of them, the group's
offset is vᵀPy / vᵀPv, with variance 1 / vᵀPv. For one record that is its leave-one-out residual.
A gross fault makes its neighbours look wrong too, so the worst is set aside before the next is
judged. Small blocks of neighbours stand for all the records, which keeps the cost linear.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_matrix, hstack, identity

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.faults import EVENT, KINDS, RECORD, STATION
from oq_nonergodic.models.gp.covariance import parts, upper
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.noise import Noise
from oq_nonergodic.models.gp.solvers import cholesky, inverse_from
from oq_nonergodic.models.gp.terms import Prior

# A fault misses by this many deviations and by this factor. Real residuals have heavier tails than
# a Gaussian's, and the factor keeps those, and so σ, as they are.
LEAST_Z = 4.0
LEAST_FACTOR = {RECORD: 5.0, STATION: 8.0, EVENT: 5.0}
# Hazard rests on the few strong motions of large earthquakes, so those get more room.
LARGE_MAGNITUDE, LARGE_FACTOR = 6.0, 10.0

_BLOCK_RECORDS = 600
_LEAST_FOR_SPREAD = 20
_MEDIAN_NORMAL_SIZE = 0.6745


@dataclass(frozen=True, eq=False)
class ScreeningRegression:
    """`response` is y less β's prior mean, and `design` is scaled by β's prior deviations."""

    layout: RecordLayout
    design: Array
    response: Array

    def take(self, records: Array) -> "ScreeningRegression":
        return ScreeningRegression(
            self.layout.take(records), self.design[records], self.response[records]
        )


@dataclass(frozen=True, eq=False)
class Departures:
    """KINDS × records: the miss of each record, of its station and of its event, and its deviation.

    They are in ln units, and NaN where nothing was judged.
    """

    miss: Array
    sd: Array

    def spread(self, records: Array, count: int) -> "Departures":
        """As the departures of these `records` among `count`."""
        table = np.full((2, len(KINDS), count), np.nan)
        table[..., records] = self.miss, self.sd
        return Departures(*table)


def severity(kind: Array | int, miss: Array, z: Array, mag: Array) -> Array:
    """Over 1 for a fault. `kind` indexes KINDS."""
    names = np.array(KINDS)[kind]
    spared = (mag >= LARGE_MAGNITUDE) & ((names == EVENT) | ((names == RECORD) & (miss > 0)))
    factor = np.where(spared, LARGE_FACTOR, np.array([LEAST_FACTOR[k] for k in KINDS])[kind])
    return np.nan_to_num(np.minimum(np.abs(z) / LEAST_Z, np.abs(miss) / np.log(factor)))


def departures(whole: ScreeningRegression, prior: Prior, judged: Array | None = None) -> Departures:
    """Of the records in the mask `judged` (default: all), given all the others.

    Events are judged first, among their neighbours. Records and stations are then judged among
    neighbouring stations, where a faulty event may have too few records to show as one.
    """
    layout, event = whole.layout, KINDS.index(EVENT)
    judged = np.ones(len(layout), bool) if judged is None else judged
    of_events = _by_blocks(whole, prior, judged, EVENT)
    miss, sd = of_events.miss[event], of_events.sd[event]
    faulty = severity(event, miss, miss / sd, layout.rows.mag) > 1
    noise = layout.noise or Noise.none(len(layout))
    noise = replace(noise, event=np.where(faulty, 3 * np.abs(miss), noise.event))
    found = _by_blocks(replace(whole, layout=replace(layout, noise=noise)), prior, judged, STATION)
    found.miss[event], found.sd[event] = miss, sd
    return found


def _by_blocks(whole: ScreeningRegression, prior: Prior, judged: Array, by: str) -> Departures:
    table = np.full((2, len(KINDS), len(judged)), np.nan)
    for records in whole.layout.blocks(by, _BLOCK_RECORDS):
        if judged[records].any():
            table[..., records] = _in_block(whole.take(records), prior, judged[records], by)
    return Departures(*table)


def _in_block(block: ScreeningRegression, prior: Prior, judged: Array, by: str) -> Array:
    """(miss, deviation) × KINDS × records."""
    layout = block.layout
    groups, kind = _groups(layout, judged, by)
    covariance = upper(parts(layout, prior), len(layout)) + block.design @ block.design.T
    products = groups.T @ inverse_from(cholesky(covariance))
    mag = layout.rows.mag[groups.indices[groups.indptr[:-1]]]
    found = _worst_first(groups.T @ products.T, products @ block.response, kind, mag)
    table = np.full((2, len(KINDS), len(layout)), np.nan)
    members = groups.tocoo()
    table[:, kind[members.col], members.row] = np.array(found)[:, members.col]
    return table


def _groups(layout: RecordLayout, judged: Array, by: str) -> tuple[csc_matrix, Array]:
    """Records × the groups to judge, and each group's kind. A lone record is only itself."""
    columns = [identity(len(layout), format="csc")[:, judged]]
    for side in (STATION, EVENT) if by == EVENT else (STATION,):
        members = layout.members(side, judged.astype(float)).tocsc()
        members.eliminate_zeros()
        columns.append(members[:, np.diff(members.indptr) > 1])
    kind = np.repeat(np.arange(len(columns)), [each.shape[1] for each in columns])
    return hstack(columns, format="csc"), kind


def _worst_first(information: Array, score: Array, kind: Array, mag: Array) -> tuple[Array, Array]:
    """Each group's offset and deviation, with every faulty group free to have its own offset."""
    aside: list[int] = []
    diagonal = information.diagonal()
    while True:
        covariance = np.linalg.inv(information[np.ix_(aside, aside)])
        gain = information[:, aside] @ covariance
        left = diagonal - (gain * information[:, aside]).sum(axis=1)
        # Nothing is left of a group whose records are all set aside.
        variance = 1 / np.where(left > 1e-6 * diagonal, left, np.nan)
        miss = (score - gain @ score[aside]) * variance
        spread = _spread((miss / np.sqrt(variance))[kind == KINDS.index(RECORD)])
        z = miss / np.sqrt(variance) / spread
        faulty = severity(kind, miss, z, mag) > 1
        if not faulty.any():
            miss[aside], variance[aside] = covariance @ score[aside], covariance.diagonal()
            return miss, spread * np.sqrt(variance)
        aside.append(int(np.argmax(np.where(faulty, np.abs(z), 0.0))))


def _spread(z: Array) -> float:
    """How many times more the records scatter than the prior says. Faults barely move it."""
    sizes = np.abs(z[np.isfinite(z)])
    if len(sizes) < _LEAST_FOR_SPREAD:
        return 1.0
    return max(float(np.median(sizes)) / _MEDIAN_NORMAL_SIZE, 1.0)
