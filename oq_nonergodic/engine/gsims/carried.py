"""A model as the engine's objects hold it: read once, shared, and pickled whole for workers."""

import hashlib
import io
import os
import re
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import h5py

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.engine.gsims.backbone import with_backbone
from oq_nonergodic.store.locate import shipped_models
from oq_nonergodic.store.model_file import read_model, to_bytes

_MODELS_KEPT = 8
_TAG_LENGTH = 10
_carried: OrderedDict[str, "CarriedModel"] = OrderedDict()
_job_folder: ContextVar[str] = ContextVar("job_folder", default="")


class CarriedModel:
    """There is one of these per file content and process; get it from `carry`."""

    def __init__(self, digest: str, name: str, image: bytes, shipped: bool) -> None:
        self.digest, self.name = digest, name
        self._image, self._shipped = image, shipped

    @cached_property
    def model(self) -> Any:
        """Without maps, and with its backbone attached."""
        return with_backbone(read_model(self._image, self.name, with_maps=False))

    def __reduce__(self) -> tuple[Any, ...]:
        # Each task is pickled anew, and a shipped model is already in every worker's package.
        return _restore, (self.digest, self.name, None if self._shipped else self._lean_image)

    def __deepcopy__(self, memo: Any) -> "CarriedModel":
        return self

    @cached_property
    def _lean_image(self) -> bytes:
        with h5py.File(io.BytesIO(self._image)) as file:
            has_maps = "maps" in file
        return to_bytes(self.model) if has_maps else self._image


def carry(model_file: Any) -> CarriedModel:
    """The model that a job's `model_file` names. Call it at once: the file may soon be gone."""
    path = find(model_file)
    try:
        status = path.stat()
        digest = _digest(path.resolve(), status.st_ino, status.st_size, status.st_ctime_ns)
        if digest not in _carried:
            image = path.read_bytes()
            digest = hashlib.sha256(image).hexdigest()
            carried = CarriedModel(digest, path.name, image, path in shipped_models().values())
            _ = carried.model  # refuses a file that is no model before it is remembered
            _remember(carried)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check its path.") from error
    return _carried[digest]


def find(model_file: Any) -> Path:
    """The engine has put the job's folder in front of the name, even of a shipped model's."""
    if not isinstance(model_file, str | os.PathLike) or not os.fspath(model_file):
        raise InputError('Give the model as model_file = "region.hdf5", or a shipped one by name.')
    path = Path(_job_folder.get(), model_file)
    if path.is_file():
        return path
    if re.fullmatch(f"[0-9a-f]{{{_TAG_LENGTH}}}", path.parent.name):
        untagged = find(path.parent.parent / path.name)
        if carry(untagged).digest.startswith(path.parent.name):
            return untagged
        raise InputError(f"{untagged} has changed since the calculation: run the job again.")
    if path.name in shipped_models():
        return shipped_models()[path.name]
    raise InputError(
        f"There is no model file {path}: give the path, from the job's folder, of one made by "
        f"`oq-nonergodic fit`, or the name of a shipped model ({', '.join(shipped_models())})."
    )


def tagged_name(path: Path) -> str:
    """The file's name behind the start of its checksum, so that no two contents share a name."""
    return f"{carry(path).digest[:_TAG_LENGTH]}/{path.name.replace(':', '_')}"


@contextmanager
def job_folder(folder: str) -> Iterator[None]:
    """Where relative names start, for those that the engine leaves unresolved."""
    token = _job_folder.set(os.path.abspath(folder))
    try:
        yield
    finally:
        _job_folder.reset(token)


@lru_cache(maxsize=64)
def _digest(path: Path, *version: int) -> str:
    """Cached by the file's version, since each of a hundred branches names the same file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _remember(carried: CarriedModel) -> None:
    _carried[carried.digest] = carried
    while len(_carried) > _MODELS_KEPT:
        _carried.popitem(last=False)


def _restore(digest: str, name: str, image: bytes | None) -> CarriedModel:
    if digest in _carried:
        return _carried[digest]
    if image is not None:
        _remember(CarriedModel(digest, name, image, shipped=False))
    elif carry(shipped_models().get(Path(name).stem, name)).digest != digest:
        raise InputError(
            f"This worker's {name} differs from the master's: install the same release of "
            "oq-nonergodic on every node."
        )
    return _carried[digest]
