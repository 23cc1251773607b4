"""What a fit keeps for each IMT."""

from dataclasses import dataclass

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.gp.noise import Filled, Noise


@dataclass(frozen=True, eq=False)
class Solution:
    """The fixed coefficients β, in the form's units, and α = K⁻¹(y - Xβ), one per record.

    `cell_weights` is ΔRᵀα, one per cell crossed, from before the cells were held to their limit.
    """

    coefficients: Array
    weights: Array
    cell_weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Parameters:
    """One IMT's hyperparameters and posterior.

    `errors` are the hyperparameters' standard errors. `coefficient_precision` is that of β's
    prior, and `coefficient_covariance` that of its posterior. `backbone_slopes` are the form's
    `anchor_slopes`, which set the physical limits. `source_sd` is the posterior
    deviation of the source term at each event that has a record. `noise` covers all the
    dataset's records, and the solution's weights cover the `filled` ones too. `period_loadings`
    are `periods.PARTS` × factors; without them a draw is the same at all periods. `borrowed`
    records lack this IMT, and have weights only because the solution is averaged over periods.
    """

    hyperparameters: dict[str, float]
    errors: dict[str, float]
    solution: Solution
    coefficient_precision: Array
    coefficient_covariance: Array
    backbone_slopes: dict[str, float]
    variance_budget: dict[str, float]
    source_sd: Array
    noise: Noise | None = None
    filled: Filled | None = None
    period_loadings: Array | None = None
    borrowed: Array | None = None
