"""What a fit keeps of one IMT. Coefficients are in the form's order and units."""

from dataclasses import dataclass

from oq_nonergodic.common.arrays import Array


@dataclass(frozen=True, eq=False)
class Varying:
    """The coefficients that vary with one source.

    `sums` (groups × coefficients) is what the regional coefficients leave of each event's or
    station's side of the normal equations. `prior` is the covariance of the coefficients about
    their stationary values at a place with no data.
    """

    sums: Array
    prior: Array


@dataclass(frozen=True, eq=False)
class MSGWREstimates:
    """`regional` holds the constants, and for a varying coefficient its value over all the data.

    `fitted` masks the coefficients that the data determine. `sigma` and its parts are in ln
    units; `phi_s2s` is a part of `phi`. `rss` and `gcv` are in log10², as in the paper. `varying`
    is keyed by E and S.
    """

    fitted: Array
    regional: Array
    standard_errors: Array
    varying: dict[str, Varying]
    sigma: float
    tau: float
    phi: float
    phi_s2s: float
    rss: float
    gcv: float
    trace: float
    degrees_of_freedom: float
