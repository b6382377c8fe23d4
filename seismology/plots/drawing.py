"""What the detector's plots share."""

import io
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Circle

INK, SIGNAL, MARK, QUIET = "#222222", "#0b62a4", "#c4451c", "#8a8a8a"


def png(figure: Figure) -> bytes:
    """Render a figure as a PNG image, without the top and right frame lines."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def slowness_axes(axes: Any, reach_s_km: float, has_labels: bool = True) -> None:
    """Set up square axes of slowness, with rings at the velocities that tell the phases."""
    for velocity_km_s in (v for v in (10, 5.8, 3.2, 0.34) if reach_s_km / 8 < 1 / v < reach_s_km):
        axes.add_patch(Circle((0, 0), 1 / velocity_km_s, fill=False, color=QUIET, lw=0.7, ls=":"))
        label = f"{velocity_km_s:g} km/s" * has_labels
        axes.text(0, -1 / velocity_km_s, label, size=7, ha="center", va="top", color=QUIET)
    span = -reach_s_km, reach_s_km
    axes.set(xlim=span, ylim=span, aspect="equal", xlabel="east (s/km)", ylabel="north (s/km)")
