"""The fitted numbers: coefficients, other parameters, and the variance budget."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from oq_nonergodic.models.forms.ita18 import shape
from oq_nonergodic.report.markup import Html, facts, folded, table, table_of, tag, words
from oq_nonergodic.report.plotting import COLOURS, ERGODIC, MODEL, PeriodAxis, panels, shown
from oq_nonergodic.report.subject import Subject

_FORM = (
    "log10 Y = a + b1 (M − Mh) [M ≤ Mh] + b2 (M − Mh) [M > Mh] + f1 [SS] + f2 [TF]\n"
    "+ (c1 (M − Mref) + c2) log10 R + c3 R + k log10(min(Vs30, 1500) / 800),  R = √(Rjb² + h²)"
)
_SHOWN_ELSEWHERE = {
    *("kind", "crs", "imts", "records", "events", "stations", "valid_ranges", "validation"),
    *("provenance", "maps", "site_terms", "correlations", "correlation", "functional"),
    *("coefficients", "standard_errors", "variance_budget", "suite", "coefficients_note"),
}
_ALEATORY = ("between_event", "within_event", "directivity", "remainder")
_MOST_UNFOLDED = 10


def coefficients(subject: Subject) -> Iterator[Html]:
    values, errors = subject.by_imt("coefficients"), subject.by_imt("standard_errors")
    form, on_ita18 = subject.fitted.form, all("b1" in row for row in values.values())
    yield tag(
        "p",
        f"The model is built on {form.title}",
        f": {', '.join(subject.summary['suite'])}. " if subject.summary.get("suite") else ". ",
        subject.summary.get("coefficients_note", ""),
    )
    if on_ita18:
        yield tag("p", "The form of ITA18, with Y in cm/s² (PGV in cm/s), is:")
        yield tag("p", _FORM, class_="formula")
    names = list(dict.fromkeys(name for row in values.values() for name in row))
    if len(values) > 2 and names:
        yield _against_period(subject, names)
    rows: list[list[Any]] = [
        [imt, *(_estimate(row.get(name), errors.get(imt, {}).get(name)) for name in names)]
        for imt, row in values.items()
    ]
    if on_ita18:
        names, rows = [*names, "Mh", "Mref", "h"], [[*row, *shape(row[0])] for row in rows]
    listed = table(["IMT", *names], rows)
    title = "Coefficients ± their standard errors"
    yield listed if len(values) <= _MOST_UNFOLDED else folded(title, listed)
    others = {imt: _rest(row) for imt, row in subject.summary["imts"].items()}
    yield folded("Other parameters", facts(_rest(subject.summary)), table_of("IMT", others))


def variance_budget(subject: Subject) -> Iterator[Html]:
    budgets = subject.by_imt("variance_budget")
    imts, names = list(budgets), dict.fromkeys(name for row in budgets.values() for name in row)
    terms = sorted(names, key=lambda name: not name.startswith(_ALEATORY))
    ergodic = [ergodic_sigma(subject, imt) for imt in imts]
    figure, (bars, lines) = panels(2, 2, 3.5, width_ratios=[2, 1])
    x, top = np.arange(len(imts)), np.zeros(len(imts))
    for term, colour in zip(terms, _colours(terms), strict=True):
        share = np.array([budgets[imt].get(term) or 0.0 for imt in imts])
        bars.bar(x, share, 0.85, top, color=colour, label=words(term), ec="white", lw=0.3)
        top = top + share
    bars.plot(x, np.square(ergodic), "_", color="black", ms=9, mew=1.5, label="ergodic fit, total")
    step = len(imts) // 14 + 1
    bars.set_xticks(x[::step], [imt.strip("SA()") if "(" in imt else imt for imt in imts[::step]])
    bars.set(ylabel="Variance (ln²)", xlabel="Period (s)", xlim=(-0.8, max(len(imts), 5) - 0.2))
    bars.legend(loc="upper left", bbox_to_anchor=(1, 1))
    tau, phi = (list(subject.by_imt(name).values()) for name in ("tau", "phi"))
    axis = PeriodAxis(lines, imts)
    axis.line(ergodic, ERGODIC, "ergodic σ", ls="--")
    deviations = {"aleatory σ": np.hypot(tau, phi), "φ": phi, "τ": tau}
    for (label, values), colour in zip(deviations.items(), COLOURS, strict=False):
        axis.line(values, colour, label)
    lines.set(ylabel="Standard deviation (ln)", ylim=(0, 1.35 * max(ergodic)))
    lines.legend(ncols=2, loc="upper left")
    yield shown(
        figure,
        "The variance by term. Grey terms differ from one earthquake to the next, and coloured "
        "ones repeat at a place. A prediction's σ is the aleatory σ, drawn at the right, together "
        "with the epistemic uncertainty that the maps show.",
    )
    yield folded("The variance of each term (ln²)", table_of("IMT", budgets))


def ergodic_sigma(subject: Subject, imt: str) -> float:
    fit = subject.fitted.stationary[imt]
    return float(np.hypot(fit.tau, fit.phi))


def _against_period(subject: Subject, names: list[str]) -> Html:
    values, errors = subject.by_imt("coefficients"), subject.by_imt("standard_errors")
    figure, axes = panels(len(names), 3, 1.9)
    for name, panel in zip(names, axes, strict=True):
        axis = PeriodAxis(panel, list(values))
        ergodic = [subject.fitted.stationary[imt].coefficients.get(name) for imt in values]
        axis.line(ergodic, ERGODIC, ls="--", lw=1)
        sd = [errors.get(imt, {}).get(name) for imt in values]
        axis.line([row.get(name) for row in values.values()], MODEL, sd=sd)
        panel.set_title(name)
    return shown(
        figure,
        "Coefficients against period, ± one standard error. The ergodic least-squares fit is "
        "dashed.",
    )


def _estimate(value: float | None, error: float | None) -> Html | None:
    if value is None:
        return None
    return tag("span", f"{value:.4g}", tag("small", f" ± {error:.2g}" if error else ""))


def _rest(entries: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if key not in _SHOWN_ELSEWHERE}


def _colours(terms: list[str]) -> list[str]:
    greys = cycle(["#747474", "#c4c4c4", "#9a9a9a", "#e0e0e0"])
    bright = cycle([*COLOURS[:-1], "#332288", "#882255", "#999933"])
    return [next(greys if term.startswith(_ALEATORY) else bright) for term in terms]
