"""A relocated cluster: its map, its depths or its course in time, and its residuals."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from seismology.events import CONFIDENCE_PERCENT
from seismology.plots.drawing import INK, MARK, QUIET, SIGNAL, png
from seismology.relocation.results import Relocation
from station.runtime.logs import some_names
from station.times import SECOND_NS

_MOST_LABELS, _MOST_RAY_LABELS = 40, 48
_METRES_BELOW_KM = 2.0


def relocation_png(found: Relocation) -> bytes:
    """Draw the events with their ellipses, and how well each ray's times fit."""
    figure = Figure((12, 7.5), layout="constrained")
    axes = figure.subplot_mosaic("md;mr", width_ratios=[1.25, 1])
    size_km = max(abs(e.offset_km).max() + e.ellipse.major_km for e in found.events)
    scale, unit = (1000, "m") if size_km < _METRES_BELOW_KM else (1, "km")
    _draw_map(axes["m"], found, scale, unit)
    _draw_course(axes["d"], found, scale, unit)
    _draw_residuals(axes["r"], found)
    title = f"{len(found.events) - 1} events placed relative to {found.master.id}"
    figure.suptitle(f"{title}, with their {CONFIDENCE_PERCENT} % ellipses", parse_math=False)
    if refused := [each.id for each in found.refused]:
        text = textwrap.fill(f"Not placed: {some_names(refused, 8)}", 150)
        figure.supxlabel(text, color=MARK, size=9, parse_math=False)
    return png(figure)


def _draw_map(axes: Any, found: Relocation, scale: float, unit: str) -> None:
    others = found.events[1:]
    for event in others:
        place, ellipse = event.offset_km[:2] * scale, event.ellipse
        axes_of = 2 * scale * ellipse.major_km, 2 * scale * ellipse.minor_km
        style: dict[str, Any] = {"fill": False, "color": SIGNAL, "alpha": 0.35, "lw": 0.8}
        axes.add_patch(Ellipse(tuple(place), *axes_of, angle=90 - ellipse.strike_deg, **style))
        axes.plot(*place, "o", ms=5, color=MARK if event.bad_times else SIGNAL)
    axes.plot(0, 0, "*", ms=15, color=INK, label="master")
    if any(each.bad_times for each in others):
        axes.plot([], [], "o", ms=5, color=MARK, label="had a bad time")
    axes.set(xlabel=f"east ({unit})", ylabel=f"north ({unit})")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(color=QUIET, alpha=0.2)
    axes.legend(frameon=False, fontsize=9)
    # A name that would run into another is left out.
    named, room = [np.zeros(2)], np.ptp(axes.dataLim.get_points(), axis=0).max() / 60
    for event in others[:_MOST_LABELS]:
        place, name = event.offset_km[:2] * scale, event.id[-21:]
        if all((abs(place - each) > [room * len(name) * 0.8, room]).any() for each in named):
            named.append(place)
            axes.annotate(name, place, (4, 3), textcoords="offset points", size=7, parse_math=False)


def _draw_course(axes: Any, found: Relocation, scale: float, unit: str) -> None:
    """Draw each part of the offsets against time, which shows a swarm that migrates."""
    lags_s = np.array([each.lag_ns / SECOND_NS for each in found.events])
    step_s, name = (86400, "days") if np.ptp(lags_s) > 3 * 86400 else (3600, "hours")
    offsets = np.array([each.offset_km * scale for each in found.events])
    axes.plot(lags_s / step_s, offsets[:, 0], "o", ms=4, color=SIGNAL, label="east")
    axes.plot(lags_s / step_s, offsets[:, 1], "s", ms=4, color=INK, mfc="white", label="north")
    if free := [n for n, each in enumerate(found.events) if each.down_error_km is not None]:
        errors = [scale * (found.events[n].down_error_km or 0) for n in free]
        style = {"fmt": "v", "ms": 4, "lw": 0.8, "color": MARK, "label": "down"}
        axes.errorbar(lags_s[free] / step_s, offsets[free, 2], errors, **style)
    axes.axhline(0, color=QUIET, lw=0.7, ls=":")
    axes.set(xlabel=f"{name} after the master", ylabel=f"offset ({unit})")
    axes.legend(frameon=False, fontsize=9, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    if not free:
        axes.set_title("depths are held", loc="right", size=9, color=QUIET)


def _draw_residuals(axes: Any, found: Relocation) -> None:
    times = [each for event in found.events for each in event.times]
    rays = sorted({str(each.time.ray) for each in times})
    limit_ms = 1200 * max((abs(each.residual_s) for each in times if not each.fault), default=0)
    limit_ms = max(limit_ms, 1)
    for is_bad, style in (False, {"color": SIGNAL, "alpha": 0.5}), (True, {"color": MARK}):
        own = [each for each in times if bool(each.fault) == is_bad]
        shown_ms = np.clip([1000 * each.residual_s for each in own], -limit_ms, limit_ms)
        axes.plot(
            [rays.index(str(e.time.ray)) for e in own], shown_ms, "x" if is_bad else ".", **style
        )
    if len(rays) <= _MOST_RAY_LABELS:
        axes.set_xticks(range(len(rays)), rays, rotation=90, size=7, parse_math=False)
    axes.axhline(0, color=QUIET, lw=0.7, ls=":")
    axes.set(ylabel="residual (ms)", ylim=(-1.06 * limit_ms, 1.06 * limit_ms))
    if any(each.fault for each in times):
        axes.set_title(
            "crosses are bad times, at the edge if beyond", loc="right", size=9, color=MARK
        )
