"""ShakeMap's input folders: for each event an `event.xml`, and the `*_dat.xml` of its stations."""

import hashlib
import io
import math
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from oq_nonergodic.common import imts, limits
from oq_nonergodic.common.errors import InputError
from oq_nonergodic.flatfile import unpacking
from oq_nonergodic.flatfile.layouts.layout import DEEPEST_SENSOR_M
from oq_nonergodic.flatfile.layouts.shakemap import LEFT_OUT, NOTES
from oq_nonergodic.flatfile.shakemap_stations import recorded
from oq_nonergodic.flatfile.table import Table, table_of

Row = dict[str, object]
_Files = Mapping[PurePosixPath, Callable[[], bytes]]

_EVENT_FILE, _DATA_END = "event.xml", "_dat.xml"
_PEAKS = {"acc": "PGA", "pga": "PGA", "vel": "PGV", "pgv": "PGV"}
_SPECTRAL = re.compile(r"psa(\d+)(\d)")
_MACROSEISMIC = {"dyfi", "ciim", "mmi", "intensity"}


def read_folders(path: Path) -> Table | None:
    """One row for each station of each event; None if `path` is neither a folder nor their zip."""
    if path.is_dir():
        found = {PurePosixPath(f.relative_to(path).as_posix()): f for f in path.rglob("*.xml")}
        return _table({at: partial(unpacking.read_bytes, f) for at, f in found.items()}, path)
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(m.filename.replace("\\", "/")): m for m in archive.infolist()}
            if not any(at.name == _EVENT_FILE for at in members):
                return None
            size = sum(m.file_size for at, m in members.items() if at.suffix == ".xml")
            limits.check(limits.UNPACKED_BYTES, size, f"{path}, unpacked,")
            return _table({at: partial(archive.read, m) for at, m in members.items()}, path)
    except InputError:
        raise
    except (*unpacking.DAMAGE, RuntimeError) as error:
        raise unpacking.damaged_archive(str(path)) from error


def _table(files: _Files, path: Path) -> Table:
    folders: dict[PurePosixPath, list[PurePosixPath]] = defaultdict(list)
    for at in sorted(files):
        if at.name.endswith(_DATA_END) and not at.name.startswith("."):
            folders[at.parent].append(at)
    if not any(folder / _EVENT_FILE in files for folder in folders):
        raise InputError(
            f"{path} holds no folder with an {_EVENT_FILE} and a *{_DATA_END}: give ShakeMap's "
            "input folders, or a flatfile."
        )
    digest = hashlib.sha256()

    def parsed(at: PurePosixPath) -> Element:
        content = files[at]()
        digest.update(content)
        try:
            return ElementTree.parse(io.BytesIO(content.lstrip())).getroot()
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise InputError(
                f"{at} of {path} is not valid XML ({error}): mend it, or remove its folder."
            ) from error

    rows: list[Row] = []
    seen: set[tuple[object, object]] = set()
    # ShakeMap keeps earlier versions of an event beside the one called `current`.
    for folder in sorted(folders, key=lambda folder: (folder.name != "current", folder)):
        has_event = folder / _EVENT_FILE in files
        event = _event(parsed(folder / _EVENT_FILE), folder) if has_event else {}
        stations = [station for at in folders[folder] for station in _stations(parsed(at))]
        # Of two providers' readings of one station, the one with more motions is kept.
        for station in sorted(stations, key=lambda station: -len(station)):
            record = event.get("event_id"), station["station_id"]
            if not has_event:
                station[LEFT_OUT] = f"no {_EVENT_FILE} in its folder"
            elif record in seen:
                station.setdefault(LEFT_OUT, "station listed again for the same event")
            if LEFT_OUT not in station:
                seen.add(record)
            rows.append(event | station)
        limits.check(limits.RECORDS, len(rows), str(path))
    if not rows:
        raise InputError(f"{path} lists no station in its *{_DATA_END} files: check them.")
    header = dict.fromkeys([LEFT_OUT, NOTES, *(name for row in rows for name in row)])
    columns = {name: [row.get(name) for row in rows] for name in header}
    return table_of(columns, str(path.resolve() if not path.name else path), digest.hexdigest())


def _event(root: Element, folder: PurePosixPath) -> Row:
    given = next(root.iter("earthquake"), root).attrib
    parts = [given.get(part) for part in ("year", "month", "day", "hour", "minute", "second")]
    # Version 3 of ShakeMap states the time in parts.
    in_parts = "{}-{}-{} {}:{:0>2}:{:0>2}".format(*parts) if all(parts) else ""
    return {
        "event_id": given.get("id") or str(folder.parent if folder.name == "current" else folder),
        "event_time": given.get("time") or in_parts,
        "mag": given.get("mag"),
        "mechanism": given.get("mech") or given.get("type"),
        "event_lon": given.get("lon"),
        "event_lat": given.get("lat"),
        "event_depth": given.get("depth"),
    }


def _stations(root: Element) -> Iterator[Row]:
    for station in root.iter("station"):
        network, code = station.get("netid", "").strip(), station.get("code", "").strip()
        row: Row = {
            "station_id": ".".join(filter(None, (network, code.removeprefix(f"{network}."))))
            if code
            else "",
            "station_lon": station.get("lon"),
            "station_lat": station.get("lat"),
        }
        channels = list(station.iter("comp"))
        shallow = [c for c in channels if not _number(c.get("depth")) > DEEPEST_SENSOR_M]
        if network.lower() in _MACROSEISMIC:
            row[LEFT_OUT] = "felt intensity, not a record"
        elif channels and not shallow:
            row[LEFT_OUT] = f"sensor over {DEEPEST_SENSOR_M} m below the surface"
        else:
            row |= _motions(shallow)
        yield row


def _motions(channels: list[Element]) -> Row:
    counts: Counter[str] = Counter()
    listed = [{"name": c.get("name", ""), "amplitudes": list(_amplitudes(c))} for c in channels]
    try:
        motions: Row = {imt: float(found[0]) for imt, found in recorded(listed, counts).items()}
    except (ValueError, OverflowError):
        return {LEFT_OUT: "amplitudes in a unit that is not known"}
    return motions | {NOTES: "; ".join(sorted(+counts))}


def _amplitudes(channel: Element) -> Iterator[Row]:
    """As `stationlist.json` has them. psa03 is SA(0.3), and psa10 is SA(1.0)."""
    for peak in channel:
        spectral = _SPECTRAL.fullmatch(peak.tag)
        imt = imts.parse(f"SA({spectral[1]}.{spectral[2]})") if spectral else _PEAKS.get(peak.tag)
        if imt:
            yield peak.attrib | {"name": imt, "value": _number(peak.get("value"))}


def _number(text: str | None) -> float:
    try:
        return float(text or "nan")
    except ValueError:
        return math.nan
