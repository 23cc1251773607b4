"""A scenario job's sites and stations, as the engine's site collections."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.recfunctions import drop_fields, repack_fields
from scipy.spatial import KDTree
from shapely import wkt

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.common.sphere import on_sphere
from oq_nonergodic.engine.jobs.site_files import DECIMALS, SiteFile, needing
from oq_nonergodic.flatfile.station_data import StationData, check_vs30_unit
from oq_nonergodic.spatial.places import SAME_PLACE_KM

# The engine holds an asset's coordinates in single precision.
_ON_STATION_KM = 0.003
_NEAR_SITE_KM = 8.0
# The largest site file is the stations' only if this share of its rows are on them.
_STATION_FILE_SHARE = 0.2
_ID, _ROW = "custom_site_id", "row_in_model"


@dataclass(frozen=True, eq=False)
class SiteModel:
    """All files' rows. `for_stations` marks those of a file that only describes the stations.

    `site_id` holds the user's ids in full, which the engine's rows have no room for.
    """

    rows: Array
    for_stations: Array
    site_id: Array

    @classmethod
    def of(
        cls, job: Any, gsims: list[Any], files: list[SiteFile], stations: StationData
    ) -> "SiteModel | None":
        from openquake.hazardlib.site import site_param_dt

        if not files:
            return None
        tables = [file.parameters(job, gsims) for file in files]
        sizes = [len(table["lon"]) for table in tables]

        def joined(name: str, blank: Any) -> Array:
            parts = zip(tables, sizes, strict=True)
            return np.concatenate([table.get(name, np.full(n, blank)) for table, n in parts])

        names = sorted((set.intersection(*map(set, tables)) | set(job.req_site_params)) - {_ID})
        rows = np.zeros(sum(sizes), [(name, site_param_dt[name]) for name in names])
        for name in names:
            rows[name] = joined(name, np.zeros((), site_param_dt[name]))
        # With an exposure, each asset takes the nearest row of any file.
        chosen = len(stations) and not (job.sites or job.region_grid_spacing)
        for_stations = np.zeros(len(files), bool)
        if chosen and "exposure" not in job.inputs:
            for_stations = _station_files(files, tables, stations)
        return cls(rows, np.repeat(for_stations, sizes), joined(_ID, "").astype(str))


def _station_files(
    files: list[SiteFile], tables: list[dict[str, Array]], stations: StationData
) -> Array:
    """Which files are there for the stations. Such a file may list others, which have no data."""
    places = [(table["lon"], table["lat"]) for table in tables]
    on_station = [_nearest(*each, stations.lon, stations.lat)[0] < SAME_PLACE_KM for each in places]
    share, size = np.array([(rows.mean(), len(rows)) for rows in on_station]).T
    held = [np.mean(_nearest(stations.lon, stations.lat, *p)[0] < SAME_PLACE_KM) for p in places]
    named = np.array(["station" in file.name.lower() for file in files])
    likely = (np.array(held) > 0.5) & ((share >= _STATION_FILE_SHARE) | (size < size.max()))
    chosen = (share > 0.5) | likely | (named & (share > 0))
    if chosen.all():
        chosen[np.argmin(share + named)] = False
    for file, rows, is_chosen in zip(files, on_station, chosen, strict=True):
        if is_chosen:
            notice(
                f"{file.name} describes the stations, so its {len(rows)} row(s) are not sites of "
                "the results: to keep them, join the site files into one."
            )
        elif rows.any():
            notice(f"{rows.sum()} row(s) of {file.name} lie on stations, and are in the results.")
    return np.asarray(chosen)


def job_sites(job: Any, gsims: list[Any], model: SiteModel | None) -> tuple[Any, Array | None]:
    """The sites that the engine would use, and the user's ids of them, if any.

    With an exposure, they are those that have assets.
    """
    from openquake.commonlib import readinput
    from openquake.hazardlib.site import SiteCollection

    site_id = None
    if not model:
        _notice_lacking(job, gsims)
        sites = readinput.get_site_collection(job)
        exposure = sites.exposure
    elif job.sites or job.region_grid_spacing:
        places_only = copy(job)
        places_only.req_site_params = []
        mesh, exposure = readinput.get_mesh_exp(places_only)
        lon, lat = np.round([mesh.lons, mesh.lats], DECIMALS)
        sites = SiteCollection.from_points(lon, lat, mesh.depths, None, job.req_site_params)
        _associate(sites, model.rows)
    else:
        exposure = readinput.get_exposure(job)
        sites = _from_rows(job, model.rows[~model.for_stations])
        site_id = model.site_id[~model.for_stations]
    if model and job.prefer_global_site_params and np.isfinite(job.reference_vs30_value):
        if "vs30" in job.req_site_params and (model.rows["vs30"] != job.reference_vs30_value).any():
            notice(
                "As in the engine, reference_vs30_value takes the place of the Vs30 in sites_csv: "
                "to use that, name the file as site_model_file."
            )
        sites.set_global_params(job, job.req_site_params)
    sites = collection(_with_column(sites.array, _ROW, np.arange(len(sites))))
    if exposure:
        region = wkt.loads(job.region) if job.region else None
        reach_km = 1.414 * (job.region_grid_spacing or 0) or max(job.asset_hazard_distance.values())
        sites, discarded = exposure.associate(sites, reach_km, region)
        if len(discarded):
            notice(f"{len(discarded)} asset(s) have no site within asset_hazard_distance.")
    if "vs30" in job.req_site_params:
        _check_vs30(sites)
    site_id = site_id[sites.array[_ROW]] if site_id is not None and any(site_id) else None
    array = drop_fields(sites.array, _ROW, usemask=False)
    return collection(array if site_id is None else _with_ids(array, site_id)), site_id


def _with_column(array: Array, name: str, values: Array) -> Array:
    wider = np.zeros(len(array), [*repack_fields(array).dtype.descr, (name, values.dtype)])
    wider[list(array.dtype.names or ())], wider[name] = array, values
    return wider


def _with_ids(array: Array, site_id: Array) -> Array:
    """For the engine's files too, if it can hold them all."""
    from openquake.hazardlib.site import site_param_dt

    short = np.char.encode(site_id, "ascii", "replace").astype(site_param_dt[_ID])
    if (short.astype(str) == site_id).all() and len(set(site_id) - {""}) == len(site_id):
        return _with_column(array, _ID, short)
    notice(
        f"The engine takes a {_ID} of up to {short.itemsize} ASCII characters, different at every "
        "site: these are in the summary alone."
    )
    return array


def _check_vs30(sites: Any) -> None:
    vs30 = sites.array["vs30"]
    if (bad := np.flatnonzero(~(vs30 > 0))).size:
        raise InputError(
            f"The site at {sites.lons[bad[0]]:g}, {sites.lats[bad[0]]:g} has no Vs30: give it in "
            "the site model."
        )
    check_vs30_unit(vs30, "The job")


def _notice_lacking(job: Any, gsims: list[Any]) -> None:
    """The engine leaves at zero what has no reference value."""
    from openquake.hazardlib.site import param

    if lacking := sorted(set(job.req_site_params) - {*param, "lon", "lat", "depth", "backarc"}):
        notice(
            f"{needing(gsims, lacking[0])} needs {', '.join(lacking)} at each site, and the job "
            "has no site model: as in the engine, it is taken as zero or empty."
        )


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
