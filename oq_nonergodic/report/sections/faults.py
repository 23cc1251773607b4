"""The records that the fit found faulty."""

from collections.abc import Iterator

from oq_nonergodic.report.markup import Html, folded, table, tag, words
from oq_nonergodic.report.subject import Subject

_SHOWN = 15


def faults(subject: Subject) -> Iterator[Html]:
    found = subject.fitted.faults
    if not found:
        yield tag("p", "The records were screened, and none was found faulty.")
        return
    yield tag(
        "p",
        f"Found faulty: {found.describe()}. The factor is the motion over what the other records "
        "predict, and z is that miss in standard deviations. The weight is what it keeps of its "
        "influence. The cause is a guess from the shape of the miss: check the waveforms.",
    )
    entries = found.entries()
    header, rows = list(map(words, entries[0])), [list(entry.values()) for entry in entries]
    yield table(header, rows[:_SHOWN])
    if rest := rows[_SHOWN:]:
        yield folded(f"{len(rest):,} more", table(header, rest))
