"""Maps in the model file, laid out so that GDAL reads them as georeferenced rasters.

The layout follows the CF conventions: `NETCDF:"model.hdf5":/maps/c3` has one band per IMT.
`/maps/catalog` describes the rasters in JSON, for readers with nothing but GDAL.
"""

from dataclasses import asdict, fields
from typing import Any

import h5py
import numpy as np

from oq_nonergodic.common.imts import period
from oq_nonergodic.models.base import Model
from oq_nonergodic.models.gp.model import GPModel
from oq_nonergodic.models.maps import POOR_SUPPORT, Maps, MapScenario, Points, Raster
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.grid import Grid, portable_wkt
from oq_nonergodic.spatial.projection import Projection
from oq_nonergodic.store import codec

_DESCRIBING = [f.name for f in fields(Raster) if f.name != "values"]
_CHUNK_SIDE = 256


def write_maps(file: h5py.File, model: Model) -> None:
    maps = model.maps
    if maps is None:
        return
    group = file.create_group("maps")
    codec.write_json(group, "catalog", _catalog(maps, model.projection) | _for_paths(model, maps))
    _write_axes(group, maps, model.projection)
    for name, raster in maps.rasters.items():
        _write_raster(group, name, raster)
    for name, points in maps.points.items():
        table = group.create_group(name)
        codec.write_fields(table, points, skip=("id",))
        # Releases of netCDF differ in how they read an array of fixed-length text.
        codec.write_json(table, "id", points.id)


def read_maps(file: h5py.File) -> Maps | None:
    if "maps" not in file:
        return None
    group = file["maps"]
    catalog = codec.read_json(group, "catalog")
    grid = Grid(**catalog["grid"])
    return Maps(
        grid=grid,
        margin_km=catalog["margin_km"],
        scenario=MapScenario(**catalog["scenario"]),
        imts=tuple(catalog["imts"]),
        rasters={
            name: _read_raster(group[name], entry, grid)
            for name, entry in catalog["rasters"].items()
        },
        points={name: _read_points(group[name]) for name in catalog["points"]},
        digests=catalog["digests"],
    )


def _catalog(maps: Maps, projection: Projection) -> dict[str, Any]:
    def entry(name: str, raster: Raster) -> dict[str, Any]:
        bands = maps.imts if raster.by_imt else maps.imts[:1]
        ranges = [maps.colour_range(name, imt) for imt in bands]
        return {key: getattr(raster, key) for key in _DESCRIBING} | {"colour_ranges": ranges}

    return {
        "imts": maps.imts,
        "periods": [period(imt) for imt in maps.imts],
        "grid": asdict(maps.grid),
        "crs_wkt": portable_wkt(projection),
        "transform": maps.grid.transform(projection.km_per_unit),
        "margin_km": maps.margin_km,
        "scenario": asdict(maps.scenario),
        "poor_support": POOR_SUPPORT,
        "rasters": {name: entry(name, raster) for name, raster in maps.rasters.items()},
        "points": list(maps.points),
        "digests": maps.digests,
    }


def _for_paths(model: Model, maps: Maps) -> dict[str, list[float]]:
    """What the QGIS plugin needs to know of a GP's form, to map its path terms: R at Rjb = 0."""
    if not isinstance(model, GPModel):
        return {}
    places = dict.fromkeys(("event_lon", "event_lat", "station_lon", "station_lat"), 0.0)
    above = Scenarios.of(asdict(maps.scenario) | places | model.usual_depth() | {"rjb": [0.0]})
    return {"pseudo_depths_km": [model.form.distance(above, imt).item() for imt in maps.imts]}


def _write_axes(group: h5py.Group, maps: Maps, projection: Projection) -> None:
    km = projection.km_per_unit
    axes = {
        "imt": np.arange(1, len(maps.imts) + 1, dtype=np.int32),
        "y": maps.grid.y_km / km,
        "x": maps.grid.x_km / km,
    }
    for name, values in axes.items():
        group.create_dataset(name, data=values, track_times=False).make_scale(name)
    _label(group["imt"], long_name=f"band number of {', '.join(maps.imts)}")
    units = "m" if km == 0.001 else f"{km * 1000:.12g} m"
    for name in "xy":
        standard_name = f"projection_{name}_coordinate"
        _label(group[name], standard_name=standard_name, axis=name.upper(), units=units)
    crs = group.create_dataset("crs", data=np.int32(0), track_times=False)
    _label(crs, crs_wkt=portable_wkt(projection))


def _write_raster(group: h5py.Group, name: str, raster: Raster) -> None:
    values = raster.values if raster.by_imt else raster.values[0]
    # A chunk holds one band, which is what GDAL reads at a time.
    chunks = (1, *(min(side, _CHUNK_SIDE) for side in values.shape[-2:]))[-values.ndim :]
    dataset = group.create_dataset(
        name,
        data=values,
        dtype=np.float32,
        chunks=chunks,
        compression="gzip",
        shuffle=True,
        fletcher32=True,
        track_times=False,
    )
    for dimension, axis in zip(dataset.dims, ("imt", "y", "x")[-values.ndim :], strict=True):
        dimension.attach_scale(group[axis])
    _label(dataset, long_name=raster.title, units=raster.units, grid_mapping="crs")
    dataset.attrs["_FillValue"] = np.float32("nan")


def _read_raster(dataset: h5py.Dataset, entry: dict[str, Any], grid: Grid) -> Raster:
    described = {key: entry[key] for key in _DESCRIBING}
    described["stationary"] = tuple(np.array(entry["stationary"], float).tolist())
    return Raster(values=codec.read_array(dataset).reshape(-1, *grid.shape), **described)


def _read_points(table: h5py.Group) -> Points:
    ids = np.array(codec.read_json(table, "id"), str)
    return Points(id=ids, **codec.read_fields(table, Points, skip=("id",)))


def _label(dataset: h5py.Dataset, **texts: str) -> None:
    """Fixed-length text, which is netCDF's own kind of attribute."""
    for name, text in texts.items():
        dataset.attrs[name] = np.bytes_(text.encode())
