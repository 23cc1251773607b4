"""What the model was fitted to, and what was left out."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from oq_nonergodic.common.imts import describe
from oq_nonergodic.report.markup import Html, facts, folded, table, tag
from oq_nonergodic.report.plotting import ACCENT, MODEL, PeriodAxis, log_scale, panels, shown
from oq_nonergodic.report.subject import Subject
from oq_nonergodic.spatial.basemap import Basemap
from oq_nonergodic.spatial.grid import Grid

_MOST_LISTED = 5000
_COUNTED = {
    "left_out": "Rows left out",
    "cells_left_out": "Single motions left out",
    "fallbacks": "Values estimated or taken from another column",
}


def coverage(subject: Subject) -> Iterator[Html]:
    dataset, records = subject.fitted.dataset, subject.by_imt("records")
    figure, (where, scatter, sites, periods) = panels(4, 4, 3.1, width_ratios=[1.35, 1, 1, 1])
    _draw_network(where, subject)
    distance = np.maximum(dataset.rjb, 0.5)
    scatter.plot(distance, dataset.events.mag[dataset.event], ".", color=MODEL, alpha=0.3, mew=0)
    scatter.set(xlabel="Rjb (km)", ylabel="Magnitude", title="Records")
    log_scale(scatter, "x")
    vs30 = dataset.stations.vs30
    edges = np.geomspace(vs30.min() / 1.1, vs30.max() * 1.1, 22)
    sites.hist(vs30, edges.tolist(), color=MODEL, rwidth=0.9)
    sites.set(xlabel="Vs30 (m/s)", title="Stations")
    log_scale(sites, "x")
    PeriodAxis(periods, list(records)).line(list(records.values()), MODEL)
    periods.set(title="Usable records", ylim=(0, 1.05 * max(records.values())))
    yield shown(figure, "Coverage of the data. Distances under 0.5 km are drawn at 0.5 km.")
    yield from _left_out(subject)


def valid_ranges(subject: Subject) -> Iterator[Html]:
    ranges = subject.fitted.ranges
    spans = {
        "Magnitude": ranges.mag,
        "Rjb (km)": ranges.rjb,
        "Vs30 (m/s)": ranges.vs30,
        "Longitude (°)": ranges.lon,
        "Latitude (°)": ranges.lat,
    }
    entries = {name: f"{low:.4g} to {high:.4g}" for name, (low, high) in spans.items()}
    yield facts(entries | {"IMTs": describe(subject.fitted.imts)})
    yield tag(
        "p",
        "These ranges enclose the data, but not every combination inside them is sampled. The "
        "model warns when it is used outside them, and refuses periods outside its own.",
    )


def point_tables(subject: Subject) -> Iterator[Html]:
    maps = subject.maps
    bands = {imt: maps.imts.index(imt) for imt in subject.imts if imt in maps.imts}
    labels = {"stations": ("Station", "Vs30", "δS2S"), "events": ("Event", "Magnitude", "δBe")}
    for kind, points in maps.points.items():
        noun, size, term = labels[kind]
        records = points.records.max(axis=0)
        order = np.argsort(-records, kind="stable")[:_MOST_LISTED]
        rows = (
            [
                *(str(points.id[i]), f"{points.lon[i]:.3f}", f"{points.lat[i]:.3f}"),
                *(float(points.size[i]), int(records[i]) if records[i] > 0 else None),
                *(_with_error(points.term[b, i], points.term_sd[b, i]) for b in bands.values()),
            ]
            for i in order
        )
        header = [noun, "Lon", "Lat", size, "Records", *(f"{term}, {imt}" for imt in bands)]
        which = "All" if len(order) == len(records) else "The best recorded"
        yield folded(f"{which} {len(order):,} {kind}, with terms in ln units", table(header, rows))


def _with_error(value: float, sd: float) -> str | None:
    return f"{value:.2f} ± {sd:.2f}" if np.isfinite(value) else None


def _draw_network(axes: Axes, subject: Subject) -> None:
    stations, events = subject.plots.places_km("stations"), subject.plots.places_km("events")
    # Not the maps' own extent, which may be a part of the region.
    around = Grid.around(np.concatenate([stations, events]), 1.0, margin_km=30.0)
    Basemap(subject.model.projection, around).draw(axes)
    (x, y), area = events.T, 1.9 ** (subject.fitted.dataset.events.mag - 1)
    axes.plot(*stations.T, "^", color=MODEL, ms=2.2, mew=0, label="stations")
    axes.scatter(x, y, s=area, c="none", edgecolors=ACCENT, lw=0.7, label="events", zorder=3)
    axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.98), handletextpad=0)


def _left_out(subject: Subject) -> Iterator[Html]:
    flatfile = subject.model.provenance.get("fit", {}).get("flatfile", {})
    used = len(subject.fitted.dataset)
    if flatfile.get("rows"):
        yield tag(
            "p", f"The fit uses {used:,} of the {flatfile['rows']:,} rows of {flatfile['name']}."
        )
    for key, title in _COUNTED.items():
        if flatfile.get(key):
            yield table([title, "Count"], flatfile[key].items())
