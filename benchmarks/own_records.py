"""What `update` and the robust fit make of more records, and of faulty ones, on real data.

python -m benchmarks.own_records [--only PART]...
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

from benchmarks.measure import DATA, measure, show
from oq_nonergodic import GPOptions, cross_validate, fit_gp, load, read_flatfile, update
from oq_nonergodic.calibration.gp import fit as fitting
from oq_nonergodic.calibration.gp.hyperparameters import Hyperparameters

ITALY = DATA / "italy/flatfile.csv"
GIVEN, LACKING = ("PGA", "SA(0.3)", "SA(1.0)"), "SA(0.5)"
GAINS = (0.02, 0.05, 25.0)


def rmse(model, records, imt="PGA"):
    misses = np.log(records.motions[imt]) - model.predict(records, imt).ln_median[0]
    return np.sqrt(np.nanmean(misses**2))


def event_parts(records, count):
    events = np.unique(records["event_id"], return_inverse=True)[1]
    return np.random.default_rng(0).permutation(events.max() + 1)[events] % count


def fitted_at(model, records):
    """A plain fit to these records, with the search replaced by the model's hyperparameters."""
    found = {i: Hyperparameters(p.hyperparameters, p.errors) for i, p in model.parameters.items()}
    originals = fitting.find_hyperparameters, fitting.with_large_events
    fitting.find_hyperparameters = lambda *_: (found, None)
    fitting.with_large_events = lambda _, values, __: values
    try:
        return fit_gp(records, crs=model.projection.crs, workers=1)
    finally:
        fitting.find_hyperparameters, fitting.with_large_events = originals


def halves():
    records = read_flatfile(ITALY, "PGA")
    second = event_parts(records, 2) == 1
    half = fit_gp(records.take(~second), options=GPOptions(robust=False), workers=1)
    grown = update(half, records.take(second), robust=False, workers=1)
    gap = grown.predict(records).ln_median - fitted_at(half, records).predict(records).ln_median
    print(f"half and half, beside one fit: the medians differ by at most {np.abs(gap).max():.4f}")
    part, squares = event_parts(records, 10), []
    for fold in range(5):
        test, rest = part // 2 == fold, part // 2 != fold
        half = fit_gp(records.take(rest & (part % 2 == 0)), workers=1)
        grown = update(half, records.take(rest & (part % 2 == 1)), workers=1)
        models = half, grown, fitted_at(half, records.take(rest)), fit_gp(records.take(rest))
        squares.append([test.sum() * rmse(model, records.take(test)) ** 2 for model in models])
    print(
        "unseen events, RMSE: half {:.4f}, updated {:.4f}, all at the half's hyperparameters "
        "{:.4f}, all {:.4f}".format(*np.sqrt(np.sum(squares, axis=0) / len(records)))
    )


def stations():
    records = read_flatfile(ITALY, ["PGA", "SA(0.1)", "SA(0.3)", LACKING, "SA(1.0)", "SA(2.0)"])
    names, counts = np.unique(records["station_id"], return_counts=True)
    rng, busy = np.random.default_rng(0), names[counts >= 20]
    theirs, ten = np.isin(records["station_id"], busy), np.zeros(len(records), bool)
    for name in busy:
        ten[rng.choice(np.flatnonzero(records["station_id"] == name), 10, replace=False)] = True
    without, rest = fit_gp(records.take(~theirs)), records.take(theirs & ~ten)
    models = {
        "without them": without,
        "updated": update(without, records.take(ten)),
        "refitted": fit_gp(records.take(~theirs | ten)),
        "updated at three IMTs": update(without, records.take(ten), imts=GIVEN),
    }
    print(f"{len(busy)} stations with ten records each, and {len(rest)} more to predict")
    for imt in ("PGA", LACKING, "SA(1.0)"):
        print(imt, *(f"{label} {rmse(m, rest, imt):.3f}" for label, m in models.items()), sep=" | ")


def faults():
    records, rng = read_flatfile(ITALY, ["PGA", "SA(1.0)"]), np.random.default_rng(0)
    test = event_parts(records, 5) == 0
    clean = records.take(~test)
    bad = rng.choice(len(clean), len(clean) // 50, replace=False)
    gains = np.ones(len(clean))
    gains[bad] = rng.choice(GAINS, len(bad))
    spoilt = replace(clean, motions={imt: v * gains for imt, v in clean.motions.items()})
    wrong = set(zip(clean["event_id"][bad], clean["station_id"][bad], strict=True))
    for label, given in (("clean", clean), ("2% faulty", spoilt)):
        for robust in (False, True):
            model = fit_gp(given, options=GPOptions(robust=robust))
            found = model.faults
            listed = set(zip(found.event_id, found.station_id, strict=True)) if found else set()
            print(
                f"{label}, robust={robust}: RMSE {rmse(model, records.take(test)):.4f}, sigma "
                f"{model.aleatory_sigma('PGA'):.3f}, {len(listed)} listed, of which "
                f"{len(listed & wrong) * (given is spoilt)} among the {len(bad)} made faulty"
            )


def aegean():
    [path] = DATA.rglob("shakemap_aegean.zip")
    records = read_flatfile(path, vs30=600, max_depth=35)
    print(records)
    for imt, row in cross_validate(records, fit_gp).summary()["imts"].items():
        ours, suite = row["rmse_ln"], row["suite"]["rmse_ln"]
        print(f"{imt}: RMSE {ours:.3f}, suite {suite:.3f} ({ours / suite - 1:+.0%})")


def costly(adding):
    """A hundred records of one new station, made from another's."""
    warnings.simplefilter("ignore")
    records = read_flatfile(ITALY)
    fit_gp(records.take(np.arange(400)).only(["PGA"]), workers=1)  # loads the compiled code
    if not adding:
        return lambda: len(fit_gp(records, workers=1).imts)
    first = np.unique(records["event_id"], return_index=True)[1]
    new = records.take(first[:100])
    place = {"station_id": "NEW", "station_lon": 13.5, "station_lat": 42.0, "vs30": 450.0}
    new = replace(new, columns=new.columns | {k: np.full(100, v) for k, v in place.items()})
    bare = replace(load("NonErgodicItaly"), maps=None, site_terms=None, functional=None)
    return lambda: update(bare, new, workers=1).updates[-1]["added"]["records"]


def cost():
    peer = measure(costly, False)
    show("fitting Italy at all IMTs", peer)
    added = measure(costly, True)
    show(f"adding {added.result} records to it", added, peer)


PARTS = {part.__name__: part for part in (halves, stations, faults, aegean, cost)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=PARTS, action="append")
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only or PARTS:
        PARTS[name]()
