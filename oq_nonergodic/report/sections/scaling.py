"""How the median and σ scale, beside published models and over their range."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.errors import InputError, Notice
from oq_nonergodic.common.mechanisms import MECHANISMS
from oq_nonergodic.common.tectonics import INTERFACE
from oq_nonergodic.models.forms.published import published_form
from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.report.markup import Html, tag
from oq_nonergodic.report.plotting import (
    COLOURS,
    PeriodAxis,
    legend_below,
    log_scale,
    panels,
    shown,
)
from oq_nonergodic.report.subject import Subject

_POINTS = 24
_MOST_PERIODS = 20
_LABELS = {"rjb": "Rjb (km)", "mag": "Magnitude", "vs30": "Vs30 (m/s)"}


@dataclass(frozen=True)
class Profile:
    """Sites on a line from the best-recorded epicentre towards the middle of its stations."""

    model: GroundMotionModel
    event: int
    heading: Array

    @classmethod
    def of(cls, model: GroundMotionModel) -> "Profile":
        dataset, to_km = model.dataset, model.projection.to_km
        event = int(np.argmax(dataset.event_counts()))
        stations = dataset.station[dataset.event == event]
        middle = to_km(dataset.stations.lon[stations], dataset.stations.lat[stations]).mean(axis=0)
        east, north = middle - to_km(dataset.events.lon[event], dataset.events.lat[event])
        angle = np.arctan2(east, north)
        return cls(model, event, np.array([np.sin(angle), np.cos(angle)]))

    def curves(self, imt: str, **given: Any) -> Array:
        """ln median, its epistemic deviation, and the ergodic ln median; then τ, φ, and the
        published suite's least and greatest ln median and its σ.
        """
        events, projection = self.model.dataset.events, self.model.projection
        lon, lat = events.lon[self.event], events.lat[self.event]
        sites_km = projection.to_km(lon, lat) + np.atleast_1d(given["rjb"])[:, None] * self.heading
        site_lon, site_lat = projection.to_degrees(sites_km)
        places = {"event_lon": lon, "event_lat": lat, "station_lon": site_lon}
        scenarios = given | places | {"station_lat": site_lat, "mechanism": self.mechanism}
        scenarios |= self.model.usual_depth()
        predicted = self.model.predict(scenarios, imt)
        ergodic = self.model.stationary_median(scenarios, imt)
        suite, rows = published_form(self.model.tectonic), Scenarios.of(scenarios)
        members = list(suite.members(rows, imt).values())
        published = np.min(members, axis=0), np.max(members, axis=0), suite.sigma(rows, imt)
        own = predicted.ln_median[0], predicted.epistemic[0], ergodic
        return np.array([*own, predicted.tau[0], predicted.phi[0], *published])

    def __str__(self) -> str:
        events, event = self.model.dataset.events, self.event
        depth = "".join(f"{km:g} km deep, " for km in self.model.usual_depth().values())
        return (
            f"The source is {depth}at the best-recorded event, {events.id[event]} (lon "
            f"{events.lon[event]:.2f}, lat {events.lat[event]:.2f}, mechanism {self.mechanism}), "
            f"and the sites lie at azimuth {np.degrees(np.arctan2(*self.heading)) % 360:.0f}°."
        )

    @property
    def mechanism(self) -> str:
        return MECHANISMS[self.model.dataset.events.mechanism[self.event]]


def scaling(subject: Subject) -> Iterator[Html]:
    # A copy, so that the caller's model still gives its one notice about ranges.
    profile = Profile.of(replace(subject.fitted))
    imts = [imt for imt in subject.imts if imt in profile.model.imts]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)
            pieces = [_by_predictor(profile, imts), _deviations(profile, imts)]
            pieces += [_spectra(profile)] if len(profile.model.imts) > 3 else []
    except InputError as error:
        pieces = [tag("p", f"The scaling cannot be drawn. {error}", class_="warning")]
    yield from pieces


def _levels(model: GroundMotionModel) -> dict[str, list[float]]:
    """Where hazard uses a model, whatever its data reach."""
    return {
        "mag": [5.0, 6.25, 7.5] if model.tectonic != INTERFACE else [5.5, 7.0, 8.5],
        "rjb": [5.0, 30.0, 100.0],
        "vs30": [float(f"{np.median(model.dataset.stations.vs30):.2g}")],
    }


def _sweeps(model: GroundMotionModel) -> list[tuple[str, Array, str, str]]:
    """What varies and its values, and what tells the curves apart with its label."""
    mags = np.linspace(4.0, _levels(model)["mag"][-1] + 0.5, _POINTS)
    return [
        ("rjb", np.geomspace(1.0, 300.0, _POINTS), "mag", "M {:g}"),
        ("mag", mags, "rjb", "{:g} km"),
        ("vs30", np.geomspace(150.0, 1500.0, _POINTS), "mag", "M {:g}"),
    ]


def _middle(model: GroundMotionModel) -> dict[str, float]:
    return {name: values[len(values) // 2] for name, values in _levels(model).items()}


def _mark_data(panel: Axes, model: GroundMotionModel, swept: str, x: Array) -> None:
    least, most = getattr(model.ranges, swept)
    for beyond in ((x[0], max(least, x[0])), (min(most, x[-1]), x[-1])):
        panel.axvspan(*beyond, color="#000000", alpha=0.05, lw=0)


def _by_predictor(profile: Profile, imts: list[str]) -> Html:
    model = profile.model
    levels, middle, sweeps = _levels(model), _middle(model), _sweeps(model)
    figure, axes = panels(3 * len(imts), 3, 2.7)
    panel_of = iter(axes)
    for imt in imts:
        for (swept, x, family, label), panel in zip(sweeps, panel_of, strict=False):
            for level, colour in zip(levels[family], COLOURS, strict=False):
                curves = profile.curves(imt, **middle | {family: level, swept: x})
                _draw(panel, x, curves, colour, label.format(level))
            panel.set(xlabel=_LABELS[swept], ylabel=f"{imt} ({'cm/s' if imt == 'PGV' else 'g'})")
            _mark_data(panel, model, swept, x)
            for which in "y" if swept == "mag" else "xy":
                log_scale(panel, which)
    for panel in axes[:3]:
        panel.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return shown(
        figure,
        "The median ± its epistemic deviation, beside the ergodic fit (dashed) and the range of "
        f"the published suite (dotted). Grey is beyond the data. {profile} Unless they "
        f"vary, Rjb is {middle['rjb']:g} km and Vs30 is {middle['vs30']:g} m/s.",
    )


def _draw(axes: Axes, x: Array, curves: Array, colour: str, label: str) -> None:
    median, sd, ergodic, _, _, least, most, _ = curves
    axes.fill_between(x, np.exp(median - sd), np.exp(median + sd), color=colour, alpha=0.17, lw=0)
    axes.plot(x, np.exp(median), color=colour, label=label)
    axes.plot(x, np.exp(ergodic), color=colour, ls="--", lw=1)
    axes.plot(x, np.exp([least, most]).T, color=colour, ls=":", lw=0.9)


def _deviations(profile: Profile, imts: list[str]) -> Html:
    model, middle = profile.model, _middle(profile.model) | {"mag": 7.0}
    figure, axes = panels(2 * len(imts), len(imts), 2.3, sharey=True)
    panel_of = iter(axes)
    for swept, x, _, _ in _sweeps(model)[1::-1]:
        for imt, panel in zip(imts, panel_of, strict=False):
            _, epistemic, _, tau, phi, _, _, published = profile.curves(imt, **middle | {swept: x})
            parts = {"τ": tau, "φ": phi, "epistemic": epistemic}
            for (label, values), colour in zip(parts.items(), COLOURS, strict=False):
                panel.plot(x, values, color=colour, label=label)
            panel.plot(x, np.sqrt(tau**2 + phi**2 + epistemic**2), color="k", label="total")
            panel.plot(x, published, color="k", ls=":", label="published suite's total")
            panel.set(xlabel=_LABELS[swept], title=imt)
            _mark_data(panel, model, swept, x)
            if swept == "rjb":
                log_scale(panel, "x")
    axes[0].set(ylabel="ln units", ylim=(0, None))
    legend_below(figure, axes[0])
    return shown(figure, f"Deviations on the same line: at {middle['rjb']:g} km, and then for M 7.")


def _spectra(profile: Profile) -> Html:
    fitted, levels = [imt for imt in profile.model.imts if imt != "PGV"], _levels(profile.model)
    picked = np.unique(np.linspace(0, len(fitted) - 1, _MOST_PERIODS).round().astype(int))
    imts = [fitted[i] for i in picked]
    mag, rjb = (grid.ravel() for grid in np.meshgrid(levels["mag"], levels["rjb"]))
    curves = np.array([profile.curves(i, mag=mag, rjb=rjb, vs30=levels["vs30"][0]) for i in imts])
    figure, axes = panels(3, 3, 2.7, sharey=True)
    for panel, distance in zip(axes, levels["rjb"], strict=True):
        axis = PeriodAxis(panel, imts)
        for row, colour in zip(np.flatnonzero(rjb == distance), COLOURS, strict=False):
            median, _, ergodic, _, _, least, most, _ = np.exp(curves[..., row].T)
            axis.line(median, colour, f"M {mag[row]:g}")
            axis.line(ergodic, colour, ls="--", lw=1)
            for edge in (least, most):
                axis.line(edge, colour, ls=":", lw=0.9)
        panel.set_title(f"Rjb {distance:g} km")
    log_scale(axes[0], "y")
    axes[0].set_ylabel("SA (g)")
    axes[0].legend(loc="lower left")
    return shown(figure, "Median spectra on the same line, with the same peers.")
