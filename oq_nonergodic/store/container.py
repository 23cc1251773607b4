"""Opening a model file safely: it is ours, whole, not too new, and refers to nothing outside."""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.store.codec import read_json
from oq_nonergodic.store.locate import shipped_at

FORMAT_NAME = "oq-nonergodic"
FORMAT_VERSION = 2
MAX_UNPACKED_BYTES = 8 * 2**30

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SEAL = b"oq-nonergodic sha256"
_BUILT_IN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}


@contextmanager
def open_container(source: Path | bytes, name: str, only: str = "") -> Iterator[h5py.File]:
    """The checked file, with any failure inside the block reported as damage.

    A reader of the one entry `only` need not wait for all the others to be checked.
    """
    not_ours = f"{name} is not an oq-nonergodic model file: make one with `oq-nonergodic fit`."
    try:
        image = source if isinstance(source, bytes) else _read(source)
    except OSError as error:
        raise InputError(f"Cannot read {name} ({error.strerror}): check its path.") from error
    if not image.startswith(_SIGNATURE):
        raise InputError(not_ours)
    if _is_sealed(image) and not _matches_seal(image):
        raise InputError(
            f"{name} is damaged, as its checksum shows: copy it again, or fit it anew."
        )
    with io.BytesIO(image) as stream:
        try:
            with h5py.File(stream, "r") as file:
                if str(file.attrs.get("format")) != FORMAT_NAME:
                    raise InputError(not_ours)
                _check_version(int(file.attrs["format_version"]), name)
                _check_self_contained(file, name, only)
                yield file
                if not _is_sealed(image):
                    notice(
                        f"{name} has lost its checksum, as when an HDF5 tool changes a file, so "
                        "its numbers may not be the fitted ones: get a fresh copy, or fit it anew."
                    )
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
            fault = "truncated" if "truncated" in str(error) else "truncated or damaged"
            raise InputError(f"{name} is {fault}: copy it again, or fit it anew.") from error


def sealed(image: bytes) -> bytes:
    """The image followed by its SHA-256, which HDF5 ignores.

    HDF5's own checksums cover large arrays only, and one changed bit elsewhere could be a
    silently wrong coefficient.
    """
    return image + _SEAL + hashlib.sha256(image).digest()


def _is_sealed(image: bytes) -> bool:
    """HDF5 tools drop the seal when they rewrite a file."""
    return image[-len(_SEAL) - 32 :].startswith(_SEAL)


def _matches_seal(image: bytes) -> bool:
    return image.endswith(hashlib.sha256(memoryview(image)[: -len(_SEAL) - 32]).digest())


def _read(path: Path) -> bytes:
    """The file, unless its start or size already shows that it is not ours."""
    with path.open("rb") as file:
        if file.read(len(_SIGNATURE)) != _SIGNATURE or path.stat().st_size > MAX_UNPACKED_BYTES:
            return b""
    return path.read_bytes()


def read_summary(path: Path) -> dict[str, Any]:
    """What `info` prints, without building the model."""
    with open_container(path, str(path), only="summary") as file:
        summary = {"format_version": int(file.attrs["format_version"])}
        summary |= read_json(file, "summary")
    shipped = shipped_at(path)
    return summary | {"revision": shipped.revision} if shipped else summary


def _check_version(version: int, name: str) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads: upgrade oq-nonergodic."
        )


def _check_self_contained(file: h5py.File, name: str, only: str) -> None:
    """Links, external storage and filter plugins would all make HDF5 open other files."""
    links: list[tuple[bytes, int]] = []
    if only:
        links.append((only.encode(), file.id.links.get_info(only.encode()).type))
    else:
        file.id.links.visit(lambda path, info: links.append((path, info.type)), info=True)
    unpacked = 0
    for path, link_type in links:
        item = h5py.h5o.open(file.id, path) if link_type == h5py.h5l.TYPE_HARD else None
        if isinstance(item, h5py.h5d.DatasetID):
            unpacked += item.get_space().get_simple_extent_npoints() * item.get_type().get_size()
            item = item if _is_plain(item.get_create_plist()) else None
        if item is None:
            raise InputError(
                f"{name} points outside itself at {path.decode(errors='replace')}, which no "
                "model file does: get a fresh copy, or fit it anew."
            )
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to {unpacked / 2**30:.0f} GB, over the limit of "
            f"{MAX_UNPACKED_BYTES // 2**30} GB: fit fewer IMTs, or use coarser maps."
        )


def _is_plain(layout: Any) -> bool:
    filters = {layout.get_filter(i)[0] for i in range(layout.get_nfilters())}
    stored_here = layout.get_layout() != h5py.h5d.VIRTUAL and not layout.get_external_count()
    return stored_here and filters <= _BUILT_IN_FILTERS
