"""Reading a model file with GDAL alone."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Iterator

import numpy as np
from osgeo import gdal

FORMAT_VERSION = 2
# What a model changes, all terms together. It comes first, since a single term may be negligible.
_MOST_TELLING = "scenario_adjustment"
# For files that do not state their own, which is within 4 km of this.
_USUAL_PSEUDO_DEPTH_KM = 6.5
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SOURCE = re.compile(r'NETCDF:"?(.+?)"?:/maps/\w+')
_states_seen: dict[str, list[str]] = {}


class ModelError(Exception):
    """The message is one sentence for the user: the fault, and the fix."""


@dataclass(frozen=True)
class Quantity:
    """A raster of the file. The two lists have an entry per band."""

    name: str
    title: str
    units: str
    role: str
    by_imt: bool
    sd: str
    support: str
    stationary: list
    colour_ranges: list


def path_in(source: str) -> str | None:
    """The model file behind a raster layer's source."""
    match = _SOURCE.fullmatch(source)
    return os.path.normpath(match[1]) if match else None


def file_state(path: str) -> str:
    """Changes whenever the file is written again."""
    try:
        status = os.stat(path)
    except OSError:
        return ""
    return f"{status.st_mtime_ns}:{status.st_size}:{status.st_ino}"


def gdal_name(path: str, state: str) -> str:
    """A spelling of `path` of its own for each version of the file.

    While anything holds an old version open, GDAL hands that out again under the same name.
    """
    states = _states_seen.setdefault(path, [])
    if state not in states:
        states.append(state)
    folder, name = os.path.split(path)
    return 'NETCDF:"{}"'.format(os.path.join(folder, *"." * states.index(state), name))


class ModelFile:
    """The catalog of a file's maps. The file itself is open only while it is read."""

    def __init__(self, path: str) -> None:
        self.path = os.path.abspath(path)
        self.name = os.path.basename(path)
        self._not_ours = ModelError(
            f"{self.name} is not an oq-nonergodic model file: make one with `oq-nonergodic fit`."
        )
        self._check_signature()
        self.state = file_state(self.path)
        self._gdal_name = gdal_name(self.path, self.state)
        with self._root() as root:
            self._check_format(root)
            text = bytes(root.OpenGroup("maps").OpenMDArray("catalog").Read())
            catalog = json.loads(text)
            self.fingerprint = hashlib.sha256(text).hexdigest()[:16]
            self.imts = [str(imt) for imt in catalog["imts"]]
            self.periods = catalog["periods"]
            self.crs_wkt = catalog["crs_wkt"]
            self.transform = catalog["transform"]
            self.shape = catalog["grid"]["rows"], catalog["grid"]["columns"]
            self.spacing_km = catalog["grid"]["spacing_km"]
            self.poor_support = catalog["poor_support"]
            self.point_kinds = catalog["points"]
            self._pseudo_depths_km = catalog.get("pseudo_depths_km")
            self.kind = root.GetAttribute("kind").ReadAsString()
            stored = [field for field in Quantity.__annotations__ if field != "name"]
            self.quantities = {
                name: Quantity(name, *(entry[field] for field in stored))
                for name, entry in sorted(catalog["rasters"].items(), key=_is_less_telling)
                if re.fullmatch(r"\w+", name)
            }

    def quantity(self, name: str) -> Quantity:
        """The quantity of that name; without a name, the first."""
        name = name.strip().lower() or next(iter(self.quantities))
        if name not in self.quantities:
            choices = ", ".join(self.quantities)
            raise ModelError(f"{self.name} has no map of '{name}': choose from {choices}.")
        return self.quantities[name]

    def imt(self, text: str) -> str:
        """The file's own spelling of an IMT; without one, the first."""
        name = "".join(text.split()).upper() or self.imts[0]
        spectral = re.fullmatch(r"P?SA\((\d+[.,]?\d*|[.,]\d+)S?\)", name)
        if spectral:
            seconds = float(spectral[1].replace(",", "."))
            name = f"SA({seconds})" if seconds else "PGA"
        if name not in self.imts:
            choices = ", ".join(self.imts)
            raise ModelError(f"{self.name} has no maps at {text}: choose from {choices}.")
        return name

    def band(self, quantity: Quantity, imt: str) -> int:
        """Counted from 0."""
        return self.imts.index(imt) if quantity.by_imt else 0

    def source(self, quantity: Quantity) -> str:
        return f"{self._gdal_name}:/maps/{quantity.name}"

    def cell(self, x: float, y: float) -> tuple[int, int] | None:
        """The row and column at a point of the file's CRS."""
        west, step, _, north, _, _ = self.transform
        row, column = (north - y) / step, (x - west) / step
        inside = 0 <= row < self.shape[0] and 0 <= column < self.shape[1]
        return (int(row), int(column)) if inside else None

    def values_at(self, cell: tuple[int, int], imt: str, whole: list[str]) -> dict[str, list]:
        """Each quantity's bands at one cell: all for those in `whole`, else NaN but at `imt`."""
        found = {}
        with self._root() as root:
            maps = root.OpenGroup("maps")
            for name, quantity in self.quantities.items():
                raster = maps.OpenMDArray(name)
                if not quantity.by_imt:
                    found[name] = _numbers(raster, cell, (1, 1))
                elif name in whole:
                    found[name] = _numbers(raster, (0, *cell), (len(self.imts), 1, 1))
                else:
                    band, found[name] = self.imts.index(imt), [math.nan] * len(self.imts)
                    (found[name][band],) = _numbers(raster, (band, *cell), (1, 1, 1))
        return found

    def image(self, name: str, imt: str) -> np.ndarray:
        with self._root() as root:
            raster = root.OpenGroup("maps").OpenMDArray(name)
            band = _array(raster, (self.imts.index(imt), 0, 0), (1, *self.shape))
        return band.reshape(self.shape)

    def arrays(self, *paths: str) -> list[np.ndarray]:
        with self._root() as root:
            return [_array(root.OpenMDArrayFromFullname(path)) for path in paths]

    def has(self, path: str, name: str) -> bool:
        """Whether a group holds an array or a group of that name."""
        with self._root() as root:
            group = root.OpenGroupFromFullname(path)
            return name in (*(group.GetMDArrayNames() or ()), *(group.GetGroupNames() or ()))

    def numbers(self, path: str) -> dict[str, float]:
        """A group's numeric attributes."""
        with self._root() as root:
            found = {
                a.GetName(): a.Read() for a in root.OpenGroupFromFullname(path).GetAttributes()
            }
        return {name: value for name, value in found.items() if isinstance(value, float)}

    def ids(self, kind: str) -> list[str]:
        with self._root() as root:
            return json.loads(bytes(root.OpenMDArrayFromFullname(f"/maps/{kind}/id").Read()))

    def pseudo_depth_km(self, imt: str) -> float:
        """The h of R = √(Rjb² + h²)."""
        stated = self._pseudo_depths_km
        return stated[self.imts.index(imt)] if stated else _USUAL_PSEUDO_DEPTH_KM

    def points(self, kind: str, imt: str) -> list[tuple]:
        """Id, lon, lat, Vs30 or magnitude, records, term and its sd, for those used at `imt`."""
        if kind not in self.point_kinds:
            raise ModelError(f"{self.name} holds no {kind}: choose another model.")
        ids = self.ids(kind)
        with self._root() as root:
            table = root.OpenGroup("maps").OpenGroup(kind)
            columns = [_numbers(table.OpenMDArray(name)) for name in ("lon", "lat", "size")]
            for name in ("records", "term", "term_sd"):
                row = (self.imts.index(imt), 0), (1, len(ids))
                columns.append(_numbers(table.OpenMDArray(name), *row))
        return [row for row in zip(ids, *columns) if row[4] != 0]

    def _check_signature(self) -> None:
        if '"' in self.path:
            raise ModelError(f"GDAL cannot open a path with a quotation mark: rename {self.path}.")
        try:
            with open(self.path, "rb") as file:
                signature = file.read(len(_SIGNATURE))
        except OSError as error:
            message = f"Cannot read {self.path} ({error.strerror}): check its path."
            raise ModelError(message) from error
        if signature != _SIGNATURE:
            raise self._not_ours

    def _check_format(self, root: gdal.Group) -> None:
        attributes = {attribute.GetName(): attribute for attribute in root.GetAttributes()}
        if "format" not in attributes or attributes["format"].ReadAsString() != "oq-nonergodic":
            raise self._not_ours
        if attributes["format_version"].ReadAsInt() > FORMAT_VERSION:
            raise ModelError(f"{self.name} is newer than this plugin: upgrade the plugin.")
        if "maps" not in (root.GetGroupNames() or ()):
            raise ModelError(
                f"{self.name} holds no maps: open a model made by `oq-nonergodic fit` or "
                "`site-terms`, or run `oq-nonergodic maps` on this one."
            )

    @contextmanager
    def _root(self) -> Iterator[gdal.Group]:
        """The root group, with any failure inside the block reported as damage.

        Layers use the netCDF driver too: GDAL's HDF5 driver does not share its lock with them.
        Whether GDAL raises or returns None is a global setting, which a plugin must leave alone.
        """
        gdal.PushErrorHandler("CPLQuietErrorHandler")
        try:
            yield gdal.OpenEx(self._gdal_name, gdal.OF_MULTIDIM_RASTER).GetRootGroup()
        except (RuntimeError, AttributeError, TypeError, ValueError, LookupError) as error:
            # A kept traceback would hold the file open.
            error.__traceback__ = None
            message = f"{self.name} is truncated or damaged: copy it again, or fit it anew."
            raise ModelError(message) from None
        finally:
            gdal.PopErrorHandler()


def _is_less_telling(raster: tuple[str, dict]) -> bool:
    return raster[0] != _MOST_TELLING


def _array(source: gdal.MDArray, start: tuple | None = None, count: tuple = ()) -> np.ndarray:
    """Flat, and read as bytes, since GDAL's own bridge to numpy is missing from some installs."""
    as_double = gdal.ExtendedDataType.Create(gdal.GDT_Float64)
    window = {"array_start_idx": list(start), "count": list(count)} if start else {}
    return np.frombuffer(source.Read(buffer_datatype=as_double, **window))


def _numbers(source: gdal.MDArray, start: tuple | None = None, count: tuple = ()) -> list:
    return _array(source, start, count).tolist()
