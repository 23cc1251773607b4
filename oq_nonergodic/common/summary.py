"""Nested JSON data about a result, which also reads as a table."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from oq_nonergodic.common import display

if TYPE_CHECKING:
    from pandas import DataFrame

_LONGEST_IN_FULL = 600
_LONGEST_VALUE = 40


class Summary(dict[str, Any]):
    """A dict of JSON data, with the figures of each IMT under `imts`."""

    def to_frame(self) -> "DataFrame":
        """A row for each IMT. Nested names are joined by dots, and lists are left out."""
        return display.frame(
            [
                {"imt": imt}
                | {".".join(path): v for path, v in leaves(entries) if not isinstance(v, list)}
                for imt, entries in self["imts"].items()
            ]
        )

    def __repr__(self) -> str:
        if len(whole := super().__repr__()) <= _LONGEST_IN_FULL:
            return whole
        return "{" + ", ".join(f"{key!r}: {_abridged(value)}" for key, value in self.items()) + "}"


def leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value inside nested dicts that is not None, with the keys that lead to it."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from leaves(inner, (*path, name))
    elif value is not None:
        yield path, value


def _abridged(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[0]}...{text[-1]}"
