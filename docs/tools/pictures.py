"""Makes the manual's pictures from today's product.

python -m docs.tools.pictures [--only NAME]... [--work FOLDER]

It needs the real data beside the checkout, QGIS with Xvfb, and Chromium. The national study takes
some minutes; with `--work`, it is kept there for the next run.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import oq_nonergodic as ne
from benchmarks import job_shapes
from oq_nonergodic.common.figures import COLOURS, PeriodAxis, log_scale
from oq_nonergodic.engine.jobs.demos import private_engine
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.report.document import our_style
from oq_nonergodic.report.plotting import map_panels, panels
from oq_nonergodic.spatial.basemap import Basemap
from oq_nonergodic.store.locate import locate
from tests.qgis_plugin.application import Qgis

IMAGES = Path(__file__).resolve().parents[1] / "images"
ITALY = "NonErgodicItaly"
AQUILA = 13.401, 42.345
PERIODS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0)


def study(work: Path) -> None:
    """L'Aquila, with the sources of the national job."""
    folder = job_shapes.copied(work, "national", job_shapes.PEER, 1)
    imts = ["PGA", *(f"SA({seconds})" for seconds in PERIODS)]
    levels = dict.fromkeys(imts, np.geomspace(0.002, 4, 25).round(5).tolist())
    lines = (folder / "job.ini").read_text().splitlines()
    kept = [line for line in lines if not line.startswith("intensity_measure")]
    (folder / "job.ini").write_text(
        "\n".join([*kept, f"intensity_measure_types_and_levels = {levels}"])
    )
    found = ne.study(folder / "job.ini", ITALY)
    figure, (spectrum, causes) = panels(2, 2, 3.7)
    found.plot(spectrum).set_title("L'Aquila: uniform hazard spectrum at 475 years")
    found.plot_changes(causes).set_title("Why it differs from the ergodic one")
    causes.legend(ncols=3, loc="upper left")
    _save(figure, "study")


def national(work: Path) -> None:
    _page(_national_study(work) / "study.html", "national", 900)


def report(work: Path) -> None:
    ne.write_report(ITALY, work / "report.html")
    _page(work / "report.html", "report", 1000)


def terms(work: Path) -> None:
    model = ne.make_maps(ITALY, imts="PGA", spacing_km=8, region=(6.5, 36.5, 18.7, 47.2))
    basemap = Basemap(model.projection, model.maps.grid)
    figure, axes = map_panels(4, 4, basemap.aspect)
    titles = {"source": "Source", "site": "Site", "scenario_epistemic": "Epistemic deviation"}
    for ax, (name, title) in zip([axes[0], *axes[2:]], titles.items(), strict=True):
        model.plot(ax, name).set_title(f"{title}, PGA")
    centres = model.maps.grid.centres_km().reshape(-1, 2)
    rjb = np.hypot(*(centres - model.projection.to_km(*AQUILA)).T)
    lon, lat = model.projection.to_degrees(centres[rjb < 200])
    rows = {"mag": 6.0, "vs30": 500.0, "event_lon": lon, "event_lat": lat, "rjb": rjb[rjb < 200]}
    rows |= dict(zip(("station_lon", "station_lat"), AQUILA, strict=True))
    path = np.full(len(centres), np.nan)
    path[rjb < 200] = ne.explain(model, rows, "PGA").to_frame().path
    reach = np.nanmax(np.abs(path))
    placed = {"extent": basemap.extent, "vmin": -reach, "vmax": reach}
    image = axes[1].imshow(path.reshape(model.maps.grid.shape), "RdBu_r", **placed)
    bar = figure.colorbar(image, cax=axes[1].inset_axes((1.03, 0.1, 0.04, 0.8)), label="ln")
    bar.ax.tick_params(labelsize=7, length=2)
    axes[1].plot(*model.projection.to_km(*AQUILA), "k*", ms=7)
    basemap.draw(axes[1])
    axes[1].set_title("Path to L'Aquila, PGA")
    _save(figure, "terms")


def scaling(work: Path) -> None:
    """Far from data, where only the form is left."""
    model = ne.load(ITALY)
    far = dict.fromkeys(("event_lon", "station_lon"), 2.0) | {"event_lat": 48.0}
    far |= {"station_lat": 48.05, "mechanism": "NF", "vs30": 600.0}
    figure, (spectra, by_magnitude, by_distance) = panels(3, 3, 3.4)
    sweeps = {
        by_magnitude: ("mag", np.linspace(4, 8, 30)),
        by_distance: ("rjb", np.geomspace(1, 200, 30)),
    }

    def curves(imt: str, **given: Any) -> Any:
        rows = Scenarios.of(far | given)
        found, members = model.predict(rows, imt), list(model.form.members(rows, imt).values())
        low, high = found.ln_median[0] + np.outer([-1, 1], found.epistemic[0])
        return np.exp([found.ln_median[0], low, high, *members])

    axis = PeriodAxis(spectra, model.imts)
    for mag, rjb, colour in zip((7.5, 6.0, 4.5), (5, 25, 100), COLOURS, strict=False):
        median, low, high, *members = np.hstack([curves(i, mag=[mag], rjb=5) for i in model.imts])
        axis.line(median, colour, f"M {mag:g}")
        axis.band(low, high, colour)
        for member in members:
            axis.line(member, colour, lw=0.4, alpha=0.6)
        for ax, (name, x) in sweeps.items():
            median, low, high, *members = curves("PGA", **{"mag": mag, "rjb": rjb} | {name: x})
            ax.plot(x, median, color=colour, label=f"{rjb} km" if name == "mag" else f"M {mag:g}")
            ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
            ax.plot(x, np.transpose(members), color=colour, lw=0.4, alpha=0.6)
    spectra.set(title="At 5 km; thin lines are the suite's members", ylabel="Motion (g)")
    by_magnitude.set(title="PGA", xlabel="Magnitude")
    by_distance.set(title="PGA", xlabel="Rjb (km)")
    log_scale(by_distance, "x")
    for ax in figure.axes:
        log_scale(ax, "y")
        ax.legend()
    _save(figure, "scaling")


def qgis(work: Path) -> None:
    with _application(work) as application:
        (work / "ground-motion models").mkdir(exist_ok=True)
        application.open_model(shutil.copy(locate(ITALY), work / "ground-motion models"))
        application.click(*AQUILA)
        _screenshot(application, "qgis", (6.5, 36.5, 18.7, 47.2))
        application.click(*AQUILA, tool="paths")
        _screenshot(application, "qgis_paths", (10.8, 40.4, 16.0, 44.3))
        application.new_project()
        application.open_study(_national_study(work) / "study.json")
        application.click(*AQUILA)
        _screenshot(application, "qgis_study", (6.5, 36.5, 18.7, 47.2))


@contextmanager
def _application(work: Path) -> Iterator[Qgis]:
    profile = Path(tempfile.mkdtemp(dir=work))
    build = [sys.executable, IMAGES.parents[1] / "qgis_plugin" / "build.py", profile]
    with closing(Qgis(profile)) as application:
        application.install(subprocess.check_output(build, text=True).strip())
        yield application


def _screenshot(application: Qgis, name: str, box: tuple[float, ...]) -> None:
    application.screenshot(IMAGES / f"{name}.png", box)
    _shrink(name)


def _national_study(work: Path) -> Path:
    output = work / "national hazard studies" / "Italy"
    if not (output / "study.json").exists():
        ne.study(job_shapes.copied(work, "national", job_shapes.PEER) / "job.ini", ITALY, output)
    return output


def _page(path: Path, name: str, height: int) -> None:
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", f"--window-size=1100,{height}"]
    command = ["chromium", *options, f"--screenshot={IMAGES / name}.png", path.resolve().as_uri()]
    subprocess.run(command, check=True, capture_output=True)
    _shrink(name)


def _save(figure: Figure, name: str) -> None:
    figure.savefig(IMAGES / f"{name}.png", dpi=110)
    _shrink(name)


def _shrink(name: str) -> None:
    with Image.open(IMAGES / f"{name}.png") as image:
        image.convert("RGB").save(image.filename, optimize=True)


PICTURES: dict[str, Callable[[Path], None]] = {
    make.__name__: make for make in (study, national, report, terms, scaling, qgis)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=PICTURES, action="append")
    parser.add_argument("--work", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ne.Notice)
    with tempfile.TemporaryDirectory() as scratch, our_style():
        os.environ.update(private_engine(Path(scratch, "oqdata")))
        work = args.work or Path(scratch)
        work.mkdir(parents=True, exist_ok=True)
        for name in args.only or PICTURES:
            PICTURES[name](work)
