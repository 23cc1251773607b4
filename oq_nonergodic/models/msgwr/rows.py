"""The work that is left for each row once its two places are known, compiled.

For one earthquake the form is linear in u = (1, log10 R, R, the Vs30 covariate). So a vector of
coefficients comes down to four parts: the level, the spreading, c3 and k. The engine lists an
earthquake's sites together, and whatever they share is worked out once for the run.
"""

from typing import Any, NamedTuple

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit
from oq_nonergodic.models.forms.ita18 import LN10, STRIKE_SLIP_SHARE, THRUST_SHARE
from oq_nonergodic.models.msgwr import limits
from oq_nonergodic.models.msgwr.limits import C3

LEVEL, SPREADING, ATTENUATION, VS30 = range(4)
# The part to which each coefficient belongs.
_PART = np.array([LEVEL] * 5 + [SPREADING] * 2 + [ATTENUATION, VS30])

# Nothing here allocates, and counting references to the slices would double the time.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
    "_nrt": False,
}
_compiled, _helper = njit(cache=True, **_OPTIONS), njit(forceinline=True, **_OPTIONS)
_limited, _freedom = _helper(limits.limited), _helper(limits.freedom)
_skewed = _helper(limits.skewed)


class Rows(NamedTuple):
    """`vs30` is the form's covariate; `event` and `site` index the tables of places."""

    mag: Array
    mechanism: Array
    distance: Array
    log_distance: Array
    vs30: Array
    event: Array
    site: Array


class RowForm(NamedTuple):
    """What all rows share at one IMT. `covariance` is the regional coefficients'."""

    hinge_mag: float
    reference_mag: float
    ln_unit: float
    exchange_km: float
    guarded: bool
    stationary: Array
    covariance: Array
    event_columns: Array
    site_columns: Array


class Pairs(NamedTuple):
    """The covariances between the two sources, for the pairs of places that were met last.

    A pair's entry is (event × `stride` + site) modulo the length, which is a power of two.
    """

    stride: int
    keys: Array
    covariance: Array


@_compiled
def distribution(
    rows: Rows,
    form: RowForm,
    event_own: Array,
    event_shared: Array,
    site_own: Array,
    site_shared: Array,
    pairs: Pairs,
    median: Array,
    epistemic: Array,
    common: Array,
) -> None:
    """The ln median, its deviation (equation 27), and the part of that common to all sites."""
    start = 0
    while start < len(median):
        end, event, factors = _run_end(rows, start), rows.event[start], _factors(rows, start, form)
        at_event = event_own[event]
        source_mean = _sum(_parts(factors, form.stationary), _parts(factors, at_event[0]))
        c3_variance = form.covariance[C3, C3] + at_event[1, C3]
        level = _source_covariance(LEVEL, factors, form, at_event)
        spreading = _source_covariance(SPREADING, factors, form, at_event)
        c3 = _source_covariance(ATTENUATION, factors, form, at_event)
        k = _source_covariance(VS30, factors, form, at_event)
        for row in range(start, end):
            site = rows.site[row]
            at_site = site_own[site]
            u = (1.0, rows.log_distance[row], rows.distance[row], rows.vs30[row])
            mean = _guarded(_sum(source_mean, _parts(factors, at_site[0])), form)
            median[row] = LN10 * _dot(u, mean) + form.ln_unit
            variance = c3_variance + at_site[1, C3]
            if form.guarded and mean[ATTENUATION] ** 2 < variance:
                room = _freedom(mean[ATTENUATION], variance)
                u = (1.0, u[1], room * u[2] + (1 - room) * form.exchange_km * u[1], u[3])
            of_source = _dot(u, (_dot(u, level), _dot(u, spreading), _dot(u, c3), _dot(u, k)))
            between = pairs.covariance[_entry(pairs, event, site, event_shared, site_shared)]
            total = of_source
            for b in range(len(form.site_columns)):
                with_all = _dot(u, _parts(factors, at_site[2 + b]))
                for a in range(len(form.event_columns)):
                    with_all += 2 * _covariate(u, factors, form.event_columns[a]) * between[a, b]
                total += _covariate(u, factors, form.site_columns[b]) * with_all
            epistemic[row] = LN10 * np.sqrt(max(total, 0.0))
            common[row] = min(LN10 * np.sqrt(max(of_source, 0.0)), epistemic[row])
        start = end


@_compiled
def draw(
    rows: Rows,
    form: RowForm,
    event_own: Array,
    event_errors: Array,
    site_own: Array,
    site_errors: Array,
    regional_errors: Array,
    which: int,
    median: Array,
) -> None:
    """The ln median of one draw, within the same limits as the mean."""
    start, last_c3, follow, bent, room = 0, (0.0, 0.0, 0.0), 0.0, 0.0, 1.0
    while start < len(median):
        end, event, factors = _run_end(rows, start), rows.event[start], _factors(rows, start, form)
        at_event = event_own[event]
        source_mean = _sum(_parts(factors, form.stationary), _parts(factors, at_event[0]))
        source_with_c3 = _sum(_parts(factors, form.covariance[C3]), _parts(factors, at_event[1]))
        source_error = _parts(factors, regional_errors)
        source_error = _added(source_error, factors, form.event_columns, event_errors[event, which])
        for row in range(start, end):
            site = rows.site[row]
            mean = _guarded(_sum(source_mean, _parts(factors, site_own[site, 0])), form)
            error = _added(source_error, factors, form.site_columns, site_errors[site, which])
            if form.guarded:
                with_c3 = _sum(source_with_c3, _parts(factors, site_own[site, 1]))
                c3 = (mean[ATTENUATION], error[ATTENUATION], with_c3[ATTENUATION])
                if row == start or c3 != last_c3:
                    last_c3, (follow, bent, room) = c3, _bent(*c3)
                # The other parts follow c3's new error, so that their covariances are kept.
                level, spreading, _, k = _sum(error, with_c3, follow)
                error = (level, spreading + (1 - room) * form.exchange_km * bent, room * bent, k)
            u = (1.0, rows.log_distance[row], rows.distance[row], rows.vs30[row])
            median[row] = LN10 * _dot(u, _guarded(_sum(mean, error), form)) + form.ln_unit
        start = end


@_helper
def _bent(c3: float, error: float, variance: float) -> Any:
    """The change in c3's error over its variance, the skewed error, and c3's `freedom`."""
    variance = max(variance, 1e-100)
    deviation = np.sqrt(variance)
    bent = deviation * _skewed(error / deviation, deviation / max(-c3, deviation))
    return (bent - error) / variance, bent, _freedom(c3, variance)


@_helper
def _guarded(parts: Any, form: RowForm) -> Any:
    level, spreading, c3, k = parts
    if form.guarded:
        spreading, c3 = _limited(spreading, c3, form.exchange_km)
    return level, spreading, c3, k


@_helper
def _source_covariance(part: int, factors: Any, form: RowForm, at_event: Array) -> Any:
    """One row of the 4 × 4 matrix of the regional and the event's coefficients."""
    row = (0.0, 0.0, 0.0, 0.0)
    for column in range(len(_PART)):
        if _PART[column] == part:
            row = _sum(row, _parts(factors, form.covariance[column]), factors[column])
    for a in range(len(form.event_columns)):
        if _PART[form.event_columns[a]] == part:
            row = _sum(row, _parts(factors, at_event[2 + a]), factors[form.event_columns[a]])
    return row


@_helper
def _entry(pairs: Pairs, event: int, site: int, event_shared: Array, site_shared: Array) -> int:
    """The pair's entry, filled if it held another."""
    entry = (event * pairs.stride + site) & (len(pairs.keys) - 1)
    key, covariance = (np.int64(event) << 32) + site + 1, pairs.covariance[entry]
    if pairs.keys[entry] != key:
        pairs.keys[entry] = key
        for a in range(covariance.shape[0]):
            for b in range(covariance.shape[1]):
                at_event, at_site = event_shared[event, a], site_shared[site, b]
                total = covariance.dtype.type(0)
                for position in range(len(at_event)):
                    total += at_event[position] * at_site[position]
                covariance[a, b] = total
    return entry


@_helper
def _run_end(rows: Rows, start: int) -> int:
    end = start + 1
    while (
        end < len(rows.mag)
        and rows.event[end] == rows.event[start]
        and rows.mag[end] == rows.mag[start]
        and rows.mechanism[end] == rows.mechanism[start]
    ):
        end += 1
    return end


@_helper
def _factors(rows: Rows, row: int, form: RowForm) -> Any:
    """What each coefficient is multiplied by within its part."""
    mag, mechanism = rows.mag[row], rows.mechanism[row]
    below, above = min(mag - form.hinge_mag, 0.0), max(mag - form.hinge_mag, 0.0)
    strike_slip, thrust = STRIKE_SLIP_SHARE[mechanism], THRUST_SHARE[mechanism]
    return 1.0, below, above, strike_slip, thrust, mag - form.reference_mag, 1.0, 1.0, 1.0


@_helper
def _parts(f: Any, c: Array) -> Any:
    return (
        c[0] + f[1] * c[1] + f[2] * c[2] + f[3] * c[3] + f[4] * c[4],
        f[5] * c[5] + c[6],
        c[7],
        c[8],
    )


@_helper
def _covariate(u: Any, factors: Any, column: int) -> Any:
    return factors[column] * u[_PART[column]]


@_helper
def _added(parts: Any, factors: Any, columns: Array, values: Array) -> Any:
    """The parts, with the coefficients `values` of these columns added."""
    for a in range(len(columns)):
        part = _PART[columns[a]]
        unit = (part == LEVEL, part == SPREADING, part == ATTENUATION, part == VS30)
        parts = _sum(parts, unit, factors[columns[a]] * values[a])
    return parts


@_helper
def _sum(a: Any, b: Any, times: float = 1.0) -> Any:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2], a[3] + times * b[3]


@_helper
def _dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
