"""What every model file holds, whatever its kind."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar

from oq_nonergodic.common import display
from oq_nonergodic.common import imts as imt_names
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.summary import Summary
from oq_nonergodic.models.correlation import Correlation
from oq_nonergodic.models.functional import FunctionalModel
from oq_nonergodic.models.maps import Maps, Points
from oq_nonergodic.models.points import kriged_points
from oq_nonergodic.models.scenarios import Prediction, ScenariosLike
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.spatial.projection import Projection

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A model file's content. Add to it with `dataclasses.replace`.

    `correlations` is keyed by the residual described. `provenance` and `validation` are JSON
    data; `provenance` has one entry for each command that built the file. `revision` is that of
    the shipped model that was loaded; it is not saved.
    """

    kind: ClassVar[str]

    projection: Projection
    provenance: dict[str, Any] = field(default_factory=dict)
    validation: dict[str, Any] = field(default_factory=dict)
    site_terms: SiteTerms | None = None
    correlations: dict[str, Correlation] = field(default_factory=dict)
    functional: FunctionalModel | None = None
    maps: Maps | None = None
    revision: int | None = field(default=None, metadata={"stored": False})

    def __init_subclass__(cls) -> None:
        # Or each kind's dataclass would write its own, with every array in it.
        cls.__repr__ = Model.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        parts: dict[str, object] = {"site terms": self.site_terms, "correlation": self.correlations}
        parts |= {"functional model": self.functional, "scores": self.validation, "maps": self.maps}
        held = (name for name, part in parts.items() if part)
        return display.short_repr(self, display.listed(self.imts), *self._facts(), *held)

    @cached_property
    def imts(self) -> tuple[str, ...]:
        """Those that were fitted."""
        parts = [self.site_terms, *self.correlations.values(), self.functional]
        return imt_names.ordered(imt for part in parts if part for imt in part.imts)

    def predict(
        self,
        scenarios: ScenariosLike,
        imts: str | Iterable[str] | None = None,
        *,
        sample: int | None = None,
        site_term: bool = True,
    ) -> Prediction:
        raise InputError(
            f"A model of kind '{self.kind}' predicts no ground motion: use one made by `fit`."
        )

    def plot(
        self, ax: "Axes | None" = None, quantity: str | None = None, imt: str | None = None
    ) -> "Axes":
        """A map; or the semivariogram, of a model that holds only a correlation.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Default: those of a new figure.
        quantity : str, optional
            "stations" or "events" for their terms in ln units, or one of `maps.rasters`, which
            a model has once it has been saved and loaded, or through `make_maps`. By default the
            raster of the site term if there is one, else "stations".
        imt : str, optional
            Default: the first.
        """
        if not isinstance(self, CorrelationModel):
            from oq_nonergodic.models.map_plots import MapPlots

            plots = MapPlots.of(self.maps or self.points(self.imts), self.imts, self.projection)
            return plots.plot(ax, quantity, imt)
        if quantity is not None:
            raise InputError("A model that holds only a correlation has no maps: omit quantity.")
        if self.functional and not self.correlations:
            return self.functional.plot(ax)
        return next(iter(self.correlations.values())).plot(ax, imt)

    def points(self, imts: Sequence[str]) -> dict[str, Points]:
        """The `stations` and `events` that have terms, for maps."""
        return {"stations": kriged_points(self.site_terms, imts)} if self.site_terms else {}

    def to_frame(self) -> "DataFrame":
        """A row for each IMT, with its coefficients, deviations and other figures."""
        return self.summary().to_frame()

    def summary(self) -> Summary:
        """What `info` prints, as JSON data."""
        summary: dict[str, Any] = {"kind": self.kind, "crs": self.projection.crs, "imts": {}}
        parts = [self.site_terms, *self.correlations.values(), self.functional, self.maps]
        for entries in [self._own_summary(), *(part.summary() for part in parts if part)]:
            _merge(summary, entries)
        summary["imts"] = {imt: summary["imts"][imt] for imt in imt_names.ordered(summary["imts"])}
        return Summary(summary, validation=self.validation, provenance=self.provenance)

    def _facts(self) -> list[str]:
        """For the `repr`."""
        return []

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


def check_sample(sample: object, asker: str = "") -> None:
    if sample is not None and (
        isinstance(sample, bool) or not isinstance(sample, Integral) or int(sample) < 0
    ):
        raise InputError(
            f"{asker}sample = {sample!r} names no draw: give a whole number from 0 up."
        )
