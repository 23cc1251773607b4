"""What later commands added to a model, brought up to date with its new records.

Whatever holds stations' own terms is remade. Variograms, drifts and correlations are like
hyperparameters, and are kept unless the model is refitted.
"""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from oq_nonergodic.calibration.correlation.non_ergodic import fit_model_correlations
from oq_nonergodic.calibration.correlation.options import CorrelationOptions
from oq_nonergodic.calibration.functional.decomposition import decompose
from oq_nonergodic.calibration.functional.fit import fit_functional
from oq_nonergodic.calibration.functional.options import FunctionalOptions
from oq_nonergodic.calibration.site_terms.fit import krige
from oq_nonergodic.calibration.site_terms.options import KrigingOptions
from oq_nonergodic.calibration.site_terms.terms import from_model
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.errors import notice, notices_to
from oq_nonergodic.flatfile.records import Records
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.models.site_terms.drift import VS30, Proxy
from oq_nonergodic.spatial.variogram import Variogram

Options = TypeVar("Options", CorrelationOptions, FunctionalOptions, KrigingOptions)

KEPT, REMADE = "kept", "remade"
_CORRELATE, _FUNCTIONAL, _KRIGE = "correlate", "correlate --kind functional", "site-terms"


def with_current_parts(
    model: GPModel, records: Records, refit: bool, workers: int | None
) -> tuple[GPModel, dict[str, str]]:
    """`records` are the model's own, row for row. Also gives what became of each part."""
    fates = {}
    if model.site_terms:
        model = replace(model, site_terms=_kriged_again(model, model.site_terms, refit, workers))
        fates["site_terms"] = REMADE
    if model.correlations:
        fates["correlation"] = KEPT
        if refit and _is_of_own_records(model, _CORRELATE):
            chosen = _options(model, _CORRELATE, CorrelationOptions)
            given = records.only(next(iter(model.correlations.values())).imts)
            model = replace(
                model, correlations=fit_model_correlations(model, given, chosen, workers)
            )
            fates["correlation"] = REMADE
    if old := model.functional:
        fates["functional"] = KEPT
        if _is_of_own_records(model, _FUNCTIONAL):
            sound = Training.of(_sound(model, records), old.imts, None, model.form, model.tectonic)
            curves = decompose(sound, old.zone.polygons if old.zone else None)
            chosen_functional = _options(model, _FUNCTIONAL, FunctionalOptions)
            model = replace(model, functional=fit_functional(curves, chosen_functional))
            fates["functional"] = REMADE
    if model.validation:
        scores = {k: one | {"predates_update": True} for k, one in model.validation.items()}
        model, fates["scores"] = replace(model, validation=scores), "kept, and marked as earlier"
    return model, fates


def _is_of_own_records(model: GPModel, command: str) -> bool:
    own, other = (
        model.provenance.get(name, {}).get("flatfile", {}).get("sha256")
        for name in ("fit", command)
    )
    if own != other:
        notice(
            f"What `{command}` added rests on another flatfile than the model's, so it is kept "
            "without the new records: run that command again to include them."
        )
    return bool(own == other)


def _options(model: GPModel, command: str, kind: type[Options]) -> Options:
    """Those that the command was given."""
    stored = model.provenance.get(command, {}).get("options", {})
    given: dict[str, Any] = {f.name: stored[f.name] for f in fields(kind) if f.name in stored}
    if given.get("variogram"):
        given["variogram"] = Variogram(**given["variogram"])
    given |= {name: tuple(value) for name, value in given.items() if isinstance(value, list)}
    return kind(**given)


def _sound(model: GPModel, records: Records) -> Records:
    motions = {imt: values.copy() for imt, values in records.motions.items()}
    for imt, values in motions.items():
        values[model.residuals[imt].records[model.weighted_down(imt)]] = np.nan
    return replace(records, motions=motions)


def _kriged_again(model: GPModel, old: SiteTerms, refit: bool, workers: int | None) -> SiteTerms:
    # The user has had the advice on kriging a GP's terms already.
    with notices_to(lambda _: None):
        stations = replace(from_model(model, "The model"), reference=old.reference).only(old.imts)
    row_of = {name: row for row, name in enumerate(old.stations.id.tolist())}
    rows = np.array([row_of.get(name, -1) for name in stations.id.tolist()])
    proxies: dict[str, Proxy] = {}
    for name, proxy in old.proxies.items():
        if proxy.map:
            new = proxy.map.at(stations.lon, stations.lat)
        else:
            new = stations.columns[VS30] if name == VS30 else np.full(len(rows), np.nan)
        proxies[name] = replace(proxy, at_stations=np.where(rows < 0, new, proxy.at_stations[rows]))
        if lacking := int(np.isnan(new[rows < 0]).sum()):
            notice(
                f"{lacking:,} new station(s) have no {name}, and do not enter the kriged site "
                "terms' drifts on it: run `site-terms` again with that proxy."
            )
    options = _options(model, _KRIGE, KrigingOptions)
    return krige(stations, model.projection, proxies, options, workers, None if refit else old)
