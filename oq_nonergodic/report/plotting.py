"""The look of the report's figures, and what several figures share."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oq_nonergodic.common.figures import ACCENT as ACCENT
from oq_nonergodic.common.figures import COLOURS as COLOURS
from oq_nonergodic.common.figures import ERGODIC as ERGODIC
from oq_nonergodic.common.figures import MODEL as MODEL
from oq_nonergodic.common.figures import PeriodAxis as PeriodAxis
from oq_nonergodic.common.figures import log_scale as log_scale
from oq_nonergodic.common.output import atomic_path
from oq_nonergodic.report.markup import Html, picture

STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#666666",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ebebeb",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.markersize": 3,
    "text.parse_math": False,
}
_WIDTH_INCHES = 10.5
_DPI = 130


def panels(count: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """`count` axes in rows of `columns`, each row `height` inches tall."""
    rows = math.ceil(count / columns)
    figure = Figure((_WIDTH_INCHES, rows * height), _DPI, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.set_axis_off()
    return figure, axes[:count]


def map_panels(count: int, columns: int, aspect: float) -> tuple[Figure, list[Axes]]:
    """Axes of one shape, with room for a colour bar each. A fixed layout halves the time."""
    rows = math.ceil(count / columns)
    left, beside, above, below = 0.45, 0.72, 0.3, 0.28
    column = (_WIDTH_INCHES - left) / columns
    height = (column - beside) * min(aspect, 1.3)
    figure = Figure((_WIDTH_INCHES, rows * (height + above) + below), _DPI)
    axes = []
    for index in range(count):
        row, position = divmod(index, columns)
        bottom = below + (rows - 1 - row) * (height + above)
        inches = np.array([[left + position * column, bottom], [column - beside, height]])
        axes.append(figure.add_axes(tuple((inches / figure.get_size_inches()).flat)))
        axes[-1].tick_params(labelleft=position == 0, labelbottom=index + columns >= count)
    return figure, axes


def shown(figure: Figure, caption: str) -> Html:
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": None})
    return picture(png.getvalue(), caption)


def save_png(figure: Figure, path: str) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format="png", dpi=110)


def legend_below(figure: Figure, axes: Axes) -> None:
    """The labels of `axes`, in one row under the whole figure."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
