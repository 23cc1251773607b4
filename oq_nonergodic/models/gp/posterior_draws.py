"""Posterior draws by pathwise conditioning (Matheron's rule; Wilson et al. 2020).

A prior draw, plus the kriging of what it misses at the records, is a posterior draw. It is a
function of place, so it needs no grid and is the same whichever sites are asked about.
"""

import math
from dataclasses import replace

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.covariance import aleatory_blocks
from oq_nonergodic.models.gp.layout import RecordLayout
from oq_nonergodic.models.gp.parameters import Solution
from oq_nonergodic.models.gp.prior_draws import PriorDraw
from oq_nonergodic.models.gp.solvers import DENSE_RECORDS
from oq_nonergodic.models.gp.surface import Surface
from oq_nonergodic.models.gp.system import Conditioned, System


def batch_of(sample: int, records: int) -> range:
    """The draws that are solved for with `sample`, since they share the dear factorisation."""
    size = 25 if records <= DENSE_RECORDS else 10
    return range(sample - sample % size, sample - sample % size + size)


def draw_surfaces(
    mean: Surface, system: System, whole: RecordLayout, records: Array, draws: list[PriorDraw]
) -> list[Surface]:
    """`whole` has every record of the model, of which this IMT has `records`."""
    misses = -np.column_stack([_terms_at_records(draw, mean) for draw in draws])
    misses -= _aleatory(draws, whole, mean)[records]
    if whole.noise:
        errors = [whole.noise.draw(whole.event, whole.station, d.rng("noise")) for d in draws]
        misses -= np.transpose(errors)[records]
    normals = [draw.normals("coefficients", len(system.precision)) for draw in draws]
    prior_means = np.transpose(normals) / np.sqrt(system.precision)[:, None]
    if not mean.prior.has_cells:
        return _surfaces(mean, draws, _limited(system.condition(misses, prior_means), mean))

    centres, lengths = mean.layout.rays
    prior_cells = np.column_stack([draw.cells(centres) for draw in draws])
    first = _limited(system.condition(misses - lengths @ prior_cells, prior_means), mean)
    cell_weights = lengths.T @ first.weights
    surfaces = _surfaces(mean, draws, first, cell_weights)
    cells = np.column_stack([s.cell_term(centres) - mean.cell_term(centres) for s in surfaces])
    held = [(decay, decay @ first.coefficients) for decay in mean.form.decays]
    second = system.condition_on_cells(misses, prior_means, cells, held)
    return _surfaces(mean, draws, second, cell_weights)


def _terms_at_records(draw: PriorDraw, mean: Surface) -> Array:
    """The prior draw's epistemic terms, cells apart."""
    layout, prior = mean.layout, mean.prior
    total = np.zeros(len(layout))
    for term in prior.event_terms:
        values = draw.event_term(term, layout.events_km)[layout.event]
        total += values * getattr(layout.rows, term.covariate)
    for term in prior.site_terms:
        values = draw.site_term(term, layout.stations)[layout.station]
        total += values * getattr(layout.rows, term.covariate)
    paths = draw.path_at_events(layout.events_km) @ draw.path_at_sites(layout.stations).T
    return total + paths[layout.event, layout.station]


def _aleatory(draws: list[PriorDraw], whole: RecordLayout, mean: Surface) -> Array:
    """Drawn for all the model's records, so that a record has the same normals at every IMT."""
    normals = np.column_stack([draw.normals("aleatory", len(whole)) for draw in draws])
    by_event = np.split(normals, whole.event_starts[1:-1])
    blocks = aleatory_blocks(whole, mean.prior)
    return np.vstack([_root(block) @ z for block, z in zip(blocks, by_event, strict=True)])


def _root(covariance: Array) -> Array:
    """Format 1's take-off kernel can be indefinite: the nearest valid covariance then serves."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def kept_variance(room: float) -> float:
    """The variance of a standard normal number clipped at ±room: the share that a decay keeps."""
    tails = math.erfc(room / math.sqrt(2))
    return 1 + (room**2 - 1) * tails - room * math.sqrt(2 / math.pi) * math.exp(-(room**2) / 2)


def _limited(change: Conditioned, mean: Surface) -> Conditioned:
    """c3 and the spreading stay between twice their mean and zero; the other terms follow."""
    for decay in mean.form.decays:
        room = abs(decay @ mean.solution.coefficients)
        change = change.given(decay, np.clip(decay @ change.coefficients, -room, room))
    return change


def _surfaces(
    mean: Surface, draws: list[PriorDraw], change: Conditioned, cell_weights: Array | None = None
) -> list[Surface]:
    base = mean.solution
    solutions = (
        Solution(
            base.coefficients + change.coefficients[:, k],
            base.weights + change.weights[:, k],
            None if cell_weights is None else base.cell_weights + cell_weights[:, k],
        )
        for k in range(len(draws))
    )
    pairs = zip(solutions, draws, strict=True)
    return [replace(mean, solution=solution, draw=draw, mean=mean) for solution, draw in pairs]
