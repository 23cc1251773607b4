"""What our GSIMs folded into σ, heard through whatever the engine has wrapped them in."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from oq_nonergodic.simulation.epistemic import EpistemicPart

# By the identity of the GSIM, its latest part.
Heard = dict[int, "EpistemicPart"]
_heard: ContextVar[Heard | None] = ContextVar("heard", default=None)


def tell(gsim: object, describe: Callable[[type[EpistemicPart]], EpistemicPart]) -> None:
    """For a GSIM's `compute`. The part is only described if fields are being drawn."""
    if (heard := _heard.get()) is not None:
        from oq_nonergodic.simulation.epistemic import EpistemicPart

        heard[id(gsim)] = describe(EpistemicPart)


@contextmanager
def listening() -> Iterator[Heard]:
    heard: Heard = {}
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)
