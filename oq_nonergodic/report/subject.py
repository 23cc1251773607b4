"""The model that a report is about, with what its sections share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from oq_nonergodic.models.base import Model
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.map_plots import MapPlots
from oq_nonergodic.models.maps import Maps


@dataclass(frozen=True)
class Subject:
    """`imts` are the few that get maps and residual plots; tables have them all."""

    model: Model
    summary: dict[str, Any]
    imts: tuple[str, ...]

    @property
    def fitted(self) -> GroundMotionModel:
        assert isinstance(self.model, GroundMotionModel)
        return self.model

    @property
    def maps(self) -> Maps:
        assert self.model.maps
        return self.model.maps

    @cached_property
    def plots(self) -> MapPlots:
        return MapPlots(self.maps, self.model.projection)

    def by_imt(self, key: str) -> dict[str, Any]:
        """One entry of the summary, for each IMT that has it."""
        return {imt: row[key] for imt, row in self.summary["imts"].items() if key in row}
