"""Large earthquakes predicted from a fit to small ones, beside published models with no fit.

python -m benchmarks.large_earthquakes [--only CUT] [--ita18]
"""

import argparse
import warnings

import numpy as np

from benchmarks.measure import DATA
from oq_nonergodic import fit_gp, read_flatfile
from oq_nonergodic.models.scenarios import Scenarios

IMTS = ("PGA", "SA(1.0)")
NEW_ZEALAND = DATA / "new_zealand/NZdatabase_flatfile_PSA_05pc.csv.gz"


def new_zealand(imts, tectonic="crustal", **options):
    records = read_flatfile(NEW_ZEALAND, imts, where={"tectonic_type": tectonic}, **options)
    return records.take(records["rjb" if tectonic == "crustal" else "rrup"] <= 300)


def ridgecrest(imts):
    path = DATA / "formats/gmprocess_ridgecrest.csv.gz"
    return read_flatfile(path, imts, min_mag=4.4, max_rjb=200)


# The records, and the magnitude from which they are scored.
CUTS = {
    "new-zealand": (new_zealand, 6.3),
    "italy": (lambda imts: read_flatfile(DATA / "italy/flatfile.csv", imts), 5.8),
    "ridgecrest": (ridgecrest, 6.0),
    "slab": (lambda imts: new_zealand(imts, "slab"), 5.8),
    "interface": (lambda imts: new_zealand(imts, "interface"), 5.8),
}


def scores(miss, sigma):
    """RMSE in ln units, and the log-likelihood per record."""
    likelihood = -np.mean(np.log(2 * np.pi * sigma**2) + (miss / sigma) ** 2) / 2
    return f"{np.sqrt(np.mean(miss**2)):.3f}, {likelihood:.2f}"


def cut_scores(name, ita18):
    read, cut = CUTS[name]
    records = read(IMTS)
    small, large = records.take(records["mag"] < cut), records.take(records["mag"] >= cut)
    models = {"fit gp": fit_gp(small, workers=1)}
    models |= {"--form ita18": fit_gp(small, form="ita18", workers=1)} if ita18 else {}
    for imt in IMTS:
        scored = large.take(large.usable(imt))
        rows, observed = Scenarios.of(scored), np.log(scored.motions[imt])
        cells = {}
        for label, model in models.items():
            found = model.predict(rows, imt)
            cells[label] = scores(observed - found.ln_median[0], found.sigma[0])
        form = models["fit gp"].form
        cells["suite"] = scores(observed - form.anchor(rows, [imt])[0], form.sigma(rows, imt))
        errors = {
            n: np.sqrt(np.mean((observed - m) ** 2)) for n, m in form.members(rows, imt).items()
        }
        cells[min(errors, key=errors.get)] = f"{min(errors.values()):.3f}"
        print(
            name, imt, f"{len(rows)} records", *(f"{k}: {v}" for k, v in cells.items()), sep=" | "
        )


def centres():
    """Kaikōura, with its terms at the hypocentre and at the rupture's centre."""
    records = new_zealand(IMTS, join=DATA / "new_zealand/rupture_centres.csv")
    model = fit_gp(records.take(records["mag"] < 6.3), workers=1)
    for imt in IMTS:
        event = records.take((records["mag"] > 7.7) & np.isfinite(records.motions[imt]))
        bare = {name: v for name, v in event.columns.items() if not name.startswith("rupture_")}
        for label, rows in (("hypocentre", bare), ("centre", event)):
            found = model.predict(rows, imt)
            miss = np.log(event.motions[imt]) - found.ln_median[0]
            print(f"Kaikōura | {imt} | {label}: {scores(miss, found.sigma[0])}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", choices=[*CUTS, "centres"])
    parser.add_argument("--ita18", action="store_true", help="fit the ITA18 form too")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in CUTS:
        if args.only in (None, name):
            cut_scores(name, args.ita18)
    if args.only in (None, "centres"):
        centres()
