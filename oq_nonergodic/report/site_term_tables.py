"""What kriging found, as text for the terminal."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

_IMTS_SCREENED = 5


def as_text(summary: dict[str, Any]) -> str:
    """From `SiteTerms.summary()`."""
    overall = summary["site_terms"]
    by_imt = {imt: entry["site_terms"] for imt, entry in summary["imts"].items()}
    parts = [f"Site terms are relative to {overall['relative_to']}. All figures are in ln units."]
    if overall["screening"]:
        parts.append(_screening(overall["screening"], list(by_imt)))
    kriged = ({"Vs30 map": overall["vs30"]} if overall["vs30"] else {}) | by_imt
    parts += [_candidates(kriged), _chosen(kriged), _out_of_range(overall["out_of_range"])]
    if overall["site_columns"]:
        parts.append(f"Prediction reads each site's own {', '.join(overall['site_columns'])}.")
    return "\n\n".join(parts)


def _screening(screening: dict[str, Any], imts: list[str]) -> str:
    shown = [
        imts[i]
        for i in np.unique(np.linspace(0, len(imts) - 1, _IMTS_SCREENED).round().astype(int))
    ]
    shown += ["vs30"] * ("vs30" in screening)

    def cell(test: dict[str, float] | None, statistic: str) -> str:
        return f"{test[statistic]:.2f} ({test['p']:.2g})" if test else "-"

    rows = []
    for name, tests in screening.items():
        kind, statistic = ("anova", "f") if "anova" in tests else ("pearson", "r")
        cells = [cell(tests[kind].get(target), statistic) for target in shown]
        rows.append(
            [f"{name}, {'F' if kind == 'anova' else 'r'}", *cells, cell(tests.get("manova"), "f")]
        )
    title = "Screening: Pearson's r for numbers and ANOVA's F for classes, each with its p-value"
    return _table(title, ["proxy", *shown, "MANOVA"], rows)


def _candidates(kriged: dict[str, Any]) -> str:
    rows = [
        [
            f"{name:<10}{'*' if row['drift'] == entry['drift'] else ' '} {row['drift']}",
            str(row["parameters"]),
            "-" if row["regression_p"] is None else f"{row['regression_p']:.2g}",
            f"{row['loo_mse']:.4f}",
            f"{row['standard_error']:.4f}",
        ]
        for name, entry in kriged.items()
        for row in entry["candidates"]
    ]
    title = "Leave-one-out: * marks the simplest drift within a standard error of the best"
    return _table(
        title, [f"{'':<12}drift", "parameters", "regression p", "MSE", "standard error"], rows
    )


def _chosen(kriged: dict[str, Any]) -> str:
    rows = []
    for name, entry in kriged.items():
        variogram = entry["variogram"]
        variances = (
            variogram["nugget"],
            variogram["partial_sill"],
            entry["variance"],
            entry["loo_mse"],
        )
        rows.append(
            [
                name,
                str(entry["stations"]),
                f"{variogram['range_km']:.1f}" if variogram["partial_sill"] else "-",
                *(f"{value:.4f}" for value in variances),
                f"{entry['standardised_variance']:.2f}",
            ]
        )
    header = ["", "stations", "range km", "nugget", "partial sill", "variance", "MSE", "z variance"]
    return _table("Chosen: the standardised errors z should have a variance near 1", header, rows)


def _out_of_range(rules: dict[str, list[str]]) -> str:
    lines = []
    for rule, ids in rules.items():
        limit, _, _, share, _ = rule.split("_")
        line = f"Out of range, by over {limit}σ on {share}% of the IMTs ({len(ids)}): "
        lines.append(textwrap.fill(line + (" ".join(ids) or "none"), 100, subsequent_indent="  "))
    return "\n".join(lines)


def _table(title: str, header: Sequence[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in [header, *rows]
    ]
    return "\n".join([title, *lines])
