"""A calculation keeps the revisions of the shipped models that it was made with.

The engine stores a GSIM as its text, in which a shipped model's name means the latest revision. So
the stored logic tree also says which those were. One that does not is from before any revision.
"""

import json
from collections.abc import Callable
from typing import Any

from oq_nonergodic.engine.attachment.changes import EngineChanges
from oq_nonergodic.engine.gsims.carried import with_revisions
from oq_nonergodic.engine.gsims.gsim_text import our_parts
from oq_nonergodic.store.locate import latest_revisions

_STORED_AS = "oq_nonergodic_revisions"


def register(engine: EngineChanges) -> None:
    engine.wrap("hazardlib.gsim_lt:GsimLogicTree.__toh5__", "self")(_store)
    engine.wrap("hazardlib.gsim_lt:GsimLogicTree.__fromh5__", "self, array, dic")(_read)


def revisions_of(tree: Any) -> dict[str, int]:
    """What each shipped model's name means in a GSIM logic tree."""
    return getattr(tree, "_revisions", None) or latest_revisions()


def _store(engine_store: Callable[..., Any], tree: Any, *more: Any, **keywords: Any) -> Any:
    stored = engine_store(tree, *more, **keywords)
    if our_parts(gsim for gsims in getattr(tree, "values", {}).values() for gsim in gsims):
        stored[1][_STORED_AS] = json.dumps(revisions_of(tree))
    return stored


def _read(
    engine_read: Callable[..., Any], tree: Any, array: Any, stored: Any, *more: Any, **keywords: Any
) -> Any:
    stated = json.loads(stored[_STORED_AS]) if _STORED_AS in stored else {}
    tree._revisions = dict.fromkeys(latest_revisions(), 1) | stated
    with with_revisions(tree._revisions):
        return engine_read(tree, array, stored, *more, **keywords)
