"""Many posterior draws at once, for every kind of model."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.imts import interpolation_weights
from oq_nonergodic.models.gp import many_draws as gp
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.scenarios import RepeatedScenarios, Scenarios


def drawn_shifts(
    model: GroundMotionModel,
    scenarios: Scenarios,
    imt: str,
    samples: Sequence[int],
    site_term: Array | bool = True,
) -> Array:
    """Rows × samples, in single precision: `predict(sample=k)`'s ln median less `predict()`'s.

    `site_term` may differ from row to row.
    """
    with_site = np.broadcast_to(site_term, len(scenarios))
    of_kind = gp.drawn_shifts if isinstance(model, GPModel) else _one_by_one
    shifts = np.zeros((len(scenarios), len(samples)), np.float32)
    for fitted, weight in interpolation_weights(imt, model.imts).items() if shifts.size else ():
        for columns, values in of_kind(model, scenarios, fitted, samples, with_site):  # type: ignore[arg-type]
            shifts[:, columns] += weight * values
    return shifts


def _one_by_one(
    model: GroundMotionModel,
    scenarios: Scenarios,
    imt: str,
    samples: Sequence[int],
    with_site: Array,
) -> Iterator[tuple[slice, Array]]:
    parts = []
    for site_term in map(bool, np.unique(with_site)):
        rows = np.flatnonzero(with_site == site_term)
        part = scenarios.take(rows)
        part = RepeatedScenarios(*(getattr(part, field.name) for field in fields(part)))
        parts.append((rows, part, site_term, model.predict(part, imt, site_term=site_term)))
    for column, sample in enumerate(samples):
        values = np.empty((len(scenarios), 1))
        for rows, part, site_term, mean in parts:
            drawn = model.predict(part, imt, sample=sample, site_term=site_term)
            values[rows] = (drawn.ln_median - mean.ln_median).T
        yield slice(column, column + 1), values
