"""The evidence of a tap test, as a PNG picture."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from fieldkit.tap.sensor import TappedSensor
from fieldkit.tap.series import TapSeries
from fieldkit.tap.wiring import TapVerdict

_FAULT, _FINE = "#c62828", "#1f5f8b"


def draw_taps(
    sensor: TappedSensor, series: Sequence[TapSeries], verdicts: Sequence[TapVerdict]
) -> bytes:
    """Draw each direction's taps on each channel, with the first swing that is expected."""
    figure = Figure((9.6, 0.9 + 1.15 * len(verdicts)), layout="constrained")
    grid = figure.subplots(len(verdicts), len(series), sharex=True, sharey=True, squeeze=False)
    for row, verdict in enumerate(verdicts):
        colour = _FAULT if verdict.is_faulty else _FINE
        grid[row, 0].set_ylabel(f"{verdict.channel.channel}\n{verdict.verdict}", color=colour)
        for axes, each in zip(grid[row], series, strict=True):
            axes.axvline(0, color="0.85", linewidth=6, zorder=0)
            for tap in each.taps:
                axes.plot(tap.times_s, tap.swings[row], colour, linewidth=1)
                axes.plot(0, tap.swings[row, abs(tap.times_s).argmin()], "o", color="black", ms=4)
            along = 0.0 if sensor.axes is None else sensor.axes[row] @ each.direction.vector
            if abs(along) > 0.3:
                words = f"dot should be\n{'above' if along > 0 else 'below'} 0"
                axes.text(-0.04, 0.6 * np.sign(along), words, ha="right", va="center", size=9)
            axes.set(xlim=(-0.3, 0.4), ylim=(-1.1, 1.1), yticks=[0])
    for top, bottom, each in zip(grid[0], grid[-1], series, strict=True):
        top.set_title(f"{sensor.name}, tapped {each.direction}", size=10)
        bottom.set_xlabel("Seconds from the first swing (the dot)")
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    return picture.getvalue()
