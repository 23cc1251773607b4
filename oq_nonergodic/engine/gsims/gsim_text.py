"""Mends how the engine turns a job's text into a GSIM that has a `model_file`.

Left alone, the engine cuts an absolute path down to the file's name, does not resolve the path of
a nested GSIM, and takes two files of one name for the same, also when it stores them in the
calculation and reads them back. It takes a Windows path's backslashes for escapes.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from typing import Any

from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.attachment.features import require
from oq_nonergodic.engine.gsims.backbone import words_in
from oq_nonergodic.engine.gsims.carried import find, holding, job_folder, tagged_name
from oq_nonergodic.engine.gsims.names import our_name_in
from oq_nonergodic.store.locate import shipped_at

_QUOTED_PATH = re.compile(r"""(\bmodel_file\s*=\s*)"((?:[^"\\\n]|\\.)*)\"""")
# As a program writes a string. Any other backslash is a separator, typed as Windows shows it.
_ESCAPED = re.compile(r"""(?:[^\\]|\\[\\"]|\\u[0-9a-fA-F]{4})*""")


def register(engine: EngineChanges) -> None:
    engine.need("hazardlib.valid:to_toml", "uncertainty")
    engine.need("hazardlib.valid:registry")
    engine.wrap("hazardlib.valid:gsim", "value, basedir")(_gsim)


def register_split_sigma(engine: EngineChanges) -> None:
    engine.wrap("hazardlib.valid:modified_gsim", "gmpe")(_modified_gsim)


def register_tree_paths(engine: EngineChanges) -> None:
    engine.wrap("hazardlib.gsim_lt:rel_paths", "toml")(_files_named)


def is_ours(gsim_or_class: Any) -> bool:
    return getattr(gsim_or_class, "__module__", "").startswith("oq_nonergodic.")


def unwrapped(gsim: Any) -> Iterator[Any]:
    """A GSIM, and all those inside it."""
    from openquake.hazardlib.gsim.base import GMPE

    yield gsim
    for value in getattr(gsim, "__dict__", {}).values():
        items = value.values() if isinstance(value, dict) else value
        for item in items if isinstance(value, dict | list | tuple) else [value]:
            if isinstance(item, GMPE):
                yield from unwrapped(item)


def our_parts(gsims: Iterable[Any]) -> list[Any]:
    """Our GSIMs among these, and inside them."""
    return [part for gsim in gsims for part in unwrapped(gsim) if is_ours(part)]


def _gsim(
    engine_gsim: Callable[..., Any], value: Any, basedir: Any = "", *more: Any, **keywords: Any
) -> Any:
    from openquake.hazardlib import valid

    text = valid.to_toml(value)
    if ours := our_name_in(text):
        if ours not in valid.registry:
            require(ours, "GSIMs", *{ours} & {"KrigedSiteTerm"})
        if "@" in text.partition("]")[0]:
            value = text = re.sub(r"^\[(\w+)@(\d+)\]", r"[\1]\nrevision = \2", text)
        if "model_file" in text:
            name, arguments = _parsed(_with_slashes(text))
            named = map(valid.registry.get, words_in({name: arguments}))
            if name in valid.registry and any(map(is_ours, named)):
                with job_folder(basedir):
                    return _built(valid.registry[name], arguments, basedir)
    return engine_gsim(value, basedir, *more, **keywords)


def _modified_gsim(
    engine_modified: Callable[..., Any], gsim: Any, *more: Any, **changes: Any
) -> Any:
    """The engine would build the GSIM again from its text, far from the job's folder."""
    import toml
    from openquake.hazardlib import valid

    parts = our_parts([gsim])
    if not parts:
        return engine_modified(gsim, *more, **changes)
    with holding(part.carried for part in parts):
        arguments = {"gmpe": _plain(toml.loads(gsim._toml)), **changes}
        return valid.gsim(toml.dumps({"ModifiableGMPE": arguments}))


def _files_named(engine_files: Callable[..., Any], text: str, *more: Any, **keywords: Any) -> Any:
    return engine_files(_with_slashes(text) if our_name_in(text) else text, *more, **keywords)


def _with_slashes(text: str) -> str:
    def mended(match: re.Match[str]) -> str:
        path = match[2] if _ESCAPED.fullmatch(match[2]) else match[2].replace("\\", "/")
        return f'{match[1]}"{path}"'

    return _QUOTED_PATH.sub(mended, text)


def _parsed(text: str) -> tuple[str, dict[str, Any]]:
    import toml

    [(name, arguments)] = toml.loads(text).items()
    return name, _plain(arguments)


def _plain(value: Any) -> Any:
    """TOML's inline tables are of a class that cannot be pickled."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _built(cls: Any, arguments: dict[str, Any], basedir: str) -> Any:
    """The engine stores the file at `kwargs` under the name in `_toml`, which it also compares."""
    import toml

    if is_ours(cls):
        _fold_revision(arguments)
    else:
        _pin_nested_models(arguments)
    paths = {
        name: os.fspath(find(value)) if name == "model_file" else os.path.join(basedir, value)
        for name, value in arguments.items()
        if name.endswith(("_file", "_table"))
    }
    # Ours may complete their arguments for the text; the engine's wrappers use theirs up.
    gsim = cls(**(arguments if is_ours(cls) else deepcopy(arguments)) | paths)
    if "model_file" in arguments:
        arguments["model_file"] = tagged_name(find(arguments["model_file"]))
    gsim._toml = toml.dumps({cls.__name__: arguments}).strip()
    return gsim


def _fold_revision(arguments: dict[str, Any]) -> None:
    """Into the model's name, since the engine may later give the GSIM a mere copy of the file."""
    if "model_file" in arguments and "revision" in arguments:
        path = find(arguments["model_file"], arguments.pop("revision"))
        arguments["model_file"] = str(shipped_at(path))


def _pin_nested_models(arguments: dict[str, Any]) -> None:
    """The engine stores no copy of these, so the text must tell where each is, and its checksum."""
    for inner in arguments.values():
        if isinstance(inner, dict):
            _pin_nested_models(inner)
            _fold_revision(inner)
            path = find(inner["model_file"]) if "model_file" in inner else None
            if path and not shipped_at(path):
                inner["model_file"] = os.fspath(path.parent / tagged_name(path))
