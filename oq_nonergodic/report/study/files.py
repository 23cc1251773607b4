"""The folder of a hazard study. `study.json` names the rest, and is written last."""

import json
import os
from pathlib import Path

import numpy as np

from oq_nonergodic.common.errors import InputError
from oq_nonergodic.common.output import atomic_path, check_folder, write_columns
from oq_nonergodic.hazard.study import TABLES, Study, StudySites
from oq_nonergodic.report.geotiff import write_geotiffs
from oq_nonergodic.report.study.maps import QUANTITIES, SiteMaps

INDEX, PAGE = "study.json", "study.html"


def check_study_folder(folder: Path) -> None:
    """Before the work, and without making it."""
    existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    check_folder(existing, "the study")
    if not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write to {existing}: choose a folder that you may write to.")


def write_study(study: Study, folder: Path) -> tuple[Path, ...]:
    """Returns the files, with the page first."""
    from oq_nonergodic.report.study.page import study_page

    maps = SiteMaps(study) if len(study.sites) > StudySites.FEW else None
    page = study_page(study, maps)
    folder.mkdir(parents=True, exist_ok=True)
    _remove_earlier(folder)
    files = [folder / PAGE, *(folder / f"{table}.csv" for table in TABLES)]
    for table, path in zip(TABLES, files[1:], strict=True):
        write_columns(path, {name: _rounded(name, v) for name, v in study.columns(table).items()})
    files += write_geotiffs(maps.rasters(), maps.projection, folder) if maps else []
    index = study.about | {
        "imts": study.imts,
        "return_periods": study.return_periods,
        "investigation_time": study.investigation_time,
        "maps": [
            {"quantity": quantity, "return_period": years, "file": f"{quantity}_{years}.tif"}
            for quantity in (QUANTITIES if maps else ())
            for years in study.return_periods
        ],
    }
    for name, text in {PAGE: page, INDEX: json.dumps(index, indent=1)}.items():
        with atomic_path(folder / name) as scratch:
            scratch.write_text(text, encoding="utf-8", errors="replace")
    return (*files, folder / INDEX)


def _remove_earlier(folder: Path) -> None:
    """An earlier study's page and maps must not pass for this one's."""
    try:
        stale = [entry["file"] for entry in json.loads((folder / INDEX).read_bytes())["maps"]]
    except (OSError, ValueError, LookupError, TypeError):
        stale = []
    for path in folder.glob("*_*.tif"):
        if path.name in stale:
            path.unlink()
    for name in (INDEX, PAGE):
        (folder / name).unlink(missing_ok=True)


def _rounded(name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values
    return np.char.mod("%.5f" if name in ("lon", "lat") else "%.6g", values).astype(float)
