"""Fingerprints of a model's parts, by which stored maps are known to be current."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def digest(value: object, skip: tuple[str, ...] = ()) -> str:
    """The same for equal data, before and after a save. `skip` names fields of `value`."""
    running = hashlib.sha256()
    for piece in _pieces(value, skip):
        running.update(piece)
    return running.hexdigest()[:16]


def _pieces(value: Any, skip: tuple[str, ...] = ()) -> Iterator[bytes]:
    if is_dataclass(value):
        stored = (f.name for f in fields(value) if f.metadata.get("stored", True))
        value = {name: getattr(value, name) for name in stored if name not in skip}
    if isinstance(value, tuple | list) and any(map(is_dataclass, value)):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield f"/{key}=".encode()
            yield from _pieces(item)
    elif value is not None:
        array = np.asarray(value)
        is_number = array.dtype.kind in "biuf"
        yield array.astype(float).tobytes() if is_number else repr(array.tolist()).encode()
