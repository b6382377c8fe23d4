"""A huddle's gains, phases and self-noise against frequency, as one PNG picture."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from fieldkit.checks.findings import COVERAGE_SIGMAS
from fieldkit.checks.huddle.results import HuddleChannel, HuddleLimits, HuddleSensor
from fieldkit.checks.huddle.self_noise import ACCELERATION_UNIT
from fieldkit.report.figures import OTHER, as_png, label, new_figure
from seismology.peterson import noise_models_db

_COLOURS = "#1f5f8b", "#d9730d", "#2e7d32", "#7b1fa2", "#00838f", "#6d4c41"


def draw_huddle(sensors: Sequence[HuddleSensor], limits: HuddleLimits) -> bytes | None:
    """Draw a column for each component, and a colour for each sensor; None if nothing compares."""
    if not any(channel.comparison for each in sensors for channel in each.channels):
        return None
    columns = min(max(len(each.channels) for each in sensors), 3)
    rows = 2 + any(channel.noise for each in sensors for channel in each.channels)
    figure, panels = new_figure(0.7 + 2.4 * rows, columns, rows)
    handles = []
    for column in range(columns):
        gains, phases, *noises = panels[column::columns]
        codes = []
        for number, sensor in enumerate(sensors):
            for channel in sorted(sensor.channels, key=_upright_first)[column : column + 1]:
                colour = _COLOURS[number % len(_COLOURS)]
                codes.append(channel.trace.channel.channel[-1])
                _draw_ratio(gains, phases, channel, colour)
                for axes in noises:
                    _draw_noise(axes, channel, colour)
        band = 1 - limits.gain_percent / 100, 1 + limits.gain_percent / 100
        gains.axhspan(*band, color=OTHER, alpha=0.2, linewidth=0)
        gains.set_title(", ".join(dict.fromkeys(codes)), fontsize=10)
        gains.ticklabel_format(axis="y", useOffset=False)
        phases.axhline(0, color=OTHER, linewidth=0.8)
        for axes in gains, phases, *noises:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params(which="minor", labelbottom=False)
        (noises or [phases])[0].set_xlabel("Hz")
    for number, sensor in enumerate(sensors):
        name = label(sensor.instrument.sensor.channel)[:-1]
        others = [other for c in sensor.channels if c.gain for other in c.gain.against]
        names = {label(each.sensor.channel)[:-1] for each in others}
        against = names.pop() if len(names) == 1 else "the majority"
        name += f" against {against}" * bool(others) + f": {sensor.verdict}"
        handles.append(Line2D([], [], color=_COLOURS[number % len(_COLOURS)], label=name))
    figure.legend(handles=handles, loc="outside upper center", ncols=2, fontsize=8, frameon=False)
    panels[0].set_ylabel("Gain ratio, and its limits", fontsize=9)
    panels[columns].set_ylabel("Phase less the delay's, degrees", fontsize=9)
    if rows > 2:
        _explain_noise(panels[2 * columns :], sensors)
    return as_png(figure)


def _upright_first(channel: HuddleChannel) -> tuple[bool, bool]:
    code = channel.trace.channel.channel[-1]
    return not channel.trace.sensor.is_vertical, code.upper() not in "N1Y"


def _draw_ratio(gains: Axes, phases: Axes, channel: HuddleChannel, colour: str) -> None:
    if channel.comparison is None:
        return
    bands = channel.comparison.fit.bands
    errors, ratios = COVERAGE_SIGMAS * bands.sigmas, channel.band_gain_ratios
    for axes, values, widths in (
        (gains, ratios, ratios * (errors + bands.biases)),
        (phases, np.degrees(bands.phases_rad), np.degrees(errors)),
    ):
        axes.plot(bands.frequencies_hz, values, ".-", color=colour, linewidth=0.7)
        # One vague band must not set the scale for all the others.
        ends = np.stack([bands.frequencies_hz] * 2), np.stack([values - widths, values + widths])
        bars = LineCollection(list(np.stack(ends).T), colors=colour, linewidths=0.7)
        axes.add_collection(bars, autolim=False)


def _draw_noise(axes: Axes, channel: HuddleChannel, colour: str) -> None:
    if (noise := channel.noise) is None:
        return
    f, is_bound = noise.frequencies_hz, noise.is_upper_bound
    known_db = np.where(is_bound, math.nan, noise.noise_db)
    axes.plot(f, noise.recorded_db, color=colour, linewidth=0.5, alpha=0.6)
    axes.errorbar(f, known_db, noise.uncertainties_db, fmt=".-", color=colour, linewidth=1.2)
    axes.plot(f[is_bound], noise.noise_db[is_bound], "v", color=colour, markersize=3, mfc="none")


def _explain_noise(panels: Sequence[Axes], sensors: Sequence[HuddleSensor]) -> None:
    noises = [channel.noise for each in sensors for channel in each.channels if channel.noise]
    units = dict.fromkeys(each.unit for each in noises)
    panels[0].set_ylabel("Own noise, " + "\nor ".join(units), fontsize=9)
    handles = [
        Line2D([], [], color="k", linewidth=0.5, label="all that is recorded"),
        Line2D([], [], color="k", linestyle="", marker="v", mfc="none", label="upper bound"),
    ]
    if list(units) == [ACCELERATION_UNIT]:
        f = np.geomspace(noises[0].frequencies_hz[0], min(noises[0].frequencies_hz[-1], 10), 100)
        for axes in panels:
            (model,) = axes.plot(f, noise_models_db(f)[0], "k--", linewidth=0.8)
        model.set_label("Peterson's low model")
        handles.append(model)
    panels[-1].legend(handles=handles, fontsize=7)
