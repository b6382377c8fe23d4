"""`arraystation check huddle`: sensors side by side, against each other."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from arraystation.api.checks import (
    assumed_response,
    pier_limits,
    reading_input,
    wanted_span,
    within_memory,
)
from arraystation.cli.check import sources
from arraystation.cli.common.options import Rename, check_picture
from arraystation.cli.common.output import JsonFlag, note, print_table
from fieldkit.checks.examination import find_reference
from fieldkit.checks.huddle.results import PIER_LIMITS, HuddleSensor, azimuth_in_words, in_words
from fieldkit.checks.huddle.self_noise import SelfNoise
from fieldkit.checks.huddle.verdicts import huddled_sensors, judge_huddle
from fieldkit.report.huddle_plot import draw_huddle
from fieldkit.report.visit_results import of_huddle
from seismology.sensors.survey import make_survey
from station.errors import file_errors
from station.runtime.logs import some_names

_NOISE_HZ = 0.03, 0.1, 0.3, 1, 3, 10, 30
_WITHOUT_SHAPES = (
    "The noise of sensors that are listed without poles and zeros is given as if they were flat to "
    "velocity; --flat-to states their response."
)
_WITHOUT_INVENTORY = (
    "Without --inventory, gains are ratios of counts, noise is in counts, and the axes go by the "
    "channels' codes. With it, unlike sensors would compare, and noise would meet Peterson's model."
)


@within_memory()
def huddle(
    waveforms: sources.Waveforms,
    inventory: sources.Sensors = None,
    reference: sources.Reference = None,
    gain_percent: sources.GainLimit = PIER_LIMITS.gain_percent,
    delay_ms: sources.DelayLimit = PIER_LIMITS.delay_ms,
    tolerance_deg: sources.Tolerance = PIER_LIMITS.angle_deg,
    flat_to: sources.Flat = None,
    start: sources.Start = None,
    end: sources.End = None,
    minutes: sources.Minutes = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw gain, phase and noise by frequency.")
    ] = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare sensors on one pier: gain, phase, delay, orientation, and each one's own noise."""
    check_picture(plot)
    limits, wanted = (
        pier_limits(gain_percent, delay_ms, tolerance_deg),
        wanted_span(start, end, minutes),
    )
    with reading_input(waveforms, inventory, wanted, rename, note, with_scan=False) as given:
        data = given.data
        survey = make_survey(
            data.blocks, given.sensors, given.shapes, data.source.scales, given.doubts
        )
        trusted = None if reference is None else find_reference(survey.instruments, reference)
        instruments = huddled_sensors(survey, trusted)
        note("Comparing the sensors")
        scales = {survey.listed_as.get(c, c): factor for c, factor in data.source.scales.items()}
        sensors = judge_huddle(
            instruments, limits, trusted, assumed_response(flat_to), scales=scales
        )
    survey.notes[:0] = given.notes + [_WITHOUT_INVENTORY] * (inventory is None)
    if not (noisy := [own.trace for each in sensors for own in each.channels if own.noise]):
        survey.notes.append("Each sensor's own noise needs three that share the ground's motion.")
    elif flat_to is None and any(t.sensor.nm_per_count and not t.shape for t in noisy):
        survey.notes.append(_WITHOUT_SHAPES)
    if names := [
        str(c.trace.channel) for e in sensors for c in e.channels if c.noise and c.noise.is_unsteady
    ]:
        survey.notes.append(
            f"Some noise levels of {some_names(names)} are only upper bounds, because the gain, "
            "the clock or the noise itself changed during the test."
        )

    draw = cache(partial(draw_huddle, sensors, limits))
    sources.log_check("huddle", data, map(of_huddle, sensors), draw)
    if not as_json:
        _print_channels(sensors)
        _print_noise(sensors)
        for each in sensors:
            _print_verdict(each)
    if plot and (picture := draw()):
        with file_errors(plot, "written"):
            plot.write_bytes(picture)
    elif plot:
        note(f"Nothing could be compared, so {plot} is not drawn.")
    result = {
        "reference": trusted and trusted.name,
        "limits": {"gain_percent": gain_percent, "delay_ms": delay_ms, "angle_deg": tolerance_deg},
        "sensors": [each.as_json() for each in sensors],
    }
    sources.finish(survey, data, result, as_json, any(e.findings or e.disputed for e in sensors))


def _print_channels(sensors: Sequence[HuddleSensor]) -> None:
    rows = []
    for each in (each for sensor in sensors for each in sensor.channels):
        if (comparison := each.comparison) and each.gain and (phase := each.phase):
            others = each.gain.against
            rows.append(
                (
                    each.trace.channel,
                    others[0].name if len(others) == 1 else "the majority",
                    in_words(each.gain_ratio),
                    in_words(each.delay_ms, "+"),
                    f"{in_words(phase[1], '+')} at {phase[0]:.1f} Hz",
                    azimuth_in_words(comparison.azimuth_deg),
                )
            )
    if rows:
        print_table(["id", "against", "gain", "delay, ms", "phase, °", "azimuth, °"], rows)


def _print_noise(sensors: Sequence[HuddleSensor]) -> None:
    noises = {c.trace.channel: c.noise for each in sensors for c in each.channels if c.noise}
    for unit in dict.fromkeys(each.unit for each in noises.values()):
        print(f"\nOwn noise, in {unit}:")
        rows = [
            [channel, *(_level(each, hz) for hz in _NOISE_HZ)]
            for channel, each in noises.items()
            if each.unit == unit
        ]
        print_table(["id", *(f"{hz:g} Hz" for hz in _NOISE_HZ)], rows)


def _level(noise: SelfNoise, frequency_hz: float) -> str:
    octaves = abs(np.log2(noise.frequencies_hz / frequency_hz))
    if octaves[at := int(np.argmin(octaves))] > 0.35:
        return "-"
    if noise.is_upper_bound[at]:
        return f"< {noise.noise_db[at]:.0f}"
    return f"{noise.noise_db[at]:.1f} ± {noise.uncertainties_db[at]:.1f}"


def _print_verdict(sensor: HuddleSensor) -> None:
    is_bad = sensor.findings or sensor.disputed
    print(f"\n{sensor.instrument.name}: {sensor.verdict.upper() if is_bad else sensor.verdict}")
    faults = [*sensor.findings, *sensor.disputed]
    lines = [sensor.figures, *sensor.reasons]
    causes = dict.fromkeys(cause for each in faults for cause in each.alternatives)
    lines += [f"Would look the same: {'; or '.join(causes)}."] * bool(causes)
    for line in filter(None, [*lines, *(f"Next: {step}" for step in sensor.next_steps)]):
        print(f"  {line}")
