"""A model as the engine's objects hold it: read once, shared, and pickled whole for workers."""

import hashlib
import io
import os
import re
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import h5py

from oq_nonergodic.common.errors import InputError, notices_to
from oq_nonergodic.engine.attachment.job_log import log_once
from oq_nonergodic.engine.gsims.backbone import with_backbone
from oq_nonergodic.store.locate import ShippedModel, shipped_at, shipped_model, shipped_models
from oq_nonergodic.store.model_file import read_model, to_bytes

_MODELS_KEPT = 8
_TAG_LENGTH = 10
_carried: OrderedDict[str, "CarriedModel"] = OrderedDict()
_job_folder: ContextVar[str] = ContextVar("job_folder", default="")
_revisions: ContextVar[Mapping[str, int] | None] = ContextVar("revisions", default=None)
_held: ContextVar[tuple["CarriedModel", ...]] = ContextVar("held", default=())
# What Python and TOML make of a backslash and the letter after it.
_ESCAPES = str.maketrans(
    dict(zip("\a\b\f\n\r\t\v\\", ("/a", "/b", "/f", "/n", "/r", "/t", "/v", "/"), strict=True))
)


class CarriedModel:
    """There is one of these per file content and process; get it from `carry`."""

    def __init__(self, digest: str, name: str, image: bytes, shipped: ShippedModel | None) -> None:
        self.digest, self.name, self.shipped = digest, name, shipped
        self._image = image
        self.notices: list[str] = []

    @cached_property
    def model(self) -> Any:
        """Without maps, and with its backbone attached."""
        with notices_to(self.notices.append):
            return with_backbone(read_model(self._image, self.name, with_maps=False))

    def __reduce__(self) -> tuple[Any, ...]:
        # Each task is pickled anew, and a shipped model is already in every worker's package.
        if self.shipped:
            return _restore_shipped, (self.digest, str(self.shipped))
        return _restore, (self.digest, self.name, self._lean_image)

    def __deepcopy__(self, memo: Any) -> "CarriedModel":
        return self

    @cached_property
    def _lean_image(self) -> bytes:
        with h5py.File(io.BytesIO(self._image)) as file:
            has_maps = "maps" in file
        return to_bytes(self.model) if has_maps else self._image


def carry(model_file: Any, revision: Any = None) -> CarriedModel:
    """The model that a job's `model_file` names. Call it at once: the file may soon be gone."""
    path = find(model_file, revision)
    if held := _held_as(path):
        return held
    try:
        status = path.stat()
        digest = _digest(path.resolve(), status.st_ino, status.st_size, status.st_ctime_ns)
        if digest not in _carried:
            image = path.read_bytes()
            digest = hashlib.sha256(image).hexdigest()
            carried = CarriedModel(digest, path.name, image, None)
            _ = carried.model  # refuses a file that is no model before it is remembered
            _remember(carried)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check its path.") from error
    carried = _carried[digest]
    carried.shipped = shipped_at(path) or carried.shipped
    for message in carried.notices:
        log_once(message)
    return carried


def find(model_file: Any, revision: Any = None) -> Path:
    """The engine has put the job's folder in front of the name, even of a shipped model's."""
    if not isinstance(model_file, str | os.PathLike) or not os.fspath(model_file):
        raise InputError('Give the model as model_file = "region.hdf5", or a shipped one by name.')
    if revision is not None:
        return find_shipped(_name_of_shipped(model_file), revision)
    path = Path(_job_folder.get(), model_file)
    if path.is_file() or _held_as(path):
        return path
    from_windows = Path(_job_folder.get(), os.fspath(model_file).translate(_ESCAPES))
    if from_windows.is_file():
        return from_windows
    if re.fullmatch(f"[0-9a-f]{{{_TAG_LENGTH}}}", path.parent.name):
        untagged = find(path.parent.parent / path.name)
        if carry(untagged).digest.startswith(path.parent.name):
            return untagged
        raise InputError(f"{untagged} has changed since the calculation: run the job again.")
    if shipped_model(path.name):
        return find_shipped(path.name)
    raise InputError(
        f"There is no model file {from_windows}: give the path, from the job's folder, of one made "
        f"by `oq-nonergodic fit`, or the name of a shipped model ({', '.join(shipped_models())})."
    )


def find_shipped(name: str, revision: Any = None) -> Path:
    """By default the latest revision, or while a calculation is read, the one that it used."""
    if isinstance(revision, bool) or not isinstance(revision, int | None):
        raise InputError(f"{name} has revision = {revision!r}: give a whole number, unquoted.")
    revision = (_revisions.get() or {}).get(name) if revision is None else revision
    shipped = shipped_model(name if revision is None else f"{name}@{revision}")
    if shipped is None:
        raise InputError(f"{name} is missing from this installation: install oq-nonergodic again.")
    return shipped.path


def any_carried() -> bool:
    """Whether this process has read a model for the engine."""
    return bool(_carried)


def tagged_name(path: Path) -> str:
    """The file's name behind the start of its checksum, so that no two contents share a name."""
    return f"{carry(path).digest[:_TAG_LENGTH]}/{path.name.replace(':', '_')}"


def job_folder(folder: str) -> AbstractContextManager[None]:
    """Where relative names start, for those that the engine leaves unresolved."""
    return _setting(_job_folder, os.path.abspath(folder))


def with_revisions(revisions: Mapping[str, int]) -> AbstractContextManager[None]:
    """What shipped models' names mean, in place of their latest revisions."""
    return _setting(_revisions, revisions)


@contextmanager
def holding(models: Iterable[CarriedModel]) -> Iterator[None]:
    """For building GSIMs again from their text, where their files are out of reach."""
    models = tuple(models)
    revisions = {model.shipped.name: model.shipped.revision for model in models if model.shipped}
    with _setting(_held, models), with_revisions(revisions):
        yield


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def _held_as(path: Path) -> CarriedModel | None:
    return next((m for m in _held.get() if m.digest[:_TAG_LENGTH] == path.parent.name), None)


def _name_of_shipped(model_file: str | os.PathLike[str]) -> str:
    shipped = shipped_at(find(model_file))
    if shipped is None or "@" in Path(model_file).name:
        raise InputError(
            f"revision goes with a shipped model's plain name, which {Path(model_file).name} is "
            "not: leave revision out."
        )
    return shipped.name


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
    if image is None:  # a shipped model, pickled before there were revisions
        return carry(find_shipped(Path(name).stem, 1))
    if digest not in _carried:
        _remember(CarriedModel(digest, name, image, None))
    return _carried[digest]


def _restore_shipped(digest: str, name: str) -> CarriedModel:
    if digest in _carried:
        return _carried[digest]
    carried = carry(find_shipped(name))
    # A revision that has been superseded since has lost its maps, and with them its checksum.
    if carried.digest != digest and carried.name != f"{name}.hdf5":
        raise InputError(
            f"This worker's {name} differs from the master's: install the same release of "
            "oq-nonergodic on every node."
        )
    return carried
