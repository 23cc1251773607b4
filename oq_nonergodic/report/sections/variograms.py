"""Spatial structure: of the residuals, of the kriged site terms, and as fitted correlation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oq_nonergodic.models.correlation import Correlation
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.report.markup import Html, facts, folded, table_of, tag
from oq_nonergodic.report.plotting import ERGODIC, MODEL, panels, shown
from oq_nonergodic.report.subject import Subject
from oq_nonergodic.spatial.pooled_variogram import pooled_variogram
from oq_nonergodic.spatial.variogram import default_edges

_LONGEST_LAG_KM = 150.0


def variograms(subject: Subject) -> Iterator[Html]:
    model = subject.model
    if isinstance(model, GroundMotionModel):
        yield _of_residuals(subject)
    if model.site_terms:
        yield tag("h3", "Kriged site terms")
        yield _of_site_terms(model.site_terms, _shown(subject, model.site_terms.imts))
        yield from _site_term_tables(subject)
    for key, correlation in model.correlations.items():
        yield tag("h3", f"Correlation of {correlation.residual}")
        yield _of_correlation(correlation, _shown(subject, correlation.imts))
        rows = {imt: row[key] for imt, row in subject.by_imt("correlation").items() if key in row}
        yield folded("Ranges, at which the correlation falls to 5%", table_of("IMT", rows))
    if "functional" in subject.summary:
        yield tag("h3", "Functional model of residual spectra")
        yield table_of("IMT", subject.by_imt("functional"))
        yield folded("Its components and validation", facts(subject.summary["functional"]))


def _shown(subject: Subject, fitted: tuple[str, ...]) -> list[str]:
    return [imt for imt in subject.imts if imt in fitted] or list(fitted[:1])


def _of_residuals(subject: Subject) -> Html:
    model, stations_km = subject.fitted, subject.plots.places_km("stations")
    edges = default_edges(stations_km)
    edges *= min(1.0, _LONGEST_LAG_KM / edges[-1])
    imts = _shown(subject, model.imts)
    figure, axes = panels(len(imts), 3, 2.6)
    for panel, imt in zip(axes, imts, strict=True):
        fit = model.residuals[imt]
        event, station = model.dataset.event[fit.records], model.dataset.station[fit.records]
        places_km = stations_km[station]
        compared = [
            (fit.stationary, ERGODIC, "ergodic fit"),
            (fit.within_event(model.dataset), MODEL, "model"),
        ]
        for values, colour, label in compared:
            found = pooled_variogram(places_km, values[:, None], np.ones(1), edges, event)
            found.plot(panel, ls="-", color=colour, lw=0.8, label=label)
        panel.set_title(imt)
    axes[0].legend()
    return shown(
        figure,
        "Semivariograms of the residuals, between stations that recorded the same event. A flat "
        "one means that no spatial correlation is left.",
    )


def _of_site_terms(terms: SiteTerms, imts: list[str]) -> Html:
    surfaces = {imt: terms.surfaces[imt] for imt in imts}
    surfaces |= {"ln Vs30": terms.vs30} if terms.vs30 else {}
    figure, axes = panels(len(surfaces), 4 if len(surfaces) == 4 else 3, 2.6)
    for panel, (name, surface) in zip(axes, surfaces.items(), strict=True):
        surface.plot(panel, name)
    return shown(
        figure,
        "Semivariograms of the site terms about their drift, less measurement error, with the "
        f"models used in kriging. The terms are relative to {terms.reference.describe()}.",
    )


def _site_term_tables(subject: Subject) -> Iterator[Html]:
    def without_lists(entries: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in entries.items() if not isinstance(value, list)}

    scores = {imt: without_lists(row) for imt, row in subject.by_imt("site_terms").items()}
    yield folded("Drifts, variograms and leave-one-out errors", table_of("IMT", scores))
    yield folded("Proxies, screening and the Vs30 map", facts(subject.summary["site_terms"]))


def _of_correlation(correlation: Correlation, imts: list[str]) -> Html:
    figure, axes = panels(len(imts) + 1, 4, 2.6)
    for panel, imt in zip(axes, imts, strict=False):
        correlation.plot(panel, imt)
    _matrix(axes[-1], correlation)
    return shown(
        figure,
        "Pooled semivariograms of standardised residuals, with the curves that simulated fields "
        "follow; and the correlation between IMTs at one site.",
    )


def _matrix(axes: Axes, correlation: Correlation) -> None:
    imts = correlation.imts
    matrix = correlation.within_event(imts, 0.0)
    image = axes.imshow(matrix, "BuPu", vmin=min(0.0, matrix.min()), vmax=1, origin="lower")
    ticks = range(0, len(imts), len(imts) // 6 + 1)
    labels = [imts[i].removeprefix("SA(").removesuffix(")") for i in ticks]
    axes.set_xticks(ticks, labels, rotation=90)
    axes.set_yticks(ticks, labels)
    axes.set_title("Between IMTs")
    axes.grid(False)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
