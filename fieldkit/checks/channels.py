"""The verdict on each channel's health."""

from dataclasses import dataclass
from statistics import median_low

from fieldkit.checks.defects import own_defects
from fieldkit.checks.examination import Examination
from fieldkit.checks.findings import Finding, significant
from fieldkit.checks.gains import Gain
from fieldkit.checks.timing import ClockOffset
from fieldkit.checks.transients import find_pings, find_pulses
from seismology.sensors.traces import Trace, covered_s

_LEAST_S = 30.0


@dataclass(frozen=True, slots=True)
class ChannelCondition:
    """One channel's faults, and its gain and clock against its neighbours'."""

    trace: Trace
    findings: list[Finding]
    gain: Gain | None
    clock: ClockOffset | None

    @property
    def verdict(self) -> str:
        """The verdict: `faulty`, `ok`, or `undetermined` if there is too little data."""
        if self.findings:
            return "faulty"
        return "ok" if covered_s([self.trace]) >= _LEAST_S else "undetermined"

    @property
    def explanation(self) -> str:
        """The faults in words, or else how the gain and clock compare with the neighbours'."""
        if self.findings:
            return " ".join(finding.explanation for finding in self.findings)
        if self.verdict == "undetermined":
            return f"It has less than {_LEAST_S:.0f} s of data; record 20 minutes."
        gain, clock = self.gain, self.clock
        words = [
            f"gain {gain.ratio:.2f} ± {gain.uncertainty:.2f}" if gain else "gain undetermined",
            f"clock {clock.offset_s:+.3f} ± {clock.uncertainty_s:.3f} s"
            if clock
            else "clock undetermined",
        ]
        need = "" if gain and clock else " That needs a neighbour that feels the same microseisms."
        return f"Against its neighbours: {', '.join(words)}.{need}"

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
    traces = exam.survey.traces
    usual_ns = (
        median_low(trace.blocks[0].start_ns for trace in traces),
        median_low(trace.blocks[-1].end_ns for trace in traces),
    )
    findings = [*exam.corrected, *exam.ringing, *find_pings(exam.instruments)]
    findings += find_pulses(exam.instruments)
    findings += [finding for trace in traces for finding in own_defects(trace, traces, usual_ns)]
    return [
        ChannelCondition(
            trace,
            [finding for finding in findings if trace.channel in finding.channels],
            exam.gains.get(trace),
            exam.clocks.get(instrument),
        )
        for instrument in exam.instruments
        for trace in instrument.traces
    ]
