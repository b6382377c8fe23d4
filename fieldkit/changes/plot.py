"""A picture of every channel's days, in which those that changed stand out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from fieldkit.changes.verdicts import in_unit
from seismology.plots.drawing import QUIET, png
from seismology.sensor_history.changes import Aspect
from seismology.sensor_history.history import DailyValues, SensorHistory
from station.times import DAY_NS

_LABELS = {
    Aspect.POLARITY: "polarity",
    Aspect.ORIENTATION: "turned clockwise (°)",
    Aspect.GAIN: "gain",
    Aspect.TIMING: "stamped late (s)",
    Aspect.NOISE: "noise (dB)",
}
_MOST_NAMED = 8


def history_png(histories: Sequence[SensorHistory]) -> bytes:
    """Draw each aspect by day, against the neighbours, the inventory and the first day."""
    figure = Figure(figsize=(11, 10), layout="constrained")
    panels: Any = figure.subplots(len(Aspect), sharex=True, height_ratios=[1, 2, 2, 2, 2])
    for aspect, axes in zip(Aspect, panels, strict=True):
        for history in histories:
            _draw(axes, aspect, history)
        axes.set_ylabel(_LABELS[aspect])
        if not axes.lines:
            axes.text(0.5, 0.5, "could not tell", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
        elif aspect is Aspect.POLARITY:
            axes.set_yticks([0, 180], ["as at first", "reversed"])
            axes.set_ylim(-40, 220)
        elif aspect is Aspect.GAIN:
            axes.set_yscale("log")
            low, high = axes.get_ylim()
            few = ticker.LogLocator(subs=(1, 3)) if high > 8 * low else ticker.MaxNLocator(5)
            axes.yaxis.set(major_locator=few, major_formatter="{x:g}")
            axes.minorticks_off()
        handles, names = axes.get_legend_handles_labels()
        if names:
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
            axes.legend(handles[:_MOST_NAMED], names[:_MOST_NAMED], fontsize=9, **place)
    if spans_ns := [each.span_ns for each in histories if each.span_ns]:
        days = (np.array(spans_ns) - (0, 1)) // DAY_NS
        panels[-1].set_xlim(days.min(), days.max() + 1)
    panels[-1].xaxis.set_major_locator(locator := dates.AutoDateLocator())  # type: ignore[no-untyped-call]
    panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    figure.suptitle("Each channel by day (UTC), against its neighbours and the inventory")
    return png(figure)


def _draw(axes: Any, aspect: Aspect, history: SensorHistory) -> None:
    named = set()
    for channel, own in history.channels.items():
        if (daily := own.daily.get(aspect)) is None:
            continue
        changes = [c for c in history.changes if c.aspect is aspect and channel in c.channels]
        if not changes:
            axes.plot(*_line(aspect, daily), ".-", color=QUIET, lw=0.6, ms=2, alpha=0.6)
        elif (name := changes[0].subject) not in named:
            named.add(name)
            (line,) = axes.plot(*_line(aspect, daily), ".-", label=name, zorder=3)
            for each in changes:
                days = each.after_ns / DAY_NS, each.before_ns / DAY_NS
                axes.axvspan(
                    *days, color=line.get_color(), alpha=0.1 if each.is_drift else 0.3, lw=1.5
                )


def _line(aspect: Aspect, daily: DailyValues) -> tuple[Any, Any]:
    """Return the values at noon of each day, with a break at each day that has none."""
    days = np.arange(daily.days[0], daily.days[-1] + 1)
    values = np.full(len(days), np.nan)
    values[np.array(daily.days) - days[0]] = [in_unit(aspect, each) for each in daily.values]
    return days + 0.5, values
