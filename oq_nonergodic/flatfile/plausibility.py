"""Motions that no earthquake gives, which are nearly always in the wrong unit."""

import math
from collections.abc import Collection

import numpy as np

from oq_nonergodic.common import imts
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile import units
from oq_nonergodic.flatfile.draft import Draft

# A yardstick only: ITA18 (Lanzano et al. 2019), rounded, for log10 of cm/s² or cm/s.
# By period: a, b1, b2, c1, c2, c3, k, Mh, Mref, h.
_SPECTRUM = {
    0.01: (3.42, 0.193, -0.023, 0.288, -1.407, -0.0029, -0.394, 5.5, 5.33, 6.9),
    0.1: (3.8, 0.136, -0.069, 0.291, -1.402, -0.0043, -0.269, 5.5, 5.38, 7.3),
    0.3: (3.44, 0.472, 0.193, 0.161, -1.295, -0.0032, -0.477, 5.5, 4.72, 6.0),
    1.0: (2.93, 0.716, 0.299, 0.133, -1.358, -0.0003, -0.701, 5.8, 4.01, 5.4),
    3.0: (2.07, 0.786, 0.359, 0.192, -1.362, -0.0001, -0.691, 5.8, 4.0, 5.0),
    10.0: (1.31, 0.49, 0.254, 0.348, -1.442, 0.0, -0.487, 6.3, 4.68, 6.2),
}
_PGV = (2.08, 0.349, 0.136, 0.284, -1.457, -0.0006, -0.593, 5.7, 5.02, 5.9)

# In log10. The nearest wrong unit, m/s² for g, is a factor of 9.8.
_WRONG, _WRONG_IF_UNSURE, _STRAY = 0.75, 1.6, 2.4
_NOTICE_MARGIN = 0.2
_LEAST_RECORDS, _LEAST_EVENTS = 20, 3
_SHORT_PERIOD = 0.3
_MOST_STRAYS = 0.1
_RIGID_PERIOD, _RIGID_FACTOR = 0.05, 20.0
_STIFFEST_PERIOD, _STIFFEST_FACTOR, _STIFF_PERIOD = 0.01, 1.2, 0.1
_OVERRIDE = "or pass --trust if they are right"


def screen_spectra(draft: Draft) -> None:
    """A stiff oscillator moves with the ground, so a spectrum must start near its PGA."""
    spectral = [imt for imt in imts.ordered(draft.motions) if imt.startswith("SA")]
    if "PGA" not in draft.motions or not spectral or imts.period(spectral[0]) > _RIGID_PERIOD:
        return
    ratio = np.abs(np.log(draft.motions[spectral[0]]) - np.log(draft.motions["PGA"]))
    apart = ratio > math.log(_RIGID_FACTOR)
    if apart[draft.kept].sum() > np.isfinite(ratio[draft.kept]).sum() / 2:
        raise InputError(
            f"{draft.table.name} has {spectral[0]} far from PGA, so the two are in different "
            f"units or the spectra are not accelerations: give both in one unit, {_OVERRIDE}."
        )
    for imt in spectral:
        draft.blank(imt, apart, f"spectrum starts over {_RIGID_FACTOR:g} times away from PGA")


def notice_short_periods(draft: Draft, used: Collection[str]) -> None:
    """At 0.01 s SA equals PGA. If it is well above, the spectra were computed wrongly."""
    stiffest = f"SA({_STIFFEST_PERIOD})"
    at_risk = any(imt.startswith("SA") and imts.period(imt) < _STIFF_PERIOD for imt in used)
    if not at_risk or not {"PGA", stiffest} <= set(draft.motions):
        return
    ratio = (draft.motions[stiffest] / draft.motions["PGA"])[draft.kept]
    ratio = ratio[np.isfinite(ratio)]
    if len(ratio) >= _LEAST_RECORDS and np.median(ratio) > _STIFFEST_FACTOR:
        notice(
            f"{draft.table.name} has {stiffest} at {np.median(ratio):.2f} times PGA in the median "
            f"record, where the two should be equal: check how its SA under {_STIFF_PERIOD} s was "
            "computed, or pick other IMTs with --imt."
        )


def screen_levels(draft: Draft, read_as: dict[str, str], used: Collection[str]) -> None:
    """Refuse motions far from an ergodic model throughout, and leave out single such records."""
    residuals = {imt: _residuals(draft, imt) for imt in draft.motions}
    depth = draft["event_depth"]
    usual = draft.kept & (draft["mag"] >= 3.5) & (draft["rjb"] <= 200) & ~(depth > 40)
    extrapolated = (
        usual.sum() < _LEAST_RECORDS or len(set(draft["event_id"][usual])) < _LEAST_EVENTS
    )
    judged = draft.kept if extrapolated else usual
    offsets = {
        imt: float(np.median(known))
        for imt, values in residuals.items()
        if len(known := values[judged & np.isfinite(values)])
    }
    for position, (imt, offset) in enumerate(offsets.items()):
        # Regions differ least at short periods, so the shortest speaks for all accelerations.
        if position == 0 and imts.period(imt) <= _SHORT_PERIOD:
            limit = _WRONG_IF_UNSURE if extrapolated else _WRONG
            _judge(draft, "accelerations", imt, offset, limit, read_as[imt])
        elif imt in used:
            limit = _WRONG_IF_UNSURE if position == 0 or imt == "PGV" else _STRAY
            _judge(draft, f"{imt} values", imt, offset, limit, read_as[imt])
    if offsets and not extrapolated:
        _screen_strays(draft, np.array([residuals[imt] - offsets[imt] for imt in offsets]), usual)


def _judge(draft: Draft, what: str, imt: str, offset: float, limit: float, unit: str) -> None:
    factor = 10 ** min(abs(offset), 12)
    finding = (
        f"{draft.table.name} has {what} that, read in {unit}, are about {factor:,.0f} "
        f"times {'above' if offset > 0 else 'below'} an ergodic model's"
    )
    if abs(offset) > limit:
        sizes = units.choices(imt)
        likely = min(sizes, key=lambda u: abs(math.log10(sizes[u] / sizes[unit]) - offset))
        fix = f"they are probably in {likely}, so pass --units {likely}"
        raise InputError(
            f"{finding}: {fix if likely != unit else 'state their unit with --units'}, {_OVERRIDE}."
        )
    if abs(offset) > limit - _NOTICE_MARGIN:
        notice(f"{finding}: make sure of their unit.")


def _screen_strays(draft: Draft, residuals: Array, usual: Array) -> None:
    """Records that are far off at most of their IMTs."""
    far = (np.abs(residuals) > _STRAY).sum(axis=0)
    stray = usual & (far > np.isfinite(residuals).sum(axis=0) / 2)
    reason = f"motions over {10**_STRAY:.0f} times away from like records'"
    if stray.sum() > _MOST_STRAYS * usual.sum():
        raise InputError(
            f"{draft.table.where(int(np.argmax(stray)))}, is one of {stray.sum():,} records with "
            f"{reason}, so the file probably mixes units: give all in one unit, {_OVERRIDE}."
        )
    draft.leave_out(stray, reason)


def _residuals(draft: Draft, imt: str) -> Array:
    """log10 of each kept motion over the yardstick's."""
    if imt == "PGV":
        coefficients, to_cm = list(_PGV), 1.0
    else:
        at, known = math.log(max(imts.period(imt), 0.01)), np.log(list(_SPECTRUM))
        coefficients = [np.interp(at, known, c) for c in zip(*_SPECTRUM.values(), strict=True)]
        to_cm = units.ACCELERATIONS["cm/s2"]
    a, b1, b2, c1, c2, c3, k, hinge, reference, h = coefficients
    mag, rjb, vs30 = (np.where(draft.kept, draft[name], np.nan) for name in ("mag", "rjb", "vs30"))
    # The form is for the shallow crust: deeper foci are further away.
    distance = np.hypot(rjb, np.fmax(h, np.minimum(draft["event_depth"], 800) - 20))
    median = (
        a
        + np.where(mag < hinge, b1, b2) * (mag - hinge)
        + (c1 * (np.minimum(mag, 8) - reference) + c2) * np.log10(distance)
        + c3 * np.minimum(distance, 200)
        + k * np.log10(np.minimum(vs30, 1500) / 800)
    )
    return np.log10(draft.motions[imt]) + math.log10(to_cm) - median
