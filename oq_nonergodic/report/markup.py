"""HTML in which all text is escaped, unless it was made here."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_LONGEST_LIST = 40
_MOST_COLUMNS = 9


class Html(str):
    """Markup that is safe to put in the page as it is."""


def tag(name: str, /, *children: object, **attributes: str) -> Html:
    """`class_` stands for `class`."""
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{join(children)}</{name}>")


def join(children: Iterable[object]) -> Html:
    return Html("".join(c if isinstance(c, Html) else escape(text(c)) for c in children))


def text(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:,.0f}"
    if isinstance(value, list | tuple):
        if len(value) > _LONGEST_LIST or any(isinstance(item, list | dict) for item in value):
            return f"{len(value)} entries (see `info --json`)"
        return ", ".join(map(text, value)) or "none"
    return str(value)


def words(key: str) -> str:
    return key.replace("_", " ")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def table_of(corner: str, rows: Mapping[str, Mapping[str, Any]]) -> Html:
    """The entries against each value at any depth inside them, with the longer side down."""
    flat = {name: _flattened(entries) for name, entries in rows.items()}
    columns = list(dict.fromkeys(key for entries in flat.values() for key in entries))
    if len(columns) > max(len(flat), _MOST_COLUMNS):
        body = ([key, *(entries.get(key) for entries in flat.values())] for key in columns)
        return table(["", *flat], body)
    body = ([name, *map(entries.get, columns)] for name, entries in flat.items())
    return table([corner, *columns], body)


def facts(entries: Mapping[str, Any]) -> Html:
    """Any JSON data, as a list of names and values."""
    pairs = _flattened(entries).items()
    return tag("dl", *(part for name, v in pairs for part in (tag("dt", name), tag("dd", v))))


def folded(title: str, *children: object) -> Html:
    return tag("details", tag("summary", title), *children)


def picture(png: bytes, caption: str) -> Html:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = Html(f'<img alt="{escape(caption.split(". ")[0])}" src="{source}">')
    return tag("figure", image, tag("figcaption", caption))


def _flattened(entries: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in entries.items():
        name = prefix + words(str(key))
        if isinstance(value, Mapping):
            flat |= _flattened(value, f"{name}: ")
        elif value is not None:
            flat[name] = value
    return flat
