"""A mechanism on the lower hemisphere, with its spread and the polarities behind it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle

from seismology.numerics import Floats
from seismology.plots.drawing import INK, MARK, SIGNAL
from seismology.plots.panels import panels_png
from seismology.source.double_couples import axes_of, p_amplitudes, ray_vectors
from seismology.source.mechanism import Mechanism

_SHADE = "#cfe0ef"
_MOST_NAMED = 16


def mechanisms_png(results: Mapping[str, Mechanism | str]) -> bytes:
    """Draw a beach ball for each event, or the reason why it has none."""
    return panels_png(results, _draw, (4.2, 4.9))


def projected(vectors: Floats) -> Floats:
    """Return east and north on an equal-area net of unit radius. An upward ray is turned over."""
    lower = vectors * np.where(vectors[..., 2:] < 0, -1, 1)
    return np.asarray(lower[..., 1::-1] / np.sqrt(1 + lower[..., 2:]))


def _draw(part: Any, mechanism: Mechanism) -> None:
    axes = part.subplots()
    axes.set(xlim=(-1.08, 1.08), ylim=(-1.06, 1.12), aspect="equal")
    axes.set_axis_off()
    azimuth_deg, takeoff_deg = np.meshgrid(np.linspace(0, 360, 181), np.linspace(0, 89.99, 46))
    rays = ray_vectors(azimuth_deg, takeoff_deg)
    amplitudes = p_amplitudes(mechanism.axes, rays.reshape(-1, 3)).reshape(rays.shape[:2])
    axes.contourf(*np.moveaxis(projected(rays), -1, 0), amplitudes, [0, 2], colors=_SHADE)
    spread = [line for each in mechanism.samples for line in _nodal_lines(each)]
    axes.add_collection(LineCollection(spread, colors=SIGNAL, lw=0.5, alpha=0.25))
    if rivals := [line for plane, _ in mechanism.rivals for line in _nodal_lines(axes_of(plane))]:
        axes.add_collection(LineCollection(rivals, colors=MARK, lw=1, ls="--", label="rival"))
    axes.add_collection(LineCollection(_nodal_lines(mechanism.axes), colors=INK, lw=1.6))
    axes.add_patch(Circle((0, 0), 1, fill=False, color=INK, lw=1.2))
    axes.text(0, 1.03, "N", ha="center", size=9)
    for letter, axis in zip("TP", mechanism.axes, strict=False):
        style = {"ha": "center", "va": "center", "weight": "bold", "size": 13, "zorder": 6}
        axes.text(*projected(axis), letter, color=SIGNAL, **style)
    _draw_polarities(axes, mechanism)
    one, other = mechanism.planes
    axes.set_title(f"{one} or {other}, ± {mechanism.uncertainty_deg:.0f}°", size=10)
    style = {"frameon": False, "fontsize": 8, "handletextpad": 0.2, "columnspacing": 1}
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=5, **style)


def _draw_polarities(axes: Any, mechanism: Mechanism) -> None:
    every = mechanism.polarities
    places = projected(ray_vectors([p.azimuth_deg for p in every], [p.takeoff_deg for p in every]))
    is_up, fits = np.array([each.is_up for each in every]), np.array(mechanism.fits)
    areas = np.array([12 if each.is_emergent else 34 for each in every])
    for label, own, face in (("up", is_up, INK), ("down", ~is_up, "white")):
        axes.scatter(*places[own].T, areas[own], face, edgecolors=INK, label=label, zorder=4)
    if not fits.all():
        label = f"misfit ({(~fits).sum()} of {len(fits)})"
        axes.scatter(*places[~fits].T, 110, "none", edgecolors=MARK, label=label, zorder=5)
    for polarity, place, is_fit in zip(every, places, fits, strict=True):
        if len(every) <= _MOST_NAMED or (not is_fit and (~fits).sum() <= _MOST_NAMED):
            style = {"size": 7, "color": INK if is_fit else MARK, "parse_math": False, "zorder": 6}
            axes.annotate(polarity.station, place, (6, 4), textcoords="offset points", **style)


def _nodal_lines(double_couple: Floats) -> list[Floats]:
    lines, turns = [], np.linspace(1e-6, math.pi - 1e-6, 61)[:, None]
    for normal in (double_couple[0] + double_couple[1], double_couple[0] - double_couple[1]):
        along = ray_vectors(math.degrees(math.atan2(normal[0], -normal[1])), 90)
        down = np.cross(normal / math.sqrt(2), along)
        lines.append(
            projected(np.cos(turns) * along + np.sin(turns) * down * np.sign(down[2] or 1))
        )
    return lines
