"""Fields in the forms that the engine's `gmfs_file` reads, and their summary."""

from pathlib import Path

import h5py
import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.output import atomic_path, write_csv
from oq_nonergodic.engine.jobs.scenario_job import ScenarioJob
from oq_nonergodic.simulation.scenario import LeftOut, Scenario, Shakemaps

FILES = {"csv": ("gmfs.csv", "sites.csv"), "hdf5": ("gmfs.hdf5",)}
SUMMARY, LEFT_OUT = "summary.csv", "leave_one_out.csv"
_MOST_CSV_ROWS = 200_000
_ROWS_AT_ONCE, _LEAST_EVENTS_AT_ONCE = 200_000, 16


def suitable_format(job: ScenarioJob) -> str:
    """The engine reads a long CSV slowly, and refuses one whose sites repeat a place."""
    repeats = len(np.unique(job.sites.lons + 1j * job.sites.lats)) < len(job.sites)
    return "hdf5" if repeats or len(job.shaken) * job.fields > _MOST_CSV_ROWS else "csv"


def write_fields(folder: Path, form: str, job: ScenarioJob, maps: Shakemaps) -> None:
    paths = [folder / name for name in FILES[form]]
    if form == "csv":
        _write_csv(paths[0], paths[1], job, maps)
    else:
        _write_hdf5(paths[0], job, maps)
    _write_summary(folder / SUMMARY, job, maps)


def write_left_out(folder: Path, scenario: Scenario, left_out: LeftOut) -> None:
    row = scenario.sites + left_out.station
    columns = {
        "station_id": scenario.recordings.station_id[left_out.station].tolist(),
        "lon": scenario.lon[row].tolist(),
        "lat": scenario.lat[row].tolist(),
        "imt": [scenario.imts[m] for m in left_out.imt],
    }
    for name in ("ln_observed", "ln_median", "ln_sigma", "ln_unconditioned"):
        columns[name] = getattr(left_out, name).round(6).tolist()
    rows = list(zip(*columns.values(), strict=True))
    order = np.lexsort([left_out.station, left_out.imt])
    write_csv(folder / LEFT_OUT, list(columns), (rows[k] for k in order))


def _write_summary(path: Path, job: ScenarioJob, maps: Shakemaps) -> None:
    lon, lat = job.sites.lons[job.shaken].tolist(), job.sites.lats[job.shaken].tolist()
    with atomic_path(path) as scratch, open(scratch, "w", encoding="ascii") as file:
        file.write("lon,lat,imt,ln_median,ln_sigma\n")
        for imt, median, sigma in zip(maps.imts, maps.ln_median, maps.ln_sigma, strict=True):
            line = f"%.5f,%.5f,{imt},%.6f,%.6f\n"
            rows = zip(lon, lat, median.tolist(), sigma.tolist(), strict=True)
            file.writelines(line % row for row in rows)


def _write_csv(fields_path: Path, sites_path: Path, job: ScenarioJob, maps: Shakemaps) -> None:
    sites = {"site_id": job.sites.sids, "lon": job.sites.lons, "lat": job.sites.lats}
    if "custom_site_id" in job.sites.array.dtype.names:
        labels = job.sites.array["custom_site_id"].astype(str)
        sites |= {"custom_site_id": labels} if len(set(labels)) == len(labels) else {}
    write_csv(sites_path, list(sites), zip(*(v.tolist() for v in sites.values()), strict=True))
    line = "%d,%d" + ",%.7g" * len(maps.imts) + "\n"
    with atomic_path(fields_path) as scratch, open(scratch, "w", encoding="ascii") as file:
        print("event_id", "site_id", *(f"gmv_{imt}" for imt in maps.imts), sep=",", file=file)
        for event in range(job.fields):
            rows = zip(job.shaken.tolist(), *maps.motion[:, :, event].tolist(), strict=True)
            file.writelines(line % (event, *row) for row in rows)


def _write_hdf5(path: Path, job: ScenarioJob, maps: Shakemaps) -> None:
    """Columns are numbered, as engine 3.23 needs; later engines read that too."""
    columns = [f"gmv_{m}" for m in range(len(maps.imts))]
    # Through a Python file, a full disk is an OSError and not a crash inside HDF5.
    with (
        atomic_path(path) as scratch,
        open(scratch, "w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        sites = file.create_group("sitecol")
        names = job.sites.array.dtype.names
        sites.attrs["__pyclass__"] = "openquake.hazardlib.site.SiteCollection"
        sites.attrs["__pdcolumns__"] = " ".join(names)
        for name in names:
            sites[name] = job.sites.array[name]
        data = file.create_group("gmf_data")
        data.attrs.update(num_events=job.fields, investigation_time=0, effective_time=0)
        data.attrs["imts"] = " ".join(maps.imts)
        data.attrs["__pdcolumns__"] = " ".join(["sid", "eid", *columns])
        _write_columns(data, columns, job.shaken.astype(np.uint32), maps.motion)


def _write_columns(data: h5py.Group, columns: list[str], sids: Array, motion: Array) -> None:
    """Event after event, as the engine needs, and a few at a time so that no column is copied."""
    _, sites, fields = motion.shape
    for name in ("sid", "eid", *columns):
        data.create_dataset(name, (sites * fields,), np.float32 if name in columns else np.uint32)
    step = max(_ROWS_AT_ONCE // sites, _LEAST_EVENTS_AT_ONCE)
    for start in range(0, fields, step):
        stop = min(start + step, fields)
        rows = slice(start * sites, stop * sites)
        data["sid"][rows] = np.tile(sids, stop - start)
        data["eid"][rows] = np.repeat(np.arange(start, stop, dtype=np.uint32), sites)
        for column, values in zip(columns, motion, strict=True):
            data[column][rows] = np.ascontiguousarray(values[:, start:stop]).T.ravel()
