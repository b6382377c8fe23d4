"""The verdict on each channel's health."""

from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np

from fieldkit.checks.changed_channels import changed_channels
from fieldkit.checks.defects import drift, own_defects
from fieldkit.checks.examination import Examination
from fieldkit.checks.findings import Finding, significant
from fieldkit.checks.gains import Gain
from fieldkit.checks.piers import PierChannel
from fieldkit.checks.timing import ClockOffset
from fieldkit.checks.transients import find_pings, find_pulses
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Trace, covered_s
from station.channels import ChannelId

_LEAST_S = 30.0
_FEW_COUNTS, _WHITE_SAMPLES = 20, 10_000


@dataclass(frozen=True, slots=True)
class ChannelCondition:
    """One channel's faults, and its gain and clock against its neighbours'."""

    trace: Trace
    findings: list[Finding]
    gain: Gain | None
    clock: ClockOffset | None
    pier: PierChannel | None = None
    is_reference: bool = False

    @property
    def verdict(self) -> str:
        """The verdict: `faulty`, `ok`, or `undetermined` if the data show too little."""
        if self.findings:
            return "faulty"
        is_open = covered_s([self.trace]) < _LEAST_S or (self.pier and self.pier.is_open)
        return "undetermined" if is_open or self.is_unmoved else "ok"

    @property
    def is_unmoved(self) -> bool:
        """Whether it holds only a few counts of white noise, as an unplugged input does."""
        samples = max(self.trace.cleaned, key=len)[:_WHITE_SAMPLES]
        if self.gain or not self.trace.is_in_counts or len(samples) < _WHITE_SAMPLES / 10:
            return False
        # White noise steps by its level times the root of two, and the ground moves more slowly.
        level = float(samples.std())
        return 0 < level < _FEW_COUNTS and float(np.diff(samples).std()) > 1.2 * level

    @property
    def explanation(self) -> str:
        """The faults in words, or else how the gain and clock compare with the neighbours'."""
        if self.findings:
            return " ".join(finding.explanation for finding in self.findings)
        if covered_s([self.trace]) < _LEAST_S:
            return f"It has less than {_LEAST_S:.0f} s of data; record 20 minutes."
        if self.is_unmoved:
            return "It shows a few counts of white noise and no ground motion. Tap the sensor."
        if self.is_reference:
            return "It is the reference, so its gain and clock are taken as right."
        if self.pier:
            return self.pier.explanation
        gain, clock = self.gain, self.clock
        words = [
            f"gain {gain.ratio:.2f} ± {gain.uncertainty:.2f}" if gain else "gain undetermined",
            f"clock {clock.offset_s:+.3f} ± {clock.uncertainty_s:.3f} s"
            if clock
            else "clock undetermined",
        ]
        need = "" if gain and clock else " That needs a neighbour that feels the same microseisms."
        whom = "the reference" if gain and gain.is_by_reference else "its neighbours"
        return f"Against {whom}: {', '.join(words)}.{need}"

    def as_json(self) -> dict[str, object]:
        """Return the verdict, faults, gain and clock offset as a JSON object."""
        gain, clock = self.gain, self.clock
        return {
            "id": str(self.trace.channel),
            "verdict": self.verdict,
            "faults": [finding.as_json() for finding in self.findings],
            "gain_ratio": significant(gain.ratio) if gain else None,
            "gain_uncertainty": significant(gain.uncertainty, 2) if gain else None,
            "clock_offset_s": round(clock.offset_s, 4) if clock else None,
            "clock_uncertainty_s": significant(clock.uncertainty_s, 2) if clock else None,
            "explanation": self.explanation,
        }


def judge_channels(exam: Examination) -> list[ChannelCondition]:
    """Look for every kind of defect, and return the condition of each channel."""
    exam.progress("Looking for clipping, spikes, pings, ringing and drift")
    findings = [*exam.corrected, *exam.ringing, *find_pings(exam.instruments)]
    findings += find_pulses(exam.instruments) + _defects(exam)
    changes = changed_channels(exam)
    return [
        _condition(exam, instrument, trace, _own(trace, findings, changes))
        for instrument in exam.instruments
        for trace in instrument.traces
    ]


def _own(
    trace: Trace, findings: list[Finding], changes: dict[tuple[ChannelId, str], Finding]
) -> list[Finding]:
    """Return a channel's faults, with its changes in place of the figures that average them."""
    own = [each for each in findings if trace.channel in each.channels]
    kinds = {kind: each for (channel, kind), each in changes.items() if channel == trace.channel}
    if own:  # They explain a part in which it does not follow the ground.
        kinds = {kind: each for kind, each in kinds.items() if kind in ("gain", "timing")}
    return [each for each in own if each.kind not in kinds] + list(kinds.values())


def _defects(exam: Examination) -> list[Finding]:
    """Return the faults in each channel's own samples, through all of a long recording."""
    traces = exam.survey.traces
    if exam.data is None or (scan := exam.data.scan) is None:
        usual_ns = (
            median_low(trace.blocks[0].start_ns for trace in traces),
            median_low(trace.blocks[-1].end_ns for trace in traces),
        )
        return [finding for trace in traces for finding in own_defects(trace, traces, usual_ns)]
    findings = [each for trace in traces if trace.is_usable and (each := drift(trace))]
    for trace in traces:
        own = scan.findings(exam.survey.recorded_as(trace.channel), trace.is_usable)
        findings += [replace(each, channels=(trace.channel,)) for each in own]
    return findings


def _condition(
    exam: Examination, instrument: Instrument, trace: Trace, findings: list[Finding]
) -> ChannelCondition:
    """Put together a channel's condition, in which its pier's finer figures count most."""
    gain, clock = exam.gains.get(trace), exam.clocks.get(instrument)
    if (pier := exam.piers.get(trace.channel)) and trace.is_usable:
        finer = {each.kind for each in pier.findings}
        # Where its pier finds nothing, a fault that the whole pier shares keeps its own figures.
        shared = {each.kind for each in findings} - finer
        findings = [each for each in findings if each.kind not in finer] + pier.findings
        ratio, delay = pier.measured.gain_ratio, pier.measured.delay
        if ratio and "gain" not in shared:
            gain = Gain(ratio.value, ratio.uncertainty, 1)
        if delay and "timing" not in shared:
            own = delay.measured
            clock = ClockOffset(own.value, own.uncertainty, pier.limits.delay_ms / 1000, 1)
    return ChannelCondition(trace, findings, gain, clock, pier, instrument is exam.reference)
