"""Reading the folder that `oq-nonergodic study` writes."""

from __future__ import annotations

import csv
import json
import math
import os
import re

import numpy as np

from .model_file import ModelError, file_state

MOTIONS = ("ergodic", "mean", "q05", "q16", "q50", "q84", "q95")
QUANTITIES = {
    "ratio": "Non-ergodic mean over ergodic",
    "mean": "Non-ergodic mean",
    "band": "Width of the band: 84th over 16th percentile",
}
_FILES = ("study.json", "spectra.csv", "study.html")
_EARTH_KM = 6371.0


def folder_of(path: str) -> str | None:
    """The study's folder, if `path` is that or one of its main files."""
    folder = os.path.dirname(path) if os.path.basename(path) in _FILES else path
    return folder if os.path.isfile(os.path.join(folder, _FILES[0])) else None


def period(imt: str) -> float | None:
    """0 for PGA, and None for PGV."""
    spectral = re.fullmatch(r"SA\((.+)\)", imt)
    return float(spectral[1]) if spectral else {"PGA": 0.0}.get(imt)


def units(imt: str) -> str:
    return "cm/s" if imt == "PGV" else "g"


class StudyFolder:
    """`motions` is sites × IMTs × return periods × MOTIONS; NaN is beyond the job's levels."""

    def __init__(self, path: str) -> None:
        self.folder = folder_of(path)
        if not self.folder:
            raise ModelError(
                f"{path} is not a study: choose the study.json that `oq-nonergodic study` writes."
            )
        self.path, self.name = os.path.join(self.folder, _FILES[0]), os.path.basename(self.folder)
        self.state = self.present_state()
        try:
            with open(self.path, encoding="utf-8") as file:
                about = json.load(file)
            self.imts = [str(imt) for imt in about["imts"]]
            self.return_periods = [int(years) for years in about["return_periods"]]
            self._maps = {(m["quantity"], m["return_period"]): m["file"] for m in about["maps"]}
            self._read_spectra()
        except (OSError, ValueError, LookupError, TypeError, csv.Error):
            message = f"The study in {self.folder} is incomplete or damaged: run it again."
            raise ModelError(message) from None

    def present_state(self) -> str:
        return " ".join(file_state(os.path.join(self.folder, name)) for name in _FILES[:2])

    def raster(self, quantity: str, years: int) -> str | None:
        """A GeoTIFF with a band for each IMT. A study of a few sites has none."""
        name = self._maps.get((quantity, years))
        return os.path.join(self.folder, name) if name else None

    def spectrum(self, site: int, years: int) -> dict[str, dict[str, float]]:
        rows = self.motions[site, :, self.return_periods.index(years)].tolist()
        return {imt: dict(zip(MOTIONS, row)) for imt, row in zip(self.imts, rows)}

    def values(self, quantity: str, imt: str, years: int) -> np.ndarray:
        """At each site; NaN where there is no hazard."""
        table = self.motions[:, self.imts.index(imt), self.return_periods.index(years)]
        of = dict(zip(MOTIONS, np.where(table > 0, table, np.nan).T))
        ratios = {"ratio": of["mean"] / of["ergodic"], "band": of["q84"] / of["q16"]}
        return ratios.get(quantity, of["mean"])

    def nearest(self, lon: float, lat: float) -> tuple[int, float]:
        """A site, and its distance in km."""
        east, north = np.radians(self.places - (lon, lat)).T
        across = math.cos(math.radians(lat)) * np.cos(np.radians(self.places[:, 1]))
        haversine = np.sin(north / 2) ** 2 + across * np.sin(east / 2) ** 2
        site = int(np.argmin(haversine))
        return site, 2 * _EARTH_KM * math.asin(math.sqrt(haversine[site]))

    def _read_spectra(self) -> None:
        sites: dict[tuple[float, float], np.ndarray] = {}
        shape = len(self.imts), len(self.return_periods), len(MOTIONS)
        with open(os.path.join(self.folder, _FILES[1]), encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                place = float(row["lon"]), float(row["lat"])
                if place not in sites:
                    sites[place] = np.full(shape, np.nan)
                years = self.return_periods.index(int(row["return_period"]))
                motions = [float(row[name] or "nan") for name in MOTIONS]
                sites[place][self.imts.index(row["imt"]), years] = motions
        self.places, self.motions = np.array(list(sites)), np.stack(list(sites.values()))
