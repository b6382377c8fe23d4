"""A tuning: the noise and its peaks, the SNR by band and distance, and what the beam gains."""

from typing import Any

import numpy as np
import scipy
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from seismology.numerics import Floats
from seismology.peterson import noise_models_db
from seismology.plots.drawing import INK, MARK, QUIET, SIGNAL, png
from seismology.tuning.noise_spectrum import NoiseSpectrum
from seismology.tuning.ranges import relative_snrs_db
from seismology.tuning.report import band_text
from seismology.tuning.station import StationTuning

_RANGE_COLOURS = (SIGNAL, MARK, "#2b8a3e", "#7b3fa0", "#b8860b")
_TICKS_HZ = (0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 20)
_MOST_LABELS, _MOST_COLUMNS = 6, 60


def tuning_png(tuning: StationTuning) -> bytes:
    """Draw a tuning as a PNG image."""
    figure = Figure((13, 8.5), layout="constrained")
    axes = figure.subplot_mosaic("ne;sg")
    hours, count = tuning.noise.quiet_s / 3600, len(tuning.events.signals)
    title = f"{tuning.array.name}: {hours:.1f} h of noise and {count} event{'s' * (count != 1)}"
    figure.suptitle(title, parse_math=False)
    if tuning.spectrum:
        _draw_noise(axes["n"], axes["s"], tuning.spectrum)
    else:
        _say([axes["n"], axes["s"]], "There is too little noise.")
    if count:
        _draw_snrs(axes["e"], tuning)
        _draw_gains(axes["g"], tuning)
    else:
        _say([axes["e"], axes["g"]], "No event is usable.")
    return png(figure)


def _say(panels: list[Any], text: str) -> None:
    for axes in panels:
        axes.axis("off")
    panels[0].text(0.5, 0.5, text, ha="center")


def _frequency_axis(axes: Any, low_hz: float, high_hz: float, label: str = "Hz") -> None:
    ticks = [each for each in _TICKS_HZ if low_hz <= each <= high_hz]
    axes.set(xscale="log", xlim=(low_hz, high_hz), xlabel=label)
    axes.set_xticks(ticks, [f"{each:g}" for each in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())


def _draw_noise(axes: Any, beam_axes: Any, spectrum: NoiseSpectrum) -> None:
    hz, mean_db = spectrum.frequencies_hz, spectrum.mean_db
    if (scatter_db := spectrum.scatter_db) is not None:
        low_db, high_db = mean_db - scatter_db, mean_db + scatter_db
        axes.fill_between(hz, low_db, high_db, color=INK, alpha=0.15, lw=0, label="its scatter")
    axes.plot(hz, mean_db, color=INK, lw=0.9, label="mean channel")
    axes.plot(hz, mean_db - spectrum.suppression_db, color=SIGNAL, lw=0.7, label="beam")
    if spectrum.is_ground_motion:
        models = np.transpose(noise_models_db(hz))
        axes.plot(hz, models, color=QUIET, ls="--", lw=1, label=["Peterson's models", None])
    for rank, peak in enumerate(sorted(spectrum.peaks, key=lambda each: -each.height_db.mean)):
        at = peak.frequency_hz, np.interp(peak.frequency_hz, hz, mean_db) + 2
        axes.plot(*at, "v", color=MARK, ms=5)
        if rank < _MOST_LABELS:
            style = {"size": 8, "color": MARK, "ha": "center", "rotation": 90}
            axes.annotate(f"{at[0]:.2f} Hz", at, (0, 6), textcoords="offset points", **style)
    axes.margins(y=0.15)
    axes.set_ylabel("dB of (m/s²)²/Hz" if spectrum.is_ground_motion else "dB of counts²/Hz")
    axes.set_title(f"Noise: the mean of {spectrum.piece_count} spectra", size=10, loc="left")
    axes.legend(fontsize=8, frameon=False, loc="best")
    smooth_db = scipy.ndimage.uniform_filter1d(spectrum.suppression_db, 5)
    beam_axes.plot(hz, smooth_db, color=SIGNAL, lw=0.9)
    beam_axes.axhline(spectrum.independent_db, color=QUIET, ls="--", lw=1)
    title = "Noise suppression by the beam without delays; dashed: 10 log N"
    beam_axes.set_title(title, size=10, loc="left")
    beam_axes.set(ylabel="dB", ylim=(min(smooth_db.min(), 0), max(smooth_db.max(), 0) + 2))
    for each in (axes, beam_axes):
        _frequency_axis(each, hz[0], hz[-1])


def _narrowest_bands(tuning: StationTuning) -> list[int]:
    """Return the narrowest trial band that starts at each corner."""
    return list({b.low_hz: n for n, b in reversed(list(enumerate(tuning.bands)))}.values())[::-1]


def _draw_snrs(axes: Any, tuning: StationTuning) -> None:
    signals = sorted(tuning.events.signals, key=lambda each: each.arrival.distance_deg)
    shown = _narrowest_bands(tuning)
    columns = np.array_split(np.arange(len(signals)), min(len(signals), _MOST_COLUMNS))
    each_db = relative_snrs_db(signals)[:, shown]
    relative_db = np.array([each_db[own].mean(axis=0) for own in columns])
    relative_db -= relative_db.max(axis=1, keepdims=True)
    style = {"cmap": "Blues", "vmin": -20, "vmax": 0, "origin": "lower", "aspect": "auto"}
    image = axes.imshow(relative_db.T, **style)
    axes.plot(relative_db.argmax(axis=1), "o", color="white", ms=3)
    axes.figure.colorbar(image, ax=axes, label="dB below the best, which has a dot")
    distances_deg = np.array([each.arrival.distance_deg for each in signals])
    ticks = range(0, len(columns), max(1, len(columns) // 10))
    axes.set_xticks(ticks, [f"{distances_deg[columns[at]].mean():.3g}" for at in ticks], size=8)
    axes.set_yticks(range(len(shown)), [band_text(tuning.bands[n]) for n in shown], size=8)
    axes.set_xlabel("the events in order of distance (°)")
    axes.set_title("SNR of P on the beam, by band and distance", size=10, loc="left")


def _draw_gains(axes: Any, tuning: StationTuning) -> None:
    shown = _narrowest_bands(tuning)
    hz = np.sqrt([tuning.bands[n].low_hz * tuning.bands[n].high_hz for n in shown])

    def draw(values_db: Floats, colour: str, line: str, label: str | None) -> None:
        error = values_db.std(axis=0, ddof=1) if len(values_db) > 1 else None
        style = {"color": colour, "ls": line, "marker": ".", "elinewidth": 0.6, "label": label}
        axes.errorbar(hz, values_db.mean(axis=0), error, **style)

    for number, each in enumerate(each for each in tuning.ranges if each.signals):
        colour = _RANGE_COLOURS[number % len(_RANGE_COLOURS)]
        best = f"best at {band_text(each.choice.band)}" if each.choice else "too few to tune on"
        label = f"{each.name}, {len(each.signals)} event{'s' * (len(each.signals) > 1)}: {best}"
        gains_db = np.array([s.suppressions_db - s.losses_db for s in each.signals])[:, shown]
        losses_db = np.array([s.ak135_losses_db for s in each.signals])[:, shown]
        # Where a band hardly shows the wave, the beam's loss cannot be measured.
        is_clear = np.median([s.snrs for s in each.signals], axis=0)[shown] >= 4
        draw(np.where(is_clear, gains_db, np.nan), colour, "-", label)
        draw(np.where(is_clear, losses_db, np.nan), colour, ":", None)
    title = "The beam's gain; dotted: its loss as ak135 steers it; bars: scatter"
    axes.set_title(title, size=10, loc="left")
    axes.axhline(0, color=QUIET, lw=0.5)
    axes.margins(y=0.25)
    axes.set_ylabel("dB")
    _frequency_axis(axes, hz[0] / 1.15, hz[-1] * 1.15, "the band's centre (Hz)")
    if any(each.signals for each in tuning.ranges):
        axes.legend(fontsize=8, frameon=False, loc="upper right")
