"""What `correlate --kind functional` adds to a model file."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.figures import COLOURS
from oq_nonergodic.models.functional.axis import PeriodBasis
from oq_nonergodic.models.functional.terms import CurveField, SourceZone, SystematicTerm
from oq_nonergodic.spatial.variogram import EmpiricalVariogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class FunctionalModel:
    """The residual from an ergodic median, `reference`, as systematic + event + aleatory curves.

    The systematic term is the site's alone, or with a `zone` the site's and the path's from it.
    `phi` is the ergodic within-event deviation that goes with the fitted variances.
    `between_event` is a correlation matrix, if the event terms are known. `penalties` (of the
    smoothing) and `trace_variograms` are keyed by term.
    """

    imts: tuple[str, ...]
    scale: str
    reference: str
    systematic: SystematicTerm
    aleatory: CurveField
    between_event: Array | None
    phi: Array
    penalties: dict[str, float]
    trace_variograms: dict[str, EmpiricalVariogram]
    zone: SourceZone | None = None
    validation: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        stations = display.counted(len(self.systematic.stations), "station")
        zone = f"zone {self.zone.name}" if self.zone else ""
        relative = f"relative to {self.reference}"
        return display.short_repr(self, display.listed(self.imts), stations, zone, relative)

    def to_frame(self) -> "DataFrame":
        """A row for each IMT, with each term's mean and deviation in ln units."""
        by_imt = self.summary()["imts"]
        return display.frame([{"imt": imt} | row["functional"] for imt, row in by_imt.items()])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The trace-semivariogram of each term."""
        ax = display.axes(ax)
        for (name, found), colour in zip(self.trace_variograms.items(), COLOURS, strict=False):
            found.plot(ax, ls="-", color=colour, label=name)
        ax.set_title("Trace-semivariograms")
        ax.legend()
        return ax

    @cached_property
    def axis(self) -> PeriodBasis:
        return PeriodBasis(self.imts, self.scale)

    def summary(self) -> dict[str, Any]:
        term, zone = self.systematic, self.zone
        by_imt = {
            "systematic_mean": term.mean,
            "systematic_sd": np.sqrt(np.diag(term.field.covariance)),
            "aleatory_sd": np.sqrt(np.diag(self.aleatory.covariance)),
        } | ({"source_term": zone.source_term, "zone_tau": zone.tau} if zone else {})
        return {
            "functional": {
                "reference": self.reference,
                "zone": {"name": zone.name, "events": zone.events} if zone else None,
                "axis": self.scale,
                "stations": len(term.stations),
                "penalties": dict(self.penalties),
                "systematic": term.field.summary() | {"remainder": asdict(term.remainder)},
                "aleatory": self.aleatory.summary(),
                "validation": self.validation,
            },
            "imts": {
                imt: {"functional": {name: float(values[i]) for name, values in by_imt.items()}}
                for i, imt in enumerate(self.imts)
            },
        }
