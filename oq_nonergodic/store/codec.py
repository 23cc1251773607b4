"""Frozen dataclasses as HDF5 groups, guided by their annotations.

`names.py` declares what each field is called in the file. A field that the file lacks takes its
default, so one with a default can be added within a format version. The annotations
alone decide what is built: nothing in a file names a class.
"""

import json
import types
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from typing import Any, Union, get_args, get_origin, get_type_hints
from urllib.parse import quote, unquote

import h5py
import numpy as np

from oq_nonergodic.store.names import STORED_NAMES

_SCALARS = (bool, int, float, str)
_COMPRESS_FROM_BYTES = 2048


def write_fields(group: h5py.Group, value: Any, skip: tuple[str, ...] = ()) -> None:
    cls: type = type(value)
    for name, (stored, hint) in _stored_fields(cls).items():
        if name not in skip:
            _write(group, stored, getattr(value, name), hint)


def read_fields(group: h5py.Group, cls: type, skip: tuple[str, ...] = ()) -> dict[str, Any]:
    """The arguments that build `cls`. Raises KeyError if the file lacks a required one."""
    optional = {
        f.name for f in fields(cls) if f.default is not MISSING or f.default_factory is not MISSING
    }
    found = {}
    for name, (stored, hint) in _stored_fields(cls).items():
        if name in skip:
            continue
        if stored in group or stored in group.attrs:
            found[name] = _read(group, stored, hint)
        elif _without_none(hint) is not hint:
            found[name] = None
        elif name not in optional:
            raise KeyError(f"{group.name}/{stored} is missing")
    return found


def write_array(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    """Text becomes fixed-length UTF-8. Checksums make damage an error, not a wrong number."""
    values = np.asarray(values)
    if values.dtype.kind in "UO":
        values = np.char.encode(values.astype(str), "utf-8") if values.size else values.astype("S1")
        values = values.astype(h5py.string_dtype("utf-8", max(values.itemsize, 1)))
    options: dict[str, Any] = {}
    if values.nbytes >= _COMPRESS_FROM_BYTES and values.ndim:
        chunks = values.shape if values.nbytes < 2**24 else True
        options = {"compression": "gzip", "shuffle": True, "fletcher32": True, "chunks": chunks}
    return group.create_dataset(name, data=values, track_times=False, **options)


def read_array(dataset: h5py.Dataset) -> Any:
    values = np.asarray(dataset[()])
    if values.dtype.kind == "S":
        return np.char.decode(values, "utf-8") if values.size else values.astype(str)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{dataset.name} is neither numbers nor text")
    return values


def write_json(group: h5py.Group, name: str, value: Any) -> None:
    """JSON as an array of UTF-8 bytes, which unlike an attribute has no limit on its size."""
    text = json.dumps(_plain(value), allow_nan=False)
    write_array(group, name, np.frombuffer(text.encode(), np.uint8))


def read_json(group: h5py.Group, name: str) -> Any:
    return json.loads(group[name][()].tobytes())


def _plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


@cache
def _stored_fields(cls: type) -> dict[str, tuple[str, Any]]:
    """Each field's name in the file, and its annotation."""
    declared = (word.partition("=") for word in STORED_NAMES.get(cls.__name__, "").split())
    names = {field or stored: stored for stored, _, field in declared}
    own = {f.name for f in fields(cls) if f.metadata.get("stored", True)}
    if differing := own ^ names.keys():
        raise NotImplementedError(f"Declare {cls.__name__}'s {min(differing)} in store/names.py.")
    hints = get_type_hints(cls)
    return {field: (stored, hints[field]) for field, stored in names.items()}


def _without_none(hint: Any) -> Any:
    if get_origin(hint) in (Union, types.UnionType):
        (hint,) = (option for option in get_args(hint) if option is not type(None))
    return hint


def _write(group: h5py.Group, name: str, value: Any, hint: Any) -> None:
    if value is None:
        return
    hint = _without_none(hint)
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in _SCALARS:
        group.attrs[name] = int(value) if hint is bool else hint(value)
    elif is_dataclass(hint):
        write_fields(group.create_group(name), value)
    elif origin is dict and arguments[1] is Any:
        write_json(group, name, value)
    elif origin is dict or (origin is tuple and is_dataclass(arguments[0])):
        items = value if origin is dict else {str(i): item for i, item in enumerate(value)}
        child = group.create_group(name)
        # HDF5 lists a group alphabetically, and the order of a dict can matter.
        child.attrs["order"] = json.dumps([_escaped(key) for key in items])
        for key, item in items.items():
            _write(child, _escaped(key), item, arguments[1 if origin is dict else 0])
    else:
        write_array(group, name, value)


def _read(group: h5py.Group, name: str, hint: Any) -> Any:
    hint = _without_none(hint)
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in _SCALARS:
        return hint(group.attrs[name])
    if isinstance(hint, type) and is_dataclass(hint):
        return hint(**read_fields(group[name], hint))
    if origin is dict and arguments[1] is Any:
        return read_json(group, name)
    if origin is dict or (origin is tuple and is_dataclass(arguments[0])):
        child, item = group[name], arguments[1 if origin is dict else 0]
        items = {unquote(key): _read(child, key, item) for key in json.loads(child.attrs["order"])}
        return items if origin is dict else tuple(items.values())
    values = read_array(group[name])
    return tuple(values.tolist()) if origin is tuple else values


def _escaped(key: str) -> str:
    """A dict's key as an HDF5 name that cannot be a path or collide with `order`."""
    if key in ("order", ".", ".."):
        return f"%{ord(key[0]):02X}{key[1:]}"
    return quote(key, safe="() ")
