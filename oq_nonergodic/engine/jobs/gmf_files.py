"""Fields in the forms that the engine's `gmfs_file` reads, and their summary."""

from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import notice
from oq_nonergodic.common.output import as_text, atomic_path, check_output, write_csv
from oq_nonergodic.engine.jobs import follow_on
from oq_nonergodic.engine.jobs.scenario_job import ScenarioJob
from oq_nonergodic.simulation.results import LeftOut, ScenarioFields

_FILES = {"csv": ("gmfs.csv", "sites.csv"), "hdf5": ("gmfs.hdf5",)}
_SUMMARY, _BRANCHES, _LEFT_OUT = "summary.csv", "branches.csv", "leave_one_out.csv"
_MOST_CSV_ROWS = 200_000
_ROWS_AT_ONCE, _LEAST_EVENTS_AT_ONCE = 200_000, 16


@dataclass(frozen=True, eq=False)
class FieldFiles:
    """What one run writes into `folder`. `follow_on_text` is that of the follow-on job, if any."""

    folder: Path
    form: str
    job: ScenarioJob
    names: tuple[str, ...]
    follow_on_text: str

    @classmethod
    def planned(
        cls, folder: Path, form: str | None, job: ScenarioJob, leave_one_out: bool
    ) -> "FieldFiles":
        """Refuses, before the work, what could not be written."""
        form = form or _suitable_format(job)
        text = job.risk.text(folder, _settings(Path(), form, job.imts)) if job.risk else ""
        names = [*_FILES[form], _SUMMARY, _BRANCHES]
        names += [_LEFT_OUT] * leave_one_out + [follow_on.JOB] * bool(text)
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            check_output(str(folder / name), *job.inputs)
        return cls(folder, form, job, tuple(names), text)

    def write(self, fields: ScenarioFields) -> ScenarioFields:
        """Returns the fields with where they now are."""
        folder, paths = self.folder, [self.folder / name for name in _FILES[self.form]]
        if self.form == "csv":
            _write_csv(paths[0], paths[1], self.job, fields)
        else:
            _write_hdf5(paths[0], self.job, fields)
        _write_summary(folder / _SUMMARY, fields)
        write_csv(folder / _BRANCHES, ["event_id", "gsim"], enumerate(fields.gsim.tolist()))
        if fields.left_out:
            _write_left_out(folder / _LEFT_OUT, fields.left_out)
        job = follow_on.write_job(folder, self.follow_on_text) if self.follow_on_text else None
        for name in (*(files[0] for files in _FILES.values()), _LEFT_OUT, follow_on.JOB):
            if name not in self.names and (folder / name).exists():
                notice(f"{folder / name} is from an earlier run: do not use it with these results.")
        settings = _settings(folder, self.form, fields.imts)
        return replace(fields, field_settings=settings, follow_on=job)


def _suitable_format(job: ScenarioJob) -> str:
    """The engine reads a long CSV slowly, and refuses one whose sites repeat a place."""
    repeats = len(np.unique(job.sites.lons + 1j * job.sites.lats)) < len(job.sites)
    return "hdf5" if repeats or len(job.shaken) * job.fields > _MOST_CSV_ROWS else "csv"


def _settings(folder: Path, form: str, imts: tuple[str, ...]) -> dict[str, str]:
    """Those by which a job reads the fields."""
    paths = (str(folder / name) for name in _FILES[form])
    settings = dict(zip(("gmfs_file", "site_model_file"), paths, strict=False))
    if form == "hdf5":  # engine 3.23 does not read the IMTs from the file
        settings["intensity_measure_types"] = ", ".join(imts)
    return settings


def _write_left_out(path: Path, left_out: LeftOut) -> None:
    columns = {
        name: (values.round(6) if name.startswith("ln_") else values).tolist()
        for name, values in vars(left_out).items()
    }
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def _write_summary(path: Path, fields: ScenarioFields) -> None:
    header, places = ["lon", "lat", "imt", "ln_median", "ln_sigma"], [fields.lon, fields.lat]
    ends = ["\n"] * len(fields.lon)
    if fields.site_id is not None:
        header.append("custom_site_id")
        ends = [f",{_quoted(label)}\n" for label in fields.site_id.tolist()]
    with atomic_path(path) as scratch, open(scratch, "w", encoding="utf-8") as file:
        print(*header, sep=",", file=file)
        for imt, *moments in zip(fields.imts, fields.ln_median, fields.ln_sigma, strict=True):
            line = f"%.5f,%.5f,{_quoted(imt)},%.6f,%.6f%s"
            rows = zip(*(values.tolist() for values in (*places, *moments)), ends, strict=True)
            file.writelines(line % row for row in rows)


def _quoted(text: str) -> str:
    """As `write_csv` would, which is too slow for a row of each site and IMT."""
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\r\n') else text


def _write_csv(fields_path: Path, sites_path: Path, job: ScenarioJob, maps: ScenarioFields) -> None:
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


def _write_hdf5(path: Path, job: ScenarioJob, maps: ScenarioFields) -> None:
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
