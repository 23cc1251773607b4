"""What every model file holds, whatever its kind."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, ClassVar

from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.models.correlation import Correlation
from oq_nonergodic.models.functional import FunctionalModel
from oq_nonergodic.models.maps import Maps
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.spatial.projection import Projection


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A model file's content. Add to it with `dataclasses.replace`.

    `correlations` is keyed by the residual described. `provenance` and `validation` are JSON
    data; `provenance` has one entry for each command that built the file.
    """

    kind: ClassVar[str]

    projection: Projection
    provenance: dict[str, Any] = field(default_factory=dict)
    validation: dict[str, Any] = field(default_factory=dict)
    site_terms: SiteTerms | None = None
    correlations: dict[str, Correlation] = field(default_factory=dict)
    functional: FunctionalModel | None = None
    maps: Maps | None = None

    def predict(
        self, scenarios: Any, imts: Any = None, *, sample: int | None = None, site_term: bool = True
    ) -> Any:
        raise InputError(
            f"A model of kind '{self.kind}' predicts no ground motion: use one made by `fit`."
        )

    def summary(self) -> dict[str, Any]:
        """What `info` prints, as JSON data."""
        summary: dict[str, Any] = {"kind": self.kind, "crs": self.projection.crs, "imts": {}}
        parts = [self.site_terms, *self.correlations.values(), self.functional, self.maps]
        for entries in [self._own_summary(), *(part.summary() for part in parts if part)]:
            _merge(summary, entries)
        summary["imts"] = {imt: summary["imts"][imt] for imt in imt_names.ordered(summary["imts"])}
        return summary | {"validation": self.validation, "provenance": self.provenance}

    def _own_summary(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True, kw_only=True, eq=False)
class SiteTermModel(Model):
    """Kriged site terms from the user's own table, with no ground-motion model."""

    kind = "site_terms"


@dataclass(frozen=True, kw_only=True, eq=False)
class CorrelationModel(Model):
    """The correlation of a GSIM's or the user's residuals, with no ground-motion model."""

    kind = "correlation"


def _merge(into: dict[str, Any], entries: dict[str, Any]) -> None:
    for key, value in entries.items():
        if isinstance(value, dict):
            _merge(into.setdefault(key, {}), value)
        else:
            into[key] = value


def check_sample(sample: Any, asker: str = "") -> None:
    if sample is not None and (
        isinstance(sample, bool) or not isinstance(sample, Integral) or sample < 0
    ):
        raise InputError(
            f"{asker}sample = {sample!r} names no draw: give a whole number from 0 up."
        )
