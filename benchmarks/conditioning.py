"""Predicting a left-out station from the rest of an earthquake that the model has never seen.

For each of the five event folds of the Italian data, the GP and its correlation are fitted without
that fold. `python -m benchmarks.conditioning FOLDER` keeps the GP fits in FOLDER, and reuses them.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.measure import DATA
from oq_nonergodic import api
from oq_nonergodic.calibration.correlation.non_ergodic import fit_model_correlations
from oq_nonergodic.engine.gsims.backbone import EngineBackbone
from oq_nonergodic.models.correlation.published import published
from oq_nonergodic.models.scenarios import Scenarios
from oq_nonergodic.simulation.coregional import CoregionalFields
from oq_nonergodic.simulation.epistemic import EpistemicPart
from oq_nonergodic.simulation.scenario import Branch, Moments, Recordings, Scenario

LEAST_RECORDS = 25
SIDES_KM = (5, 25, 100)
PEER = "ITA18, LothBaker2013"


def left_out(event, moments, correlation):
    """Errors and their predicted deviations, by the code behind `simulate --leave-one-out`."""
    ln_motion = np.log(event.motions["PGA"])[None]
    recordings = Recordings("the event", event["station_id"], ln_motion, 0 * ln_motion)
    branch = Branch(1.0, lambda: Moments(*moments), CoregionalFields(correlation))
    places = event["station_lon"], event["station_lat"]
    found = Scenario(("PGA",), *places, recordings, [branch], np.ones((1, 1))).leave_one_out()
    return np.array([found.ln_observed - found.ln_median, found.ln_sigma])


def fold_scores(records, fold, path, ita18):
    training, test = records.take(records["fold"] != fold), records.take(records["fold"] == fold)
    if not path.exists():
        api.save(api.fit_gp(training), path)
    model = api.load(path)
    if np.isin(test["event_id"], model.dataset.events.id).any():
        raise SystemExit(f"{path} has seen the events that it is scored on: delete it.")
    total, aleatory = fit_model_correlations(model, training).values()
    ids, counts = np.unique(test["event_id"], return_counts=True)
    for event in (test.take(test["event_id"] == name) for name in ids[counts >= LEAST_RECORDS]):
        ergodic, gp = ita18.evaluate(Scenarios.of(event), ["PGA"]), model.predict(event)
        part = EpistemicPart.of_prediction(model, Scenarios.of(event), gp, True)
        moments = gp.ln_median, gp.total_tau, gp.total_phi, [part]
        scores = {
            PEER: left_out(event, ergodic, published("LothBaker2013")),
            "ITA18, SgobbaItaly": left_out(event, ergodic, published("SgobbaItaly")),
            "GP, LothBaker2013": left_out(event, moments, published("LothBaker2013")),
            "GP, Coregional": left_out(event, moments, aleatory),
            "  the same, with residual = total": left_out(event, moments, total),
        }
        is_new = ~np.isin(event["station_id"], training["station_id"])
        yield scores, is_new, area_means(event, model, gp, aleatory)


def area_means(event, model, predicted, correlation):
    """For each side of a square: its stations' mean misses, in units of their predicted spread.

    The event term and the epistemic part are in both, as they are in fields.
    """
    km = model.projection.to_km(event["station_lon"], event["station_lat"])
    miss = np.log(event.motions["PGA"]) - predicted.ln_median[0]
    gaps = np.linalg.norm(km[:, None] - km, axis=-1)
    within = 1 - correlation.semivariance("PGA", gaps.ravel()).reshape(gaps.shape)
    np.fill_diagonal(within, 1.0)
    tau, phi, found = predicted.tau[0], predicted.phi[0], {}
    covariance = np.outer(tau, tau) + np.outer(phi, phi) * within + model.covariance(event, "PGA")
    for side in SIDES_KM:
        square = np.unique(np.floor(km / side), axis=0, return_inverse=True)[1].ravel()
        members = [square == k for k in np.flatnonzero(np.bincount(square) > 1)]
        found[side] = [miss[m].sum() / np.sqrt(covariance[np.ix_(m, m)].sum()) for m in members]
    return found


def main(folder):
    records = api.read_flatfile(DATA / "italy" / "caramenti.csv")
    ita18, events = EngineBackbone.parse("LanzanoEtAl2019_RJB_OMO"), []
    for fold in np.unique(records["fold"]):
        events += fold_scores(records, fold, folder / f"gp_fold{fold:g}.hdf5", ita18)
    new = np.concatenate([is_new for _, is_new, _ in events])
    print(f"{len(events)} events, {len(new)} records, {new.sum()} at stations new to the model")
    print(f"{'PGA':<40}RMSE ln  log10  vs peer  95% cover  at new stations")
    results = {name: np.hstack([scores[name] for scores, _, _ in events]) for name in events[0][0]}
    for name, (error, sd) in results.items():
        rmse, inside = np.sqrt(np.mean(error**2)), np.abs(error) <= 1.96 * sd
        change = rmse / np.sqrt(np.mean(results[PEER][0] ** 2)) - 1
        print(
            f"{name:<40}{rmse:7.3f}{rmse / np.log(10):7.3f}{change:+9.1%}"
            f"{inside.mean():11.3f}{inside[new].mean():17.3f}"
        )
    for side in SIDES_KM:
        scaled = np.concatenate([means[side] for _, _, means in events])
        spread = np.sqrt(np.mean(scaled**2))
        print(f"means over {side} km: observed / predicted spread {spread:.2f} ({len(scaled)})")


if __name__ == "__main__":
    warnings.simplefilter("ignore", api.Notice)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
