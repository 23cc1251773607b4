"""A median split into its ergodic, source, path and site parts, for every kind of model."""

from typing import Protocol

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.models.scenarios import Scenarios

TERMS = ("source", "path", "site")
PARTS = ("ergodic", *TERMS)


class Explainer(Protocol):
    """What a kind of model says of its medians at one fitted IMT, in ln units."""

    def medians(self, rows: Scenarios) -> tuple[Array, Array, Array]:
        """The ergodic part less the form's anchor, the source part and the site part.

        The path part is all the rest, with whatever the physical limits take off.
        """
        ...

    def deviations(self, rows: Scenarios) -> Array:
        """`PARTS` × rows."""
        ...

    def effects(self, rows: Scenarios) -> Array:
        """Rows × the IMT's records: a record's weight in the terms, times its ergodic residual."""
        ...
