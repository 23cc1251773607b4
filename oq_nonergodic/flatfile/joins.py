"""Columns from a second table, with one row for each event or station."""

from collections.abc import Mapping

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.columns import IDS, NATIVE
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.table import Table


def matching_rows(draft: Draft, side: Table) -> tuple[list[str], Array]:
    """The columns of `side` that it is joined by, and its row for each of the flatfile's, or -1."""
    keys = _keys(draft, side)
    row_of: dict[tuple[str, ...], int] = {}
    for row, label in enumerate(zip(*(side.text(name).tolist() for name in keys), strict=True)):
        if row_of.setdefault(label, row) != row:
            raise InputError(
                f"{side.where(row)}, repeats the {' and '.join(keys)} {' '.join(label)} of line "
                f"{side.lines[row_of[label]]}: keep one row for each."
            )
    labels = list(zip(*(values.tolist() for values in keys.values()), strict=True))
    rows = np.array([row_of.get(label, -1) if all(label) else -1 for label in labels])
    if (rows < 0).all():
        raise InputError(
            f"{side.name} shares no {' and '.join(keys)} with {draft.table.name}: it has "
            f"{' '.join(next(iter(row_of)))}, where the flatfile has {' '.join(labels[0])}. Write "
            "them alike."
        )
    if unmatched := len(side) - len(set(rows.tolist()) - {-1}):
        notice(f"{side.name}: {unmatched:,} of {len(side):,} rows match no row of the flatfile.")
    return list(keys), rows


def overlay(draft: Draft, columns: Mapping[str, Array], rows: Array, source: str) -> None:
    """Put the values that a joined table gives in place of the flatfile's own."""
    for name, values in columns.items():
        values = values[rows]
        missing = np.nan if values.dtype.kind == "f" else "U" if name == "mechanism" else ""
        given = (rows >= 0) & (np.isfinite(values) if missing is np.nan else values != missing)
        own = draft.columns.get(name)
        if own is None and name in draft.table:
            own = draft.table.values(name)
        if own is not None and own.dtype.kind != values.dtype.kind:
            if not given.any():
                continue
            raise InputError(
                f"{name} holds numbers in one of {source} and {draft.table.name}, and text in the "
                "other: rename one of the two columns."
            )
        draft.columns[name] = np.where(given, values, missing if own is None else own)
        if name in NATIVE:
            draft.mark(given, f"{name} from {source}")


def _keys(draft: Draft, side: Table) -> dict[str, Array]:
    """The flatfile's values of each key: the ids that `side` has, or else its first column."""
    ids = {side.require(n): draft.columns[n] for n in IDS if n in side and n in draft.columns}
    if ids:
        return ids
    first = next((name for name in side.header if name), "")
    if first not in draft.table:
        raise InputError(
            f"{side.name} cannot be joined to {draft.table.name}: give it a column event_id or "
            "station_id, or start it with a column that the flatfile has too."
        )
    return {first: draft.table.text(first)}
