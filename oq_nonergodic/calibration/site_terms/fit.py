"""The whole workflow (figure 4 of Sgobba et al. 2024): the Vs30 map first, then δS2S."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from oq_nonergodic.calibration.site_terms import proxy_classes, screening
from oq_nonergodic.calibration.site_terms.options import KrigingOptions
from oq_nonergodic.calibration.site_terms.selection import Choice, DriftProblem, choose
from oq_nonergodic.calibration.site_terms.tables import proxy_name
from oq_nonergodic.calibration.site_terms.terms import (
    LEAST_STATIONS,
    StationTerms,
    Terms,
)
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.parallel import parallel_map
from oq_nonergodic.models.site_terms.drift import CONSTANT, COORDINATES, VS30, Proxy, proxies_of
from oq_nonergodic.models.site_terms.model import SiteTerms, TermStations
from oq_nonergodic.models.site_terms.surface import KrigedSurface
from oq_nonergodic.spatial.projection import Projection
from oq_nonergodic.spatial.variogram_likelihood import variance_about_drift

# Table 3: an error of over so many deviations, on at least this share of a station's periods.
OUT_OF_RANGE = {"2_sigma_on_30_percent": (2, 0.3), "3_sigma_on_10_percent": (3, 0.1)}


def krige(
    stations: StationTerms,
    projection: Projection,
    proxies: dict[str, Proxy],
    options: KrigingOptions,
    workers: int | None = None,
    like: SiteTerms | None = None,
) -> SiteTerms:
    """With `like`, each quantity keeps the drift and the variogram that it has there."""
    places = TermStations(stations.id, stations.lon, stations.lat)
    vs30_map = like.vs30 if like else None
    result, vs30 = _with_vs30_map(
        SiteTerms(projection, stations.reference, places, proxies, {}), options, vs30_map
    )
    candidates = _forced("--drift", options.drift, result.proxies) or _candidates(result.proxies)
    problems = {
        imt: DriftProblem(
            imt,
            terms if options.measurement_error else Terms.exact(terms.given, terms.records),
            result.station_covariates,
            candidates,
            options,
            None if result.vs30_from_sites else result.vs30,
        )
        for imt, terms in stations.terms.items()
    }
    if like:
        problems = {imt: _held(problem, like.surfaces[imt]) for imt, problem in problems.items()}
    choices = dict(
        zip(problems, parallel_map(choose, problems.values(), "Kriging", workers), strict=True)
    )
    if not like:
        _notice_variograms(choices | vs30)
    if not (options.drift or like):
        _notice_untried(choices, proxies)
    surfaces = {imt: choice.surface for imt, choice in choices.items()}
    if stations.reference.kind == "rock":
        surfaces = {imt: _about_vs30_scaling(surfaces[imt], problems[imt]) for imt in surfaces}
        if VS30 not in proxies:
            notice(
                "Without the stations' vs30, the terms' whole variance is taken as φS2S, which is "
                "more than a GSIM with Vs30 scaling holds: add vs30, or give phi_s2s in the job."
            )
    scored = {imt: np.where(p.scored, p.terms.given, np.nan) for imt, p in problems.items()}
    findings = {
        "scores": {name: choice.scores for name, choice in (choices | vs30).items()},
        "screening": screening.screen(scored, _screened(stations, proxies)),
        "out_of_range": out_of_range(
            stations.id, surfaces.values(), [p.scored for p in problems.values()]
        ),
    }
    return replace(result, surfaces=surfaces, findings=findings)


def out_of_range(
    ids: Array, surfaces: Iterable[KrigedSurface], scored: list[Array]
) -> dict[str, list[str]]:
    """The scored stations that their neighbours predict badly, by the paper's two rules."""
    sizes = np.array([np.abs(surface.loo_error) / surface.loo_sd for surface in surfaces])
    periods = np.maximum(np.sum(scored, axis=0), 1)
    return {
        rule: sorted(ids[((sizes > limit) & scored).sum(axis=0) / periods >= share].tolist())
        for rule, (limit, share) in OUT_OF_RANGE.items()
    }


def _with_vs30_map(
    result: SiteTerms, options: KrigingOptions, like: KrigedSurface | None
) -> tuple[SiteTerms, dict[str, Choice]]:
    """Section 4.2.1: the stations' ln Vs30, kriged on the proxies that have maps."""
    measured = result.proxies.get(VS30)
    if measured is None or measured.map or np.isfinite(measured.at_stations).sum() < LEAST_STATIONS:
        if options.vs30_drift or options.vs30_from:
            raise InputError(
                f"A Vs30 map needs the Vs30 of {LEAST_STATIONS} stations or more: add a column "
                "vs30, or omit --vs30-drift and --vs30-from."
            )
        return replace(result, vs30_from_sites=True), {}
    mapped = {name: proxy for name, proxy in result.proxies.items() if proxy.map}
    candidates = _forced("--vs30-drift", options.vs30_drift, mapped) or _candidates(mapped)
    stations = result.station_covariates
    own_options = replace(options, variogram=None)
    problem = DriftProblem(
        "Vs30", Terms.exact(stations.proxies[VS30]), stations, candidates, own_options
    )
    choice = choose(_held(problem, like) if like else problem)
    source = options.vs30_from or (
        "map" if any(not p.classes for p in mapped.values()) else "sites"
    )
    return replace(result, vs30=choice.surface, vs30_from_sites=source == "sites"), {VS30: choice}


def _held(problem: DriftProblem, like: KrigedSurface) -> DriftProblem:
    options = replace(problem.options, variogram=like.variogram)
    return replace(problem, candidates=(like.drift,), options=options)


def _candidates(proxies: dict[str, Proxy]) -> tuple[str, ...]:
    """The paper's drifts (sections 4.2.1 and 4.2.2), each proxy alone, and all together."""
    classes = [name for name, proxy in proxies.items() if proxy.classes]
    numeric = [name for name in proxies if name not in classes]
    vs30 = [name for name in numeric if name == VS30]
    drifts = [
        *([name] for name in proxies),
        numeric,
        vs30 + classes,
        numeric + classes,
        [COORDINATES],
        [COORDINATES, *vs30],
        [COORDINATES, *vs30, *classes],
        [COORDINATES, *numeric, *classes],
    ]
    return tuple(dict.fromkeys([CONSTANT, *(" + ".join(drift) for drift in drifts if drift)]))


def _forced(option: str, drift: str | None, proxies: dict[str, Proxy]) -> tuple[str, ...]:
    if drift is None:
        return ()
    terms = list(dict.fromkeys(map(proxy_name, drift.replace(",", "+").split("+"))))
    known = [CONSTANT, COORDINATES, *proxies]
    if unknown := [term for term in terms if term not in known]:
        raise InputError(f"{option} has '{unknown[0]}': join any of {', '.join(known)} with +.")
    return (" + ".join(term for term in terms if term != CONSTANT) or CONSTANT,)


def _about_vs30_scaling(surface: KrigedSurface, problem: DriftProblem) -> KrigedSurface:
    """Terms relative to rock include the scaling with Vs30, which is no part of a GSIM's φS2S."""
    found = problem.sample(VS30) if VS30 in problem.stations.proxies else None
    return replace(surface, phi_s2s=variance_about_drift(found[0]) ** 0.5) if found else surface


def _screened(stations: StationTerms, proxies: dict[str, Proxy]) -> dict[str, Proxy]:
    """The proxies, and every other column but text that is too varied to be classes."""
    most = min(proxy_classes.MOST_CLASSES, len(stations.id) // 2)
    others = {
        name: Proxy(*proxy_classes.coded(column, False, name))
        for name, column in stations.columns.items()
        if name not in proxies and (column.dtype.kind == "f" or len(set(column)) <= most)
    }
    return proxies | others


def _notice_variograms(choices: dict[str, Choice]) -> None:
    if flat := [name for name, c in choices.items() if not c.surface.variogram.partial_sill]:
        notice(
            f"The variogram shows no spatial structure for {', '.join(flat)}: it is a pure nugget, "
            "so a station informs its own site only."
        )
    if bound := [name for name, choice in choices.items() if choice.on_bound]:
        notice(
            f"The variogram's range ends on its search bound for {', '.join(bound)}: the stations "
            "do not determine it."
        )


def _notice_untried(choices: dict[str, Choice], proxies: dict[str, Proxy]) -> None:
    rows = [row for choice in choices.values() for row in choice.scores["candidates"]]
    tried = {name for row in rows for name in proxies_of(row["drift"])}
    if untried := [name for name in proxies if name not in tried]:
        notice(
            f"No drift on {', '.join(untried)} is tried: it does not vary, too few stations have "
            "it, or it has too many classes."
        )
