"""The report: one HTML page to judge a model by."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.output import atomic_path, check_writable
from oq_nonergodic.common.progress import progress
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.report.document import document, our_style, signatures, typical_imts
from oq_nonergodic.report.markup import Html, join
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
    fitted = tuple(summary["imts"])
    shown = chosen_imts(imts, fitted) if imts else typical_imts(fitted)
    if model.maps and not set(shown) & set(model.maps.imts):
        model = replace(model, maps=None)
    with our_style():
        page = _page(Subject(with_coarse_maps(model), summary, shown), name, sha256)
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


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
    }
    kept = {title: [part for part, applies in parts if applies] for title, parts in every.items()}
    return {title: parts for title, parts in kept.items() if parts}


def _page(subject: Subject, name: str, sha256: str) -> str:
    kind, imts = _KINDS[subject.model.kind], imt_names.describe(subject.summary["imts"])
    sections = {
        title: join(piece for part in parts for piece in part(subject))
        for title, parts in progress(_sections(subject.model).items(), "Report")
    }
    foot = (
        f"The model file's SHA-256 is {sha256}. " if sha256 else "",
        " Coastline from Natural Earth." if subject.model.maps else "",
    )
    titles = (name, f"{kind}, {imts}") if name else (kind, imts)
    lead = list(overview.overview(subject))
    return document(titles, lead, sections | {"Sign-off": signatures()}, foot)
