"""An event's mb against its Ms, the stations behind both, and the autoregressive windows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seismology.plots.drawing import INK, MARK, QUIET, SIGNAL
from seismology.plots.panels import panels_png
from seismology.source.autoregression import RATE_HZ, WINDOWS_S, StationModels
from seismology.source.estimates import BoundedValue
from seismology.source.screening import LINE_OFFSET, SCORE_NAMES, EventScores

_MARKERS = {"": "o", "upper": "v", "lower": "^"}
_LABELS = {"": "", "upper": ", noise", "lower": ", clipped"}
_ARROW = 0.5


def screening_png(results: Mapping[str, EventScores | str]) -> bytes:
    """Draw what there is of each event's scores, or the reason why there is nothing."""
    drawn = {
        name: each if isinstance(each, str) or _parts(each) else _why_none(each)
        for name, each in results.items()
    }
    heights = [sum(_parts(each).values()) for each in drawn.values() if not isinstance(each, str)]
    return panels_png(drawn, _draw, (4.4, 0.4 + max(heights, default=2)))


def _why_none(found: EventScores) -> str:
    lacking = (key for key in ("mb", "ms") if key in found.missing)
    return " ".join(f"No {SCORE_NAMES[key]}: {found.missing[key]}." for key in lacking)


def _parts(found: EventScores) -> dict[Any, float]:
    """Return the function and the height in inches of each plot that there is data for."""
    every = [
        (_draw_line, 3.0, {"mb", "ms"} <= found.scores.keys()),
        (_draw_stations, 2.0, found.sizes),
        (_draw_windows, 1.9, found.models),
    ]
    return {draw: height_in for draw, height_in, has_data in every if has_data}


def _draw(part: Any, found: EventScores) -> None:
    parts = _parts(found)
    column = part.subplots(len(parts), height_ratios=list(parts.values()), squeeze=False)[:, 0]
    for axes, draw in zip(column, parts, strict=True):
        draw(axes, found)
        axes.tick_params(labelsize=8)
        for text in (axes.xaxis.label, axes.yaxis.label, axes.title):
            text.set_size(9)


def _words(found: EventScores, *keys: str) -> str:
    return ", ".join(f"{SCORE_NAMES[key]}: {found.scores.get(key, 'none')}" for key in keys)


def _draw_line(axes: Any, found: EventScores) -> None:
    mb, ms = found.scores["mb"], found.scores["ms"]
    span = np.array([min(3.5, mb.value - 1), max(7, mb.value + 1)])
    axes.plot(span, span - LINE_OFFSET, color=QUIET, label=f"Ms = mb − {LINE_OFFSET}")
    axes.errorbar(mb.value, ms.value, ms.error, mb.error, "o", color=MARK, capsize=3)
    for step in ((_towards(mb), 0), (0, _towards(ms))):
        if any(step):
            tip, style = np.add((mb.value, ms.value), step), {"arrowstyle": "-|>", "color": MARK}
            axes.annotate("", tip, (mb.value, ms.value), arrowprops=style, annotation_clip=False)
    axes.set(xlim=span, ylim=(min(2.5, ms.value - 1), max(6.5, ms.value + 1)))
    axes.set(xlabel="mb", ylabel="Ms", title=_words(found, "score"))
    axes.legend(loc="upper left", frameon=False, fontsize=8)


def _towards(estimate: BoundedValue) -> float:
    return {"": 0, "upper": -1, "lower": 1}[estimate.bound] * (_ARROW + estimate.error)


def _draw_stations(axes: Any, found: EventScores) -> None:
    for kind, colour in (("mb", INK), ("Ms", SIGNAL)):
        sizes = [each for each in found.sizes if each.magnitude.reading.kind == kind]
        for bound, marker in _MARKERS.items():
            if own := [(e.distance_deg, e.magnitude.value) for e in sizes if e.bound == bound]:
                style = {"color": colour, "mfc": "white" if bound else colour, "ms": 5}
                axes.plot(*np.transpose(own), marker, label=kind + _LABELS[bound], **style)
        if sizes and (network := found.scores.get(kind.lower())):
            axes.axhline(network.value, color=colour, lw=0.8, ls="--" if network.bound else "-")
    (near_deg, far_deg), (low, high) = axes.get_xlim(), axes.get_ylim()
    axes.set(xlim=(near_deg - 1, far_deg + 1), ylim=(low - 0.3, high + 0.6))
    axes.set(xlabel="distance (°)", ylabel="station magnitude", title=_words(found, "mb", "ms"))
    axes.legend(loc="upper right", fontsize=7, ncols=4, columnspacing=0.8)


def _draw_windows(axes: Any, found: EventScores) -> None:
    models: StationModels = sorted(found.models, key=lambda e: e.signal.a1)[len(found.models) // 2]
    times_s = WINDOWS_S["noise"][0] + np.arange(len(models.trace)) / RATE_HZ
    axes.plot(times_s, models.trace / abs(models.trace).max(), color=INK, lw=0.6)
    for (name, span_s), colour in zip(WINDOWS_S.items(), (QUIET, MARK, SIGNAL), strict=True):
        axes.axvspan(*span_s, fc=colour, alpha=0.12)
        label = f"{name}\na1 {getattr(models, name).a1:.2f}"
        axes.text(np.mean(span_s), 1.08, label, ha="center", size=7, color=colour)
    axes.set(
        ylim=(-1.1, 1.8), yticks=[], xlabel="time after P (s)", title=_words(found, "x1", "x2")
    )
    axes.set_ylabel(models.station, parse_math=False)
