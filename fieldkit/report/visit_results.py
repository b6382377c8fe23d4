"""The checks' verdicts in the form that the logbook and the visit report take."""

from collections.abc import Sequence

from fieldkit.checks.channels import ChannelCondition
from fieldkit.checks.huddle.results import HuddleSensor
from fieldkit.checks.noise import ChannelNoise
from fieldkit.checks.orientation import Orientation
from fieldkit.checks.polarity import NORMAL, Polarity
from fieldkit.report.summary import Summary
from fieldkit.visit.results import VisitResult, VisitVerdict, subject_of
from station.channels import ChannelId

_RECORD_LONGER = "Record 20 minutes, and check again."


def of_summary(summary: Summary) -> dict[str, list[VisitResult]]:
    """Return the verdicts of all four checks, by each check's name."""
    return {
        "polarity": list(map(of_polarity, summary.polarities)),
        "orientation": list(map(of_orientation, summary.orientations)),
        "channels": list(map(of_condition, summary.conditions)),
        "noise": list(map(of_noise, summary.noises)),
    }


def of_polarity(each: Polarity) -> VisitResult:
    """Return a channel's polarity."""
    same = "".join(f" This would look the same: {text}." for text in each.alternatives)
    why = each.explanation + same * bool(each.fault)
    verdict = VisitVerdict.of(bool(each.fault), each.verdict == NORMAL)
    return _result(each.channel, verdict, why, [each.next_step], {})


def of_orientation(each: Orientation) -> VisitResult:
    """Return a sensor's azimuth. One that only agrees with its neighbours could not be told."""
    is_fine = each.verdict == "correct" or (each.verdict == "reference" and not each.next_step)
    verdict, values = (
        VisitVerdict.of(bool(each.finding), is_fine),
        {"azimuth_deg": each.azimuth_deg},
    )
    channel = each.instrument.sensor.channel
    return _of_sensor(_result(channel, verdict, each.explanation, [each.next_step], values))


def of_condition(each: ChannelCondition) -> VisitResult:
    """Return a channel's condition."""
    values = {
        "gain_ratio": each.gain.ratio if each.gain else None,
        "clock_offset_s": each.clock.offset_s if each.clock else None,
    }
    verdict = VisitVerdict.of(bool(each.findings), each.verdict == "ok")
    steps = [fault.next_step for fault in each.findings]
    is_short = verdict is VisitVerdict.UNKNOWN and each.pier is None and not each.is_unmoved
    steps += [_RECORD_LONGER] * is_short
    return _result(each.trace.channel, verdict, each.explanation, steps, values)


def of_noise(each: ChannelNoise) -> VisitResult:
    """Return a channel's noise."""
    values = {"level_db": each.level_db, "above_neighbours_db": each.excess_db}
    verdict = VisitVerdict.of(bool(each.findings), each.verdict == "ok")
    steps = [fault.next_step for fault in each.findings]
    if verdict is VisitVerdict.UNKNOWN:
        steps = ["Give StationXML with its sensitivity." if each.windows else _RECORD_LONGER]
    return _result(each.trace.channel, verdict, each.explanation, steps, values)


def of_huddle(each: HuddleSensor) -> VisitResult:
    """Return a sensor's result in a huddle."""
    measured = {
        "vertical_gain_ratio": each.vertical_gain,
        "azimuth_deg": each.azimuth_deg,
        "tilt_deg": each.tilt_deg,
    }
    for own in each.channels:
        code = own.trace.channel.channel
        measured |= {f"{code} gain_ratio": own.gain_ratio, f"{code} delay_ms": own.delay_ms}
    values = {name: own.value if own else None for name, own in measured.items()}
    verdict = VisitVerdict.of(
        bool(each.findings or each.disputed), each.verdict in ("ok", "reference")
    )
    channel = each.instrument.sensor.channel
    return _of_sensor(_result(channel, verdict, each.explanation, each.next_steps, values))


def _result(
    channel: ChannelId,
    verdict: VisitVerdict,
    explanation: str,
    steps: Sequence[str],
    values: dict[str, float | None],
) -> VisitResult:
    return VisitResult(
        site=channel.site,
        subject=subject_of(channel),
        verdict=verdict,
        explanation=explanation,
        next_step=" ".join(dict.fromkeys(steps)),
        values={name: float(f"{own:.5g}") for name, own in values.items() if own is not None},
    )


def _of_sensor(result: VisitResult) -> VisitResult:
    return result.model_copy(update={"subject": result.subject[:-1]})
