"""Reading a flatfile."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from oq_nonergodic.common import limits
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile import account, consistency, layouts, plausibility, unpacking
from oq_nonergodic.flatfile.columns import NATIVE, as_columns
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.layouts.layout import VERTICAL, FlatfileLayout
from oq_nonergodic.flatfile.metadata import read_metadata
from oq_nonergodic.flatfile.motions import read_motions
from oq_nonergodic.flatfile.options import ReadOptions
from oq_nonergodic.flatfile.records import Origin, Records
from oq_nonergodic.flatfile.selection import Selection
from oq_nonergodic.flatfile.shakemap_folders import read_folders
from oq_nonergodic.flatfile.table import Table, TableLike, read_table
from oq_nonergodic.flatfile.vs30 import value_or_path


def read_flatfile(
    path: TableLike,
    imts: str | Iterable[str] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    units: str | Iterable[str] = (),
    no_fallback: str | Iterable[str] = (),
    usable_fraction: float = 1.0,
    trust: bool = False,
    quiet: bool = False,
    join: "TableLike | list[TableLike] | tuple[TableLike, ...]" = (),
    vs30: float | str | os.PathLike[str] | None = None,
    vertical: bool = False,
    encoding: str | None = None,
    **selection: Any,
) -> Records:
    """The usable records of a flatfile, checked and in the native columns.

    What is filled in, left out or passed over is counted in the records' `origin`.

    Parameters
    ----------
    path : path or pandas.DataFrame
        A native, ESM, GEM, NGA-West2, NGA-Subduction, New Zealand, gmprocess or eGSIM flatfile,
        or ShakeMap's input folders, as a folder or a zip.
    imts : str or list of str, optional
        The IMTs to keep; all by default.
    columns : dict, optional
        The file's column for a native column or an IMT, such as ``{"mag": "ML"}``.
    units : str or list of str
        Of accelerations, of PGV or of both, such as ``"cm/s2"``. By default the header's, or else
        the layout's.
    no_fallback : str or list of str
        Of ``mag``, ``rjb``, ``vs30`` and ``component``, those not to estimate where missing.
    usable_fraction : float
        Where the file gives filter corners, periods are used up to this over the corner in Hz.
    trust : bool
        Accept motions and distances that look implausible.
    quiet : bool
        Give no notices of what `origin` counts.
    join : table or list of tables
        More columns, in a row for each `event_id` or `station_id`. They overrule the flatfile's.
    vs30 : float or path, optional
        For stations without a Vs30: a value or a raster, in m/s.
    vertical : bool
        Accept a flatfile of the vertical component.
    encoding : str, optional
        Of text that is not Unicode, such as ``"cp1254"``.
    **selection
        The command line's: `min_mag`, `max_rjb` and `max_depth` (km), `min_vs30` (m/s) and their
        like, ``region=(west, south, east, north)``, `from_date`, `to_date`, `min_event_records`,
        `min_station_records`, ``where={"tectonic_type": "slab"}`` and `skip_late_triggered`.

    Returns
    -------
    Records
        Motions are in g, and PGV in cm/s.

    Examples
    --------
    >>> from oq_nonergodic import read_flatfile
    >>> read_flatfile("flatfile.csv", "PGA", max_rjb=200, quiet=True).imts
    ('PGA',)
    """
    with unpacking.text_in(encoding):
        joined = [read_table(one) for one in (join if isinstance(join, list | tuple) else [join])]
        options = ReadOptions(
            dict(columns or {}),
            _words(units),
            _words(no_fallback),
            usable_fraction,
            trust,
            tuple(os.path.basename(side.name) for side in joined),
            None if vs30 is None else value_or_path(vs30),
            vertical,
            encoding,
        )
        chosen = Selection(**selection)
        table = _table(path, options)
    # Rows that hold nonsense are left out or refused by name, so their arithmetic may fail quietly.
    with np.errstate(all="ignore"):
        records = _records(table, None if imts is None else _words(imts), options, chosen, joined)
    limits.check(limits.STATIONS, len(np.unique(records["station_id"])), table.name)
    if not quiet:
        account.announce(records)
    return records


def _table(path: TableLike, options: ReadOptions) -> Table:
    table = read_folders(Path(path)) if isinstance(path, str | os.PathLike) else None
    if table is None:
        table = read_table(
            path, [*layouts.KNOWN_COLUMNS, *options.columns.values()], limits.RECORDS
        )
    for name, theirs in options.columns.items():
        if theirs not in table:
            raise InputError(
                f"{table.name} has no column {theirs}, which --column gives for {name}: choose "
                f"from {', '.join(table.header[:40])}."
            )
    return table


def _records(
    table: Table,
    imts: tuple[str, ...] | None,
    options: ReadOptions,
    selection: Selection,
    joined: list[Table],
) -> Records:
    layout = layouts.detect(table)
    component = _component(table, layout, options)
    draft = Draft(replace(table, missing=layout.missing), set(options.no_fallback))
    read_metadata(draft, layout, options, joined)
    read_as, geometric = read_motions(draft, layout, options)
    if layout.hand_made and imts is None:
        table.without(draft.taken).refuse_unclear_periods()
    consistency.unify_events(draft)
    consistency.unify_stations(draft)
    consistency.notice_respelt_ids(draft)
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
    # `fold` is there for `validate --folds`.
    others = table.without([*draft.taken, "fold"])
    absent = [name for name in NATIVE if name not in draft.columns]
    absent += ["mechanism"] * bool((draft["mechanism"] == "U").all())
    origin = Origin(
        name=os.path.basename(table.name),
        sha256=table.sha256,
        layout=layout.name,
        component=component,
        rows=len(table),
        left_out=draft.left_out,
        cells_left_out=draft.cells_left_out(),
        fallbacks=draft.fallbacks(),
        units=" and ".join(dict.fromkeys(read_as[imt] for imt in draft.motions)),
        options=_given(options) | _given(selection),
        late_triggered=int((draft["late_triggered"][draft.kept] == 1).sum()),
        unused_columns=others.unused(),
        questions=others.near_misses(absent) if layout.hand_made else [],
    )
    motions = {imt: values[draft.kept] for imt, values in draft.motions.items()}
    motions = {imt: values for imt, values in motions.items() if np.isfinite(values).any()}
    return Records(_kept_columns(draft), motions, origin)


def _component(table: Table, layout: FlatfileLayout, options: ReadOptions) -> str:
    component = layout.component(table)
    if component == "not stated" and options.vertical:
        return VERTICAL
    if component == VERTICAL and not options.vertical:
        raise InputError(
            f"{table.name} is of the vertical component, and hazard is for the horizontal: use "
            "the RotD50 flatfile, or pass --vertical if you mean to model vertical motion."
        )
    if component != VERTICAL and options.vertical:
        raise InputError(f"{table.name} is read as {component}, not as vertical: omit --vertical.")
    return component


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
    if isinstance(given.get("vs30"), str):
        given["vs30"] = os.path.basename(given["vs30"])
    return json.loads(json.dumps(given, default=str))


def _words(words: str | Iterable[str]) -> tuple[str, ...]:
    return (words,) if isinstance(words, str) else tuple(words)
