"""The damage or risk job that takes `simulate`'s fields in place of its own hazard."""

import os
import subprocess
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import atomic_path

JOB, RESULTS = "follow_on.ini", "follow_on"
_LOG = "engine.log"
_HAZARD_FILES = {"job_ini", "input_zip", "rupture_model", "station_data", "site_model", "sites"}
_HAZARD_FILES |= {"gsim_logic_tree", "source_model", "source_model_logic_tree", "reqv"}
_HAZARD_SETTINGS = (
    "base_path", "inputs", "mosaic_model", "export_dir", "gsim", "rupture_", "sites", "reference_",
    "region_grid_spacing", "intensity_measure_types", "ground_motion_correlation_",
    "cross_correlation", "truncation_level", "maximum_distance", "number_of_ground_motion_fields",
    "number_of_logic_tree_samples", "with_betw_ratio", "prefer_global_site_params",
    "horiz_comp_to_geom_mean", "discard_trts", "quantiles", "individual_rlzs",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class RiskSettings:
    """The part of a job that its fields do not replace. `files` hold absolute paths."""

    settings: dict[str, str]
    files: dict[str, Any]

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "RiskSettings | None":
        """From the job as it is written. None for a job of hazard alone."""
        if parameters["calculation_mode"] == "scenario":
            return None
        files = {k: v for k, v in parameters["inputs"].items() if k not in _HAZARD_FILES}
        kept = (key for key in parameters if not key.startswith(_HAZARD_SETTINGS))
        settings = {key: str(parameters[key]) for key in kept if key not in files}
        if spacing := parameters.get("region_grid_spacing"):  # which set the assets' reach
            settings["asset_hazard_distance"] = f"{1.414 * float(spacing):.6g}"
        return cls(settings, files)

    def text(self, folder: Path, from_fields: Mapping[str, str]) -> str:
        """The job, as a file in `folder`. `from_fields` are the settings that read the fields."""
        files = {f"{key}_file": _written(value, folder) for key, value in self.files.items()}
        lines = self.settings | files | dict(from_fields) | {"export_dir": RESULTS}
        return "[general]\n" + "".join(
            f"{key} = {textwrap.indent(value, '  ').strip()}\n" for key, value in lines.items()
        )


def write_job(folder: Path, text: str) -> Path:
    with atomic_path(folder / JOB) as scratch:
        scratch.write_text(text, "utf-8")
    return folder / JOB


def run_job(job: Path) -> list[Path]:
    """With the user's own engine and its settings. Returns the tables that it exported."""
    results = job.parent / RESULTS
    results.mkdir(exist_ok=True)
    before = {path: path.stat().st_mtime_ns for path in results.glob("*.csv")}
    command = ["-m", "oq_nonergodic.engine.attachment.loopback", "engine", "--run", job.name]
    with open(results / _LOG, "w", encoding="utf-8") as log:
        status = subprocess.call(
            [sys.executable, *command, "--exports", "csv"],
            cwd=job.parent,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    if status:
        *_, last = ["", *(results / _LOG).read_text("utf-8", "replace").strip().splitlines()]
        raise InputError(
            f"The fields are written, but the engine stopped on {job} ({last.strip()[:300]}): see "
            f"{results / _LOG}."
        )
    return sorted(p for p in results.glob("*.csv") if p.stat().st_mtime_ns != before.get(p))


def _written(paths: Any, folder: Path) -> str:
    """The engine takes no absolute path, and splits a list of them at spaces."""

    def relative(value: Any) -> Any:
        if isinstance(value, str):
            return os.path.relpath(value, os.path.abspath(folder))
        if isinstance(value, Mapping):
            return {key: relative(each) for key, each in value.items()}
        return [relative(each) for each in value]

    found = relative(paths)
    if isinstance(found, str | Mapping):
        return str(found)
    return " ".join(_without_spaces(found))


def _without_spaces(paths: Sequence[str]) -> Sequence[str]:
    for path in paths:
        if len(path.split()) > 1:
            raise InputError(
                f"The follow-on job would have to name {path}, and the engine takes no space "
                "there: write the results to a folder inside the job's own."
            )
    return paths
