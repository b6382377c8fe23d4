"""A picture with a panel for each of some events."""

import math
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from matplotlib.figure import Figure

from seismology.plots.drawing import MARK, QUIET, png

MOST_PANELS = 48

_Result = TypeVar("_Result")


def panels_png(
    results: Mapping[str, _Result | str],
    draw: Callable[[Any, _Result], None],
    size_in: tuple[float, float],
) -> bytes:
    """Draw each result on a part of the figure, under its name. A text is the reason for none."""
    shown = list(results.items())[:MOST_PANELS]
    columns = math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    figure = Figure((size_in[0] * columns, size_in[1] * rows), layout="constrained")
    parts = figure.subfigures(rows, columns, squeeze=False).flat
    for part, (name, result) in zip(parts, shown, strict=False):
        if name:
            part.suptitle(name, weight="bold", size=11, parse_math=False)
        if isinstance(result, str):
            write_reason(part.subplots(), result)
        else:
            draw(part, result)
    if len(results) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(results)} events", color=MARK)
    return png(figure)


def write_reason(axes: Any, reason: str) -> None:
    """Write why there is nothing to draw, in the place of a plot."""
    axes.set_axis_off()
    style = {"ha": "center", "va": "center", "size": 9, "color": QUIET, "parse_math": False}
    axes.text(0.5, 0.5, textwrap.fill(reason, 48), transform=axes.transAxes, **style)
