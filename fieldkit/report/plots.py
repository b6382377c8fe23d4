"""The evidence behind the verdicts, as PNG images."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from fieldkit.checks.channels import ChannelCondition
from fieldkit.checks.examination import Examination
from fieldkit.checks.excerpts import WaveBand, excerpts
from fieldkit.checks.findings import Finding
from fieldkit.checks.noise import ChannelNoise, Suppression
from fieldkit.checks.orientation import Orientation
from fieldkit.checks.polarity import Polarity
from fieldkit.report.figures import FAULT, FINE, OTHER, as_png, label, new_figure
from fieldkit.report.summary import Summary
from seismology.numerics import Floats
from seismology.peterson import noise_models_db
from seismology.sensors.microseisms import neighbours
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Times, Trace, window_starts
from station.channels import ChannelId
from station.runtime.logs import unheard
from station.samples import SampleBlock
from station.times import HOUR_NS, SECOND_NS, iso

_MICROSEISMS = WaveBand(0.1, 0.35, 0.0)
_EXCERPT_S = 80.0
_MOST_POINTS = 1200
_REACH_S = {"gaps": 30, "dropout": 30, "overlap": 30, "pulses": 150, "dead": 150}


def evidence(summary: Summary, check: str, finding: Finding) -> bytes | None:
    """Draw the plot that shows one fault best."""
    exam = summary.exam
    instrument, trace = next(
        (each, trace)
        for each in exam.instruments
        for trace in each.traces
        if trace.channel == finding.channels[0]
    )
    if check == "noise" or finding.kind == "response":
        return spectra(summary.noises, None, finding.channels)
    if check != "channels" and not trace.sensor.is_vertical:
        return directions(summary.orientations, finding.channels)
    figure, (axes,) = new_figure(2.4)
    faulty = {channel for _, each in summary.faults() for channel in each.channels}
    other = _counterpart(trace, instrument, exam.instruments, faulty)
    if check == "polarity" or finding.kind in ("timing", "gain", "incoherent"):
        _microseisms(axes, trace, other)
    else:
        _samples(axes, exam, trace, other, finding)
    axes.legend(loc="upper right", fontsize=8, ncols=2)
    return as_png(figure)


def overview(exam: Examination, conditions: Sequence[ChannelCondition]) -> bytes:
    """Draw every channel's counts through the whole recording, each on its own scale."""
    traces, data = exam.survey.traces, exam.data
    figure, (axes,) = new_figure(0.8 + 0.24 * len(traces))
    start_ns = min(trace.blocks[0].start_ns for trace in traces)
    end_ns = max(trace.blocks[-1].end_ns for trace in traces)
    unit, unit_s = ("Hours", 3600) if end_ns - start_ns > 4 * HOUR_NS else ("Minutes", 60)
    for row, each in enumerate(conditions):
        if data and data.scan and not data.is_whole:
            times_ns, values = data.scan.levels.outline(exam.survey.recorded_as(each.trace.channel))
            times_s = (times_ns - start_ns) / SECOND_NS
        else:
            times_s, values = _outline(each.trace.blocks, start_ns, end_ns)
        if np.isfinite(values).any():
            values = values - np.nanmin(values)
            scaled = row + 0.45 - 0.9 * values / max(np.nanmax(values), 1)
            axes.plot(times_s / unit_s, scaled, FAULT if each.findings else FINE, linewidth=0.6)
    _name_rows(axes, [label(trace.channel) for trace in traces])
    axes.set_xlabel(f"{unit} after {iso(start_ns)[:19]}Z")
    if data and not data.is_whole:
        for span_ns in data.parts_ns:
            axes.axvspan(*(np.array(span_ns) - start_ns) / SECOND_NS / unit_s, color="#f2c94c80")
        axes.set_title("The parts that all the checks judged are yellow.", fontsize=9)
    return as_png(figure)


def side_by_side(exam: Examination, polarities: Sequence[Polarity]) -> bytes:
    """Draw the microseisms in the listed up, north and east. Healthy neighbours look alike."""
    instruments = exam.instruments
    wrong = {each.channel for each in polarities if each.fault}
    columns = [[i.up, *(i.level or (None, None))] for i in instruments]
    used = [k for k in range(3) if any(row[k] for row in columns)] or [0]
    figure, panels = new_figure(1.0 + 0.3 * len(instruments), len(used))
    start_ns = _middle_ns(exam.survey.traces)
    for axes, k in zip(panels, used, strict=True):
        for row, motion in enumerate(each[k] for each in columns):
            if motion and motion.is_usable:
                values = excerpts(motion, start_ns, _EXCERPT_S, _MICROSEISMS)[0]
                is_wrong = any(trace.channel in wrong for _, trace in motion.parts)
                times_s = np.linspace(0, _EXCERPT_S, len(values))
                scaled = row - 0.6 * values / (abs(values).max() or 1)
                axes.plot(times_s, scaled, FAULT if is_wrong else FINE, linewidth=0.8)
        _name_rows(axes, [_sensor_label(each) if k == used[0] else "" for each in instruments])
        axes.set(title=("Up", "North", "East")[k], xlabel="Seconds", xlim=(10, _EXCERPT_S - 10))
    return as_png(figure)


def directions(results: Sequence[Orientation], marked: Sequence[ChannelId] = ()) -> bytes | None:
    """Draw each sensor's departure from its listed azimuth, and the P waves that show it."""
    sites = {channel.site for channel in marked}
    if all(each.azimuth_deg is None for each in results):
        return None
    motions = [m for each in results for m in each.motions if m.expected_deg is not None]
    figure, panels = new_figure(max(3.0, 0.9 + 0.22 * len(results)), 2 if motions else 1)
    for row, each in enumerate(results):
        if each.error_deg is not None:
            is_red = each.instrument.site in sites if marked else each.finding
            colour = FAULT if is_red else FINE
            # Reversals near 180 degrees stay on one side.
            error_deg = (each.error_deg + 170) % 360 - 170
            panels[0].errorbar(error_deg, row, xerr=each.uncertainty_deg, fmt="o", color=colour)
    _name_rows(panels[0], [_sensor_label(each.instrument) for each in results])
    panels[0].axvline(0, color=OTHER)
    panels[0].set_xlabel("N or 1 component: degrees clockwise of its listed azimuth")
    if motions:
        wrong = sites or {each.instrument.site for each in results if each.finding}
        expected = [motion.expected_deg or 0 for motion in motions]
        seen = [motion.apparent_deg for motion in motions]
        colours = [FAULT if motion.instrument.site in wrong else FINE for motion in motions]
        panels[1].plot([0, 360], [0, 360], OTHER, label="a correct sensor")
        panels[1].scatter(expected, seen, 14, colours, zorder=3)
        ticks = range(0, 361, 90)
        panels[1].set(xlabel="True back-azimuth of a P wave", ylabel="As the sensor shows it")
        panels[1].set(xticks=ticks, yticks=ticks)
        panels[1].legend(fontsize=8)
    return as_png(figure)


def spectra(
    noises: Sequence[ChannelNoise],
    suppression: Suppression | None,
    marked: Sequence[ChannelId] = (),
) -> bytes | None:
    """Draw the noise spectra, with the `marked` channels in red, or else the faulty ones."""
    if not (measured := [each for each in noises if each.windows]):
        return None
    calibrated = [each for each in measured if each.acceleration_db is not None]
    left_out = {each.trace.channel for each in measured if each not in calibrated}
    is_absolute = bool(calibrated) and left_out.isdisjoint(marked)
    measured = calibrated if is_absolute else measured
    figure, panels = new_figure(3.4, 2 if suppression else 1)
    axes = panels[0]
    for each in measured:
        is_red = each.trace.channel in marked if marked else bool(each.findings)
        values_db = each.acceleration_db if is_absolute else each.recorded_db
        assert values_db is not None
        colour, order = (FAULT, 3) if is_red else (OTHER if marked else FINE, 2)
        axes.plot(each.frequencies_hz, values_db, colour, linewidth=0.5, zorder=order)
    axes.set(xscale="log", xlabel="Hz", ylabel="dB, not calibrated")
    if is_absolute:
        f = np.geomspace(0.05, 10, 200)
        low_db, high_db = noise_models_db(f)
        axes.plot(f, low_db, "k--", linewidth=1, label="Peterson's low and high models")
        axes.plot(f, high_db, "k--", linewidth=1)
        axes.set_ylabel("dB of (m/s²)²/Hz")
        axes.legend(loc="upper right", fontsize=8)
    if suppression:
        panels[1].plot(suppression.frequencies_hz, suppression.curve_db, FINE, linewidth=0.6)
        panels[1].axhline(suppression.expected_db, color="k", linestyle="--", label="10 log N")
        panels[1].set(xscale="log", xlabel="Hz", ylabel="Suppression by the beam, dB")
        panels[1].legend(loc="upper left", fontsize=8)
    return as_png(figure)


def _counterpart(
    trace: Trace, instrument: Instrument, instruments: list[Instrument], faulty: set[ChannelId]
) -> Trace | None:
    """Return the nearest channel of the same component to compare with, healthy if possible."""
    alike = (
        each
        for other in neighbours(instrument, instruments)
        for each in other.traces
        if each.is_usable and each.channel.channel[-1] == trace.channel.channel[-1]
    )
    return min(alike, key=lambda each: each.channel in faulty, default=None)


def _microseisms(axes: Axes, trace: Trace, other: Trace | None) -> None:
    """Draw the microseisms as recorded, with any error of clock or gain left in."""
    start_ns = _middle_ns([trace])
    for each, colour in (other, OTHER), (trace, FAULT):
        if each:
            values = excerpts(each, start_ns - each.clock_offset_ns, _EXCERPT_S, _MICROSEISMS)[0]
            values *= -np.sign(each.sensor.dip_deg) if each.sensor.is_vertical else 1
            times_s = np.linspace(0, _EXCERPT_S, len(values))
            axes.plot(times_s, values / each.nm_per_count, colour, label=label(each.channel))
    axes.set(xlim=(10, _EXCERPT_S - 10), ylabel="Counts, 0.1 to 0.35 Hz")
    axes.set_xlabel(f"Seconds after {iso(int(start_ns[0]))[:19]}Z")


def _samples(
    axes: Axes, exam: Examination, trace: Trace, other: Trace | None, finding: Finding
) -> None:
    start_ns, end_ns = trace.blocks[0].start_ns, trace.blocks[-1].end_ns
    if finding.time_ns is not None:
        reach_ns = SECOND_NS * _REACH_S.get(finding.kind, 5)
        start_ns, end_ns = finding.time_ns - reach_ns, finding.time_ns + 2 * reach_ns
    for each, colour in (other, OTHER), (trace, FAULT):
        if each:
            span_ns, blocks = (
                (start_ns + each.clock_offset_ns, end_ns + each.clock_offset_ns),
                each.blocks,
            )
            if finding.time_ns is not None and exam.data and not exam.data.is_whole:
                name = exam.survey.recorded_as(each.channel)
                with unheard():
                    blocks = [b for b in exam.data.source.between(*span_ns) if b.channel == name]
            axes.plot(*_outline(blocks, *span_ns), colour, linewidth=0.7, label=label(each.channel))
    axes.set(xlabel=f"Seconds after {iso(start_ns)[:19]}Z", ylabel="Counts")


def _outline(blocks: Sequence[SampleBlock], start_ns: int, end_ns: int) -> tuple[Floats, Floats]:
    """Reduce samples to a few points that keep every extreme, with NaN in the gaps."""
    parts = [part for block in blocks if len(part := block.between(start_ns, end_ns))]
    width = sum(map(len, parts)) // _MOST_POINTS + 1
    times_s, values = [np.zeros(0)], [np.zeros(0)]
    for part in parts:
        firsts = np.arange(0, len(part), width)
        pairs = [each.reduceat(part.samples, firsts) for each in (np.minimum, np.maximum)]
        offset_s = (part.start_ns - start_ns) / SECOND_NS
        times_s.append(np.r_[np.repeat(offset_s + firsts / float(part.rate_hz), 2), np.nan])
        values.append(np.r_[np.column_stack(pairs).ravel(), np.nan])
    return np.concatenate(times_s), np.concatenate(values)


def _middle_ns(traces: Sequence[Trace]) -> Times:
    """Return the start of an excerpt that as many traces as possible have whole."""
    starts_ns = window_starts(traces, _EXCERPT_S, 20)
    if not len(starts_ns):
        return np.array([traces[0].blocks[0].start_ns])
    starts_ns = np.roll(starts_ns, len(starts_ns) // 2)
    whole = np.sum([np.isfinite(t.spectra(starts_ns, _EXCERPT_S, 0)[:, 0]) for t in traces], axis=0)
    return starts_ns[[int(np.argmax(whole))]]


def _sensor_label(instrument: Instrument) -> str:
    return f"{instrument.site} {instrument.sensor.channel.location}".strip()


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.3, -0.7)
