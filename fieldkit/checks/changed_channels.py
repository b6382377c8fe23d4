"""Gains, clocks and signs of life that are wrong in only some parts of a recording."""

import math

from fieldkit.checks.examination import Examination
from fieldkit.checks.findings import Finding
from fieldkit.checks.unsteady import Span, changed
from station.channels import ChannelId

_LEAST_STEP = math.log(1.25)


def changed_channels(exam: Examination) -> dict[tuple[ChannelId, str], Finding]:
    """Return the faults that hold for a part of the time, by channel and kind of fault."""
    found: dict[tuple[ChannelId, str], dict[Span, Finding]] = {}
    for span_ns, part in exam.parts.items():
        for fault in part.corrected:
            for channel in fault.channels:
                if any(_differs(fault, channel, part, other) for other in exam.parts.values()):
                    found.setdefault((channel, fault.kind), {})[span_ns] = fault
    return {
        key: changed((key[0],), next(iter(faults.values())).explanation, list(faults))
        for key, faults in found.items()
    }


def _differs(fault: Finding, channel: ChannelId, part: Examination, other: Examination) -> bool:
    """Tell whether another part plainly shows a channel not to have a part's fault."""
    own = [(i, t) for i in other.instruments for t in i.traces if t.channel == channel]
    if other is part or not own:
        return False
    gain, clock = other.gains.get(own[0][1]), other.clocks.get(own[0][0])
    if fault.kind in ("dead", "incoherent"):
        return gain is not None
    if fault.value is None or fault.uncertainty is None:
        return False
    if fault.kind == "gain" and gain:
        doubt = math.hypot(fault.uncertainty / fault.value, gain.uncertainty / gain.ratio)
        return abs(math.log(fault.value / gain.ratio)) > _LEAST_STEP + doubt
    if fault.kind == "timing" and clock:
        # The instrument's figure is its vertical's, and the horizontals may have their own.
        is_split = any(
            f.kind == "timing"
            and channel in f.channels
            and not math.isclose(f.value or 0, clock.offset_s)
            for f in other.corrected
        )
        step_s = abs(fault.value - clock.offset_s)
        return not is_split and step_s > clock.limit_s + fault.uncertainty
    return False
