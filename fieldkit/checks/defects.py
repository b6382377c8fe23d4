"""Faults that show in a channel's own samples."""

import numpy as np

from fieldkit.checks.findings import COVERAGE_SIGMAS, Finding
from seismology.clipping import FULL_SCALE_COUNTS, clipped_samples
from seismology.sensors.traces import Trace
from station.channels import ChannelId
from station.ranges import RangeSet
from station.samples import first_conflicts
from station.status import Flag
from station.times import SECOND_NS, iso

CHECK_SENSOR = "Check that the mass is unlocked and centred, then the sensor's power and cable."
LONGEST_COMMON_GAP_NS = 120 * SECOND_NS
"""A longer break in every channel may be the space between two excerpts."""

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
    spikes = spikes_fault(trace.channel, len(trace.spikes_ns), min(trace.spikes_ns, default=0))
    found = [_gaps(trace, others, usual_ns), overlaps(trace), spikes, clock_flags(trace)]
    if trace.is_usable:
        found += [_clipping(trace) or dropouts(trace), drift(trace)]
    return [finding for finding in found if finding]


def _clipping(trace: Trace) -> Finding | None:
    samples = np.concatenate(trace.cleaned)
    if not len(clipped := np.flatnonzero(clipped_samples(samples))):
        return None
    first = int(clipped[0])
    limit = samples[first] * trace.is_in_counts
    return clipping_fault(trace.channel, len(clipped), time_of(trace, first), limit)


def clipping_fault(channel: ChannelId, count: int, time_ns: int, limit_counts: float) -> Finding:
    """Report clipped samples. The limit is zero if they are not in counts."""
    limit = f" of {abs(limit_counts):,.0f} counts" if limit_counts else ""
    why = f"{count:,} samples stop at a limit{limit}, first at {iso(time_ns)[:19]}Z."
    step = "Treat its amplitudes as lower bounds. Centre the mass, or lower the gain."
    return Finding("clipped", (channel,), why, step, count, unit="samples", time_ns=time_ns)


def spikes_fault(channel: ChannelId, count: int, time_ns: int) -> Finding | None:
    """Report spikes, if there are any."""
    if not count:
        return None
    why = f"{count:,} spike{'s' * (count > 1)}, too brief to have passed the anti-alias filter."
    step = "Look for errors on the line or radio link, and for a loose connector."
    return Finding("spikes", (channel,), why, step, count, unit="spikes", time_ns=time_ns)


def dropouts(trace: Trace) -> Finding | None:
    """Report the longest time for which a channel stands still."""
    samples = np.concatenate(trace.cleaned)
    changes = np.flatnonzero(np.diff(samples, prepend=np.nan, append=np.nan))
    runs = np.diff(changes)
    longest_s = runs.max() / trace.rate_hz
    # A coarse digitizer at a quiet site repeats its values all the time.
    if longest_s < _LONGEST_FLAT_S or runs.max() < 20 or np.mean(runs > 1) > 0.5:
        return None
    time_ns = time_of(trace, int(changes[np.argmax(runs)]))
    why = f"It stands still for {longest_s:.0f} s from {iso(time_ns)}."
    step = (
        "Check the sensor's power and cable, and whether some program fills gaps with a constant."
    )
    return Finding("dropout", (trace.channel,), why, step, longest_s, unit="s", time_ns=time_ns)


def drift(trace: Trace) -> Finding | None:
    """Report a zero level that moves steadily through the longest run of counts."""
    samples = max(trace.cleaned, key=len)
    length_s, width = len(samples) / trace.rate_hz, max(round(10 * trace.rate_hz), 2)
    if length_s < _LEAST_DRIFT_S or not trace.is_in_counts:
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
        middle_ns = (reached_ns + start_ns) // 2
        felt = any(b.start_ns <= middle_ns < b.end_ns for each in others for b in each.blocks)
        if start_ns > reached_ns and (felt or start_ns - reached_ns < LONGEST_COMMON_GAP_NS):
            holes.append((reached_ns, start_ns))
        reached_ns = max(reached_ns, end_ns)
    slack_ns = max((usual_ns[1] - usual_ns[0]) // 10, 60 * SECOND_NS)
    ends = [(usual_ns[0], edges[0][0]), (reached_ns, usual_ns[1])]
    holes += [(start_ns, end_ns) for start_ns, end_ns in ends if end_ns - start_ns > slack_ns]
    if trace.calibrating_ns:
        left = RangeSet(holes) - trace.calibrating_ns
        holes = [hole for hole in left if hole[1] - hole[0] > SECOND_NS / trace.rate_hz / 2]
    return gaps_fault(trace.channel, holes)


def gaps_fault(channel: ChannelId, holes: list[tuple[int, int]]) -> Finding | None:
    """Report the spans in which a channel lacks samples, if there are any."""
    if not holes:
        return None
    missing_s = sum(end_ns - start_ns for start_ns, end_ns in holes) / SECOND_NS
    why = f"{missing_s:,.2f} s are missing, in {len(holes)} gap{'s' * (len(holes) > 1)}"
    start_ns = max(holes, key=lambda hole: hole[1] - hole[0])[0]
    why += f"{', the longest' * (len(holes) > 1)} from {iso(start_ns)[:19]}Z."
    step = "Check the line's error count and the digitizer's power."
    return Finding("gaps", (channel,), why, step, missing_s, unit="s", time_ns=start_ns)


def overlaps(trace: Trace) -> Finding | None:
    """Report the first span in which different samples carry the same times."""
    if (span := first_conflicts(trace.blocks).get(trace.channel)) is None:
        return None
    why = f"Different samples carry the same times from {iso(span[0])}."
    step = "The clock has stepped back: check the GPS antenna and the digitizer's lock."
    length_s = (span[1] - span[0]) / SECOND_NS
    return Finding("overlap", (trace.channel,), why, step, length_s, unit="s", time_ns=span[0])


def clock_flags(trace: Trace) -> Finding | None:
    """Report what the digitizer itself says against its clock."""
    for block in trace.blocks:
        if flags := block.status.flags & _CLOCK_FLAGS:
            why = f"The digitizer reports: {', '.join(flags.words())}."
            return Finding("clock", (trace.channel,), why, "Check the GPS antenna and its cable.")
    return None


def time_of(trace: Trace, index: int) -> int:
    """Return the time of a sample, counted through all of a trace's blocks."""
    for block in trace.blocks:
        if index < len(block):
            return block.time_of(index)
        index -= len(block)
    return trace.blocks[-1].end_ns
