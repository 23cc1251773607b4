"""The choices of a mixed-effects fit."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from oq_nonergodic.common.errors import InputError

# Keys of smaller cells would not span the Earth.
_CELL_KM = (1.0, 10_000.0)


@dataclass(frozen=True)
class MixedOptions:
    """What `fit_mixed` adds to the event and station terms, which are always fitted.

    Parameters
    ----------
    zones : path, optional
        A GeoJSON file or an engine source model, whose polygons get source terms δL2L.
    zone_grid_km : float, optional
        Squares of this side, instead.
    paths : bool
        Add a term δP2P from each zone to each square that holds stations.
    path_cell_km : float
        The side of those squares.
    reference_stations : list of str
        Measure site terms from these reference-rock stations, with no Vs30 scaling.
    find_faults : bool
        List faulty records in the model's `faults`, as `fit_gp` does. The fit is unchanged.
    robust : bool
        List them, and leave them out.

    Examples
    --------
    >>> from oq_nonergodic import MixedOptions, fit_mixed, read_flatfile
    >>> options = MixedOptions(zone_grid_km=100)
    >>> model = fit_mixed(read_flatfile("flatfile.csv", "PGA"), options=options, workers=1)
    >>> list(model.terms("PGA", [13.0], [42.5]))
    ['source']
    """

    zones: str | os.PathLike[str] | None = None
    zone_grid_km: float | None = None
    paths: bool = False
    path_cell_km: float = 20.0
    reference_stations: Sequence[str] = ()
    find_faults: bool = False
    robust: bool = False

    def __post_init__(self) -> None:
        if self.zones is not None and self.zone_grid_km is not None:
            raise InputError("--zones and --zone-grid both define the source zones: give one.")
        if self.paths and self.zones is None and self.zone_grid_km is None:
            raise InputError("A path starts in a source zone: add --zones FILE or --zone-grid KM.")
        low, high = _CELL_KM
        for flag, km in (("--zone-grid", self.zone_grid_km), ("--path-cell", self.path_cell_km)):
            if km is not None and not low <= km <= high:
                raise InputError(f"{flag} is {km:g}: give a size in km, from {low:g} to {high:g}.")
        ids = self.reference_stations
        ids = [ids] if isinstance(ids, str) else ids
        object.__setattr__(self, "reference_stations", tuple(sorted(set(map(str, ids)))))
