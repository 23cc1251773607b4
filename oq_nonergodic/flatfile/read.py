"""Reading a flatfile."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile import account, consistency, layouts, plausibility
from oq_nonergodic.flatfile.columns import NATIVE, as_columns
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.metadata import read_metadata
from oq_nonergodic.flatfile.motions import read_motions
from oq_nonergodic.flatfile.options import ReadOptions
from oq_nonergodic.flatfile.records import Origin, Records
from oq_nonergodic.flatfile.selection import Selection
from oq_nonergodic.flatfile.table import Table, read_table


def read_flatfile(
    path: str | os.PathLike[str],
    imts: str | Iterable[str] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    units: str | Iterable[str] = (),
    no_fallback: str | Iterable[str] = (),
    usable_fraction: float = 1.0,
    trust: bool = False,
    quiet: bool = False,
    join: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    **selection: Any,
) -> Records:
    """The usable records of a native, ESM, GEM, NGA-West2, gmprocess or eGSIM flatfile.

    The keywords are the command line's options: `columns={"mag": "Mw"}`, `units="cm/s2"`,
    `min_mag=4`, `region=(west, south, east, north)` and so on. What is filled in or left out is
    counted in the records' `origin`, and raised as notices unless `quiet`.
    """
    joined = [read_table(one) for one in ([join] if isinstance(join, str | os.PathLike) else join)]
    options = ReadOptions(
        dict(columns or {}),
        _words(units),
        _words(no_fallback),
        usable_fraction,
        trust,
        tuple(os.path.basename(side.name) for side in joined),
    )
    chosen = Selection(**selection)
    table = read_table(path, [*layouts.KNOWN_COLUMNS, *options.columns.values()], limits.RECORDS)
    for name, theirs in options.columns.items():
        if theirs not in table:
            raise InputError(
                f"{table.name} has no column {theirs}, which --column gives for {name}: choose "
                f"from {', '.join(table.header[:40])}."
            )
    # Rows that hold nonsense are left out or refused by name, so their arithmetic may fail quietly.
    with np.errstate(all="ignore"):
        records = _records(table, None if imts is None else _words(imts), options, chosen, joined)
    limits.check(limits.STATIONS, len(np.unique(records["station_id"])), table.name)
    if not quiet:
        account.announce(records)
    return records


def _records(
    table: Table,
    imts: tuple[str, ...] | None,
    options: ReadOptions,
    selection: Selection,
    joined: list[Table],
) -> Records:
    layout = layouts.detect(table)
    draft = Draft(table, set(options.no_fallback))
    read_metadata(draft, layout, options, joined)
    read_as, geometric = read_motions(draft, layout, options)
    consistency.unify_events(draft)
    consistency.unify_stations(draft)
    consistency.leave_out_repeats(draft)
    used = Records({}, draft.motions, Origin(table.name)).only(imts).motions
    if not options.trust:
        plausibility.screen_spectra(draft)
        plausibility.screen_levels(draft, read_as, used)
        plausibility.notice_short_periods(draft, used)
    draft.motions = used
    usable = {imt: np.isfinite(values) for imt, values in draft.motions.items()}
    draft.leave_out(~np.any(list(usable.values()), axis=0), "no usable motion")
    selection.apply(draft)
    _refuse_if_empty(draft, asked=imts or ())

    substituted = np.any([geometric[imt] & rows for imt, rows in usable.items()], axis=0)
    draft.mark(substituted, "geometric mean of the two horizontals for RotD50")
    draft.mark(draft["mechanism"] == "U", "mechanism unknown")
    origin = Origin(
        name=os.path.basename(table.name),
        sha256=table.sha256,
        layout=layout.name,
        component=layout.component(table),
        rows=len(table),
        left_out=draft.left_out,
        cells_left_out=draft.cells_left_out(),
        fallbacks=draft.fallbacks(),
        units=" and ".join(dict.fromkeys(read_as[imt] for imt in draft.motions)),
        options=_given(options) | _given(selection),
    )
    motions = {imt: values[draft.kept] for imt, values in draft.motions.items()}
    motions = {imt: values for imt, values in motions.items() if np.isfinite(values).any()}
    return Records(_kept_columns(draft), motions, origin)


def _refuse_if_empty(draft: Draft, asked: tuple[str, ...]) -> None:
    name = draft.table.name
    if not draft.kept.any():
        raise InputError(
            f"{name} has no record left to use: {account.listed(draft.left_out)}; supply what is "
            "missing, or widen the selection."
        )
    for imt, values in draft.motions.items() if asked else ():
        if np.isnan(values[draft.kept]).all():
            raise InputError(f"{name} has no usable record at {imt}: choose another IMT.")


def _kept_columns(draft: Draft) -> dict[str, Array]:
    """The native columns first, in their usual order."""
    names = [name for name in dict.fromkeys([*NATIVE, *draft.columns]) if name in draft.columns]
    others = draft.table.without([*draft.taken, *names]).take(draft.kept)
    return {name: draft[name][draft.kept] for name in names} | as_columns(others)


def _given(options: ReadOptions | Selection) -> dict[str, Any]:
    """The options that differ from their defaults, as JSON data."""
    defaults = asdict(type(options)())
    given = {name: value for name, value in asdict(options).items() if value != defaults[name]}
    return json.loads(json.dumps(given, default=str))


def _words(words: str | Iterable[str]) -> tuple[str, ...]:
    return (words,) if isinstance(words, str) else tuple(words)
