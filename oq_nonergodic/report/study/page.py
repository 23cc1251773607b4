"""`study.html`: one page for a reviewer to sign."""

from collections.abc import Iterator

import numpy as np

from oq_nonergodic.common import display
from oq_nonergodic.hazard import origins
from oq_nonergodic.hazard.sites import SHARES
from oq_nonergodic.hazard.study import Study, units
from oq_nonergodic.report.document import document, our_style, signatures, typical_imts, warning
from oq_nonergodic.report.markup import Html, facts, folded, join, table, tag
from oq_nonergodic.report.study.maps import SiteMaps
from oq_nonergodic.report.study.site import site_section

# Hazard that lies wholly outside the data is worth a line sooner.
_NOTABLE_SHARES = {"other_types": 0.25, "few_records": 0.25}
_NOTABLE_OUTSIDE = 0.02
_BEYOND = {
    "other_types": "from tectonic types that keep the job's GSIMs, and so add little to the band",
    "larger_magnitudes": "from earthquakes larger than any in the model's data",
    "smaller_magnitudes": "from earthquakes smaller than any in the model's data",
    "longer_distances": "from beyond the model's longest distance",
    "few_records": "from magnitudes and distances that have few records",
}


def study_page(study: Study, maps: SiteMaps | None) -> str:
    imts, sites = typical_imts(study.imts), study.sites
    detailed = _telling_sites(study) if maps else dict.fromkeys(range(len(sites)), "")
    with our_style():
        sections = {"Maps": join(_maps(maps, imts, list(detailed)))} if maps else {}
        for number, (site, reason) in enumerate(detailed.items(), 1):
            title = f"Site {number}: {sites.title(site)}" + (reason and f", {reason}")
            sections[title] = join(site_section(study, site, imts))
    sections |= {"Method": join(_method(study)), "Inputs": join(_inputs(study))}
    sections["Sign-off"] = signatures()
    about = study.about
    names = " and ".join(model["name"] for model in about["models"])
    cards = (tag("div", tag("b", value), label) for value, label in _key_figures(study))
    lead = [tag("div", *cards, class_="cards"), warning([*_cautions(study), *about["notices"]])]
    subtitle = f"{about['job']} with {names}, at {display.counted(len(sites), 'site')}"
    title = f"Hazard study: {about['description'] or about['job']}"
    return document((title, subtitle), lead, sections, ("", " Coastline from Natural Earth."))


def _telling_sites(study: Study) -> dict[int, str]:
    """By the first IMT and return period. A change counts only where the hazard is not slight."""
    mean, ergodic = (np.nan_to_num(study.motion(name)[:, 0, 0]) for name in ("mean", "ergodic"))
    found = {int(np.argmax(mean)): "the highest hazard"}
    matters = np.flatnonzero((ergodic >= np.median(ergodic)) & (ergodic > 0) & (mean > 0))
    if len(matters):
        ratio = mean[matters] / ergodic[matters]
        found.setdefault(int(matters[np.argmax(ratio)]), "the highest ratio")
        found.setdefault(int(matters[np.argmin(ratio)]), "the lowest ratio")
    return found


def _maps(maps: SiteMaps, imts: tuple[str, ...], marked: list[int]) -> Iterator[Html]:
    for period, years in enumerate(maps.study.return_periods):
        figures = [maps.figure(imt, period, marked) for imt in imts]
        yield folded(f"At {years:,} years", *figures) if period else join(figures)
    yield tag(
        "p",
        "The highest and lowest ratios are sought among the half of the sites with the higher "
        "ergodic hazard. spectra.csv, curves.csv and changes.csv hold every site.",
    )


def _key_figures(study: Study) -> Iterator[tuple[str, str]]:
    imt, years = study.imts[0], study.return_periods[0]
    of = {name: study.motion(name)[:, 0, 0] for name in ("ergodic", "mean", "q16", "q84")}
    unit, over = f" {units(imt)}", "" if len(study.sites) == 1 else ", over the sites"
    yield _span(of["mean"], "{:.3g}") + unit, f"non-ergodic mean {imt} at {years:,} years{over}"
    yield _span(of["ergodic"], "{:.3g}") + unit, "the job's own ergodic result"
    yield _span(of["mean"] / of["ergodic"], "×{:.2f}"), "non-ergodic over ergodic"
    yield _span(of["q84"] / of["q16"], "×{:.2f}"), "84th over 16th percentile"


def _span(values: np.ndarray, form: str) -> str:
    known = values[np.isfinite(values)]
    ends = dict.fromkeys(map(form.format, (known.min(), known.max()) if len(known) else ()))
    return " to ".join(ends) or "–"


def _cautions(study: Study) -> Iterator[str]:
    for name, where in _BEYOND.items():
        shares = study.shares[:, :, SHARES.index(name)]
        notable = _NOTABLE_SHARES.get(name, _NOTABLE_OUTSIDE)
        if count := int((shares.max(axis=(1, 2)) > notable).sum()):
            sites = f"At {count:,} of the sites, up" if len(study.sites) > 1 else "Up"
            yield f"{sites} to {shares.max():.0%} of the hazard comes {where}."


def _method(study: Study) -> Iterator[Html]:
    about, draws = study.about, study.about["draws"]
    rows = [
        [region, ", ".join(gsims), about["models"][model]["name"] if model is not None else "kept"]
        for region, gsims in about["gsims"].items()
        for model in [about["regions"].get(region)]
    ]
    yield tag(
        "div", table(["Tectonic region type", "The job's GSIMs", "Model"], rows), class_="text"
    )
    yield tag(
        "p",
        "The ergodic result is the mean of the job's "
        f"{display.counted(about['realizations'], 'realization')}. "
        f"The fractiles are over those and {draws['count']:,} draws of each model's posterior "
        f"(seed {draws['seed']}) together. Each draw has the aleatory σ alone, truncated at "
        f"{about['truncation_level']:g} deviations, and the mean is over all possible draws. "
        "Sources, distances and filters are the engine's.",
    )
    yield tag(
        "p",
        "Shares of the hazard are those of the rate of exceeding the mean motion. A rupture has "
        f"few records if fewer than {origins.FEW_RECORDS} lie within {origins.LIKE_MAGNITUDE} of "
        f"its magnitude and a factor of {origins.LIKE_DISTANCE:g} of its distance. There the "
        "model's form decides the median, and not its data.",
    )


def _inputs(study: Study) -> Iterator[Html]:
    about = study.about
    yield facts(
        {
            "Engine": f"OpenQuake {about['engine']}, calculation {about['calculation']}",
            "Investigation time, in years": f"{study.investigation_time:g}",
        }
    )
    for described, model in zip(about["models"], study.models, strict=True):
        low, high = model.ranges.mag
        data = (
            f"{repr(model).strip('<>')}; M {low:g} to {high:g}, up to {model.ranges.rjb[1]:.0f} km"
        )
        yield tag("h3", described["name"])
        yield facts({"Data": data, "Form": model.form.title, "SHA-256": described["sha256"]})
    yield tag("div", table(["File", "SHA-256"], about["inputs"].items()), class_="text")
