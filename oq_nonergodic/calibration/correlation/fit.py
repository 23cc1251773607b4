"""From residuals to a fitted correlation."""

import numpy as np

from oq_nonergodic.calibration.correlation.coregionalisation import (
    MAX_DISTANCE_KM,
    fit_coregionalisation,
    sample_correlation,
)
from oq_nonergodic.calibration.correlation.options import CorrelationOptions
from oq_nonergodic.calibration.correlation.ranges import fit_ranges
from oq_nonergodic.calibration.correlation.residuals import EventResiduals
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.models.correlation.fitted import ALEATORY, TOTAL, USER, Correlation, Ranges
from oq_nonergodic.models.correlation.structures import (
    Structure,
    covariance,
    with_unit_variance,
)

_LEAST_EVENTS = 10
# This share of independent noise keeps a sample correlation of many IMTs invertible.
_SHRINKAGE = 1e-3


def fit_correlation(
    residuals: EventResiduals,
    options: CorrelationOptions | None = None,
    workers: int | None = None,
    *,
    key: str = USER,
    described: str = "the user's within-event residuals",
) -> Correlation:
    """`key` and `described` say, for the model file, what the residuals are."""
    options = options or CorrelationOptions()
    residuals, sd = residuals.standardised(own_phi=key in (TOTAL, ALEATORY))
    # Fields must carry all that φ holds, so the coregionalisation keeps the trend.
    structures = fit_coregionalisation(
        residuals.points_km,
        residuals.within,
        residuals.event,
        options.max_distance_km or MAX_DISTANCE_KM,
        options.ranges_km,
    )
    for_ranges = residuals.detrended().standardised()[0] if options.detrend else residuals
    variograms, ranges = fit_ranges(for_ranges, options, workers)
    if options.shape == "powered" and len(structures) > 1:
        structures = _separable(covariance(structures, 0.0), ranges)
    if options.detrend:
        notice(
            "Fields with the detrended range are less correlated than the records."
            if options.shape == "powered"
            else "--detrend applies to each IMT's range. Fields keep the trend, since a GSIM's φ "
            "holds it; --ranges sets their ranges."
        )
    return Correlation(
        imts=residuals.imts,
        structures=with_unit_variance(_invertible(structures)),
        residual=described,
        key=key,
        between_event=between_event_correlation(residuals.between),
        sd=sd,
        phi=residuals.phi,
        detrended=options.detrend,
        variograms=variograms,
        ranges=ranges,
    )


def between_event_correlation(terms: Array | None) -> Array | None:
    """Of event terms (events × IMTs), each two IMTs from the events that have both."""
    if terms is None:
        return None
    if terms.shape[1] == 1:
        return np.ones((1, 1))
    known = np.isfinite(terms).astype(float)
    if (known.T @ known).min() < _LEAST_EVENTS or not np.nanstd(terms, axis=0).all():
        notice(
            "The between-event correlation is not fitted: it needs event terms of at least "
            f"{_LEAST_EVENTS} events at every two IMTs."
        )
        return None
    sample = sample_correlation(terms - np.nanmean(terms, axis=0))
    return (1 - _SHRINKAGE) * sample + _SHRINKAGE * np.eye(len(sample))


def _separable(same_site: Array, ranges: Ranges) -> tuple[Structure, ...]:
    """Equation 11, with the median of the IMTs' powered exponentials."""
    if np.isnan(ranges.pooled_km).all():
        raise InputError("Too few bins hold a pair for --shape powered: raise --max-distance.")
    exponent = float(np.nanmedian(ranges.exponent))
    length_km = np.nanmedian(ranges.pooled_km / 3 ** (1 / ranges.exponent))
    return (Structure(same_site, float(length_km * 3 ** (1 / exponent)), exponent),)


def _invertible(structures: tuple[Structure, ...]) -> list[Structure]:
    """Each matrix moved a little towards its diagonal, so that no IMT is a blend of others."""
    return [
        Structure(
            (1 - _SHRINKAGE) * each.matrix + _SHRINKAGE * np.diag(np.diag(each.matrix)),
            each.practical_range_km,
            each.exponent,
        )
        for each in structures
    ]
