"""Kriging done once per site and process, however many ruptures ask for it."""

from functools import lru_cache

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.engine.gsims.carried import CarriedModel
from oq_nonergodic.models.site_terms import SiteTerms
from oq_nonergodic.models.site_terms.model import notice_fallbacks

_MOST_VALUES = 2**24
_UNKNOWN = -1e300


def kriged_at(
    carried: CarriedModel,
    imts: tuple[str, ...],
    sample: int | None,
    parameters: dict[str, str],
    ctx: np.recarray,
) -> Array:
    """The mean and the variance, each IMTs × rows. `parameters` says where each proxy is."""
    rows = ctx.view(np.ndarray)
    columns = {name: rows[parameter] for name, parameter in parameters.items()}
    return _sites(carried, imts, sample).values(rows["lon"], rows["lat"], columns)


class _Sites:
    _values: Array
    _fallbacks: Array
    _count: int
    _told: int

    def __init__(self, terms: SiteTerms, imts: tuple[str, ...], sample: int | None) -> None:
        self._terms, self._imts, self._sample = terms, imts, sample
        self._clear()

    def values(self, lon: Array, lat: Array, columns: dict[str, Array]) -> Array:
        if self._values.size > _MOST_VALUES:
            self._clear()
        # Two sites at one place differ if their own proxies do.
        slots = self._indexes[0].slots(lon, lat)
        for index, (name, column) in zip(self._indexes[1:], columns.items(), strict=True):
            known = self._terms.proxies[name].from_column(column)
            slots = index.slots(slots, np.nan_to_num(known, nan=_UNKNOWN))
        if self._indexes[-1].count > self._count:
            new = np.flatnonzero(slots >= self._count)
            first = new[np.unique(slots[new], return_index=True)[1]]
            try:
                self._add(lon[first], lat[first], {name: v[first] for name, v in columns.items()})
            except BaseException:
                self._clear()
                raise
        return self._values.take(slots, axis=2)

    def _add(self, lon: Array, lat: Array, columns: dict[str, Array]) -> None:
        found = self._terms.estimate(lon, lat, self._imts, columns, self._sample)
        start, self._count = self._count, self._count + len(lon)
        if self._count > self._values.shape[2]:
            self._values = np.pad(self._values, [(0, 0), (0, 0), (0, self._count)])
        self._values[:, :, start : self._count] = found.mean, found.variance
        # Sites arrive rupture by rupture, so the count is told again only when it has doubled.
        self._fallbacks += [found.uncovered.sum(), found.remote.sum()]
        if self._fallbacks.sum() >= max(2 * self._told, 1):
            self._told = int(self._fallbacks.sum())
            uncovered, remote = self._fallbacks.tolist()
            notice_fallbacks(uncovered, remote, self._count, "sites so far")

    def _clear(self) -> None:
        from oq_nonergodic.spatial.place_index import PlaceIndex

        self._indexes = [PlaceIndex() for _ in range(1 + len(self._terms.site_columns))]
        self._values = np.empty((2, len(self._imts), 0))
        self._count, self._told, self._fallbacks = 0, 0, np.zeros(2, int)


@lru_cache(maxsize=256)
def _sites(carried: CarriedModel, imts: tuple[str, ...], sample: int | None) -> _Sites:
    return _Sites(carried.model.site_terms, imts, sample)
