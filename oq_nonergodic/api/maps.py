"""Finer rasters of a model, in the model or as GeoTIFFs."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from oq_nonergodic.api.files import ModelLike, as_model
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.limits import BOUNDS
from oq_nonergodic.common.mechanisms import MECHANISMS
from oq_nonergodic.common.output import check_folder, check_writable
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.maps import MapScenario
from oq_nonergodic.report import geotiff
from oq_nonergodic.report.rasters import MapOptions, with_maps
from oq_nonergodic.store import model_file

_MODEL_SUFFIXES = (".hdf5", ".h5")
_BOUNDS = BOUNDS | {"spacing": (0.001, 1000.0), "margin": (0.0, 5000.0)}


def make_maps(
    model: ModelLike,
    output: str | os.PathLike[str] | None = None,
    *,
    imts: str | Iterable[str] | None = None,
    spacing_km: float | None = None,
    margin_km: float = MapOptions.margin_km,
    region: Sequence[float] | None = None,
    mag: float = MapScenario.mag,
    mechanism: str = MapScenario.mechanism,
    rjb: float = MapScenario.rjb,
    vs30: float = MapScenario.vs30,
    workers: int | None = None,
) -> Model:
    """Draw rasters of a model's terms, their uncertainty and the data that support them.

    Parameters
    ----------
    model : model, path or shipped name
    output : path, optional
        A folder for one GeoTIFF per quantity, or a model file if it ends in `.hdf5`. By default
        nothing is written.
    imts : str or list of str, optional
        Default: all.
    spacing_km : float, optional
        The side of a cell (default: what gives about 30,000 cells).
    margin_km : float
        How far from stations and events to map.
    region : (west, south, east, north), optional
        In degrees (default: around the data).
    mag, mechanism, rjb, vs30
        The scenario whose uncertainty is mapped: NF, SS, TF or U; km; m/s.
    workers : int, optional
        Processes (default: all cores).

    Returns
    -------
    Model
        A new model with these `maps`, which its `plot()` shows.

    Examples
    --------
    >>> from oq_nonergodic import make_maps
    >>> model = make_maps("NonErgodicItaly", "maps", imts="PGA", spacing_km=100, workers=1)
    >>> model.plot(quantity="source").get_title()
    'source, PGA'
    """
    _check_numbers(spacing=spacing_km, margin=margin_km, mag=mag, rjb=rjb, vs30=vs30)
    if mechanism.upper() not in MECHANISMS:
        raise InputError(f"'{mechanism}' is not a mechanism: write NF, SS, TF or U.")
    options = MapOptions(
        spacing_km=spacing_km,
        margin_km=float(margin_km),
        region=None if region is None else _checked_region(region),
        imts=imt_names.ordered(imts) if imts else None,
        scenario=MapScenario(float(mag), mechanism.upper(), float(rjb), float(vs30)),
    )
    as_file = output is not None and _is_model_file(Path(output), model)
    model = as_model(model, with_maps=False)
    if output is not None:
        check_writable(output) if as_file else check_folder(output, "the GeoTIFFs")
    model = with_maps(model, options, workers)
    assert model.maps
    if output is not None and as_file:
        model_file.save(model, output)
    elif output is not None:
        geotiff.write_geotiffs(model.maps, model.projection, Path(output))
    return model


def _is_model_file(output: Path, model: ModelLike) -> bool:
    """The model's own file counts, whatever its name ends in."""
    is_own = isinstance(model, str | os.PathLike) and output == Path(model) and output.is_file()
    return is_own or (output.suffix.lower() in _MODEL_SUFFIXES and not output.is_dir())


def _check_numbers(**given: float | None) -> None:
    for name, value in given.items():
        low, high = _BOUNDS[name]
        if value is not None and not low <= value <= high:
            raise InputError(f"--{name} is {value:g}: give a number from {low:g} to {high:g}.")


def _checked_region(region: Sequence[float]) -> tuple[float, float, float, float]:
    if len(region) == 4:
        west, south, east, north = region
        if -90 <= south < north <= 90 and abs(west) <= 360 and abs(east) <= 360 and west != east:
            return west, south, east, north
    raise InputError("--region is no region: give west, south, east and north in degrees.")
