"""The flatfile layouts, one to a file."""

from oq_nonergodic.flatfile.columns import NATIVE
from oq_nonergodic.flatfile.layouts import (
    egsim,
    esm,
    gem,
    gmprocess,
    native,
    new_zealand,
    nga_subduction,
    nga_west2,
    shakemap,
)
from oq_nonergodic.flatfile.layouts.layout import FlatfileLayout
from oq_nonergodic.flatfile.table import Table

# The more particular first: GEM and the web service also have ESM's marks.
LAYOUTS = (
    shakemap.LAYOUT,
    native.LAYOUT,
    gem.LAYOUT,
    esm.WEB_SERVICE,
    esm.LAYOUT,
    nga_subduction.LAYOUT,
    nga_west2.LAYOUT,
    new_zealand.LAYOUT,
    gmprocess.LAYOUT,
    egsim.LAYOUT,
)
KNOWN_COLUMNS = frozenset(NATIVE).union(*(names for of in LAYOUTS for names in of.columns.values()))


def detect(table: Table) -> FlatfileLayout:
    """A table in no known layout is taken as native, so that `--column` can complete it."""
    return next((layout for layout in LAYOUTS if layout.matches(table)), native.LAYOUT)
