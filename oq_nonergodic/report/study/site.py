"""One site's part of a study's page."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from oq_nonergodic.common.display import counted
from oq_nonergodic.common.sphere import EARTH_RADIUS_KM, great_circle_km
from oq_nonergodic.hazard import origins as bins
from oq_nonergodic.hazard.origins import Origins
from oq_nonergodic.hazard.plan import CURVES
from oq_nonergodic.hazard.study import Study, units
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.report.markup import Html, folded, table, tag
from oq_nonergodic.report.plotting import ACCENT, MODEL, legend_below, panels, shown
from oq_nonergodic.spatial.basemap import Basemap
from oq_nonergodic.spatial.grid import Grid
from oq_nonergodic.spatial.projection import Projection

RECORD_COUNTS = (3, 10, 30)
NEAR_KM = 20.0
_SHARE_NAMES = (
    "other tectonic types", "magnitudes above the data", "magnitudes under the data",
    "distances past the data", "few records of like size and distance",
)  # fmt: skip
_MOST_UNFOLDED = 12


def site_section(study: Study, site: int, imts: Sequence[str]) -> Iterator[Html]:
    """`imts` get curves."""
    yield tag("p", f"Vs30 is {study.sites.vs30[site]:g} m/s. ", _nearest_station(study, site))
    if not study.curves[site].any():
        yield tag("p", "No source of the job reaches this site.")
        return
    periods = study.return_periods
    if len(study.imts) > 1:
        figure, axes = panels(len(periods), min(len(periods), 3), 3.1)
        for years, ax in zip(periods, axes, strict=True):
            study.plot(ax, site, years)
        _one_legend(figure, axes)
        yield shown(figure, "Uniform hazard spectra. The bands are the epistemic uncertainty.")
    figure, axes = panels(len(imts), max(len(imts), 2), 3.1)
    for imt, ax in zip(imts, axes, strict=True):
        study.plot_curves(ax, site, imt)
    _one_legend(figure, axes)
    yield shown(figure, "Hazard curves. curves.csv has those of every IMT.")
    yield _table(study, "Motions, in g (PGV in cm/s)", CURVES, study.motions[site], "{:.3g}")
    yield tag("h3", "Why it differs from the ergodic result")
    yield _changes(study, site)
    yield tag("h3", "Where the hazard comes from")
    if found := study.origins.get((site, study.imts[0])):
        yield _origins(study, site, found)
    yield _table(study, "Shares of the hazard", _SHARE_NAMES, study.shares[site], "{:.0%}")
    yield tag("h3", "What records at the site would do")
    yield tag(
        "p",
        "The 84th over the 16th percentile, as it is and after some earthquakes are recorded here. "
        "The mean would move within today's band. This is the least gain, since it counts the site "
        "term alone: earthquakes near the sources of the hazard also fix the path, which can "
        "matter as much or more.",
    )
    counts = (0, *RECORD_COUNTS)
    bands = np.stack([study.band_with_records(count)[site] for count in counts], axis=1)
    names = ["today", *(f"{count} records" for count in RECORD_COUNTS)]
    yield _table(study, "Widths of the band", names, bands, "×{:.2f}")


def _one_legend(figure: Figure, axes: Sequence[Axes]) -> None:
    for legend in filter(None, (ax.get_legend() for ax in axes)):
        legend.remove()
    legend_below(figure, axes[0])


def _table(study: Study, title: str, names: Sequence[str], values: np.ndarray, form: str) -> Html:
    """`values` is IMTs × names × return periods."""
    rows = [
        [imt, years, *(form.format(v) if np.isfinite(v) else None for v in values[m, :, p])]
        for p, years in enumerate(study.return_periods)
        for m, imt in enumerate(study.imts)
    ]
    listed = table(["IMT", "years", *names], rows)
    if len(rows) > _MOST_UNFOLDED:
        return folded(title, listed)
    return tag("div", tag("small", title), listed)


def _nearest_station(study: Study, site: int) -> str:
    found = []
    for model in study.models:
        stations, lon, lat = model.dataset.stations, study.sites.lon[site], study.sites.lat[site]
        gaps = great_circle_km(lon, lat, stations.lon, stations.lat)
        nearest = int(np.argmin(gaps))
        records = int(np.sum(model.dataset.station == nearest))
        found.append((gaps[nearest], stations.id[nearest], records))
    gap, name, records = min(found)
    return (
        f"The nearest station, {name}, is {gap:,.1f} km away and has {counted(records, 'record')}."
    )


def _changes(study: Study, site: int) -> Html:
    count = len(study.return_periods)
    figure, axes = panels(count, min(count, 3), 2.9)
    for years, ax in zip(study.return_periods, axes, strict=True):
        study.plot_changes(ax, site, years)
    _one_legend(figure, axes)
    return shown(
        figure,
        "The change in the mean motion, by its causes. Scaling is the model's median without its "
        "local terms, against the job's GSIMs. Source, path and site are those terms. σ is the "
        "model's whole deviation, epistemic part included, against theirs.",
    )


def _origins(study: Study, site: int, found: Origins) -> Html:
    figure, (places, sizes) = panels(2, 2, 4.6)
    _origin_map(places, study, site, found)
    _origin_bins(sizes, study.models, found)
    imt = study.imts[0]
    return shown(
        figure,
        f"The models' part of the hazard of {imt} ({units(imt)}) at {study.return_periods[-1]:,} "
        "years. Left: by place, with the recorded earthquakes, the stations, and the paths of the "
        f"records within {NEAR_KM:g} km of the site. Right: by magnitude and distance, with a dot "
        "for each record.",
    )


def _origin_map(ax: Axes, study: Study, site: int, found: Origins) -> None:
    lon, lat = study.sites.lon[[site]], study.sites.lat[[site]]
    projection = Projection.centred_on(lon, lat)
    east, north = np.degrees(found.offsets_km / EARTH_RADIUS_KM).T
    sources = projection.to_km(lon + east / np.cos(np.radians(lat)), lat + north)
    centre = projection.to_km(lon, lat)
    gaps = np.abs(sources - centre).max(axis=1)
    order = np.argsort(gaps)
    reach = 40.0
    if found.shares.sum() > 0:
        inside = np.cumsum(found.shares[order]) / found.shares.sum()
        reach = max(reach, 1.3 * float(gaps[order][np.searchsorted(inside, 0.95)]))
    for model in study.models:
        data = model.dataset
        events, stations = (projection.to_km(p.lon, p.lat) for p in (data.events, data.stations))
        near = np.hypot(*(stations - centre).T)[data.station] <= NEAR_KM
        rays = np.stack([events[data.event[near]], stations[data.station[near]]], axis=1)
        ax.add_collection(LineCollection(list(rays), colors=MODEL, lw=0.3, alpha=0.25))
        ax.plot(*stations.T, "^", color=MODEL, ms=3.5, mew=0)
        sizes = 2.2**data.events.mag / 2.5
        ax.scatter(events[:, 0], events[:, 1], sizes, fc="none", ec="black", lw=0.5, zorder=3)
    largest = max(float(found.shares.max(initial=0)), 1e-30)
    sizes = 420 * found.shares / largest
    ax.scatter(sources[:, 0], sources[:, 1], sizes, ACCENT, alpha=0.5, lw=0, zorder=2)
    ax.plot(*centre.T, "*", color="gold", mec="black", ms=14, zorder=5, label="site")
    ax.plot([], [], "o", color=ACCENT, alpha=0.5, ms=8, mew=0, label="share of the hazard")
    ax.plot([], [], "o", mfc="none", color="black", ms=6, mew=0.5, label="earthquake")
    ax.plot([], [], "^", color=MODEL, ms=5, mew=0, label="station")
    Basemap(projection, Grid.around(centre, reach / 50, reach)).draw(ax)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.05), ncols=4, columnspacing=0.8)


def _origin_bins(ax: Axes, models: Sequence[GroundMotionModel], found: Origins) -> None:
    edges = np.maximum(bins.DISTANCE_EDGES_KM, 1.0)
    shares = np.where(found.binned > 1e-4, 100 * found.binned, np.nan)
    mesh = ax.pcolormesh(edges, bins.MAGNITUDE_EDGES, shares, cmap="Oranges", vmin=0)
    ax.figure.colorbar(mesh, ax=ax, label="Share of the hazard (%)", shrink=0.8)
    for model in models:
        data = model.dataset
        at = np.maximum(data.rjb, 1.1), data.events.mag[data.event]
        ax.plot(*at, ".", color="black", ms=2, mew=0, alpha=0.45)
    held = bins.MAGNITUDE_EDGES[:-1][np.isfinite(shares).any(axis=1)]
    low, high = np.min(np.r_[held, 4.5]) - 0.5, np.max(np.r_[held, 7.0]) + 0.6
    ax.set(xscale="log", xlim=(1, 500), ylim=(low, high), xlabel="Rjb (km)", ylabel="Magnitude")
    ax.set_xticks([1, 3, 10, 30, 100, 300], ["≤1", "3", "10", "30", "100", "300"])
