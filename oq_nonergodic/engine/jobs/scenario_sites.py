"""A scenario job's sites and stations, as the engine's site collections."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from shapely import wkt

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.engine.jobs.site_files import DECIMALS, SiteFile
from oq_nonergodic.flatfile.station_data import StationData
from oq_nonergodic.spatial.places import SAME_PLACE_KM

# The engine holds an asset's coordinates in single precision.
_ON_STATION_KM = 0.003
_NEAR_SITE_KM = 8.0


@dataclass(frozen=True, eq=False)
class SiteModel:
    """All files' rows. `for_stations` marks those of a file that only describes the stations."""

    rows: Array
    for_stations: Array

    @classmethod
    def of(cls, job: Any, files: list[SiteFile], stations: StationData) -> "SiteModel | None":
        from openquake.hazardlib.site import site_param_dt

        if not files:
            return None
        tables = [file.parameters(job) for file in files]
        names = sorted(set.intersection(*map(set, tables)) | set(job.req_site_params))
        sizes = [len(table["lon"]) for table in tables]
        rows = np.zeros(sum(sizes), [(name, site_param_dt[name]) for name in names])
        for name in names:
            parts = zip(tables, sizes, strict=True)
            rows[name] = np.concatenate([table.get(name, np.zeros(n)) for table, n in parts])
        on_station = (
            _nearest(rows["lon"], rows["lat"], stations.lon, stations.lat)[0] < SAME_PLACE_KM
        )
        shares = np.array([part.mean() for part in np.split(on_station, np.cumsum(sizes)[:-1])])
        for_stations = shares > 0.5
        for_stations[np.argmin(shares)] = False
        for file in (file for file, is_so in zip(files, for_stations, strict=True) if is_so):
            notice(f"{file.name} describes the stations, so its rows are not sites of the results.")
        return cls(rows, np.repeat(for_stations, sizes))


def job_sites(job: Any, model: SiteModel | None) -> Any:
    """The sites that the engine would use; with an exposure, those that have assets."""
    from openquake.commonlib import readinput

    if model and not (job.sites or job.region_grid_spacing):
        exposure, kept = readinput.get_exposure(job), ~model.for_stations
        if exposure:
            assets, rows = exposure.mesh, model.rows
            kept |= _nearest(rows["lon"], rows["lat"], assets.lons, assets.lats)[0] < _ON_STATION_KM
        sites = _from_rows(job, model.rows[kept])
    else:
        sites = readinput.get_site_collection(job)
        exposure = sites.exposure
        if model:
            _associate(sites, model.rows)
    if model and job.prefer_global_site_params and np.isfinite(job.reference_vs30_value):
        sites.set_global_params(job)
    if exposure:
        region = wkt.loads(job.region) if job.region else None
        reach_km = 1.414 * (job.region_grid_spacing or 0) or max(job.asset_hazard_distance.values())
        sites, discarded = exposure.associate(sites, reach_km, region)
        if len(discarded):
            notice(f"{len(discarded)} asset(s) have no site within asset_hazard_distance.")
    if "vs30" in job.req_site_params and (bad := np.flatnonzero(~(sites.vs30 > 0))).size:
        raise InputError(
            f"The site at {sites.lons[bad[0]]:g}, {sites.lats[bad[0]]:g} has no Vs30: give it in "
            "the site model."
        )
    return collection(sites.array)


def station_sites(job: Any, stations: StationData, sites: Any, model: SiteModel | None) -> Any:
    """Site parameters come from the site on the station, else from the nearest of the site model.

    Where that is more than 50 m away, the station's own Vs30 is preferred.
    """
    gap, site = _nearest(stations.lon, stations.lat, sites.lons, sites.lats)
    array, on_site = sites.array[site], gap < _ON_STATION_KM
    array["lon"][~on_site] = np.round((stations.lon[~on_site] + 180) % 360 - 180, DECIMALS)
    array["lat"][~on_site] = np.round(stations.lat[~on_site], DECIMALS)
    described = on_site.copy()
    if model:
        rows = model.rows[model.rows["vs30"] > 0] if "vs30" in job.req_site_params else model.rows
        gap, row = _nearest(stations.lon, stations.lat, rows["lon"], rows["lat"])
        for name in _shared(rows, array) - {"lon", "lat", "depth"}:
            array[name][~on_site] = rows[name][row[~on_site]]
        described |= gap < SAME_PLACE_KM
    if "vs30" in job.req_site_params:
        own = ~described & np.isfinite(stations.vs30)
        array["vs30"][own] = stations.vs30[own]
        if (guessed := ~described & ~own).any():
            source = "the job's reference_vs30_value"
            if model:
                source = f"that of the nearest site, up to {gap[guessed].max():.1f} km away"
            notice(
                f"{guessed.sum()} station(s) of {stations.name} have no Vs30, and take {source}."
            )
    return collection(array)


def collection(array: Array) -> Any:
    """A complete site collection of these rows, which may repeat a place."""
    from openquake.hazardlib.site import SiteCollection

    sites = object.__new__(SiteCollection)
    sites.array, sites.complete = array.copy(), sites
    sites.array["sids"] = np.arange(len(array))
    return sites


def _from_rows(job: Any, rows: Array) -> Any:
    from openquake.hazardlib.site import SiteCollection

    _, first, place = np.unique(rows["lon"] + 1j * rows["lat"], True, True)
    distinct = rows[first]
    depths = distinct["depth"] if "depth" in (rows.dtype.names or ()) else None
    array = SiteCollection.from_points(
        distinct["lon"], distinct["lat"], depths, distinct, job.req_site_params
    ).array[place]
    for name in _shared(rows, array):
        array[name] = rows[name]
    return collection(array)


def _associate(sites: Any, rows: Array) -> None:
    gap, row = _nearest(sites.lons, sites.lats, rows["lon"], rows["lat"])
    if far := np.sum(gap > _NEAR_SITE_KM):
        notice(f"{far} site(s) take their parameters from more than {_NEAR_SITE_KM:g} km away.")
    shared = _shared(rows, sites.array)
    for name in shared - {"lon", "lat", "depth", "custom_site_id"}:
        sites.array[name] = rows[name][row]


def _shared(rows: Any, other_rows: Any) -> set[str]:
    return set(rows.dtype.names) & set(other_rows.dtype.names)


def _nearest(lon: Array, lat: Array, other_lon: Array, other_lat: Array) -> tuple[Array, Array]:
    """The distance in km to the nearest of the other places, and its index."""
    gap, index = KDTree(on_sphere(other_lon, other_lat)).query(on_sphere(lon, lat))
    return np.asarray(gap), np.asarray(index)
