"""The size, colours and format that the checks' plots share."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from station.channels import ChannelId

FAULT, FINE, OTHER = "#c62828", "#1f5f8b", "#9aa3ab"
_WIDTH_INCHES = 9.6


def label(channel: ChannelId) -> str:
    """Return a channel's short name for a plot: its site, location and code."""
    return " ".join(filter(None, (channel.site, channel.location, channel.channel)))


def new_figure(height_inches: float, columns: int = 1, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, and its panels row by row."""
    figure = Figure((_WIDTH_INCHES, height_inches), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
    return figure, panels


def as_png(figure: Figure) -> bytes:
    """Return a figure as a PNG picture."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()
