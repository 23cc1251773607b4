"""Saving and loading whole models."""

import io
import os
from dataclasses import replace
from pathlib import Path

import h5py

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import atomic_path
from oq_nonergodic.models.base import CorrelationModel, Model, SiteTermModel
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.mixed.model import MixedModel
from oq_nonergodic.models.msgwr.model import MSGWRModel
from oq_nonergodic.store import codec
from oq_nonergodic.store.container import FORMAT_NAME, FORMAT_VERSION, open_container, sealed
from oq_nonergodic.store.forms import read_form, write_form
from oq_nonergodic.store.locate import locate, shipped_at
from oq_nonergodic.store.maps import read_maps, write_maps

_KINDS = {
    cls.kind: cls for cls in (MSGWRModel, GPModel, MixedModel, SiteTermModel, CorrelationModel)
}


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write `model` to one HDF5 file. If that fails, any earlier file there is left whole."""
    # Built in memory: HDF5 does not recover from a failed write, such as on a full disk.
    image = to_bytes(model)
    with atomic_path(path) as scratch:
        scratch.write_bytes(image)


def load(name: str | os.PathLike[str], with_maps: bool = True) -> Model:
    """The model at a path, or the shipped one of that name. Its backbone is not yet attached."""
    path = locate(name)
    model, shipped = read_model(path, os.fspath(name), with_maps), shipped_at(path)
    return replace(model, revision=shipped.revision) if shipped else model


def to_bytes(model: Model) -> bytes:
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT_NAME, format_version=FORMAT_VERSION, kind=model.kind)
        codec.write_json(file, "summary", model.summary())
        codec.write_fields(file, model, skip=("maps", "form"))
        if isinstance(model, GroundMotionModel):
            write_form(file, model.form)
        write_maps(file, model)
    return sealed(image.getvalue())


def read_model(source: Path | bytes, name: str, with_maps: bool = True) -> Model:
    with open_container(source, name) as file:
        kind = str(file.attrs["kind"])
        if kind not in _KINDS:
            raise InputError(f"{name} is of the unknown kind '{kind}': upgrade oq-nonergodic.")
        stored = codec.read_fields(file, _KINDS[kind], skip=("maps", "form"))
        if issubclass(_KINDS[kind], GroundMotionModel):
            stored["form"] = read_form(file, stored["backbone_spec"], name)
        return _KINDS[kind](**stored, maps=read_maps(file) if with_maps else None)
