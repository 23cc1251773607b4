"""The report: one HTML page that needs no other file, no script and no network."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from matplotlib import style

from oq_nonergodic import __version__
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.output import atomic_path, check_writable
from oq_nonergodic.common.progress import progress
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.report.markup import Html, join, tag
from oq_nonergodic.report.plotting import STYLE
from oq_nonergodic.report.rasters import chosen_imts, with_coarse_maps
from oq_nonergodic.report.sections import (
    coefficients,
    data,
    faults,
    maps,
    overview,
    residuals,
    scaling,
    validation,
    variograms,
)
from oq_nonergodic.report.subject import Subject

Section = Callable[[Subject], Iterator[Html]]

_KINDS = {
    "gp": "Gaussian-process non-ergodic ground-motion model",
    "mixed": "Mixed-effects ground-motion model",
    "msgwr": "Multi-source geographically weighted regression",
    "site_terms": "Kriged site terms",
    "correlation": "Correlation of ground-motion residuals",
}
_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)
_TYPICAL_PERIODS = (0.2, 1.0)


def write_report(
    model: Model,
    path: str | os.PathLike[str],
    name: str = "",
    imts: Iterable[str] | None = None,
    sha256: str = "",
) -> None:
    """`imts` get maps and residual plots. `name` and `sha256` identify the model's file."""
    check_writable(path)
    summary = model.summary()
    shown = _shown_imts(imts, tuple(summary["imts"]))
    if model.maps and not set(shown) & set(model.maps.imts):
        model = replace(model, maps=None)
    # The user's own matplotlib settings must not change the page.
    with style.context(["default", STYLE]):
        page = _page(Subject(with_coarse_maps(model), summary, shown), name, sha256)
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _shown_imts(asked: Iterable[str] | None, fitted: tuple[str, ...]) -> tuple[str, ...]:
    """By default PGA, and the periods nearest to 0.2 s and 1 s."""
    if asked:
        return chosen_imts(asked, fitted)
    if len(fitted) <= 3:
        return fitted
    spectral = [imt for imt in fitted if imt.startswith("SA")]
    nearest = (
        min(spectral, key=lambda imt: abs(math.log(imt_names.period(imt) / seconds)))
        for seconds in _TYPICAL_PERIODS
    )
    return imt_names.ordered([fitted[0], *nearest])


def _sections(model: Model) -> dict[str, list[Section]]:
    is_fit, has_maps = isinstance(model, GroundMotionModel), model.maps is not None
    screened = isinstance(model, GroundMotionModel) and model.faults is not None
    every: dict[str, list[tuple[Section, bool]]] = {
        "Data": [(data.coverage, is_fit), (data.point_tables, has_maps)],
        "Coefficients": [(coefficients.coefficients, is_fit)],
        "Maps": [(maps.maps, has_maps)],
        "Residuals": [(residuals.residuals, is_fit)],
        "Faulty records": [(faults.faults, screened)],
        "Variance budget": [(coefficients.variance_budget, is_fit)],
        "Scaling": [(scaling.scaling, is_fit)],
        "Variograms": [(variograms.variograms, True)],
        "Validation": [(validation.validation, is_fit)],
        "Valid ranges": [(data.valid_ranges, is_fit)],
        "Provenance": [(overview.provenance, True)],
        "Sign-off": [(overview.signatures, True)],
    }
    kept = {title: [part for part, applies in parts if applies] for title, parts in every.items()}
    return {title: parts for title, parts in kept.items() if parts}


def _page(subject: Subject, name: str, sha256: str) -> str:
    sections, kind = _sections(subject.model), _KINDS[subject.model.kind]
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    header = tag(
        "header",
        tag("h1", name or kind),
        tag("p", f"{kind}, " if name else "", imt_names.describe(subject.summary["imts"])),
        tag("nav", *(tag("a", title, href=f"#{anchors[title]}") for title in sections)),
        *overview.overview(subject),
    )
    body = [
        tag(
            "section", tag("h2", title), *(join(part(subject)) for part in parts), id=anchors[title]
        )
        for title, parts in progress(sections.items(), "Report")
    ]
    footer = tag(
        "footer",
        f"The model file's SHA-256 is {sha256}. " if sha256 else "",
        f"Written by oq-nonergodic {__version__}.",
        " Coastline from Natural Earth." if subject.model.maps else "",
    )
    css = Html(Path(__file__).with_name("page.css").read_text(encoding="utf-8"))
    head = tag("head", Html(_HEAD), tag("title", f"{name or kind}: report"), tag("style", css))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', header, *body, footer), lang='en')}\n"
