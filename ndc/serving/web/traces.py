"""One channel's samples in a window, read from the archive, filtered and drawn."""

import re
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ndc.archive.history.uptime import without_jitter
from ndc.archive.history.writer import is_waveform
from ndc.errors import Refusal
from ndc.health import duration
from ndc.serving.codes import exactly, quoted
from ndc.serving.web.addresses import TimeWindow
from ndc.serving.web.charts import Chart, Curve, time_chart
from ndc.sources import Sources
from seismology.epochs import within
from seismology.waveforms.passband import Passband
from station.channels import ChannelId
from station.errors import InputError
from station.ranges import RangeSet
from station.samples import SampleBlock, join
from station.status import Flag
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS, seconds_to_ns

NO_FILTER = "none"

_MOST_SAMPLES = 10_000_000
_MOST_RUNS = 20_000
# A slow channel's sample before the window shows that the window does not begin in a gap.
_LEAST_LEAD_NS = 11 * SECOND_NS
# Health readings are sent every ten minutes.
_IN_TRANSIT_NS, _SLOW_TRANSIT_NS = MINUTE_NS, 11 * MINUTE_NS
_LOWEST_HZ, _HIGHEST_HZ = 0.0001, 10_000
_NARROWEST_RATIO = 1.1
_CAUTIONS = {
    # miniSEED's header does not tell a clock that is unlocked from one of which nothing is known.
    Flag.GPS_UNLOCKED: "the clock is not known to have been locked",
    Flag.CLOCK_DIFFERENTIAL: "the time is questionable",
    Flag.CALIBRATING: "the sensor was being calibrated",
}
_CORNER = r"([0-9]{1,5}(?:\.[0-9]{1,6})?|\.[0-9]{1,6})?"


def read_band(text: str) -> Passband | None:
    """Read a filter's corners in Hz, written as `2-8`, `2-` or `-8`, or the word for no filter."""
    if text.lower() == NO_FILTER:
        return None
    found = re.fullmatch(rf"{_CORNER} *- *{_CORNER}", text)
    if found is None or not any(found.groups()):
        forms = f"2-8 for a band in Hz, 2- for a high-pass, -8 for a low-pass, or {NO_FILTER}"
        raise Refusal(f"{quoted(text)} is not a filter; write {forms}")
    low_hz, high_hz = (None if each is None else float(each) for each in found.groups())
    if not all(each is None or _LOWEST_HZ <= each <= _HIGHEST_HZ for each in (low_hz, high_hz)):
        raise Refusal(f"a corner must be from {_LOWEST_HZ:g} to {_HIGHEST_HZ:,} Hz")
    if low_hz and high_hz and high_hz < _NARROWEST_RATIO * low_hz:
        raise Refusal(f"the second corner must be at least {_NARROWEST_RATIO} times the first")
    return Passband(low_hz, high_hz)


def band_option(band: Passband | None) -> str | None:
    """Write a filter as `read_band` reads it. No filter needs no option."""
    if band is None:
        return None
    return "-".join(f"{each:g}" if each else "" for each in (band.low_hz, band.high_hz))


def read_runs(
    sources: Sources, channel: ChannelId, window: TimeWindow, band: Passband | None = None
) -> list[SampleBlock]:
    """Read a window's unbroken runs, with enough before it for a filter to settle."""
    lead_ns = _LEAST_LEAD_NS + (min(seconds_to_ns(band.lead_s), HOUR_NS) if band else 0)
    runs, count = [], 0
    for holding in sources.find([exactly(channel, window.start_ns - lead_ns, window.end_ns)]):
        for run in holding.runs():
            runs.append(run)
            count += len(run)
            if count > _MOST_SAMPLES:
                longest = duration(_MOST_SAMPLES / float(run.rate_hz))
                raise _too_much(f"{_MOST_SAMPLES:,} samples, which last {longest}")
            if len(runs) > _MOST_RUNS:
                raise _too_much(f"{_MOST_RUNS:,} breaks")
    return join(runs)


def _too_much(limit: str) -> Refusal:
    return Refusal(f"this window has more than {limit}; choose a shorter one", 413)


def gaps_in(runs: Iterable[SampleBlock], window: TimeWindow) -> RangeSet:
    """Return the parts of a window that have no samples. What may still be on its way is no gap."""
    runs = list(runs)
    spans = [(run.start_ns, run.end_ns) for run in runs]
    held = without_jitter(spans, max(run.rate_hz for run in runs)) if runs else RangeSet()
    due_ns = time.time_ns()
    if runs:
        in_transit_ns = _IN_TRANSIT_NS if is_waveform(runs[0].channel.channel) else _SLOW_TRANSIT_NS
        due_ns = held.highest if 0 < due_ns - held.highest < in_transit_ns else due_ns
    return RangeSet([window]) - held - RangeSet([(due_ns, 2**63)])


@dataclass(frozen=True)
class DrawnTrace:
    """A channel's chart, and what a reader must know about it."""

    channel: ChannelId
    chart: Chart
    rates_hz: list[float]
    """Empty if the window has no sample."""
    gaps: RangeSet
    cautions: list[str]
    """What the archive's flags say of any sample in the window or shortly before it."""


def draw_trace(
    channel: ChannelId, runs: Sequence[SampleBlock], window: TimeWindow, band: Passband | None
) -> DrawnTrace:
    """Draw a window of some runs. Each is filtered alone, so that nothing reaches over a gap."""
    curves, settling = [], RangeSet()
    for run in (each for each in runs if each.end_ns > window.start_ns):
        try:
            values, unsettled = band.apply(run) if band else (run.samples, 0)
        except InputError as error:
            raise Refusal(f"{channel}: {error}") from None
        if unsettled:
            settling.add(run.start_ns, run.time_of(unsettled))
        first, stop = max(unsettled, run.index_from(window.start_ns)), run.index_from(window.end_ns)
        if first < stop:
            curves.append(Curve.of(run.part(first, stop), values[first:stop]))
    gaps, shown = gaps_in(runs, window), within(runs, window)
    shades = {"settling": settling & RangeSet([window]), "missing": gaps}
    return DrawnTrace(
        channel,
        time_chart(curves, window, shades, least_range=0.1 if band else 4),
        sorted({float(run.rate_hz) for run in shown}),
        gaps,
        [words for flag, words in _CAUTIONS.items() if any(r.status.flags & flag for r in shown)],
    )
