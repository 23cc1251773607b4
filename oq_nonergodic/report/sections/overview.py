"""The top and the foot of the page: key figures, points to check and provenance."""

from collections.abc import Iterator
from typing import Any

from oq_nonergodic.models.ground_motion import GroundMotionModel
from oq_nonergodic.report.document import warning
from oq_nonergodic.report.markup import Html, facts, tag
from oq_nonergodic.report.sections.residuals import trends
from oq_nonergodic.report.sections.validation import rmse_change
from oq_nonergodic.report.subject import Subject

_SOUND_COVERAGE = (0.92, 0.98)
_NOTABLE_SHARE = 0.2
_FEW_EVENTS = 20
_CASES = {
    "event": "new earthquakes at mostly known stations",
    "event-and-station": "new earthquakes at unseen stations",
    "magnitude": "M {cut:g} and up, from smaller ones",
}
_PEERS = {"stationary": "ergodic fit", "suite": "published suite"}


def overview(subject: Subject) -> Iterator[Html]:
    cards = (tag("div", tag("b", value), label) for value, label in _key_figures(subject))
    yield tag("div", *cards, class_="cards")
    if isinstance(subject.model, GroundMotionModel):
        yield warning(list(points_to_check(subject)))


def provenance(subject: Subject) -> Iterator[Html]:
    yield facts({"Projection": subject.model.projection.crs})
    for command, entry in subject.model.provenance.items():
        yield tag("h3", command)
        yield facts(entry if isinstance(entry, dict) else {command: entry})


def points_to_check(subject: Subject) -> Iterator[str]:
    dataset = subject.fitted.dataset
    if len(dataset.events.id) < _FEW_EVENTS:
        yield f"Only {len(dataset.events.id)} events set the magnitude scaling and τ."
    flatfile = subject.model.provenance.get("fit", {}).get("flatfile", {})
    rows = flatfile.get("rows", 0)
    if rows - len(dataset) > _NOTABLE_SHARE * rows:
        yield f"{1 - len(dataset) / rows:.0%} of the flatfile's rows are left out."
    for reason, count in flatfile.get("fallbacks", {}).items():
        if count > _NOTABLE_SHARE * len(dataset):
            yield f"{count:,} records rest on a fallback: {reason}."
    for imt in subject.imts:
        yield from trends(subject.fitted, imt) if imt in subject.fitted.imts else ()
    if not subject.model.validation:
        yield "No validation scores are stored, so nothing here shows how well the model predicts."
    elif lacking := [by for by in list(_CASES)[1:] if by not in subject.model.validation]:
        yield f"Hazard needs unseen sites and large earthquakes: validate --by {lacking[0]} too."
    for label, scores in subject.model.validation.items():
        failing: dict[str, list[str]] = {}
        for imt, row in scores["imts"].items():
            for fault in _faults(row):
                failing.setdefault(fault, []).append(imt)
        for fault, imts in failing.items():
            yield f"Held out by {label}, {fault} at {', '.join(imts)}."


def _faults(scores: dict[str, Any]) -> Iterator[str]:
    low, high = _SOUND_COVERAGE
    if rmse_change(scores) > 0:
        yield "the error is larger than the ergodic fit's"
    if scores["coverage_95"] < low:
        yield f"the 95% interval holds under {low:.0%} of the records"
    if scores["coverage_95"] > high:
        yield f"the 95% interval holds over {high:.0%} of the records"


def _key_figures(subject: Subject) -> Iterator[tuple[int | str, str]]:
    summary, imt = subject.summary, subject.imts[0]
    yield from _errors(subject.model.validation, imt)
    yield from ((summary[key], key) for key in ("records", "events", "stations") if key in summary)
    yield len(summary["imts"]), "IMTs" if len(summary["imts"]) > 1 else "IMT"


def _errors(validation: dict[str, Any], imt: str) -> Iterator[tuple[str, str]]:
    """Those that matter to hazard, or else the first that is stored."""
    for label in [label for label in _CASES if label in validation] or list(validation)[:1]:
        if row := validation[label]["imts"].get(imt):
            case = _CASES.get(label, "held out by {label}").format(label=label, **validation[label])
            peers = (
                f"{name} {row[key]['rmse_ln']:.2f}" for key, name in _PEERS.items() if row.get(key)
            )
            beside = ", ".join(peers)
            yield f"{row['rmse_ln']:.2f}", f"RMSE of ln {imt}, {case} ({beside})"
