"""The proxies that a drift may use, from the user's maps and the stations' columns."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from oq_nonergodic.calibration.site_terms import proxy_classes, proxy_files, proxy_region
from oq_nonergodic.calibration.site_terms.tables import proxy_name
from oq_nonergodic.calibration.site_terms.terms import StationTerms
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.models.site_terms.drift import CONSTANT, COORDINATES, VS30, Proxy
from oq_nonergodic.spatial.projection import Projection

CLASS_NAMES = ("lithology", "geology")
# A map called vs30 takes this name when the stations have a Vs30 of their own.
VS30_PROXY = "vs30_proxy"


def gather(
    stations: StationTerms,
    projection: Projection,
    sources: Mapping[str, str | None],
    categorical: Collection[str] = (),
) -> dict[str, Proxy]:
    """`sources` gives each proxy's map, or None for a column. The paper's columns need no entry."""
    usual = [name for name in (VS30, *CLASS_NAMES) if _has_column(stations, name)]
    named: dict[str, str | None] = dict.fromkeys(usual)
    classes = {*map(proxy_name, categorical), *CLASS_NAMES}
    around = proxy_region.region(projection, projection.to_km(stations.lon, stations.lat))
    named |= {_checked(name): source for name, source in sources.items()}
    if unknown := classes - {*named, *stations.columns, *CLASS_NAMES}:
        raise InputError(f"--categorical {min(unknown)} names no proxy: check its spelling.")
    proxies = {VS30: from_column(stations, VS30, False)} if VS30 in usual else {}
    for name, source in named.items():
        if source is None:
            proxies[name] = from_column(stations, name, name in classes)
        else:
            found = proxy_files.read_proxy_map(name, source, around, name in classes)
            at_stations = found.at(stations.lon, stations.lat)
            if np.isnan(at_stations).all():
                raise proxy_region.elsewhere(source)
            stored_as = VS30_PROXY if name == VS30 and VS30 in usual else name
            proxies[stored_as] = Proxy(at_stations, found.classes, found)
    for name, proxy in proxies.items():
        if lacking := int(np.isnan(proxy.at_stations).sum()):
            fate = (
                "take the Vs30 map's"
                if name == VS30 and not proxy.map
                else "do not enter its drifts"
            )
            notice(f"{lacking:,} of {len(stations.id):,} stations have no {name}, and {fate}.")
    return proxies


def from_column(stations: StationTerms, name: str, categorical: bool) -> Proxy:
    if not _has_column(stations, name):
        raise InputError(
            f"The stations have no values of {name}: write --proxy {name}=FILE with a map, or "
            "add the column with --station-columns."
        )
    values, classes = proxy_classes.coded(stations.columns[name], categorical, f"The column {name}")
    return Proxy(values.astype(float), classes)


def _has_column(stations: StationTerms, name: str) -> bool:
    column = stations.columns.get(name, np.empty(0))
    return bool((column != "" if column.dtype.kind == "U" else np.isfinite(column)).any())


def _checked(text: str) -> str:
    name = proxy_name(text)
    if not re.fullmatch(r"\w+", name) or name in (CONSTANT, COORDINATES):
        raise InputError(
            f"'{text}' cannot name a proxy: write --proxy NAME=FILE, such as slope=slope.tif."
        )
    return name
