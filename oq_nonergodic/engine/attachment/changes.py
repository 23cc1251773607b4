"""What a feature does to the engine: declared and checked first, then applied all at once.

A target is written `hazardlib.contexts:ContextMaker.update`, without the leading `openquake.`.
"""

import inspect
from collections.abc import Callable, MutableMapping
from functools import wraps
from importlib import import_module
from itertools import takewhile
from typing import Any, TypeVar

Wrapper = TypeVar("Wrapper", bound=Callable[..., Any])
_ABSENT = object()


class UnexpectedEngineError(Exception):
    """The engine is not built as a feature expects. The message continues "this engine ..."."""


class EngineChanges:
    """Handed to a feature's `register`, which must change the engine through this alone.

    `parameters` are the names that a function's own must start with, such as `"self, pmap, ctx"`.
    It may have further optional ones, which a wrapper passes on; end with `"..."` to allow any.
    """

    def __init__(self) -> None:
        self.targets: dict[str, str | None] = {}
        self.left_to_engine: list[str] = []
        self._steps: list[Callable[[], Callable[[], object]]] = []
        self._undo: list[Callable[[], object]] = []

    def need(self, target: str, parameters: str | None = None) -> Any:
        """The engine's object, which the feature reads or calls and does not change."""
        self.targets[target] = parameters
        found = getattr(*locate(target), _ABSENT)
        if found is _ABSENT:
            raise UnexpectedEngineError(f"has no {_dotted(target)}")
        if parameters is not None and not _takes(found, parameters):
            raise UnexpectedEngineError(f"has another {_dotted(target)} than expected")
        return found

    def wrap(self, target: str, parameters: str) -> Callable[[Wrapper], Wrapper]:
        """Decorates a function that gets the engine's own, and then the arguments of a call."""
        self.need(target, parameters)
        owner, name = locate(target)

        def declare(wrapper: Wrapper) -> Wrapper:
            # Read when applied, so that two features may wrap one function.
            self._assign(owner, name, lambda: _wrapped(owner, name, wrapper, _names(parameters)))
            return wrapper

        return declare

    def wrap_property(self, target: str) -> Callable[[Wrapper], Wrapper]:
        """Decorates a function that gets the engine's getter, and then the object."""
        if not isinstance(self.need(target), property):
            raise UnexpectedEngineError(f"has another {_dotted(target)} than expected")
        owner, name = locate(target)

        def declare(wrapper: Wrapper) -> Wrapper:
            def replacement() -> property:
                theirs = getattr(owner, name)
                return theirs.getter(wraps(theirs.fget)(lambda self: wrapper(theirs.fget, self)))

            self._assign(owner, name, replacement)
            return wrapper

        return declare

    def add(self, target: str, value: Any) -> bool:
        """A new name in a module or class. False, and no change, if the engine has it itself."""
        owner, name = locate(target)
        if hasattr(owner, name):
            self.left_to_engine.append(name)
            return False
        self.set(owner, name, value)
        return True

    def add_entry(self, registry: MutableMapping[str, Any], name: str, value: Any) -> bool:
        """As `add`, for a dictionary."""
        if name in registry:
            self.left_to_engine.append(name)
            return False

        def step() -> Callable[[], object]:
            registry[name] = value
            return lambda: registry.pop(name)

        self._steps.append(step)
        return True

    def set(self, owner: Any, name: str, value: Any) -> None:
        """Any other attribute, such as a validator's choices."""
        self._assign(owner, name, lambda: value)

    def append(self, items: list[Any], item: Any) -> None:
        """Adds to a list, such as that of the job's checks."""

        def step() -> Callable[[], object]:
            items.append(item)
            return lambda: items.remove(item)

        self._steps.append(step)

    def apply(self) -> None:
        for step in self._steps:
            self._undo.append(step())

    def undo(self) -> None:
        while self._undo:
            self._undo.pop()()

    def _assign(self, owner: Any, name: str, value: Callable[[], Any]) -> None:
        def step() -> Callable[[], object]:
            before = vars(owner).get(name, _ABSENT)
            setattr(owner, name, value())
            if before is _ABSENT:
                return lambda: delattr(owner, name)
            return lambda: setattr(owner, name, before)

        self._steps.append(step)


def locate(target: str) -> tuple[Any, str]:
    """The module or class that holds `target`, and its name there."""
    module, _, path = target.partition(":")
    *classes, name = path.split(".")
    try:
        owner = import_module(f"openquake.{module}")
        for part in classes:
            owner = getattr(owner, part)
    except (ImportError, AttributeError) as error:
        raise UnexpectedEngineError(f"has no {_dotted(target)}") from error
    return owner, name


def _dotted(target: str) -> str:
    return target.replace(":", ".")


def _names(parameters: str) -> list[str]:
    return [name for name in parameters.replace(",", " ").split() if name != "..."]


def _takes(function: Any, parameters: str) -> bool:
    try:
        found = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False
    names = _names(parameters)
    leading, further = found[: len(names)], found[len(names) :]
    if [p.name for p in leading if p.kind is p.POSITIONAL_OR_KEYWORD] != names:
        return False
    return parameters.endswith("...") or all(
        p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in further
    )


def _wrapped(owner: Any, name: str, wrapper: Callable[..., Any], names: list[str]) -> Any:
    theirs = getattr(owner, name)

    @wraps(theirs)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if keywords:  # a wrapper may have other names for the parameters than the engine
            named = takewhile(keywords.__contains__, names[len(arguments) :])
            arguments += tuple(map(keywords.pop, named))
        return wrapper(theirs, *arguments, **keywords)

    unbound = isinstance(inspect.getattr_static(owner, name), classmethod | staticmethod)
    return staticmethod(call) if unbound else call
