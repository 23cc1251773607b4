"""A flatfile's events, stations and distances, in the native columns and with their fallbacks."""

import os
from collections.abc import Sequence

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.limits import BOUNDS
from oq_nonergodic.flatfile import columns, dates, distances, headers, joins
from oq_nonergodic.flatfile.cells import MISSING_WORDS
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.layouts import LAYOUTS, FlatfileLayout, native
from oq_nonergodic.flatfile.options import ReadOptions
from oq_nonergodic.flatfile.table import Table
from oq_nonergodic.flatfile.vs30 import fill_vs30

_MOST_CONTRADICTED = 0.2
_NEVER_NEGATIVE = ("repi", "rhypo", "rrup", "ry0", "width", "dip", "z1pt0", "z2pt5")


def read_metadata(
    draft: Draft, layout: FlatfileLayout, options: ReadOptions, joined: Sequence[Table] = ()
) -> None:
    """Fill `draft.columns`, and leave out the rows that cannot be completed."""
    named = options.named_columns()
    for name in dict.fromkeys([*columns.NATIVE, *layout.columns, *named]):
        spellings = [named[name]] if name in named else [*layout.columns.get(name, ()), name]
        theirs = draft.table.find(*spellings)
        if not theirs and layout.hand_made:
            # A column that --column has given to another name keeps that meaning alone.
            theirs = draft.table.without(options.columns.values()).spelling(name)
        if theirs:
            draft.columns[name] = _column(draft, layout, name, theirs)
            draft.taken.add(theirs)
    for name, derive in layout.derived.items():
        if name not in named:
            derive(draft)
    for side in joined:
        _join(draft, layout, side)
    if options.vs30 is not None:
        fill_vs30(draft, options.vs30)
    # A database's gaps are not the user's to mend, so more is filled in than in a native table.
    downloaded = layout is not native.LAYOUT
    _require_columns(draft, layout, downloaded)
    _drop_impossible_extras(draft)
    if not options.trust:
        distances.refuse_slips(draft.columns, draft.table.name)
    if downloaded:
        _ids_from_places(draft)
    layout.screen(draft)
    _leave_out_incomplete(draft, [name for name in columns.REQUIRED if name != "rjb"])
    if not options.trust:
        _leave_out_zero_magnitudes(draft)
        _leave_out_contradicted(draft)
    _complete_mechanism(draft)
    _complete_rjb(draft, from_coordinates=downloaded)
    _leave_out_incomplete(draft, ["rjb"])
    if layout.high_pass:
        _complete_max_period(draft, layout.high_pass(draft), options.usable_fraction)


def _column(draft: Draft, layout: FlatfileLayout, name: str, theirs: str) -> Array:
    table, own = draft.table, layout is native.LAYOUT
    if name in columns.IDS:
        return table.text(theirs)
    if name == "mechanism":
        return columns.stated_mechanisms(table, theirs, layout.mechanism_words, strict=own)
    if name == "tectonic_type":
        return columns.stated_tectonic_types(table, theirs, layout.tectonic_words)
    if name == "event_time":
        times = table.text(theirs)
        missing = np.isin(np.char.lower(times), [*MISSING_WORDS, "-999"])
        return dates.as_iso(np.where(missing, "", times), layout.month_first)
    if name == "late_triggered":
        return columns.stated_flags(table, theirs)
    unit = headers.unit_of(name) or ""
    if name in BOUNDS or name == "max_period":
        values = table.numbers(theirs, unit=unit)
        return np.where(np.isfinite(values), values, np.nan)
    if name in columns.OPTIONAL_NUMBERS or name == "min_period":
        return draft.numbers(theirs, unit=unit)
    return table.values(theirs)


def _join(draft: Draft, layout: FlatfileLayout, side: Table) -> None:
    """A joined table has the native names, or those of the flatfile's layout."""
    keys, rows = joins.matching_rows(draft, side)
    rest, found = side.without(keys), {}
    for name in dict.fromkeys([*columns.NATIVE, *layout.columns]):
        if theirs := rest.find(*layout.columns.get(name, ())) or rest.spelling(name):
            if name in columns.OPTIONAL_NUMBERS:
                rest.numbers(theirs)  # refuses text, which a flatfile's own column may hold
            found[name] = _column(Draft(rest, set()), native.LAYOUT, name, theirs)
            rest = rest.without([theirs])
    rest.notice_unused(set(columns.NATIVE) - set(draft.columns), unless=columns.UNLESS_ASKED_FOR)
    joins.overlay(draft, columns.as_columns(rest) | found, rows, os.path.basename(side.name))


def _require_columns(draft: Draft, layout: FlatfileLayout, downloaded: bool) -> None:
    optional = {*columns.IDS, "rjb"} if downloaded else {"rjb"} if "repi" in draft.columns else ()
    missing = [n for n in columns.REQUIRED if n not in draft.columns and n not in optional]
    if len(missing) > len(columns.REQUIRED) / 2 and not downloaded:
        raise InputError(
            f"{draft.table.name} is in none of the known layouts "
            f"({', '.join(known.title for known in LAYOUTS)}): name its columns for "
            f"{', '.join(missing)} with --column NAME=THEIRS."
        )
    if missing == ["vs30"] and not draft.table.near("vs30"):
        raise InputError(
            f"{draft.table.name} has no column vs30: add it, name yours with --column vs30=THEIRS, "
            "or give a value or a raster with --vs30."
        )
    if missing:
        names = (f"{layout.columns[n][0]} ({n})" if n in layout.columns else n for n in missing)
        fixes = (f"--column {name}={draft.table.near(name) or 'THEIRS'}" for name in missing)
        raise InputError(
            f"{draft.table.name} has no column {', '.join(names)}: add it, or name yours with "
            f"{' '.join(fixes)} (in Python, with `columns` of `read_flatfile`)."
        )


def _drop_impossible_extras(draft: Draft) -> None:
    impossible = {name: draft[name] < 0 for name in _NEVER_NEGATIVE}
    for name, rows in (impossible | {"rake": np.abs(draft["rake"]) > 360}).items():
        draft[name][rows] = np.nan
        draft.mark(rows, f"{name} is impossible, and is taken as missing")
    draft["rake"][draft["rake"] > 180] -= 360


def _ids_from_places(draft: Draft) -> None:
    identity = {
        "event_id": ("event_time", "event_lon", "event_lat", "mag"),
        "station_id": ("station_lon", "station_lat"),
    }
    for name, parts in identity.items():
        ids = draft.columns.get(name, np.full(len(draft.kept), "")).astype(object)
        missing = (ids == "") | (ids == "-999") | (ids == "-999.0")
        values = [draft[part][missing].tolist() for part in parts if part in draft.columns]
        ids[missing] = ["at " + " ".join(map(str, row)) for row in zip(*values, strict=True)]
        draft.columns[name] = ids.astype(str)
        draft.mark(missing, f"no {name}, so told apart by {', '.join(parts)}")


def _leave_out_incomplete(draft: Draft, names: list[str]) -> None:
    for name in names:
        if name in columns.IDS:
            draft.leave_out(draft[name] == "", f"no {name}")
        else:
            low, high = BOUNDS[name]
            draft.leave_out(np.isnan(draft[name]), f"no {name}")
            outside = (draft[name] < low) | (draft[name] > high)
            draft.leave_out(outside, f"{name} outside {low:g} to {high:g}")


def _leave_out_zero_magnitudes(draft: Draft) -> None:
    """Catalogues write 0 for an unknown magnitude. Among micro-earthquakes it may be a real one."""
    zero = draft["mag"] == 0
    if not (draft.kept & ~zero & (draft["mag"] < 1)).any():
        draft.leave_out(zero, "mag is 0, which stands for unknown")


def _leave_out_contradicted(draft: Draft) -> None:
    rows = distances.contradicted(draft.columns) & draft.kept & ~(draft["rjb"] < 0)
    if rows.sum() > max(_MOST_CONTRADICTED * draft.kept.sum(), 1):
        row = int(np.argmax(rows))
        name = "repi" if np.isnan(draft["rjb"][row]) else "rjb"
        raise InputError(
            f"{draft.table.where(row)}, has {name} = {draft[name][row]:g} but coordinates "
            f"{distances.epicentral_km(draft.columns)[row]:,.0f} km apart, and {rows.sum() - 1:,} "
            "more rows disagree likewise: give distances in km and check that longitude and "
            "latitude are not swapped, or pass --trust if they are right."
        )
    draft.leave_out(rows, "distance far from that between the coordinates")


def _complete_mechanism(draft: Draft) -> None:
    of_rake = columns.mechanisms_of(draft["rake"])
    if "mechanism" in draft.columns:
        unknown = draft["mechanism"] == "U"
        draft.mark(unknown & (of_rake != "U"), "mechanism from the rake")
        of_rake = np.where(unknown, of_rake, draft["mechanism"])
    draft.columns["mechanism"] = of_rake


def _complete_rjb(draft: Draft, from_coordinates: bool) -> None:
    sources = {"Rjb from epicentral distance and magnitude": draft["repi"]}
    if from_coordinates:
        sources["Rjb from coordinates and magnitude"] = distances.epicentral_km(draft.columns)
    for label, repi in sources.items():
        rows = draft.kept & np.isnan(draft["rjb"]) & np.isfinite(repi)
        rjb = np.full(len(rows), np.nan)
        rjb[rows] = distances.expected_rjb(repi[rows], draft["mag"][rows], draft["mechanism"][rows])
        draft.fill("rjb", np.where(rjb > draft["rrup"], draft["rrup"], rjb), label)


def _complete_max_period(draft: Draft, high_pass_hz: Array, usable_fraction: float) -> None:
    filtered = usable_fraction / np.where(high_pass_hz > 0, high_pass_hz, np.nan)
    stated = draft["max_period"]
    draft.columns["max_period"] = np.where(np.isnan(stated), filtered, stated)
