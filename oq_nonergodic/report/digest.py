"""Fingerprints of a model's parts, by which stored maps are known to be current."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from oq_nonergodic.common.tectonics import CRUSTAL
from oq_nonergodic.models.forms.backbone import BackboneForm
from oq_nonergodic.models.forms.ita18 import Ita18Form

# Left out while they say nothing new, so that the maps of an earlier file stay current.
_SINCE_FORMAT_2 = {
    "tectonic", "terms_at_rupture_centre", "faults", "depth", "time", "epicentre_lon",
    "epicentre_lat", "rrup", "noise", "filled", "period_loadings", "own_defaults", "borrowed",
}  # fmt: skip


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
        value = {name: item for name, item in value.items() if not _as_in_format_1(name, item)}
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


def _as_in_format_1(name: str, value: object) -> bool:
    if name == "form":
        return type(value) in (Ita18Form, BackboneForm)
    is_simple = value is None or isinstance(value, str | bool | tuple)
    return name in _SINCE_FORMAT_2 and is_simple and value in (None, CRUSTAL, False, ())
