"""The ergodic least-squares fit that every model is set beside."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.dataset import StationaryFit
from oq_nonergodic.models.forms.protocol import Form

# An ergodic model's usual τ and φ, which weigh the records against the coefficients' priors.
_TAU, _PHI = 0.4, 0.65


def estimable(form: Form, design: Array) -> Array:
    """A mask of the columns that the data determine; the others' coefficients are held at zero.

    With one mechanism only, or no magnitude above the hinge, some columns carry no information.
    """
    names, kept = form.names, np.zeros(len(form.names), bool)
    basis = np.empty((len(design), 0))
    for column in map(names.index, form.roles.precedence or names):
        values = design[:, column]
        rest = values - basis @ (basis.T @ values)
        if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(values):
            kept[column] = True
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept


def fit_stationary(
    form: Form, imt: str, design: Array, response: Array, event: Array
) -> tuple[StationaryFit, Array]:
    """The fit and its residuals in ln units."""
    if form.needs_priors:
        coefficients, used = _with_priors(form, imt, design, response, event)
    else:
        kept, coefficients = estimable(form, design), np.zeros(len(form.names))
        coefficients[kept], used = np.linalg.lstsq(design[:, kept], response, None)[0], kept.sum()
    residual = (response - design @ coefficients) * form.to_ln
    variance = residual @ residual / (len(residual) - used)
    tau, phi = np.sqrt(variance * np.array(variance_shares(residual, event)))
    by_name = dict(zip(form.names, coefficients.tolist(), strict=True))
    return StationaryFit(by_name, float(tau), float(phi)), residual


def _with_priors(
    form: Form, imt: str, design: Array, response: Array, event: Array
) -> tuple[Array, float]:
    """The posterior mean with between-event terms, and its effective number of coefficients."""
    means, deviations = form.prior(imt)
    table = np.column_stack([design, response - design @ means]) * form.to_ln
    counts = np.bincount(event)
    sums = np.column_stack([np.bincount(event, column) for column in table.T])
    shared = _TAU**2 / (_PHI**2 + counts * _TAU**2)
    products = (table.T @ table - sums.T @ (shared[:, None] * sums)) / _PHI**2
    covariance = np.linalg.inv(products[:-1, :-1] + np.diag(deviations**-2))
    return means + covariance @ products[:-1, -1], float(np.sum(covariance * products[:-1, :-1]))


def variance_shares(residual: Array, group: Array) -> tuple[float, float]:
    """Shares of the variance between and within groups, by one-way analysis of variance."""
    _, index, counts = np.unique(group, return_inverse=True, return_counts=True)
    records, groups = len(residual), len(counts)
    if groups in (1, records):
        return 0.0, 1.0
    means = np.bincount(index, residual) / counts
    within = np.sum((residual - means[index]) ** 2) / (records - groups)
    between_squares = counts @ (means - residual.mean()) ** 2 / (groups - 1)
    typical_count = (records - counts @ counts / records) / (groups - 1)
    between = max(between_squares - within, 0.0) / typical_count
    share = float(between / (between + within)) if between else 0.0
    return share, 1.0 - share
