"""Telling the user what was read, filled in and left out."""

from oq_nonergodic.common.errors import notice
from oq_nonergodic.flatfile.columns import UNLESS_ASKED_FOR
from oq_nonergodic.flatfile.layouts import LAYOUTS
from oq_nonergodic.flatfile.records import Origin, Records
from oq_nonergodic.flatfile.table import not_used


def detected(origin: Origin) -> str:
    title = next(layout.title for layout in LAYOUTS if layout.name == origin.layout)
    return f"{title} layout; motions in {origin.units}; component {origin.component}"


def listed(counts: dict[str, int]) -> str:
    return "; ".join(f"{reason} ({count:,})" for reason, count in counts.items())


def remarks(origin: Origin) -> list[str]:
    """What the user may want to act on: late triggers, and columns that were passed over."""
    found = []
    if origin.late_triggered:
        found.append(
            f"{origin.late_triggered:,} record(s) triggered late, and are used: "
            "--skip-late-triggered leaves them out."
        )
    if origin.unused_columns:
        unused = not_used(origin.unused_columns, UNLESS_ASKED_FOR)
        found.append(" ".join([f"{unused}.", *origin.questions]))
    return found


def announce(records: Records) -> None:
    """Notices for all that was done; none for a native table that is used as it stands."""
    origin = records.origin
    if origin.layout != "native" or not origin.units.startswith("g"):
        notice(f"{origin.name}: {detected(origin)}.")
    if origin.left_out:
        share = f"{origin.rows - len(records):,} of {origin.rows:,}"
        notice(f"{origin.name}: {share} rows are left out: {listed(origin.left_out)}.")
    if origin.cells_left_out:
        notice(f"{origin.name}: single motions are left out: {listed(origin.cells_left_out)}.")
    if origin.fallbacks:
        notice(f"{origin.name}: fallbacks are used: {listed(origin.fallbacks)}.")
    for remark in remarks(origin):
        notice(f"{origin.name}: {remark}")
