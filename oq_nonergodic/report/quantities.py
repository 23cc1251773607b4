"""What each part of a model has to show at a set of places."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.terms import Prior
from oq_nonergodic.models.ground_motion import GroundMotionModel, Term
from oq_nonergodic.models.maps import (
    PROPERTY,
    SUPPORT,
    TERM,
    UNCERTAINTY,
    MapScenario,
    Points,
    Raster,
)
from oq_nonergodic.models.msgwr.model import MSGWRModel
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.report.digest import digest
from oq_nonergodic.spatial.grid import Grid
from oq_nonergodic.spatial.projection import Projection

SUPPORT_BANDWIDTH_KM = 25.0
EVENT_SUPPORT, STATION_SUPPORT, RAY_COUNT = "event_support", "station_support", "ray_count"

# What later commands add to a model file leaves its own terms as they are.
_ADDED_LATER = tuple(f.name for f in fields(Model) if f.name != "projection")


@dataclass(frozen=True, eq=False)
class Layer:
    """One band of a `Raster`, at some places."""

    title: str
    units: str
    role: str
    values: Array
    support: str = ""
    stationary: float = 0.0
    sd: str = ""


@dataclass(frozen=True)
class MappedPart:
    """`draw(imt, lon, lat, scenario)` gives the layers; `digest` changes whenever they would."""

    imts: tuple[str, ...]
    digest: str
    draw: Callable[[str, Array, Array, MapScenario], dict[str, Layer]]
    most_layers: int
    by_imt: bool = True


def parts_of(model: Model) -> dict[str, MappedPart]:
    parts = {}
    if isinstance(model, GroundMotionModel):
        bare = replace(model, maps=None)
        current, layers = digest(model, _ADDED_LATER), 2 * _most_terms(model) + 3
        parts["model"] = MappedPart(model.imts, current, partial(_own, bare), layers)
    if model.site_terms:
        terms, current = replace(model.site_terms), digest(model.site_terms)
        parts["site_terms"] = MappedPart(terms.imts, current, partial(_kriged, terms), 3)
        if terms.vs30:
            parts["vs30"] = MappedPart(terms.imts, current, partial(_vs30, terms), 2, by_imt=False)
    return parts


def support_rasters(
    points: dict[str, Points], projection: Projection, grid: Grid, inside: Array
) -> dict[str, Raster]:
    """How many events and stations with a record at each IMT lie near each cell."""
    rasters = {}
    for kind, name in (("events", EVENT_SUPPORT), ("stations", STATION_SUPPORT)):
        if kind in points:
            places_km = projection.to_km(points[kind].lon, points[kind].lat)
            values = np.full((len(points[kind].records), *grid.shape), np.nan, np.float32)
            for image, records in zip(values, points[kind].records, strict=True):
                count = grid.weighted_count(places_km[records != 0], SUPPORT_BANDWIDTH_KM)
                image[inside] = count[inside].round(3)
            rasters[name] = Raster(f"Data support: {kind} nearby", kind, SUPPORT, values, "data")
    return rasters


def notice_unsupported(model: GroundMotionModel, scenario: MapScenario) -> None:
    anywhere = _placed(model, scenario, np.zeros(1), np.zeros(1))
    exceeded = model.ranges.exceeded(anywhere, skip={"region"})
    if exceeded:
        notice(f"The scenario is outside the model's data ({'; '.join(exceeded.values())}).")


def _placed(model: GroundMotionModel, scenario: MapScenario, lon: Array, lat: Array) -> Scenarios:
    """The event and the site both at each place, as in section 5.3 of Caramenti et al."""
    places = {"event_lon": lon, "event_lat": lat, "station_lon": lon, "station_lat": lat}
    same = vars(scenario) | model.usual_depth()
    return Scenarios.of({key: np.full(len(lon), value) for key, value in same.items()} | places)


def _own(
    model: GroundMotionModel, imt: str, lon: Array, lat: Array, scenario: MapScenario
) -> dict[str, Layer]:
    # A copy, so that what the model caches for this IMT is freed before the next.
    model = replace(model)
    terms = model.terms(imt, lon, lat)
    layers = {}
    for name, term in terms.items():
        if name == RAY_COUNT:
            layers[name] = Layer(term.title, term.units, SUPPORT, term.mean)
        elif name == "attenuation" and RAY_COUNT in terms:
            layers |= _with_sd(name, term, RAY_COUNT)
        else:
            support = STATION_SUPPORT if _varies_with_site(model, name) else EVENT_SUPPORT
            layers |= _with_sd(name, term, support)
    return layers | _scenario_layers(model, imt, lon, lat, scenario)


def _most_terms(model: GroundMotionModel) -> int:
    if isinstance(model, MSGWRModel):
        return 2 * len(model.layout.event_varying + model.layout.site_varying)
    if isinstance(model, GPModel):
        prior = Prior(model.parameters[model.imts[0]].hyperparameters, model.cell_km)
        return 6 if prior.has_cells else 4
    return 1


def _varies_with_site(model: GroundMotionModel, name: str) -> bool:
    if isinstance(model, MSGWRModel):
        return name.removesuffix("_raw") in model.layout.site_varying
    return name.startswith(("site", "station", "vs30"))


def _with_sd(name: str, term: Term, support: str) -> dict[str, Layer]:
    sd, units = f"{name}_sd", term.units.replace("ln units", "ln")
    return {
        name: Layer(term.title, units, TERM, term.mean, support, term.stationary, sd),
        sd: Layer(f"{term.title}: standard deviation", units, UNCERTAINTY, term.sd, support),
    }


def _scenario_layers(
    model: GroundMotionModel, imt: str, lon: Array, lat: Array, scenario: MapScenario
) -> dict[str, Layer]:
    scenarios = _placed(model, scenario, lon, lat)
    # Not `predict`: a backbone cancels out of these three, so they need no engine.
    predicted = model._predict(scenarios, (imt,), None, True)
    ergodic = model.stationary_fitted(scenarios, imt)

    def layer(title: str, role: str, values: Array, sd: str = "") -> Layer:
        depth = "".join(f", {km:g} km deep" for km in model.usual_depth().values())
        return Layer(f"{title} ({scenario}{depth})", "ln", role, values[0], EVENT_SUPPORT, sd=sd)

    return {
        "scenario_adjustment": layer(
            "Median relative to the ergodic fit",
            TERM,
            predicted.ln_median - ergodic,
            "scenario_epistemic",
        ),
        "scenario_epistemic": layer("Epistemic uncertainty", UNCERTAINTY, predicted.epistemic),
        "scenario_sigma": layer("Predictive uncertainty", UNCERTAINTY, predicted.sigma),
    }


def _kriged(terms: SiteTerms, imt: str, lon: Array, lat: Array, _: MapScenario) -> dict[str, Layer]:
    (mean,), (variance,) = terms.predict(lon, lat, [imt], quiet=True)
    title = "Kriged site term δS2S"
    if terms.site_columns:
        title += f", for a site of unknown {', '.join(terms.site_columns)}"
    term = Term(title, "ln", mean, np.sqrt(variance), terms.surfaces[imt].regional_mean)
    spread = Layer(f"{title}: variance", "ln²", UNCERTAINTY, variance, STATION_SUPPORT)
    return _with_sd("kriged_site", term, STATION_SUPPORT) | {"kriged_site_variance": spread}


def _vs30(terms: SiteTerms, imt: str, lon: Array, lat: Array, _: MapScenario) -> dict[str, Layer]:
    median, ln_variance = terms.vs30_at(lon, lat)
    title, ln_sd = "Kriged Vs30", np.sqrt(ln_variance)
    return {
        "kriged_vs30": Layer(title, "m/s", PROPERTY, median, STATION_SUPPORT),
        "kriged_vs30_ln_sd": Layer(
            f"{title}: standard deviation", "ln", UNCERTAINTY, ln_sd, STATION_SUPPORT
        ),
    }
