"""The frame of our pages. Each is one HTML file that needs no other, no script and no network."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from matplotlib import style

from oq_nonergodic import __version__
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.report.markup import Html, tag
from oq_nonergodic.report.plotting import STYLE

_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)
_TYPICAL_PERIODS = (0.2, 1.0)


def our_style() -> AbstractContextManager[None]:
    """The user's own matplotlib settings must not change a page."""
    return style.context(["default", STYLE])


def document(
    titles: tuple[str, str],
    lead: Sequence[Html],
    sections: Mapping[str, Html],
    foot: tuple[str, str],
) -> str:
    """`titles` are a heading and the line under it. The version goes between those of `foot`."""
    short = {title: title.partition(":")[0] for title in sections}
    anchors = {title: re.sub(r"\W+", "-", name.lower()) for title, name in short.items()}
    links = (tag("a", short[title], href=f"#{anchors[title]}") for title in sections)
    header = tag("header", tag("h1", titles[0]), tag("p", titles[1]), tag("nav", *links), *lead)
    body = (tag("section", tag("h2", t), part, id=anchors[t]) for t, part in sections.items())
    footer = tag("footer", foot[0], f"Written by oq-nonergodic {__version__}.", foot[1])
    css = Html(Path(__file__).with_name("page.css").read_text(encoding="utf-8"))
    head = tag("head", Html(_HEAD), tag("title", titles[0]), tag("style", css))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', header, *body, footer), lang='en')}\n"


def warning(points: Sequence[str]) -> Html:
    listed = tag("ul", *(tag("li", point) for point in points))
    return tag("div", tag("b", "Points to check"), listed, class_="warning") if points else Html()


def signatures() -> Html:
    lines = (tag("div", label) for label in ("Prepared by", "Reviewed by", "Date"))
    return tag("div", *lines, class_="signatures")


def typical_imts(held: tuple[str, ...]) -> tuple[str, ...]:
    """The first, and the periods nearest to 0.2 s and 1 s."""
    if len(held) <= 3:
        return held
    spectral = [imt for imt in held if imt.startswith("SA")]
    nearest = (
        min(spectral, key=lambda imt: abs(math.log(imt_names.period(imt) / seconds)))
        for seconds in _TYPICAL_PERIODS
    )
    return imt_names.ordered([held[0], *nearest])
