"""The parts of a GP's median, their exact deviations, and each record's hand in them."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.solvers import solver
from oq_nonergodic.models.gp.terms import CONSTANT, RAY, SOURCE_RANGE, TermKind
from oq_nonergodic.models.parts import TERMS
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.places import distances, distinct
from oq_nonergodic.spatial.rays import ray_shares


class GPExplainer:
    """Spreading that varies with the source's place counts as path, being zero at 30 km."""

    def __init__(self, model: GPModel, imt: str) -> None:
        self._posterior = posterior = model.posterior(imt)
        self._locate, self._misses = model._locate, model.residuals[imt].total
        self._observed = model._observed(imt)
        self._prior, self._layout = posterior.prior, posterior.system.layout
        self._terms: dict[str, list[TermKind]] = {part: [] for part in TERMS}
        for term in self._prior.epistemic().terms:
            self._terms[_part_of(term)].append(term)

    def medians(self, rows: Scenarios) -> tuple[Array, Array, Array]:
        mean, form = self._posterior.mean, self._posterior.form
        *events, event = distinct(rows.event_lon, rows.event_lat)
        *sites, site = distinct(rows.station_lon, rows.station_lat)
        predictors, (source, at_site) = form.predictors(rows), np.zeros((2, len(rows)))
        for term in self._terms["source"]:
            values = mean.event_term(term, self._locate(*events).km)[event]
            source += values * getattr(predictors, term.covariate)
        for term in self._terms["site"]:
            values = mean.site_term(term, self._locate(*sites))[site]
            at_site += values * getattr(predictors, term.covariate)
        return form.fitted(rows, mean.solution.coefficients), source, at_site

    def deviations(self, rows: Scenarios) -> Array:
        """Lavrentiadis et al., equation 44, for each part alone."""
        form, design = self._posterior.form, self._posterior.system.design
        variances = [self._of_coefficients(form.to_ln * form.design(rows))]
        for terms in self._terms.values():
            variance, cross = self._prior_covariances(terms, rows)
            weights = self._solve(cross) if terms else cross
            explained = np.einsum("nr,nr->r", cross, weights)
            variances.append(variance - explained + self._of_coefficients(weights.T @ design))
        return np.sqrt(np.maximum(variances, 0.0))

    def effects(self, rows: Scenarios) -> Array:
        weights = self._solve(self._prior_covariances(self._prior.epistemic().terms, rows)[1])
        terms = self._posterior.mean.terms_at_records()[self._observed]
        return np.asarray(weights[self._observed].T * (self._misses + terms))

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        return solver(self._layout, self._prior)

    def _of_coefficients(self, design: Array) -> Array:
        covariance = self._posterior.parameters.coefficient_covariance
        return np.asarray(np.einsum("ra,ra->r", design @ covariance, design))

    def _prior_covariances(self, terms: Sequence[TermKind], rows: Scenarios) -> tuple[Array, Array]:
        """Of these terms' sum: each row's variance, and records × rows."""
        prior, layout = self._prior, self._layout
        predictors = self._posterior.form.predictors(rows)
        events_km = self._locate(rows.event_lon, rows.event_lat).km
        sites = self._locate(rows.station_lon, rows.station_lat)
        by_event = prior.exponential(SOURCE_RANGE, distances(layout.events_km, events_km))
        variance, cross = np.zeros(len(rows)), np.zeros((len(layout), len(rows)))
        for term in terms:
            if term.stations == RAY:
                centres, shares = ray_shares(events_km, sites.km, prior.cell_km)
                lengths, (crossed, known) = shares.toarray().T * predictors.distance, layout.rays
                own = prior.cell_covariance(distances(centres, centres)) @ lengths
                variance += np.einsum("cr,cr->r", lengths, own)
                cross += known @ (prior.cell_covariance(distances(crossed, centres)) @ lengths)
                continue
            scale = prior.scale(term, predictors)
            kernel = layout.station_kernel(prior, term.stations, sites).T[layout.station]
            if term.events != CONSTANT:
                kernel *= by_event[layout.event]
            variance += scale**2
            cross += kernel * scale * prior.scale(term, layout.rows)[:, None]
        return variance, cross


def _part_of(term: TermKind) -> str:
    if term.events == CONSTANT:
        return "site"
    return "source" if term.stations == CONSTANT and term.covariate != "ln_distance" else "path"
