"""Beam power against time, and its maps as an animation."""

import io
import textwrap
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy.ndimage import maximum_filter1d

from seismology.arrays.beam_power import BeamPower, PowerPeak, decibels
from seismology.numerics import Floats
from seismology.plots.drawing import INK, MARK, QUIET, SIGNAL, png, slowness_axes
from station.times import SECOND_NS, iso

_COLOURS = "YlGnBu"
_MAP_RANGE_DB, _LEAST_TOP_DB = 12, 5
_MAPS, _MAPS_APART_S = 3, 3
_FRAME_MS = 400


def beam_power_png(found: BeamPower, station: str, time_ns: int) -> bytes:
    """Draw power against time and slowness and back-azimuth, and the maps of the chief arrivals."""
    figure = Figure((12, 8.4), layout="constrained")
    columns = figure.add_gridspec(1, 2, width_ratios=[3, 1.05])
    left, right = figure.add_subfigure(columns[0]), figure.add_subfigure(columns[1])
    top, middle, bottom = left.subplots(3, sharex=True, height_ratios=[1, 2, 2])
    times_s, reach_s_km = _times_s(found, time_ns), found.shown_s_km
    _draw_peak_power(top, found, times_s)
    top.legend(loc="lower right", fontsize=8, frameon=False, ncols=2)
    # On one scale for all seconds, a strong onset would wash out the detail of its coda.
    # Slow beams reach into the seconds beside theirs, and would make those the brightest.
    medians = maximum_filter1d(np.median(found.power, axis=(1, 2)), 5)
    top_db = max(
        float(np.quantile(decibels(found.power.max(axis=(1, 2)) / medians), 0.95)), _LEAST_TOP_DB
    )
    for axes, (places, power), name, error in (
        (middle, found.by_slowness(), "slowness_s_km", "slowness_error_s_km"),
        (bottom, found.by_backazimuth(), "backazimuth_deg", "backazimuth_error_deg"),
    ):
        mesh = axes.pcolormesh(
            times_s,
            places,
            decibels(power.T / medians),
            cmap=_COLOURS,
            vmin=top_db / 5,
            vmax=top_db,
        )
        for time_s, peak in zip(times_s, found.peaks, strict=True):
            if peak.is_above_noise:
                style = {"fmt": "o", "ms": 4, "lw": 0.8, "color": MARK, "mfc": _face(peak)}
                axes.errorbar(time_s, getattr(peak, name), getattr(peak, error), **style)
    middle.set(ylim=(0, reach_s_km), ylabel="slowness (s/km)")
    bottom.set(ylim=(0, 360), yticks=range(0, 361, 90), ylabel="back-azimuth (°)")
    bottom.set_xlabel(f"seconds after {iso(time_ns)[:22]}")
    left.colorbar(
        mesh,
        ax=[middle, bottom],
        label="power over the map's median at about that time (dB)",
        aspect=40,
        pad=0.01,
    )
    chief = _chief_seconds(found)
    for number, second in enumerate(chief, 1):
        axes = right.add_subplot(_MAPS, 1, number)
        _draw_map(axes, found, second, times_s[second], reach_s_km)
    figure.suptitle(_title(found, station), color=INK)
    figure.supxlabel(textwrap.fill(" ".join(found.cautions), 150), color=MARK, size=9)
    return png(figure)


def beam_power_gif(found: BeamPower, station: str, time_ns: int) -> bytes:
    """Animate the maps, a frame for each second, above the peaks' power with a moving cursor."""
    from PIL import Image  # It comes with Matplotlib.

    figure = Figure((5.6, 6.8), dpi=90)
    canvas = FigureCanvasAgg(figure)
    chart, strip = (
        figure.add_axes((0.15, 0.31, 0.7, 0.58)),
        figure.add_axes((0.15, 0.07, 0.8, 0.15)),
    )
    times_s, reach_s_km = _times_s(found, time_ns), found.shown_s_km
    _draw_peak_power(strip, found, times_s)
    strip.set_xlabel(f"seconds after {iso(time_ns)[:22]}")
    figure.suptitle(_title(found, station), size=10)
    image, marker = _draw_map(chart, found, 0, times_s[0], reach_s_km)
    figure.colorbar(image, figure.add_axes((0.87, 0.31, 0.02, 0.58)), label="dB from the most")
    cursor = strip.axvline(times_s[0], color=INK, lw=1)
    # Only what changes is drawn again, which is ten times as quick.
    moving = [image, *chart.patches, *chart.texts, marker, chart.title, cursor]
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()  # type: ignore[no-untyped-call]
    still, frames = canvas.copy_from_bbox(figure.bbox), []  # type: ignore[no-untyped-call]
    for second, time_s in enumerate(times_s):
        _show_second(image, marker, found, second, time_s)
        cursor.set_xdata([time_s, time_s])
        canvas.restore_region(still)  # type: ignore[no-untyped-call]
        for artist in moving:
            figure.draw_artist(artist)
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba()))  # type: ignore[no-untyped-call]
        frames.append(frame.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE))
    file = io.BytesIO()
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=_FRAME_MS, loop=0)
    return file.getvalue()


def _title(found: BeamPower, station: str) -> str:
    low_hz, high_hz = found.band_hz
    return (
        f"Beam power at {station}: {found.sites} sites, {low_hz:g} to {high_hz:g} Hz, "
        f"windows of {found.window_s:g} s"
    )


def _times_s(found: BeamPower, time_ns: int) -> Floats:
    return np.array([(each.time_ns - time_ns) / SECOND_NS for each in found.peaks])


def _face(peak: PowerPeak) -> str:
    return "white" if peak.doubt else MARK


def _chief_seconds(found: BeamPower) -> list[int]:
    """Return the seconds that rise most above those just before them, in order of time."""
    power_db = np.array([each.power_db for each in found.peaks])
    rises_db = power_db - [power_db[max(n - 5, 0) : n + 1].min() for n in range(len(power_db))]
    chosen = [found.peaks.index(found.strongest) if found.strongest else int(power_db.argmax())]
    for second in np.argsort(-rises_db).tolist():
        peak = found.peaks[second]
        is_apart = all(abs(second - each) > _MAPS_APART_S for each in chosen)
        if is_apart and peak.is_above_noise and not peak.doubt:
            chosen.append(second)
    return sorted(chosen[:_MAPS])


def _draw_peak_power(axes: Any, found: BeamPower, times_s: Floats) -> None:
    power_db = np.array([each.power_db for each in found.peaks])
    axes.plot(times_s, power_db, color=SIGNAL, lw=1)
    axes.axhline(0, color=QUIET, lw=0.7, ls=":")
    for label, face in (("above the noise", MARK), ("slowness in doubt", "white")):
        own = [each.is_above_noise and _face(each) == face for each in found.peaks]
        axes.plot(times_s[own], power_db[own], "o", ms=4, color=MARK, mfc=face, label=label)
    axes.set_ylabel("over noise (dB)")


def _draw_map(
    axes: Any, found: BeamPower, second: int, time_s: float, reach_s_km: float
) -> tuple[Any, Any]:
    edge_s_km = 1.5 * found.steps_s_km[-1] - 0.5 * found.steps_s_km[-2]
    style = {"cmap": _COLOURS, "vmin": -_MAP_RANGE_DB, "vmax": 0, "interpolation": "bilinear"}
    image = axes.imshow([[0]], origin="lower", extent=(-edge_s_km, edge_s_km) * 2, **style)
    slowness_axes(axes, reach_s_km)
    (marker,) = axes.plot([], [], "o", ms=5, color=MARK)
    _show_second(image, marker, found, second, time_s)
    return image, marker


def _show_second(image: Any, marker: Any, found: BeamPower, second: int, time_s: float) -> None:
    peak = found.peaks[second]
    image.set_data(decibels(found.power[second] / found.power[second].max()).T)
    marker.set_data(*([each] * peak.is_above_noise for each in peak.vector_s_km))
    marker.set_markerfacecolor(_face(peak))
    text = (
        f"{peak.backazimuth_deg:.0f} ± {peak.backazimuth_error_deg:.0f}°, "
        f"{peak.slowness_s_km:.3f} ± {peak.slowness_error_s_km:.3f} s/km"
    )
    text = (peak.doubt or text) if peak.is_above_noise else "not above the noise"
    image.axes.set_title(f"{time_s:+.0f} s, {peak.power_db:.0f} dB\n{text}", size=9)
