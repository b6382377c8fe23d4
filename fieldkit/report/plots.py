"""The evidence behind the verdicts, as PNG images."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldkit.checks.excerpts import WaveBand, excerpts
from fieldkit.checks.findings import Finding
from fieldkit.report.summary import Summary
from seismology.numerics import Floats
from seismology.peterson import noise_models_db
from seismology.sensors.microseisms import neighbours
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Times, Trace, window_starts
from station.channels import ChannelId
from station.times import SECOND_NS, iso

_FAULT, _FINE, _OTHER = "#c62828", "#1f5f8b", "#9aa3ab"
_WIDTH_INCHES = 9.6
_MICROSEISMS = WaveBand(0.1, 0.35, 0.0)
_EXCERPT_S = 80.0
_MOST_POINTS = 1200


def label(channel: ChannelId) -> str:
    """Return a channel's short name for a plot: its site, location and code."""
    return " ".join(filter(None, (channel.site, channel.location, channel.channel)))


def evidence(summary: Summary, check: str, finding: Finding) -> bytes:
    """Draw the plot that shows one fault best."""
    exam = summary.exam
    instrument, trace = next(
        (each, trace)
        for each in exam.instruments
        for trace in each.traces
        if trace.channel == finding.channels[0]
    )
    if check == "noise" or finding.kind == "response":
        return spectra(summary, finding.channels)
    if check != "channels" and not trace.sensor.is_vertical:
        return directions(summary, finding.channels)
    figure, (axes,) = _figure(2.4)
    faulty = {channel for _, each in summary.faults() for channel in each.channels}
    other = _counterpart(trace, instrument, exam.instruments, faulty)
    if check == "polarity" or finding.kind in ("timing", "gain", "incoherent"):
        _microseisms(axes, trace, other)
    else:
        _samples(axes, trace, other, finding)
    axes.legend(loc="upper right", fontsize=8, ncols=2)
    return _png(figure)


def overview(summary: Summary) -> bytes:
    """Draw every channel's counts, each on its own scale."""
    traces = summary.exam.survey.traces
    figure, (axes,) = _figure(0.8 + 0.24 * len(traces))
    start_ns = min(trace.blocks[0].start_ns for trace in traces)
    for row, each in enumerate(summary.conditions):
        blocks = each.trace.blocks
        low = min(int(block.samples.min()) for block in blocks)
        size = max(max(int(block.samples.max()) for block in blocks) - low, 1)
        times_s, values = _outline(each.trace, start_ns, start_ns, blocks[-1].end_ns)
        colour = _FAULT if each.findings else _FINE
        axes.plot(times_s / 60, row + 0.45 - 0.9 * (values - low) / size, colour, linewidth=0.6)
    _name_rows(axes, [label(trace.channel) for trace in traces])
    axes.set_xlabel(f"Minutes after {iso(start_ns)[:19]}Z")
    return _png(figure)


def side_by_side(summary: Summary) -> bytes:
    """Draw the microseisms in the listed up, north and east. Healthy neighbours look alike."""
    instruments = summary.exam.instruments
    wrong = {each.channel for each in summary.polarities if each.fault}
    columns = [[i.up, *(i.level or (None, None))] for i in instruments]
    used = [k for k in range(3) if any(row[k] for row in columns)] or [0]
    figure, panels = _figure(1.0 + 0.3 * len(instruments), len(used))
    start_ns = _middle_ns(summary.exam.survey.traces)
    for axes, k in zip(panels, used, strict=True):
        for row, motion in enumerate(each[k] for each in columns):
            if motion and motion.is_usable:
                values = excerpts(motion, start_ns, _EXCERPT_S, _MICROSEISMS)[0]
                is_wrong = any(trace.channel in wrong for _, trace in motion.parts)
                times_s = np.linspace(0, _EXCERPT_S, len(values))
                scaled = row - 0.6 * values / (abs(values).max() or 1)
                axes.plot(times_s, scaled, _FAULT if is_wrong else _FINE, linewidth=0.8)
        _name_rows(axes, [each.site if k == used[0] else "" for each in instruments])
        axes.set(title=("Up", "North", "East")[k], xlabel="Seconds", xlim=(10, _EXCERPT_S - 10))
    return _png(figure)


def directions(summary: Summary, marked: Sequence[ChannelId] = ()) -> bytes:
    """Draw each sensor's departure from its listed azimuth, and the P waves that show it."""
    sites = {channel.site for channel in marked}
    results = summary.orientations
    motions = [m for each in results for m in each.motions if m.expected_deg is not None]
    figure, panels = _figure(max(3.0, 0.9 + 0.22 * len(results)), 2 if motions else 1)
    for row, each in enumerate(results):
        if each.error_deg is not None:
            is_red = each.instrument.site in sites if marked else each.finding
            colour = _FAULT if is_red else _FINE
            # Reversals near 180 degrees stay on one side.
            error_deg = (each.error_deg + 170) % 360 - 170
            panels[0].errorbar(error_deg, row, xerr=each.uncertainty_deg, fmt="o", color=colour)
    _name_rows(panels[0], [each.instrument.site for each in results])
    panels[0].axvline(0, color=_OTHER)
    panels[0].set_xlabel("N or 1 component: degrees clockwise of its listed azimuth")
    if motions:
        wrong = sites or {each.instrument.site for each in results if each.finding}
        expected = [motion.expected_deg or 0 for motion in motions]
        seen = [motion.apparent_deg for motion in motions]
        colours = [_FAULT if motion.instrument.site in wrong else _FINE for motion in motions]
        panels[1].plot([0, 360], [0, 360], _OTHER, label="a correct sensor")
        panels[1].scatter(expected, seen, 14, colours, zorder=3)
        ticks = range(0, 361, 90)
        panels[1].set(xlabel="True back-azimuth of a P wave", ylabel="As the sensor shows it")
        panels[1].set(xticks=ticks, yticks=ticks)
        panels[1].legend(fontsize=8)
    return _png(figure)


def spectra(summary: Summary, marked: Sequence[ChannelId] = ()) -> bytes:
    """Draw the noise spectra, with the `marked` channels in red, or else the faulty ones."""
    measured = [each for each in summary.noises if each.windows]
    calibrated = [each for each in measured if each.acceleration_db is not None]
    left_out = {each.trace.channel for each in measured if each not in calibrated}
    is_absolute = bool(calibrated) and left_out.isdisjoint(marked)
    measured = calibrated if is_absolute else measured
    suppression = None if marked else summary.suppression
    figure, panels = _figure(3.4, 2 if suppression else 1)
    axes = panels[0]
    for each in measured:
        is_red = each.trace.channel in marked if marked else bool(each.findings)
        values_db = each.acceleration_db if is_absolute else each.recorded_db
        assert values_db is not None
        colour, order = (_FAULT, 3) if is_red else (_OTHER if marked else _FINE, 2)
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
        panels[1].plot(suppression.frequencies_hz, suppression.curve_db, _FINE, linewidth=0.6)
        panels[1].axhline(suppression.expected_db, color="k", linestyle="--", label="10 log N")
        panels[1].set(xscale="log", xlabel="Hz", ylabel="Suppression by the beam, dB")
        panels[1].legend(loc="upper left", fontsize=8)
    return _png(figure)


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
    for each, colour in (other, _OTHER), (trace, _FAULT):
        if each:
            values = excerpts(each, start_ns - each.clock_offset_ns, _EXCERPT_S, _MICROSEISMS)[0]
            values *= -np.sign(each.sensor.dip_deg) if each.sensor.is_vertical else 1
            times_s = np.linspace(0, _EXCERPT_S, len(values))
            axes.plot(times_s, values / each.nm_per_count, colour, label=label(each.channel))
    axes.set(xlim=(10, _EXCERPT_S - 10), ylabel="Counts, 0.1 to 0.35 Hz")
    axes.set_xlabel(f"Seconds after {iso(int(start_ns[0]))[:19]}Z")


def _samples(axes: Axes, trace: Trace, other: Trace | None, finding: Finding) -> None:
    start_ns, end_ns = trace.blocks[0].start_ns, trace.blocks[-1].end_ns
    if finding.time_ns is not None:
        reach_ns = SECOND_NS * (30 if finding.kind in ("gaps", "dropout", "overlap") else 5)
        reach_ns *= 30 if finding.kind == "pulses" else 1
        start_ns, end_ns = finding.time_ns - reach_ns, finding.time_ns + 2 * reach_ns
    for each, colour in (other, _OTHER), (trace, _FAULT):
        if each:
            shift_ns = each.clock_offset_ns
            outline = _outline(each, start_ns + shift_ns, start_ns + shift_ns, end_ns + shift_ns)
            axes.plot(*outline, colour, linewidth=0.7, label=label(each.channel))
    axes.set(xlabel=f"Seconds after {iso(start_ns)[:19]}Z", ylabel="Counts")


def _outline(trace: Trace, zero_ns: int, start_ns: int, end_ns: int) -> tuple[Floats, Floats]:
    """Reduce a trace to a few points that keep every extreme, with NaN in the gaps."""
    parts = [part for block in trace.blocks if len(part := block.between(start_ns, end_ns))]
    width = sum(map(len, parts)) // _MOST_POINTS + 1
    times_s, values = [np.zeros(0)], [np.zeros(0)]
    for part in parts:
        firsts = np.arange(0, len(part), width)
        pairs = [each.reduceat(part.samples, firsts) for each in (np.minimum, np.maximum)]
        offset_s = (part.start_ns - zero_ns) / SECOND_NS
        times_s.append(np.r_[np.repeat(offset_s + firsts / trace.rate_hz, 2), np.nan])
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


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.3, -0.7)


def _figure(height_inches: float, columns: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure((_WIDTH_INCHES, height_inches), layout="constrained")
    panels = list(figure.subplots(1, columns, squeeze=False)[0])
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
    return figure, panels


def _png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()
