"""Model files in and out."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import atomic_path
from oq_nonergodic.engine.gsims.backbone import with_backbone
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.store import model_file

#: A model, the path of its file, or the name of a shipped one.
ModelLike = Model | str | os.PathLike[str]


def save(
    model: Model, path: str | os.PathLike[str], *, maps: bool = True, workers: int | None = 1
) -> None:
    """Write a model to one HDF5 file, with current maps.

    Parameters
    ----------
    model : Model
    path : path
        If writing fails, an earlier file there is left whole.
    maps : bool
        With False the file has none. Only QGIS needs them, and `make_maps` adds them later.
    workers : int, optional
        Processes for drawing the maps; None uses all cores.

    Examples
    --------
    >>> from oq_nonergodic import fit_mixed, load, read_flatfile, save
    >>> save(fit_mixed(read_flatfile("flatfile.csv", "PGA"), workers=1), "region.hdf5")
    >>> load("region.hdf5")
    <MixedModel: PGA, 600 records, 30 events, 60 stations, maps>
    """
    from oq_nonergodic.report.rasters import with_coarse_maps

    model = as_model(model)
    model_file.save(with_coarse_maps(model, workers) if maps else replace(model, maps=None), path)


def load(name: str | os.PathLike[str]) -> Model:
    """Open a model, of whichever kind it is.

    Parameters
    ----------
    name : path or str
        A model file, or the name of a shipped model.

    Returns
    -------
    Model
        With `summary()`, `to_frame()` and `plot()`; one made by `fit` also has `predict`.

    Examples
    --------
    >>> from oq_nonergodic import load
    >>> load("NonErgodicItaly").kind
    'gp'
    """
    return as_model(name)


def as_model(given: ModelLike, with_maps: bool = True) -> Model:
    """The model itself, whichever way it was given. A file opens sooner without its maps."""
    if isinstance(given, Model):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"A {type(given).__name__} is no model: give a fitted model, the path of a model file "
            "or the name of a shipped model."
        )
    return with_backbone(model_file.load(given, with_maps))


def as_ground_motion_model(given: ModelLike, with_maps: bool = True) -> GroundMotionModel:
    """As `as_model`, but refusing one that holds only site terms or a correlation."""
    model = as_model(given, with_maps)
    if not isinstance(model, GroundMotionModel):
        raise InputError(
            f"{name_of(given)} is of kind '{model.kind}', and predicts no ground motion: "
            "use one made by `fit`."
        )
    return model


def name_of(given: ModelLike) -> str:
    """What messages call a model."""
    return "The model" if isinstance(given, Model) else os.fspath(given)


@contextmanager
def saved_for_a_job(given: ModelLike, path: Path) -> Iterator[str]:
    """The name by which a job can open the model. One without a file is saved at `path`."""
    if not isinstance(given, Model):
        yield os.fspath(given)
        return
    from oq_nonergodic.report.rasters import with_coarse_maps

    image, is_new = model_file.to_bytes(with_coarse_maps(given)), not path.exists()
    if not is_new and path.read_bytes() != image:
        raise InputError(
            f"The job needs the model in a file, and {path} holds another: remove it, or save "
            "the model and give its path."
        )
    with atomic_path(path) as scratch:
        scratch.write_bytes(image)
    try:
        yield os.fspath(path)
    except BaseException:
        if is_new:
            path.unlink()
        raise
