"""ShakeMap's `stationlist.json`.

An instrument gives the geometric mean of its horizontal channels, since that is close to what
GSIMs predict. A macroseismic observation gives ShakeMap's own conversion, with its error.
"""

import json
import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from oq_nonergodic.common import imts, limits
from oq_nonergodic.common.errors import InputError, notice
from oq_nonergodic.flatfile import units
from oq_nonergodic.flatfile.channels import horizontals_by_sensor
from oq_nonergodic.flatfile.station_data import StationData

_FLAGGED = "amplitude(s) that ShakeMap flagged are left out"
_SINGLE = "motion(s) come from one horizontal channel alone"
_CONVERTED = "station(s) are macroseismic, and weigh in by their conversion error"


def parse_station_list(text: str, name: str) -> StationData:
    try:
        features = list(json.loads(text)["features"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{name} is not a ShakeMap station list ({error}): give a whole stationlist.json, "
            "or the engine's CSV."
        ) from error
    limits.check(limits.STATIONS, len(features), name)
    counts: Counter[str] = Counter()
    stations = []
    for number, feature in enumerate(features):
        try:
            stations.append(_station(feature, number, counts))
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
            raise InputError(
                f"{name} has an unreadable station, number {number + 1} ({error}): mend it."
            ) from error
    if not stations:
        raise InputError(f"{name} lists no station: remove station_data_file from the job.")
    for what, count in counts.items():
        notice(f"In {name}, {count} {what}.")
    ids, lon, lat, vs30, motions = zip(*stations, strict=True)
    names = imts.ordered(imt for found in motions for imt in found)
    cells = [[found.get(imt, (np.nan, np.nan)) for found in motions] for imt in names]
    motion, ln_sigma = np.reshape(cells, (len(names), len(ids), 2)).transpose(2, 0, 1)
    return StationData(
        name, names, np.array(ids), np.array(lon), np.array(lat), np.array(vs30), motion, ln_sigma
    )


def _station(feature: Any, number: int, counts: Counter[str]) -> tuple[Any, ...]:
    lon, lat = map(float, feature["geometry"]["coordinates"][:2])
    if not (abs(lon) <= 360 and abs(lat) <= 90):
        raise ValueError(f"it lies at {lon:g}, {lat:g}")
    properties = feature["properties"]
    motions = recorded(properties.get("channels") or [], counts)
    if not motions and not _is_flagged(properties.get("intensity_flag")):
        converted = (_amplitude(each, counts) for each in properties.get("pgm_from_mmi") or [])
        motions = {imt: (value, sd) for imt, value, sd in filter(None, converted) if value > 0}
        counts.update([_CONVERTED] * bool(motions))
    label = feature.get("id", properties.get("code", number))
    return str(label), lon, lat, _number(properties.get("vs30")), motions


def recorded(channels: Any, counts: Counter[str]) -> dict[str, tuple[float, float]]:
    """Motion and error by IMT. One bad horizontal spoils its sensor.

    Of several sensors the one that reads highest is kept: a dead or clipped one reads low.
    """
    sensors: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    horizontals = horizontals_by_sensor(str(channel["name"]) for channel in channels)
    sensor_of = {name: sensor for sensor, names in horizontals.items() for name in names}
    for channel in channels:
        if (sensor := sensor_of.get(str(channel["name"]))) is not None:
            for found in filter(None, (_amplitude(each, counts) for each in channel["amplitudes"])):
                sensors[found[0], sensor].append(found[1:])
    best: dict[str, tuple[float, float, int]] = {}
    for (imt, _), amplitudes in sensors.items():
        values, errors = np.transpose(amplitudes)
        if (values > 0).all():
            reading = np.exp(np.log(values).mean()), errors.max(), len(values)
            best[imt] = max(best.get(imt, reading), reading)
    counts.update(_SINGLE for *_, channels_used in best.values() if channels_used == 1)
    return {imt: reading[:2] for imt, reading in best.items()}


def _amplitude(amplitude: Any, counts: Counter[str]) -> tuple[str, float, float] | None:
    """IMT, motion in our units (NaN if flagged) and error; None for what is no IMT of ours."""
    imt = imts.parse(amplitude["name"])
    if imt is None:
        return None
    if _is_flagged(amplitude.get("flag")):
        counts[_FLAGGED] += 1
        return imt, math.nan, math.nan
    stated = str(amplitude.get("units") or ("cm/s" if imt == "PGV" else "%g"))
    value = _number(amplitude.get("value"))
    if stated.startswith("ln(") and stated.endswith(")"):
        stated, value = stated[3:-1], math.exp(value)
    unit = units.parse(stated)
    if unit not in units.choices(imt):
        raise ValueError(f"its {imt} is in {stated}")
    error = _number(amplitude.get("ln_sigma", amplitude.get("sigma")))
    return imt, value / units.choices(imt)[unit], abs(error)


def _is_flagged(flag: Any) -> bool:
    return flag is not None and any(part.strip() not in ("", "0") for part in str(flag).split(","))


def _number(value: Any) -> float:
    number = math.nan if value in (None, "null", "") else float(value)
    return number if math.isfinite(number) else math.nan
