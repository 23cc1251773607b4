"""Mends how the engine turns a job's text into a GSIM that has a `model_file`.

Left alone, the engine cuts an absolute path down to the file's name, does not resolve the path of
a nested GSIM, and takes two files of one name for the same, also when it stores them in the
calculation and reads them back.
"""

import os
from copy import deepcopy
from typing import Any

from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.gsims.backbone import words_in
from oq_nonergodic.engine.gsims.carried import find, job_folder, tagged_name
from oq_nonergodic.store.locate import shipped_models


def register(engine: EngineChanges) -> None:
    from openquake.hazardlib import valid

    engine.need("hazardlib.valid:to_toml", "uncertainty")
    engine.need("hazardlib.valid:registry")

    @engine.wrap("hazardlib.valid:gsim", "value, basedir")
    def gsim(engine_gsim: Any, value: Any, basedir: Any = "", *more: Any, **keywords: Any) -> Any:
        text = valid.to_toml(value)
        if "model_file" in text:
            name, arguments = _parsed(text)
            named = map(valid.registry.get, words_in({name: arguments}))
            if name in valid.registry and any(map(is_ours, named)):
                with job_folder(basedir):
                    return _built(valid.registry[name], arguments, basedir)
        return engine_gsim(value, basedir, *more, **keywords)


def is_ours(gsim_or_class: Any) -> bool:
    return getattr(gsim_or_class, "__module__", "").startswith("oq_nonergodic.")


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

    if not is_ours(cls):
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


def _pin_nested_models(arguments: dict[str, Any]) -> None:
    """The engine stores no copy of these, so the text must tell where each is, and its checksum."""
    for inner in arguments.values():
        if isinstance(inner, dict):
            _pin_nested_models(inner)
            path = find(inner["model_file"]) if "model_file" in inner else None
            if path and path not in shipped_models().values():
                inner["model_file"] = os.fspath(path.parent / tagged_name(path))
