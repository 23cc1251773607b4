"""A flatfile's motions, in g and cm/s, without the cells that cannot be used."""

import numpy as np

from oq_nonergodic.common import imts
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile import units
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.headers import split_unit
from oq_nonergodic.flatfile.layouts.layout import (
    FIRST_HORIZONTAL,
    MAIN,
    SECOND_CHOICE,
    SECOND_HORIZONTAL,
    UNUSED,
    FlatfileLayout,
)
from oq_nonergodic.flatfile.options import ReadOptions


def read_motions(
    draft: Draft, layout: FlatfileLayout, options: ReadOptions
) -> tuple[dict[str, str], dict[str, Array]]:
    """Fill `draft.motions`. Gives each IMT's unit in the file, and its geometric-mean cells."""
    default = units.Units(layout.acceleration_unit, layout.velocity_unit).but(options.units)
    stated = {units.parse(word) for word in options.units}
    read_as, geometric = {}, {}
    for imt, headers in _motion_columns(draft, layout, options).items():
        main = headers.get(MAIN, headers.get(SECOND_CHOICE))
        in_header = split_unit(main or "")[1]
        read_as[imt] = in_header if in_header and default.of(imt) not in stated else default.of(imt)
        if read_as[imt] not in units.choices(imt):
            raise InputError(
                f"{draft.table.name} has the column {main} in {in_header}, which is no unit of "
                f"{imt}: correct the header, or state the unit with --units."
            )
        values = draft.table.numbers(main, unit="") if main else np.full(len(draft.kept), np.nan)
        geometric[imt] = _fill_with_geometric_mean(draft, values, headers)
        draft.motions[imt] = values / units.choices(imt)[read_as[imt]]
    _refuse_logarithms(draft)
    for imt, values in draft.motions.items():
        # The margin keeps a period that equals a rounded limit, such as 3.333333 for 1 / 0.3.
        too_long = imts.period(imt) > draft["max_period"] * (1 + 1e-6)
        draft.blank(imt, too_long & (imt != "PGA"), "past the record's longest usable period")
        too_short = imts.period(imt) < draft["min_period"] * (1 - 1e-6)
        draft.blank(imt, too_short & (imt != "PGA"), "under the record's shortest usable period")
        draft.blank(imt, ~np.isfinite(values), "empty, NaN or -999")
        draft.blank(imt, values <= 0, "zero or negative")
    return read_as, geometric


def _motion_columns(
    draft: Draft, layout: FlatfileLayout, options: ReadOptions
) -> dict[str, dict[int, str]]:
    """Each IMT's columns, by their role."""
    table, named = draft.table, options.named_motions()
    found: dict[str, dict[int, str]] = {imt: {MAIN: theirs} for imt, theirs in named.items()}
    draft.taken.update(named.values())
    spoken_for = {table.find(theirs) for theirs in options.columns.values()}
    for header in table.header:
        role, imt = layout.motion(header) or (None, "")
        if role is None:
            continue
        draft.taken.add(header)
        if role == UNUSED or imt in named or header in spoken_for:
            continue
        first = found.setdefault(imt, {}).setdefault(role, header)
        if first != header and not np.array_equal(table.text(first), table.text(header)):
            raise InputError(
                f"{table.name} has {imt} twice, as {first} and {header}: remove one, or choose "
                f"with --column '{imt}={first}'."
            )
    if not found:
        table.refuse_unclear_periods()
        raise InputError(
            f"{table.name} has no column of motions: name them PGA, PGV and SA(0.2), or name "
            "yours with --column PGA=THEIRS."
        )
    return {imt: found[imt] for imt in imts.ordered(found)}


def _fill_with_geometric_mean(draft: Draft, values: Array, headers: dict[int, str]) -> Array:
    gaps = ~(values > 0)
    both = FIRST_HORIZONTAL in headers and SECOND_HORIZONTAL in headers
    if not both or not gaps.any() or "component" in draft.no_fallback:
        return np.zeros(len(values), bool)
    # The peaks of single components are signed.
    first, second = (
        np.sqrt(np.abs(draft.numbers(headers[role])))
        for role in (FIRST_HORIZONTAL, SECOND_HORIZONTAL)
    )
    gaps &= first * second > 0
    values[gaps] = (first * second)[gaps]
    return gaps


def _refuse_logarithms(draft: Draft) -> None:
    for imt, values in draft.motions.items():
        negative = values[values < 0]
        # One repeated negative number is a code for a missing value.
        if len(np.unique(negative)) > max(2, 0.2 * np.isfinite(values).sum()):
            raise InputError(
                f"{draft.table.name} has many negative values of {imt}, which may be logarithms "
                "or signed peaks: give the motions themselves, as positive numbers."
            )
