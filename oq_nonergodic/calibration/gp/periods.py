"""The terms' correlation between periods, from a fit's own residuals."""

from dataclasses import replace

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.gp.periods import usual_correlation

# More would add only roughness between neighbouring periods.
_FACTORS = 7
_WELL_RECORDED = 5
# The usual correlation counts for this many stations, or records.
_PRIOR_STATIONS, _PRIOR_RECORDS = 5, 30


def with_period_loadings(model: GPModel) -> GPModel:
    """With each IMT's `period_loadings` made anew from its sound records."""
    loadings = np.stack([_factors(part) for part in observed_correlations(model)], axis=1)
    parameters = {
        imt: replace(model.parameters[imt], period_loadings=own)
        for imt, own in zip(model.imts, loadings, strict=True)
    }
    return replace(model, parameters=parameters)


def observed_correlations(model: GPModel) -> tuple[Array, Array]:
    """Between IMTs, of the site terms and of the rest. They may be slightly indefinite."""
    data = model.dataset
    site_terms = np.full((len(model.imts), len(data.stations.id)), np.nan)
    others = np.full((len(model.imts), len(data)), np.nan)
    for row, imt in enumerate(model.imts):
        left, sound = model.residuals[imt], ~model.weighted_down(imt)
        records = left.records[sound]
        well_recorded = data.station_counts(records) >= _WELL_RECORDED
        site_terms[row, well_recorded] = left.site_term[well_recorded]
        others[row, records] = left.stationary[sound] - left.site_term[data.station[records]]
    usual = usual_correlation(model.imts)
    return _shrunk(site_terms, usual, _PRIOR_STATIONS), _shrunk(others, usual, _PRIOR_RECORDS)


def _shrunk(values: Array, usual: Array, prior_count: int) -> Array:
    """The correlation of each two rows where both have values, drawn towards `usual`."""
    known = np.isfinite(values).astype(float)
    centred = np.nan_to_num(values)
    centred -= known * centred.sum(axis=1, keepdims=True) / np.maximum(known.sum(1)[:, None], 1)
    counts, squares = known @ known.T, centred**2 @ known.T
    found = centred @ centred.T / np.maximum(np.sqrt(squares * squares.T), 1e-12)
    weight = np.maximum(counts - 2, 0) * (squares * squares.T > 0)
    return (weight * found + prior_count * usual) / (weight + prior_count)


def _factors(correlation: Array) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    loadings = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1][:, :_FACTORS]
    # An eigenvector's sign is arbitrary, and would otherwise differ between machines.
    loadings *= np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(loadings.shape[1])])
    return loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
