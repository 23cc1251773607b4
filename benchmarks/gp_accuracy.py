"""What the Gaussian process's terms buy on unseen earthquakes, and the fit beside GPBoost's.

python -m benchmarks.gp_accuracy [--only PART]
"""

import argparse
import warnings

import numpy as np

from benchmarks.measure import DATA, measure, show
from oq_nonergodic import GPOptions, fit_gp, read_flatfile
from oq_nonergodic.calibration.gp.options import SWITCHES
from oq_nonergodic.models.forms import ita18
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.spatial.projection import Projection

VARIANTS = {
    "default": GPOptions(),
    "with cells": GPOptions(add=["cells"]),
    "cells in place of paths": GPOptions(add=["cells"], drop=["path", "station_path"]),
    "no directivity": GPOptions(drop=["directivity"]),
    "constant tau and phi": GPOptions(drop=["magnitude_dependence", "distance_dependence"]),
    "no local_site or vs30": GPOptions(drop=["local_site", "vs30"]),
}
GPBOOST_TERMS = ("between_event", "station", "site")


def term_scores():
    """Each earthquake is left out in turn. Neither data set is the one with the published folds."""
    ridgecrest = read_flatfile(DATA / "formats/gmprocess_ridgecrest.csv.gz", "PGA", max_rjb=200)
    events = np.unique(ridgecrest["event_id"])[::3]
    for name, records in {
        "Italy, SA(1.0)": read_flatfile(DATA / "italy/flatfile.csv", "SA(1.0)"),
        "Ridgecrest, PGA": ridgecrest.take(np.isin(ridgecrest["event_id"], events)),
    }.items():
        print(f"{name}, {len(records)} records: RMSE and log-likelihood per record, ln units")
        for label, options in VARIANTS.items():
            found = fit_gp(records, options=options).held_out(records.imts[0])
            variance, squares = found.tau**2 + found.phi**2, found.residual**2
            likelihood = -np.mean(squares / variance + np.log(2 * np.pi * variance)) / 2
            print(f"  {label:<28}{np.sqrt(squares.mean()):8.4f}{likelihood:9.4f}", flush=True)


def first_fold(tool):
    """Fit to four of Kuehn's folds, and return the log10 RMSE on the first."""
    warnings.simplefilter("ignore")
    records = read_flatfile(DATA / "italy/caramenti.csv")
    training, test = records.take(records["fold"] != 1), records.take(records["fold"] == 1)
    options = GPOptions(drop=[] if tool == "default" else set(SWITCHES) - set(GPBOOST_TERMS))

    def work():
        if tool == "gpboost":
            median = gpboost_median(training, test)
        else:
            median = fit_gp(training, options=options).predict(test).ln_median[0]
        return np.sqrt(np.mean((np.log(test.motions["PGA"]) - median) ** 2)) / ita18.LN10

    return work


def gpboost_median(training, test):
    """Event and station terms and one exponential field over the sites: all that it can combine."""
    import gpboost

    plane = Projection.choose(training["station_lon"], training["station_lat"])
    (groups, places, design), new = (
        (
            np.column_stack([rows["event_id"], rows["station_id"]]),
            plane.to_km(rows["station_lon"], rows["station_lat"]),
            np.ascontiguousarray(ita18.design(Scenarios.of(rows), "PGA")),
        )
        for rows in (training, test)
    )
    model = gpboost.GPModel(group_data=groups, gp_coords=places, cov_function="exponential")
    model.fit(y=ita18.from_ln(np.log(training.motions["PGA"]), "PGA"), X=design)
    found = model.predict(group_data_pred=new[0], gp_coords_pred=new[1], X_pred=new[2])
    return ita18.to_ln(found["mu"], "PGA")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=("terms", "gpboost"))
    only = parser.parse_args().only
    warnings.simplefilter("ignore")
    if only != "gpboost":
        term_scores()
    if only != "terms":
        peer = measure(first_fold, "gpboost")
        show("GPBoost", peer, note=f"RMSE {peer.result:.4f}")
        for label, tool in (("ours, the same terms", "same"), ("ours, default terms", "default")):
            cost = measure(first_fold, tool)
            show(label, cost, peer, f"RMSE {cost.result:.4f}")


if __name__ == "__main__":
    main()
