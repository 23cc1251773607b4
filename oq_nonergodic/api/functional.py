"""Residual spectra as functional random fields."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

from oq_nonergodic.api.files import ModelLike
from oq_nonergodic.api.residuals import check_source, model_or_gsim, own_residuals
from oq_nonergodic.api.tables import RecordsLike, as_records
from oq_nonergodic.calibration.functional import fit
from oq_nonergodic.calibration.functional.decomposition import decompose, from_table, named_zone
from oq_nonergodic.calibration.functional.options import FOLDS, FunctionalOptions
from oq_nonergodic.calibration.functional.validation import (
    StationValidation,
    cross_validate_stations,
)
from oq_nonergodic.calibration.mixed.zone_files import read_zones
from oq_nonergodic.calibration.provenance import provenance
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import check_writable
from oq_nonergodic.flatfile.table import TableLike
from oq_nonergodic.models.base import CorrelationModel, Model
from oq_nonergodic.models.forms.backbone import BackboneForm
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.zones import Zones


def fit_functional(
    source: ModelLike | None = None,
    records: "RecordsLike | None" = None,
    *,
    residuals: "TableLike | None" = None,
    imts: str | Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    zones: str | os.PathLike[str] | None = None,
    zone: str | None = None,
    options: FunctionalOptions | None = None,
    folds: int | None = None,
    boxplots: str | os.PathLike[str] | None = None,
    workers: int | None = None,
) -> Model:
    """Model whole residual spectra as random curves in space (Menafoglio et al. 2020).

    This is `correlate --kind functional`.

    Parameters
    ----------
    source, records, residuals, imts, columns
        As for `fit_correlation`.
    zones : path, optional
        GeoJSON polygons or a source model (default: those of `source`).
    zone : str, optional
        Fit this zone's source and path terms together with the site terms.
    options : FunctionalOptions, optional
        The period axis and the number of principal components.
    folds : int, optional
        Cross-validate over stations in this many folds, beside simpler methods.
    boxplots : path, optional
        A PNG file for the curves of some stations left out; `folds` is then 9 unless given.
    workers : int, optional
        Processes (default: all cores).

    Returns
    -------
    Model
        A new model with `functional`, in ln units. No file is changed until it is saved.

    Examples
    --------
    >>> from oq_nonergodic import fit_functional, fit_mixed, read_flatfile
    >>> records = read_flatfile("flatfile.csv")
    >>> model = fit_functional(fit_mixed(records, workers=1), records)
    >>> model.functional.imts == records.imts
    True
    """
    options = options or FunctionalOptions()
    check_source(source, records, residuals, columns)
    if boxplots:
        if Path(boxplots).suffix.lower() != ".png":
            raise InputError(f"--boxplots is {boxplots}: give a name of its own, ending .png.")
        check_writable(boxplots)
    model: Model | None = None
    if source is None or records is None:
        if zones or zone:
            raise InputError("--residuals has no epicentres to put in a zone: give a flatfile.")
        table, origin = own_residuals(residuals, imts, columns)
        curves, entry = from_table(table), provenance(asdict(options)) | {"residuals": origin}
    else:
        median = model_or_gsim(source)
        model = median if isinstance(median, Model) else None
        form = median.form if isinstance(median, Model) else BackboneForm.of(median)
        outline, records = _outline(zones, zone, model), as_records(records, imts)
        name = str(outline.names[0]) if outline else None
        entry = provenance({"zone": name} | asdict(options), records)
        entry |= {"gsim": asdict(form.backbones[0].spec)} if form.backbones else {}
        tectonic = median.tectonic if isinstance(median, Model) else None
        curves = decompose(Training.of(records, form=form, tectonic=tectonic), outline)
    functional = fit.fit_functional(curves, options)
    if folds is not None or boxplots:
        folds = FOLDS if folds is None else folds
        validation = cross_validate_stations(curves, options, folds, workers=workers)
        if boxplots:
            _plot_left_out(validation, curves.imts, options.axis, boxplots)
        functional = replace(functional, validation=validation.summary())
    model = model or CorrelationModel(projection=curves.projection)
    history = model.provenance | {"correlate --kind functional": entry}
    return replace(model, functional=functional, provenance=history)


def _outline(
    zones: str | os.PathLike[str] | None, zone: str | None, model: Model | None
) -> Zones | None:
    if zones:
        return named_zone(read_zones(zones), zone)
    if zone is None:
        return None
    if isinstance(model, MixedModel) and model.levels.zoning.polygons:
        return named_zone(model.levels.zoning.polygons, zone)
    raise InputError(f"--zone {zone} needs its outline: add --zones FILE.")


def _plot_left_out(
    validation: StationValidation, imts: tuple[str, ...], axis: str, path: str | os.PathLike[str]
) -> None:
    from oq_nonergodic.report.spectra import BoxplotPanel, plot_boxplots

    panels = [
        BoxplotPanel(f"{e.station}: {e.deeper:.0%} of draws are deeper", e.boxplot, e.curve)
        for e in validation.examples(axis)
    ]
    plot_boxplots(imts, panels, os.fspath(path))
