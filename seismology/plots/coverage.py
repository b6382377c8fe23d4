"""What a recipe's beams cover, and the array's response, drawn in slowness space."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from seismology.arrays.fk import power_map
from seismology.arrays.steering import delays_s
from seismology.beams.beam_set import BeamSet
from seismology.beams.recipe import Band
from seismology.numerics import Floats
from seismology.plots.drawing import INK, MARK, png, slowness_axes

_REACH_S_KM = 0.36
_POINTS = 121
_COLUMNS = 5
_LOSSES_DB = [0, 1, 2, 3, 6]
_LOSS_COLOURS = ["#6baed6", "#9ecae1", "#d4e6f5", "#fdd9b5", "#ffffff"]


def loss_db(beams: BeamSet, band: Band, waves_s_km: Floats, horizontal: bool = False) -> Floats:
    """Return what each plane wave at the band's centre loses on its best coherent beam."""
    angular, rate_hz = math.pi * (band.low_hz + band.high_hz), float(beams.grid.rate_hz)
    delays = delays_s(beams.array.offsets_km, waves_s_km)
    arriving = np.exp(1j * angular * delays).astype(np.complex64)
    gains = np.full(len(waves_s_km), 1e-3)
    for family, first in enumerate(beams.first_beams):
        beam = beams.beams[first]
        if beam.coherent and (beam.band, beam.horizontal) == (band, horizontal):
            rows = beams.rows_of(beam)[0]
            shifts = beams.shifts[beams.families == family][:, rows]
            steering = np.exp(-1j * angular * shifts / rate_hz).astype(np.complex64)
            best = np.abs(arriving[:, rows] @ steering.T).max(axis=1)
            gains = np.maximum(gains, best / len(rows))
    return np.asarray(-20 * np.log10(gains))


def coverage_png(beams: BeamSet) -> bytes:
    """Draw the array, its response, and each band's beams and their loss, as a PNG image."""
    panels = sorted({(beam.horizontal, beam.band) for beam in beams.beams if beam.coherent})
    rows = math.ceil((len(panels) + 2) / _COLUMNS)
    figure = Figure((3.1 * _COLUMNS, 3.1 * rows + 1), layout="constrained")
    layout, response, *rest = figure.subplots(rows, _COLUMNS).ravel()
    figure.suptitle(f"{beams.array.name}: {len(beams.beams):,} beams", parse_math=False)
    _draw_array(layout, response, beams)
    steps = np.linspace(-_REACH_S_KM, _REACH_S_KM, _POINTS)
    waves_s_km = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    for axes, (horizontal, band) in zip(rest, panels, strict=False):
        losses = loss_db(beams, band, waves_s_km, horizontal).reshape(_POINTS, _POINTS)
        image = axes.contourf(
            steps, steps, losses.clip(0), _LOSSES_DB, colors=_LOSS_COLOURS, extend="max"
        )
        own = np.array([(b.band, b.horizontal) == (band, horizontal) for b in beams.beams])
        axes.plot(*beams.slowness_s_km[own & beams.coherent].T, ".", color=INK, ms=1.5)
        axes.plot(*beams.slowness_s_km[own & ~beams.coherent].T, "x", color=MARK, ms=3, mew=0.6)
        name = f"{band.low_hz:g}-{band.high_hz:g} Hz{', horizontal' * horizontal}"
        axes.set_title(f"{name}: {own.sum()} beams", size=10)
        slowness_axes(axes, _REACH_S_KM, has_labels=False)
    for axes in rest[len(panels) :]:
        axes.remove()
    if panels:
        label = "loss on the best coherent beam (dB). Dots are coherent beams, crosses incoherent."
        figure.colorbar(
            image, ax=figure.axes, location="bottom", shrink=0.4, aspect=40, label=label
        )
    return png(figure)


def _draw_array(layout: Any, response: Any, beams: BeamSet) -> None:
    array = beams.array
    offsets_km = array.offsets_km[array.rows(horizontal=False)[0]]
    layout.plot(*offsets_km.T[:2], "^", color=INK, ms=5)
    layout.set_aspect("equal", "datalim")
    layout.set(xlabel="east (km)", ylabel="north (km)")
    layout.set_title(f"{len(offsets_km)} sites", size=10)
    band = beams.bands[(len(beams.bands) - 2) // 2]
    frequencies_hz = np.linspace(band.low_hz, band.high_hz, 16)
    steps = np.linspace(-_REACH_S_KM, _REACH_S_KM, 2 * _POINTS + 1)
    from_below = np.ones((16, len(offsets_km)), np.complex128)
    power = power_map(from_below, frequencies_hz, offsets_km, steps)
    response.pcolormesh(steps, steps, 10 * np.log10(power.T + 1e-6), cmap="Greys", vmin=-15, vmax=0)
    response.set_title(f"Response at {band.low_hz:g}-{band.high_hz:g} Hz, 0 to −15 dB", size=10)
    slowness_axes(response, _REACH_S_KM)
