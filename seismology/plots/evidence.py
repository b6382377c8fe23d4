"""The evidence for one detection: traces, beam, weighted beam, STA/LTA and the f-k map."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from seismology.arrays.fk import power_map, steer
from seismology.arrays.selection import find_arrays, sensors_for
from seismology.arrays.steering import slowness_vector
from seismology.beams.alignment import BlockAligner
from seismology.beams.beam_set import BeamSet
from seismology.beams.recipe import Beam, Recipe
from seismology.beams.recipe_generation import generate_recipe
from seismology.beams.weighted import weighted_beam
from seismology.detection.direction import AFTER_ONSET_S, weighted_spectra
from seismology.detection.excerpt import Excerpt
from seismology.detection.model import INFRASOUND_PHASE, Detection
from seismology.detection.pipeline import BeamPipeline
from seismology.epochs import epoch_around, within
from seismology.numerics import Floats
from seismology.plots.drawing import INK, MARK, QUIET, SIGNAL, png, slowness_axes
from seismology.responses import Response
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.times import SECOND_NS, iso, nearest_sample

BEFORE_NS, AFTER_NS = 60 * SECOND_NS, 30 * SECOND_NS
"""How much data a plot needs before and after the onset."""

_SHOWN_S = (15.0, 15.0)
_WEIGHTED_S, _NOISE_FROM_S, _NOISE_UNTIL_S = (0.5, 2.5), 45.0, 2.0
_MAP_REACHES_S_KM = (0.15, 0.45, 5.0)
_MAP_POINTS = 201


def detection_png(
    blocks: Sequence[SampleBlock],
    sensors: Sequence[Sensor],
    detection: Detection,
    recipe: Recipe | None = None,
    response_of: Callable[[Sensor], Response | None] = lambda _: None,
    station: str | None = None,
    is_narrow: bool = False,
    is_one_array: bool = False,
) -> bytes:
    """Draw a detection's aligned traces, beam, STA/LTA and f-k map as a PNG image.

    Without the `station`'s name, the title has what its sites' codes share. A narrow image has one
    column, for a phone. Unless the sensors are known to be one array, the largest among them is
    drawn. Raises InputError if the blocks hold no usable channel.
    """
    blocks = within(blocks, epoch_around(sensors, (b.channel for b in blocks), detection.time_ns))
    arrays = find_arrays(sensors_for(sensors, blocks), {"": ["*"]} if is_one_array else {}).arrays
    array = max(
        arrays, key=lambda each: each.is_infrasound == (detection.phase == INFRASOUND_PHASE)
    )
    array = replace(array, shapes={each.channel: response_of(each) for each in array.sensors})
    # A station's recipe may be for another of its arrays.
    if not (recipe and any(each.name == detection.beam for each in recipe.beams)) and is_one_array:
        recipe = None
    recipe = recipe or generate_recipe(array)
    beam = _its_beam(recipe, detection)
    # One beam of each band keeps the f-k's band as wide as the detector's.
    others = {each.band: each for each in recipe.beams if each.band != beam.band}
    beams = BeamSet(Recipe((beam, *others.values())), array)
    grid, aligner = beams.grid, BlockAligner(array)
    for block in blocks:
        aligner.add(block)
    onset = nearest_sample(detection.time_ns, grid.rate_hz)
    tick, ticks = onset // grid.samples_per_tick, grid.ticks((BEFORE_NS + AFTER_NS) / SECOND_NS)
    pipeline = BeamPipeline(beams, tick - grid.ticks(BEFORE_NS / SECOND_NS), ticks)
    pipeline.advance(aligner, ticks + 2 * beams.moveout_ticks)
    excerpt = pipeline.excerpt(beams.beams[0].horizontal, tick)
    along = beams.slowness_s_km[0]
    if detection.slowness_s_km is not None:
        along = np.array(slowness_vector(detection.slowness_s_km, detection.backazimuth_deg or 0))
    first, stop = onset - grid.samples(_SHOWN_S[0]), onset + grid.samples(_SHOWN_S[1])
    traces = excerpt.aligned(int(beams.band_rows[0]), first, stop, along)
    if not (has_data := np.asarray(traces.any(axis=(0, 2)))).any():
        raise InputError(f"no channel has data at {iso(detection.time_ns)}")

    if is_narrow:
        figure = Figure((4.8, 13.2), layout="constrained")
        axes = figure.subplot_mosaic("t;b;g;s;f;w", height_ratios=[4, 1, 1, 1, 3.4, 1.7])
    else:
        figure = Figure((12, 8), layout="constrained")
        axes = figure.subplot_mosaic("tf;tf;tf;tf;bw;gw;sw", width_ratios=[3, 2])
    title = f"{station or array.name}  {detection.phase} at {iso(detection.time_ns)[:22]}Z"
    figure.suptitle(title, parse_math=False)
    rate_hz = float(grid.rate_hz)
    times_s = (np.arange(first, stop, dtype=np.float64) - onset) / rate_hz
    _draw_traces(axes["t"], axes["b"], excerpt, times_s, traces, is_narrow)
    _draw_weighted(axes["g"], axes["t"], excerpt, times_s, traces, onset, along)
    for weights in (
        axes["t"].child_axes if is_narrow and detection.slowness_s_km is not None else ()
    ):
        weights.set_in_layout(False)  # The map's colour bar has made room already.
    shown = first // grid.samples_per_tick, stop // grid.samples_per_tick
    ratios = pipeline.bank.ratios.between(*shown)[beams.families[0]]
    tick_ends_s = ((np.arange(*shown) + 1.0) * grid.samples_per_tick - onset) / rate_hz
    _draw_ratio(axes["s"], tick_ends_s, ratios, None if array.is_infrasound else beam)
    for name in "tbgs":
        axes[name].axvline(0, color=MARK, lw=1)
        axes[name].set_xlim(-_SHOWN_S[0], _SHOWN_S[1])
    _draw_map(axes["f"], excerpt.only(has_data), detection, onset, along)
    axes["w"].axis("off")
    left = 0 if is_narrow else 0.05
    axes["w"].text(left, 0.95, _words(detection), va="top", family="monospace", parse_math=False)
    return png(figure)


def _its_beam(recipe: Recipe, detection: Detection) -> Beam:
    """Return the beam that made a detection.

    If the recipe has changed since, make one in the detection's direction and near its frequency.
    """
    if named := [beam for beam in recipe.beams if beam.name == detection.beam]:
        return named[0]
    frequency_hz = 1 / (detection.period_s or 0.5)
    near = min(
        recipe.beams, key=lambda b: abs(math.log(b.band.low_hz * b.band.high_hz / frequency_hz**2))
    )
    slowness_s_km, backazimuth_deg = detection.slowness_s_km or 0, detection.backazimuth_deg or 0
    return replace(near, slowness_s_km=slowness_s_km, backazimuth_deg=backazimuth_deg)


def _draw_traces(
    axes: Any, beam_axes: Any, excerpt: Excerpt, times_s: Floats, traces: Floats, is_narrow: bool
) -> None:
    beam, used = excerpt.beams.beams[0], excerpt.is_in(0)
    component = int((traces**2).sum(axis=(1, 2)).argmax())
    shown = traces[component]
    for row, trace in enumerate(shown / (np.abs(shown).max() * 1.1)):
        axes.plot(times_s, trace - row, color=INK if used[row] else QUIET, lw=0.5)
    sites = [excerpt.beams.array.sensors[row].channel.site for row in excerpt.rows[0]]
    axes.set_yticks(-np.arange(len(sites)), sites, size=min(9, 220 / len(sites)))
    motion = ("North", "East")[component] if beam.horizontal else "Vertical"
    what = "Pressure" if excerpt.beams.array.is_infrasound else f"{motion} motion"
    band = f"{beam.band.low_hz:g}-{beam.band.high_hz:g} Hz"
    title = f"{what} at {band}, aligned, over each site's noise"
    title += "; grey is not in the beam" * (not used.all())
    axes.set_title(textwrap.fill(title, 48) if is_narrow else title, size=10, loc="left")
    summed = shown[used] if beam.coherent else np.abs(shown[used])
    beam_axes.plot(times_s, summed.mean(axis=0), color=SIGNAL, lw=0.7)
    beam_axes.set_ylabel("beam" if beam.coherent else "incoherent beam")


def _draw_weighted(
    axes: Any,
    trace_axes: Any,
    excerpt: Excerpt,
    times_s: Floats,
    traces: Floats,
    onset: int,
    along: Floats,
) -> None:
    """Draw the weighted beam over the plain one, and write each site's weight beside its trace."""
    grid, component = excerpt.beams.grid, int((traces**2).sum(axis=(1, 2)).argmax())
    lead, length = (grid.samples(each) for each in _WEIGHTED_S)
    first = onset - grid.samples(_NOISE_FROM_S)
    longer = excerpt.aligned(int(excerpt.beams.band_rows[0]), first, onset + length, along)
    # A trace is zero where its channel is not live.
    is_live = (longer[component] != 0).sum(axis=1) >= 0.95 * (longer[component] != 0).sum(1).max()
    own = longer[component, is_live]
    start = int((own != 0).all(axis=0).argmax())
    noise = slice(start, onset - first - grid.samples(_NOISE_UNTIL_S))
    axes.set_ylabel("weighted,\nover its noise")
    if (weighted := weighted_beam(own, noise, slice(-lead - length, None))) is None:
        axes.set(yticks=[])
        axes.set_title("it needs three sites, and 15 s of noise", size=8, loc="left", pad=2)
        return
    shown = traces[component, is_live]
    plain, beam = shown.mean(axis=0), weighted.weights @ shown
    # Both are in units of their own noise, so that the larger one has the better SNR.
    for trace, weights, colour in [(plain, 1 / len(own), QUIET), (beam, weighted.weights, SIGNAL)]:
        level = (own[:, noise].T * weights).sum(axis=1).std()
        axes.plot(times_s, trace / level, color=colour, lw=0.7)
    title = "too weak to tell what it gains over the plain beam (grey)"
    if gain := weighted.over_plain:
        title = f"gains {gain.db:+z.1f} ± {max(gain.error_db, 0.1):.1f} dB on the plain beam (grey)"
    axes.set_title(title, size=8, loc="left", pad=2)
    pairs = zip(weighted.weights, weighted.weight_errors, strict=True)
    labels = [f"{weight:z.1f} ± {max(error, 0.1):.1f}" for weight, error in pairs]
    beside = trace_axes.secondary_yaxis("right")
    beside.set_yticks(-np.flatnonzero(is_live), labels, size=min(8, 220 / len(is_live)))
    beside.set_ylabel("weight", size=8)


def _draw_ratio(axes: Any, times_s: Floats, ratios: Any, beam: Beam | None) -> None:
    axes.plot(times_s, np.where(ratios > 0, ratios, np.nan), color=SIGNAL, lw=1)
    title = "no threshold: infrasound is found by its coherence"
    if beam is not None:
        axes.axhline(beam.threshold, color=QUIET, ls="--", lw=1)
        title = f"dashed: the threshold of {beam.threshold:g}"
    axes.set_title(title, size=8, loc="left", pad=2)
    scale = "log" if ratios.max() > 30 else "linear"
    axes.set(xlabel="seconds after the onset", ylabel="STA/LTA", yscale=scale)


def _draw_map(axes: Any, excerpt: Excerpt, detection: Detection, onset: int, along: Floats) -> None:
    if detection.slowness_s_km is None:
        axes.axis("off")
        axes.text(0.5, 0.5, "These sensors cannot tell a direction.", ha="center")
        return
    reach_s_km = next(each for each in _MAP_REACHES_S_KM if detection.slowness_s_km < each / 1.1)
    spectra, frequencies_hz = weighted_spectra(excerpt, 0, onset, AFTER_ONSET_S, along)
    # The map leaves elevation out, so its delays for the found wave are taken out first.
    spectra = steer(spectra, frequencies_hz, excerpt.offsets_km * [0, 0, 1], along)
    steps = np.linspace(-reach_s_km, reach_s_km, _MAP_POINTS)
    power = power_map(spectra, frequencies_hz, excerpt.offsets_km, steps)
    image = axes.pcolormesh(steps, steps, power.T, cmap="Blues", vmin=0)
    axes.figure.colorbar(image, ax=axes, shrink=0.8, label="relative power")
    axes.plot(*along, "+", color=MARK, ms=12)
    axes.set_title("f-k: slowness towards the source", size=10, loc="left")
    slowness_axes(axes, reach_s_km)


def _words(found: Detection) -> str:
    rows = [
        ("beam", found.beam, None, ""),
        ("SNR", found.snr, None, ""),
        ("back-azimuth", found.backazimuth_deg, found.backazimuth_error_deg, "°"),
        ("slowness", found.slowness_s_km, found.slowness_error_s_km, " s/km"),
        ("relative power", found.relative_power, None, ""),
        ("amplitude", found.amplitude_counts, None, " counts" + ", clipped" * found.is_clipped),
        ("", found.amplitude_nm, None, " nm"),
        ("period", found.period_s, None, " s"),
    ]
    return "\n".join(
        f"{name:16}{value}{f' ± {error:g}' if error else ''}{unit}"
        for name, value, error, unit in rows
        if value is not None
    )
