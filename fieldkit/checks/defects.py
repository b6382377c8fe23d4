"""Faults that show in a channel's own samples."""

import numpy as np

from fieldkit.checks.findings import COVERAGE_SIGMAS, Finding
from seismology.clipping import FULL_SCALE_COUNTS, clipped_samples
from seismology.sensors.traces import Trace
from station.ranges import RangeSet
from station.samples import first_conflicts
from station.status import Flag
from station.times import SECOND_NS, iso

CHECK_SENSOR = "Check that the mass is unlocked and centred, then the sensor's power and cable."

_LONGEST_FLAT_S = 5.0
_LEAST_DRIFT_S = 240.0
_LEAST_DRIFT_OVER_NOISE = 10.0
# At this rate a 24-bit digitizer reaches its limit in three weeks.
_LEAST_DRIFT_COUNTS_H = FULL_SCALE_COUNTS / 500
_CLOCK_FLAGS = Flag.GPS_UNLOCKED | Flag.CLOCK_DIFFERENTIAL


def flat_line(trace: Trace) -> Finding | None:
    """Report a channel as dead if its samples vary by two counts at most."""
    is_brief = sum(map(len, trace.cleaned)) < _LONGEST_FLAT_S * trace.rate_hz
    if is_brief or max(np.ptp(samples) for samples in trace.cleaned) > 2:
        return None
    why = f"It is a flat line at {trace.cleaned[0][0]:,.0f} counts."
    return Finding("dead", (trace.channel,), why, CHECK_SENSOR)


def own_defects(trace: Trace, others: list[Trace], usual_ns: tuple[int, int]) -> list[Finding]:
    """Find a channel's gaps, overlaps, spikes, clock flags, clipping, dropouts and drift.

    `usual_ns` is the span of time that most channels cover.
    """
    found = [_gaps(trace, others, usual_ns), _overlaps(trace), _spikes(trace), _clock_flags(trace)]
    if trace.is_usable:
        clipping = _clipping(trace)
        found += [clipping or _dropouts(trace), _drift(trace) if trace.is_in_counts else None]
    return [finding for finding in found if finding]


def _clipping(trace: Trace) -> Finding | None:
    samples = np.concatenate(trace.cleaned)
    clipped = np.flatnonzero(clipped_samples(samples))
    if not (count := len(clipped)):
        return None
    index = int(clipped[0])
    time_ns = _time_of(trace, index)
    limit = f" of {abs(samples[index]):,.0f} counts" if trace.is_in_counts else ""
    why = f"{count:,} samples stop at a limit{limit}."
    step = "Treat its amplitudes as lower bounds. Centre the mass, or lower the gain."
    return Finding("clipped", (trace.channel,), why, step, count, unit="samples", time_ns=time_ns)


def _spikes(trace: Trace) -> Finding | None:
    if not (count := len(trace.spikes_ns)):
        return None
    time_ns = trace.spikes_ns[0]
    why = f"{count:,} spike{'s' * (count > 1)}, too brief to have passed the anti-alias filter."
    step = "Look for errors on the line or radio link, and for a loose connector."
    return Finding("spikes", (trace.channel,), why, step, count, unit="spikes", time_ns=time_ns)


def _dropouts(trace: Trace) -> Finding | None:
    samples = np.concatenate(trace.cleaned)
    changes = np.flatnonzero(np.diff(samples, prepend=np.nan, append=np.nan))
    runs = np.diff(changes)
    longest_s = runs.max() / trace.rate_hz
    # A coarse digitizer at a quiet site repeats its values all the time.
    if longest_s < _LONGEST_FLAT_S or runs.max() < 20 or np.mean(runs > 1) > 0.5:
        return None
    time_ns = _time_of(trace, int(changes[np.argmax(runs)]))
    why = f"It stands still for {longest_s:.0f} s from {iso(time_ns)}."
    step = (
        "Check the sensor's power and cable, and whether some program fills gaps with a constant."
    )
    return Finding("dropout", (trace.channel,), why, step, longest_s, unit="s", time_ns=time_ns)


def _drift(trace: Trace) -> Finding | None:
    samples = max(trace.cleaned, key=len)
    length_s, width = len(samples) / trace.rate_hz, max(round(10 * trace.rate_hz), 2)
    if length_s < _LEAST_DRIFT_S:
        return None
    pieces = samples[: len(samples) // width * width].reshape(-1, width)
    levels = np.array([np.median(part) for part in np.array_split(pieces.mean(axis=1), 12)])
    steps = np.diff(levels)
    change = levels[-1] - levels[0]
    counts_h = float(steps.mean()) * 12 * 3600 / length_s
    is_steady = np.mean(np.sign(steps) == np.sign(change)) > 0.85
    is_large = abs(change) > _LEAST_DRIFT_OVER_NOISE * np.median(pieces.std(axis=1))
    if not (is_steady and is_large and abs(counts_h) > _LEAST_DRIFT_COUNTS_H):
        return None
    error_h = COVERAGE_SIGMAS * float(steps.std()) / len(steps) ** 0.5 * 12 * 3600 / length_s
    why = f"Its zero level drifts by {counts_h:+,.0f} ± {error_h:,.0f} counts an hour."
    step = "A new sensor settles in a day. If not, centre it, and check level and insulation."
    return Finding("drift", (trace.channel,), why, step, counts_h, error_h, "counts/h")


def _gaps(trace: Trace, others: list[Trace], usual_ns: tuple[int, int]) -> Finding | None:
    edges = [(block.start_ns, block.end_ns) for block in trace.blocks]
    holes, reached_ns = [], edges[0][1]
    for start_ns, end_ns in edges[1:]:
        # A long break in every channel is the space between two excerpts.
        middle_ns = (reached_ns + start_ns) // 2
        felt = any(b.start_ns <= middle_ns < b.end_ns for each in others for b in each.blocks)
        if start_ns > reached_ns and (felt or start_ns - reached_ns < 120 * SECOND_NS):
            holes.append((reached_ns, start_ns))
        reached_ns = max(reached_ns, end_ns)
    slack_ns = max((usual_ns[1] - usual_ns[0]) // 10, 60 * SECOND_NS)
    ends = [(usual_ns[0], edges[0][0]), (reached_ns, usual_ns[1])]
    holes += [(start_ns, end_ns) for start_ns, end_ns in ends if end_ns - start_ns > slack_ns]
    if trace.calibrating_ns:
        left = RangeSet(holes) - trace.calibrating_ns
        holes = [hole for hole in left if hole[1] - hole[0] > SECOND_NS / trace.rate_hz / 2]
    if not holes:
        return None
    missing_s = sum(end_ns - start_ns for start_ns, end_ns in holes) / SECOND_NS
    why = f"{missing_s:,.2f} s are missing, in {len(holes)} gap{'s' * (len(holes) > 1)}."
    step = "Check the line's error count and the digitizer's power."
    return Finding("gaps", (trace.channel,), why, step, missing_s, unit="s", time_ns=holes[0][0])


def _overlaps(trace: Trace) -> Finding | None:
    if (span := first_conflicts(trace.blocks).get(trace.channel)) is None:
        return None
    why = f"Different samples carry the same times from {iso(span[0])}."
    step = "The clock has stepped back: check the GPS antenna and the digitizer's lock."
    length_s = (span[1] - span[0]) / SECOND_NS
    return Finding("overlap", (trace.channel,), why, step, length_s, unit="s", time_ns=span[0])


def _clock_flags(trace: Trace) -> Finding | None:
    for block in trace.blocks:
        if flags := block.status.flags & _CLOCK_FLAGS:
            why = f"The digitizer reports: {', '.join(flags.words())}."
            return Finding("clock", (trace.channel,), why, "Check the GPS antenna and its cable.")
    return None


def _time_of(trace: Trace, index: int) -> int:
    for block in trace.blocks:
        if index < len(block):
            return block.time_of(index)
        index -= len(block)
    return trace.blocks[-1].end_ns
