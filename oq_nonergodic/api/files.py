"""Model files in and out."""

import os
from typing import Any

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.gsims.backbone import with_backbone
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.store import model_file

#: A model, the path of its file, or the name of a shipped one.
ModelLike = Model | str | os.PathLike[str]


def save(model: Model, path: str | os.PathLike[str], *, workers: int | None = 1) -> None:
    """Write one HDF5 file, with current maps. If that fails, an earlier file is left whole."""
    from oq_nonergodic.report.rasters import with_coarse_maps

    model_file.save(with_coarse_maps(model, workers), path)


def load(name: str | os.PathLike[str]) -> Any:
    """The model at a path, or the shipped one of that name."""
    return with_backbone(model_file.load(name))


def as_model(given: ModelLike) -> Model:
    """The model itself, whichever way it was given."""
    if isinstance(given, Model):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"A {type(given).__name__} is no model: give a fitted model, the path of a model file "
            "or the name of a shipped model."
        )
    return load(given)


def as_ground_motion_model(given: ModelLike) -> GroundMotionModel:
    """As `as_model`, but refusing one that holds only site terms or a correlation."""
    model = as_model(given)
    if not isinstance(model, GroundMotionModel):
        raise InputError(
            f"{name_of(given)} is of kind '{model.kind}', and predicts no ground motion: "
            "use one made by `fit`."
        )
    return model


def name_of(given: ModelLike) -> str:
    """What messages call a model."""
    return "The model" if isinstance(given, Model) else os.fspath(given)
