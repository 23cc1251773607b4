"""What results share in a notebook: a short `repr`, a data frame, and axes to draw on.

pandas and matplotlib are imported on use, since each takes longer than most commands.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_MOST_LISTED = 4
_LONGEST_SHOWN = 30


def short_repr(thing: object, *facts: str) -> str:
    """Such as `<Records: 4,784 records, 137 events>`. Empty facts are left out."""
    return f"<{type(thing).__name__}: {', '.join(filter(None, facts))}>"


def fields_repr(thing: object) -> str:
    """A `__repr__` for a dataclass of arrays: each field's name, with its value only if short."""

    def brief(name: str, value: object) -> str:
        is_short = isinstance(value, str | int | float) and len(str(value)) <= _LONGEST_SHOWN
        shape = getattr(value, "shape", ())
        return f"{name}={value!r}" if is_short else name + (str(list(shape)) if shape else "")

    assert is_dataclass(thing)
    values = {field.name: getattr(thing, field.name) for field in fields(thing)}
    return short_repr(thing, *(brief(name, v) for name, v in values.items() if v is not None))


def counted(count: int, noun: str) -> str:
    """Such as `1 event` or `4,784 records`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], noun: str = "IMT") -> str:
    """A few names in full, and more as `14 IMTs from PGA to SA(4.0)`."""
    if 0 < len(names) <= _MOST_LISTED:
        return " ".join(names)
    return counted(len(names), noun) + (f" from {names[0]} to {names[-1]}" if names else "")


def frame(table: Mapping[str, object] | Sequence[Mapping[str, object]]) -> DataFrame:
    """A data frame of these columns, or of these rows."""
    import pandas

    return pandas.DataFrame(table)


def axes(given: Axes | None) -> Axes:
    """The axes given, or those of a new pyplot figure."""
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
