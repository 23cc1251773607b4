"""Kriging δS2S, from a fitted model or the user's table."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

import h5py

from oq_nonergodic.api.files import ModelLike, as_model, name_of
from oq_nonergodic.calibration.provenance import provenance
from oq_nonergodic.calibration.site_terms import fit, tables
from oq_nonergodic.calibration.site_terms.options import KrigingOptions
from oq_nonergodic.calibration.site_terms.proxies import gather
from oq_nonergodic.calibration.site_terms.terms import ROCK_VS30, StationTerms, from_model
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile.table import TableLike
from oq_nonergodic.models.base import Model, SiteTermModel
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.site_terms.model import Reference
from oq_nonergodic.report.rasters import with_coarse_maps
from oq_nonergodic.spatial.projection import Projection


def krige_site_terms(
    source: "ModelLike | TableLike",
    *,
    imts: str | Iterable[str] | None = None,
    proxies: Mapping[str, str | os.PathLike[str] | None] | None = None,
    categorical: str | Collection[str] = (),
    station_columns: "TableLike | None" = None,
    options: KrigingOptions | None = None,
    reference_vs30: float | None = None,
    relative_to: str | None = None,
    units: str | None = None,
    shrunk: bool = False,
    crs: str | None = None,
    workers: int | None = None,
) -> Model:
    """Krige the site terms δS2S, so that they are known at any place (Sgobba et al. 2024).

    Parameters
    ----------
    source : model, path, shipped name or data frame
        A fitted model, or a table of stations with `lon`, `lat` and a column of terms per IMT.
    imts : str or list of str, optional
        Default: all.
    proxies : dict, optional
        Each proxy's name and its map: a raster, polygons or a table of points, as `FILE` or
        `FILE:FIELD`. None stands for the stations' column of that name.
    categorical : str or list of str
        The proxies whose numbers are classes.
    station_columns : path or data frame, optional
        More columns for the stations, joined by `station_id`.
    options : KrigingOptions, optional
        The drift and the variogram, which are otherwise chosen from the data.
    reference_vs30 : float, optional
        Of reference rock, in m/s (default: 800).
    relative_to : str, optional
        For a table: the GSIM whose residuals the terms are, or "rock".
    units : {"ln", "log10"}, optional
        For a table: the terms' logarithm (default: ln).
    shrunk : bool
        For a table: the terms are random effects, as lme4's `ranef`.
    crs : str, optional
        For a table: the projection for distances (default: centred on the stations).
    workers : int, optional
        Processes (default: all cores).

    Returns
    -------
    Model
        A new model with `site_terms`, in ln units. No file is changed until it is saved.

    Examples
    --------
    >>> from oq_nonergodic import fit_mixed, krige_site_terms, read_flatfile
    >>> model = fit_mixed(read_flatfile("flatfile.csv", "PGA"), workers=1)
    >>> terms = krige_site_terms(model, workers=1).site_terms
    >>> mean, variance = terms.predict(lon=[13.0, 13.4], lat=[42.5, 42.3])
    >>> mean.shape
    (1, 2)
    """
    options = options or KrigingOptions()
    model: Model | None = None
    if isinstance(source, Model | str | os.PathLike) and is_model(source):
        for_tables = {"relative-to": relative_to, "units": units, "shrunk": shrunk, "crs": crs}
        model = _fitted_model(source, [name for name, given in for_tables.items() if given])
        stations = from_model(model, name_of(source))
    else:
        reference = relative_to or ("rock" if reference_vs30 is not None else "")
        stations = _table_terms(source, reference, units or "ln", shrunk)
    if reference_vs30 is not None:
        stations = replace(stations, reference=stations.reference.on_rock_of(reference_vs30))
    if station_columns is not None:
        stations = tables.with_columns(stations, station_columns)
    stations = stations.only(imts)
    model = model or SiteTermModel(projection=Projection.choose(stations.lon, stations.lat, crs))

    maps = {
        name: None if file is None else os.fspath(file) for name, file in (proxies or {}).items()
    }
    classes = [categorical] if isinstance(categorical, str) else categorical
    found = gather(stations, model.projection, maps, classes)
    site_terms = fit.krige(stations, model.projection, found, options, workers)
    entry = provenance(asdict(options) | {"proxies": list(found), "units": units, "shrunk": shrunk})
    entry |= {"table": stations.origin} if stations.origin else {}
    return with_coarse_maps(
        replace(model, site_terms=site_terms, provenance=model.provenance | {"site-terms": entry})
    )


def is_model(source: ModelLike) -> bool:
    """Whether `source` stands for a model, rather than for a table of terms."""
    if isinstance(source, Model):
        return True
    path = Path(source)
    if path.is_file():
        return path.suffix.lower() in (".hdf5", ".h5") or bool(h5py.is_hdf5(path))
    return path.suffix.lower() in ("", ".hdf5", ".h5")


def _fitted_model(source: ModelLike, table_options: list[str]) -> GroundMotionModel:
    if table_options:
        raise InputError(
            f"--{table_options[0]} is for a table of terms, and a model has its own: omit it."
        )
    model = as_model(source)
    if not isinstance(model, GroundMotionModel):
        raise InputError(
            f"{name_of(source)} is of kind '{model.kind}': give a model made by `fit`, or a table "
            "of stations and their terms."
        )
    return model


def _table_terms(table: TableLike, relative_to: str, units: str, shrunk: bool) -> StationTerms:
    is_rock = relative_to.lower() == "rock"
    reference = Reference("rock", vs30=ROCK_VS30) if is_rock else Reference("gsim", relative_to)
    stations = tables.read_terms(table, reference, units, shrunk)
    if not relative_to:
        notice(
            "The terms are taken as residuals from the job's GSIM with its Vs30 scaling. If they "
            "are amplification from reference rock, add --relative-to rock."
        )
    return stations
