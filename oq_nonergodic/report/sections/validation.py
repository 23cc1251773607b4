"""Scores on records that the fit did not see."""

from collections.abc import Iterator
from typing import Any

from oq_nonergodic.common.figures import PLOTTED_SCORES, plot_scores
from oq_nonergodic.report.markup import Html, folded, table, tag
from oq_nonergodic.report.plotting import panels, shown
from oq_nonergodic.report.subject import Subject

_MOST_UNFOLDED = 10
_HEADER = [
    *("IMT", "Records", "RMSE", "ergodic", "Change", "suite, no fit", "Bias"),
    *("Log-likelihood", "ergodic", "95% coverage", "ergodic"),
]


def validation(subject: Subject) -> Iterator[Html]:
    if not subject.model.validation:
        command = f"oq-nonergodic validate {subject.model.kind} FLATFILE --store MODEL"
        yield tag("p", "The file holds no validation scores. To add them, with the fit's options:")
        yield tag("p", tag("code", command))
    for label, scores in subject.model.validation.items():
        if "cut" in scores:
            yield tag("h3", f"Fitted under M {scores['cut']:g}, and scored from it up")
        else:
            yield tag("h3", f"{scores['folds']} folds, held out by {label}")
        if len(scores["imts"]) > 2:
            yield _against_period(scores["imts"])
        listed = table(_HEADER, (_row(imt, row) for imt, row in scores["imts"].items()))
        yield listed if len(scores["imts"]) <= _MOST_UNFOLDED else folded("Scores (ln)", listed)


def rmse_change(scores: dict[str, Any]) -> float:
    """Relative to the ergodic fit on the same folds; negative is better."""
    return float(scores["rmse_ln"] / scores["stationary"]["rmse_ln"] - 1)


def _row(imt: str, scores: dict[str, Any]) -> list[Any]:
    both, suite = (scores, scores["stationary"]), scores.get("suite")
    return [
        *(imt, scores["records"], *(f"{each['rmse_ln']:.3f}" for each in both)),
        f"{rmse_change(scores):+.1%}",
        f"{suite['rmse_ln']:.3f}" if suite else None,
        f"{scores['bias_ln']:+.3f}",
        *(f"{each['log_likelihood']:,.1f}" for each in both),
        *(f"{each['coverage_95']:.1%}" for each in both),
    ]


def _against_period(by_imt: dict[str, Any]) -> Html:
    figure, axes = panels(3, 3, 2.6)
    for panel, score in zip(axes, PLOTTED_SCORES, strict=True):
        plot_scores(panel, by_imt, score, legend=panel is axes[0])
    return shown(figure, "Held-out scores against period, beside the ergodic fit's.")
