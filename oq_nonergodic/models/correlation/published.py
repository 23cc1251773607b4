"""The correlation models that need no fit.

The matrices are those of Loth and Baker (2013), as corrected in their erratum (2020).
"""

from functools import cache, lru_cache

import numpy as np

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.correlation.fitted import GSIM, Correlation
from oq_nonergodic.models.correlation.structures import (
    Structure,
    nearest_semidefinite,
    with_unit_variance,
)

# The short and the long range in km; Italy's are those of Sgobba et al. (2023), section 5.1.
PUBLISHED_RANGES_KM = {"LothBaker2013": (20.0, 70.0), "SgobbaItaly": (13.0, 25.0)}

# This share of independent noise keeps IMTs that take one period distinct.
_SHRINKAGE = 1e-4

_PERIODS = (0.01, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 7.5, 10.0)
# Lower triangles. The nugget's is given to four decimals.
_SHORT = """
     0.29
     0.25  0.30
     0.23  0.20  0.27
     0.23  0.16  0.18  0.31
     0.18  0.10  0.10  0.22  0.33
     0.10  0.04  0.03  0.14  0.24  0.33
     0.06  0.03  0.00  0.08  0.16  0.26  0.37
     0.06  0.04  0.01  0.07  0.13  0.21  0.30  0.28
     0.06  0.05  0.02  0.07  0.12  0.19  0.26  0.24  0.23
"""
_LONG = """
     0.47
     0.40  0.42
     0.43  0.37  0.45
     0.35  0.25  0.36  0.42
     0.27  0.15  0.26  0.37  0.48
     0.15  0.03  0.15  0.29  0.41  0.55
     0.13  0.04  0.09  0.20  0.26  0.37  0.51
     0.09  0.00  0.05  0.16  0.21  0.33  0.49  0.62
     0.12  0.03  0.08  0.16  0.21  0.32  0.49  0.60  0.68
"""
_NUGGET = """
     0.2400
     0.2200  0.2800
     0.2100  0.2000  0.2800
     0.0900  0.0400  0.0500  0.2700
    -0.0200 -0.0500 -0.0600  0.1400  0.1900
     0.0100  0.0000  0.0000  0.0500  0.0700  0.1200
     0.0300  0.0100  0.0400  0.0500  0.0500  0.0800  0.1200
     0.0200  0.0099  0.0299  0.0499  0.0499  0.0699  0.0998  0.1000
     0.0100 -0.0100  0.0100  0.0400  0.0500  0.0600  0.0800  0.0897  0.0900
"""
# The model has neither PGA nor PGV. Each takes the spatial correlation of one period, and has
# this correlation with it; PGV's is that of Bradley (2012).
_STAND_INS = {"PGA": (0.01, 0.999), "PGV": (1.0, 0.79)}


@cache
def published(name: str) -> Correlation:
    ranges_km = (*PUBLISHED_RANGES_KM[name], 0.0)
    structures = [
        Structure(_with_peaks(_matrix(triangle)), practical_range_km)
        for triangle, practical_range_km in zip((_SHORT, _LONG, _NUGGET), ranges_km, strict=True)
    ]
    return Correlation(
        imts=("PGA", *(f"SA({period})" for period in _PERIODS), "PGV"),
        structures=with_unit_variance(structures),
        residual="within-event residuals of ergodic ground-motion models",
        key=GSIM,
    )


@lru_cache(maxsize=16)
def between_imts(imts: tuple[str, ...]) -> Array:
    """Loth and Baker's correlation at one site, for any IMTs.

    A period beyond theirs takes the nearest, and an IMT that is no PGA, PGV or SA is independent.
    """

    def nearest(imt: str) -> str:
        if not imt.startswith("SA"):
            return imt
        return f"SA({min(max(imt_names.period(imt), _PERIODS[0]), _PERIODS[-1])})"

    known = [m for m, imt in enumerate(imts) if imt_names.parse(imt)]
    matrix = np.eye(len(imts))
    if known:
        found = published("LothBaker2013").within_event([nearest(imts[m]) for m in known], 0.0)
        matrix[np.ix_(known, known)] = found
    return (1 - _SHRINKAGE) * matrix + _SHRINKAGE * np.eye(len(imts))


def _matrix(triangle: str) -> Array:
    lower = np.zeros((len(_PERIODS),) * 2)
    lower[np.tril_indices(len(_PERIODS))] = [float(word) for word in triangle.split()]
    return nearest_semidefinite(lower + np.tril(lower, -1).T)


def _with_peaks(matrix: Array) -> Array:
    """With PGA before the periods and PGV after them."""
    (pga_period, pga_share), (pgv_period, pgv_share) = _STAND_INS.values()
    rows = [_PERIODS.index(pga_period), *range(len(_PERIODS)), _PERIODS.index(pgv_period)]
    share = np.r_[pga_share, np.ones(len(_PERIODS)), pgv_share]
    extended = matrix[np.ix_(rows, rows)] * np.outer(share, share)
    np.fill_diagonal(extended, np.diag(matrix)[rows])
    return np.asarray(extended)
