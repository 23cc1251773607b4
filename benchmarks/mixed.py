"""The mixed-effects fit beside lme4, at ten times Italy's size, and its cost per predicted row."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.measure import DATA, Cost, measure, show
from oq_nonergodic.api import fit_mixed, read_flatfile
from oq_nonergodic.calibration.mixed.options import MixedOptions
from oq_nonergodic.common.errors import Notice
from oq_nonergodic.models.forms.ita18 import LN10
from oq_nonergodic.models.scenarios import Scenarios
from tests import lme4, zoned

ITALY = DATA / "italy" / "caramenti.csv"
RIDGECREST = DATA / "formats" / "gmprocess_ridgecrest.csv.gz"
PLAIN, ZONED = MixedOptions(), MixedOptions(zone_grid_km=50, paths=True)
SOURCES = SITES = 1000
warnings.simplefilter("ignore", Notice)


def fit_file(path: Any, imts: list[str] | None, options: MixedOptions) -> Callable[[], Any]:
    records = read_flatfile(path, imts)
    return lambda: fit_mixed(records, options=options, workers=1).summary()["imts"]


def fit_synthetic(scale: int, options: MixedOptions) -> Callable[[], Any]:
    layout = {"events": 137 * scale, "stations": 923 * scale, "side_km": 500 * scale**0.5}
    records = zoned.truth(50, 20, per_event=35, **layout).records
    return lambda: fit_mixed(records, options=options).summary()["imts"]["PGA"]


def predict(options: MixedOptions, sample: int | None) -> Callable[[], Any]:
    model = fit_mixed(read_flatfile(ITALY), options=options)
    rng, rows = np.random.default_rng(0), {"mag": 6.0, "vs30": 500.0, "mechanism": "NF"}
    for axis, low in (("lon", 12.0), ("lat", 42.0)):
        rows[f"event_{axis}"] = np.repeat(rng.uniform(low, low + 2, SOURCES), SITES)
        rows[f"station_{axis}"] = np.tile(rng.uniform(low, low + 2, SITES), SOURCES)
    scenarios = Scenarios.of(rows | {"rjb": rng.uniform(0, 200, SOURCES * SITES)})
    return lambda: len(model.predict(scenarios, sample=sample).imts)


def beside_lme4(label: str, path: Any, options: MixedOptions) -> None:
    records = read_flatfile(path, ["PGA"])
    groups = {"tau": records["event_id"], "phi_s2s": records["station_id"]}
    if options.paths:
        model = fit_mixed(records, options=options)
        zoning, plane = model.levels.zoning, model.projection
        zone = zoning.zone_keys(plane, records["event_lon"], records["event_lat"])
        cell = zoning.site_keys(plane, records["station_lon"], records["station_lat"])
        path_names = np.array([f"{a} to {b}" for a, b in zip(zone, cell, strict=True)])
        groups |= {"tau_l2l": zone, "phi_p2p": path_names}
    theirs = lme4.lmer(records, "PGA", groups, repeats=3)
    ours = measure(fit_file, path, ["PGA"], options, repeats=3)
    found = ours.result["PGA"]
    # lme4 leaves out the coefficients that the data do not determine.
    gaps = [value - theirs.get(name, 0.0) for name, value in found["coefficients"].items()]
    gaps += [found[name] / LN10 - theirs[name] for name in groups]
    gaps.append(found["phi"] / LN10 - theirs["Residual"])
    note = f"lme4 takes {theirs['seconds']:.2f} s; largest difference {np.abs(gaps).max():.0e}"
    show(label, ours, replace(ours, seconds=theirs["seconds"]), note)


def at_scale(label: str, options: MixedOptions) -> None:
    small, large = (measure(fit_synthetic, scale, options, repeats=2) for scale in (1, 10))
    show(f"{label}, 4,795 synthetic records", small)
    show(f"{label}, ten times that", large, small, _recovered(large) if options.paths else "")


def _recovered(cost: Cost) -> str:
    pairs = zoned.DEVIATIONS.items()
    return ", ".join(f"{name} {cost.result[name]:.3f} (true {true})" for name, true in pairs)


def main() -> None:
    beside_lme4("Italy, PGA", ITALY, PLAIN)
    beside_lme4("Italy, PGA, zones and paths", ITALY, ZONED)
    beside_lme4("Ridgecrest, PGA", RIDGECREST, PLAIN)
    whole = measure(fit_file, RIDGECREST, None, PLAIN)
    show(f"Ridgecrest, all {len(whole.result)} IMTs", whole)
    at_scale("Events and stations", PLAIN)
    at_scale("Zones and paths", ZONED)
    for label, options in (("events and stations", PLAIN), ("zones and paths", ZONED)):
        for use, sample in (("Mean and variance", None), ("A draw", 0)):
            show(f"{use}, a million rows, {label}", measure(predict, options, sample, repeats=2))


if __name__ == "__main__":
    main()
