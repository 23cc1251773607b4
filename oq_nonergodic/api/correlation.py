"""The correlation of residuals over space and periods."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

from oq_nonergodic.api.files import ModelLike
from oq_nonergodic.api.residuals import check_source, model_or_gsim, own_residuals
from oq_nonergodic.api.tables import RecordsLike, as_records
from oq_nonergodic.calibration.correlation import fit
from oq_nonergodic.calibration.correlation.non_ergodic import fit_model_correlations
from oq_nonergodic.calibration.correlation.options import CorrelationOptions
from oq_nonergodic.calibration.correlation.residuals import EventResiduals, centred, gsim_residuals
from oq_nonergodic.calibration.provenance import provenance
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile.table import TableLike
from oq_nonergodic.models.base import CorrelationModel, Model
from oq_nonergodic.models.correlation.fitted import GSIM, Correlation
from oq_nonergodic.spatial.projection import Projection


def fit_correlation(
    source: ModelLike | None = None,
    records: "RecordsLike | None" = None,
    *,
    residuals: "TableLike | None" = None,
    imts: str | Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    total: bool = False,
    options: CorrelationOptions | None = None,
    workers: int | None = None,
) -> Model:
    """Fit the correlation of residuals over space and periods (Sgobba et al. 2023).

    Give either `source` and `records`, or `residuals`.

    Parameters
    ----------
    source : model, path, shipped name or GSIM name, optional
        Whose residuals are described.
    records : Records, data frame or path, optional
        The flatfile.
    residuals : data frame or path, optional
        Your own within-event residuals, in ln units: `event_id`, `station_lon`, `station_lat`,
        and a column per IMT.
    imts : str or list of str, optional
        Default: all.
    columns : dict, optional
        For `residuals`: our column names or IMTs, and the table's names for them.
    total : bool
        The `residuals` still hold their event terms.
    options : CorrelationOptions, optional
        The estimator, bins and shape.
    workers : int, optional
        Processes (default: all cores).

    Returns
    -------
    Model
        A new model, whose `correlations` are keyed by the residual that each describes. No file
        is changed until it is saved.

    Examples
    --------
    >>> from oq_nonergodic import fit_correlation, fit_mixed, read_flatfile
    >>> records = read_flatfile("flatfile.csv", "PGA")
    >>> model = fit_correlation(fit_mixed(records, workers=1), records, workers=1)
    >>> model.correlations["total"].within_event(["PGA"], distance_km=0.0).round(2)
    array([[1.]])
    """
    options = options or CorrelationOptions()
    check_source(source, records, residuals, columns)
    if source is None or records is None:
        table, origin = own_residuals(residuals, imts, columns)
        split = EventResiduals.split(centred(table)) if total else EventResiduals.of(table)
        entry = provenance(asdict(options) | {"total": total}) | {"residuals": origin}
        return _alone(fit.fit_correlation(split, options, workers), split, entry)
    if total:
        raise InputError("--total describes a --residuals table: remove it.")
    median, records = model_or_gsim(source), as_records(records, imts)
    entry = provenance(asdict(options), records)
    if isinstance(median, Model):
        fitted = fit_model_correlations(median, records, options, workers)
        history = median.provenance | {"correlate": entry}
        return replace(median, correlations=fitted, provenance=history)
    split, name = gsim_residuals(median, records), median.spec.name
    described = f"the within-event residuals of {name}"
    correlation = fit.fit_correlation(split, options, workers, key=GSIM, described=described)
    return _alone(replace(correlation, gsim=name), split, entry | {"gsim": asdict(median.spec)})


def _alone(
    correlation: Correlation, residuals: EventResiduals, entry: dict[str, Any]
) -> CorrelationModel:
    # Correlation measures distance on the sphere, so data from the whole Earth need no warning.
    middle = residuals.lat.argsort()[[len(residuals.lat) // 2]]
    return CorrelationModel(
        projection=Projection.choose(residuals.lon[middle], residuals.lat[middle]),
        correlations={correlation.key: correlation},
        provenance={"correlate": entry},
    )
