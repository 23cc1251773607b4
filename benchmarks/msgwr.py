"""MS-GWR's fit beside a dense Cholesky factorisation and beside `mgwr`, and at ten times the size.

    python -m benchmarks.msgwr [--only PART]

`mgwr` has one set of coordinates, so its nearest model is a GWR of the whole ITA18 form on the
events' places, or on the stations'. Both sides get Kuehn's five event folds; `mgwr` gets the
25 km that our search finds for both places, and a wider kernel.
"""

import argparse
import warnings
from itertools import product

import numpy as np

from benchmarks.measure import DATA, cholesky, measure, show
from oq_nonergodic import Notice, api
from oq_nonergodic.calibration.msgwr.options import MSGWROptions
from oq_nonergodic.calibration.training import Training
from oq_nonergodic.calibration.validation import cross_validate
from oq_nonergodic.models.forms.ita18 import LN10
from tests import msgwr_cases, synthetic

PARTS = ("fit", "accuracy", "mgwr", "scale")
CRS = "EPSG:32633"
PAPER = {"bandwidths": (25, 75), "order": "SEC"}

warnings.simplefilter("ignore", Notice)


def italy():
    return api.read_flatfile(DATA / "italy" / "caramenti.csv", quiet=True)


def fit(records, options, crs=CRS):
    return api.fit_msgwr(records, crs=crs, options=MSGWROptions(**options), workers=1)


def warmed_up():
    """Imports and compiled code are loaded outside the timing."""
    records = synthetic.flatfile(["PGA"])
    fit(records, PAPER, None).predict(records)


def italian_fit(options):
    """The fit, and the predictive variance of every record."""
    records = italy()
    warmed_up()
    return lambda: fit(records, options).predict(records).sigma.mean()


def folds(options):
    records = italy()
    warmed_up()

    def work():
        validation = cross_validate(records, lambda r: fit(r, options), folds="fold", workers=1)
        scores = validation.summary()["imts"]["PGA"]
        return f"RMSE {scores['rmse_ln'] / LN10:.4f} log10, coverage {scores['coverage_95']:.3f}"

    return work


def gwr_folds(source, bandwidth_km):
    from mgwr.gwr import GWR

    warnings.filterwarnings("ignore", message="An ill-conditioned")
    training = Training.of(italy(), crs=CRS)
    data, fold = training.observations["PGA"], training.records["fold"]
    places = (
        training.events_km[data.event] if source == "event" else training.stations_km[data.station]
    )
    x, y = data.design[:, 1:], data.response[:, None]
    kernel = {"kernel": "gaussian", "fixed": True, "n_jobs": 1}

    def work():
        errors = []
        for held in (fold == name for name in np.unique(fold)):
            model = GWR(places[~held], y[~held], x[~held], bandwidth_km, **kernel)
            try:
                fitted = model.fit()
                found = model.predict(places[held], x[held], fitted.scale, fitted.resid_response)
            except np.linalg.LinAlgError:
                return f"stopped by a singular matrix in fold {len(errors) + 1}"
            errors.append(found.predictions - y[held])
        return f"RMSE {np.sqrt(np.mean(np.vstack(errors) ** 2)):.4f} log10"

    return work


def synthetic_fit(times, options):
    """Italy's numbers of records, events and stations, `times` over, on 600 km square."""
    net = synthetic.network(137 * times, 923 * times, 35, side_km=600.0)
    records = msgwr_cases.records(net)
    lon, lat = records["event_lon"], records["event_lat"]
    warmed_up()

    def work():
        model = fit(records, options, None)
        sigma = model.predict(records.take(np.arange(1000))).sigma.mean()
        at = np.unique(net.event, return_index=True)[1]
        c2, truth = (
            model.terms("PGA", lon[at], lat[at])["c2"].mean,
            msgwr_cases.true_c2(net.events_km),
        )
        layout = model.layout
        return (
            f"σ {sigma:.3f} (true {msgwr_cases.NOISE}), c2 errs by {np.std(c2 - truth):.3f} of "
            f"{truth.std():.3f}, {layout.event_bandwidth_km:g}/{layout.site_bandwidth_km:g} km"
        )

    return work


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=PARTS, action="append")
    parts = parser.parse_args().only or PARTS
    if "fit" in parts:
        peer = measure(cholesky, repeats=3)
        show("Cholesky of 4,784²", peer)
        show(
            "Italian PGA at 25/75 km, SEC, with variances",
            measure(italian_fit, PAPER, repeats=3),
            peer,
        )
        show(
            "  choosing SEC or ESC", measure(italian_fit, PAPER | {"order": None}, repeats=3), peer
        )
        show("  searching for the bandwidths too", measure(italian_fit, {}), peer)
    if "accuracy" in parts:
        for label, options in {
            "raw, 25/75 km": PAPER | {"raw": True},
            "guarded, 25/75 km": PAPER,
            "default options": {},
        }.items():
            cost = measure(folds, options)
            show(f"Five folds: MS-GWR, {label}", cost, note=cost.result)
    for source, km in product(("event", "station"), (25, 40)) if "mgwr" in parts else ():
        cost = measure(gwr_folds, source, km)
        show(f"Five folds: mgwr on the {source}s' places, {km} km", cost, note=cost.result)
    for label, options in {"given": PAPER, "searched": {}}.items() if "scale" in parts else ():
        one, ten = (measure(synthetic_fit, times, options) for times in (1, 10))
        show(f"Synthetic, Italy's size, bandwidths {label}", one, note=one.result)
        show("  ten times that", ten, one, ten.result)


if __name__ == "__main__":
    main()
