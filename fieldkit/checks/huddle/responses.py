"""The verdict on each channel's gain, delay and shape of response, in a huddle."""

import math
from dataclasses import replace

import numpy as np

from fieldkit.checks.defects import CHECK_SENSOR
from fieldkit.checks.findings import Finding
from fieldkit.checks.huddle.fitting import Measured
from fieldkit.checks.huddle.judge import RECORD_LONGER, HuddleJudge
from fieldkit.checks.huddle.pairs import Axis, AxisComparison, best_first
from fieldkit.checks.huddle.results import HuddleChannel, HuddleSensor, in_words, ratio_of
from fieldkit.checks.huddle.voting import PierDifference, Standing
from fieldkit.checks.unsteady import CHANGED, changed, spans_in_words
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Trace

_GIVE_RESPONSES = "Give StationXML with every sensor's sensitivity, poles and zeros (--inventory)."
_EACH_PART = "Repeat the test on each part (--start, --end)."
_MOST_LEFT_OUT = 0.25


def judge_responses(judge: HuddleJudge, sensor: HuddleSensor, all_: list[Instrument]) -> None:
    """Measure and judge each of a sensor's channels, and measure its vertical gain."""
    instrument = sensor.instrument
    for channel in (each for each in sensor.channels if each.trace.is_usable):
        trace = channel.trace
        channel.gain = _gain(judge, instrument, trace)
        channel.delay = judge.difference(trace, _delay_s, judge.limits.delay_ms / 1000)
        has_changed = _judge_parts(judge, sensor, channel)
        if channel.gain is None or channel.delay is None:
            if not has_changed:
                _explain_silence(judge, sensor, trace, all_)
            continue
        against = [each for each in judge.of(trace) if each.other in channel.gain.against]
        channel.comparison = best = best_first(against)[0]
        channel.is_in_counts = not (_has_gain(instrument) and _has_gain(best.other))
        if has_changed:
            continue
        _judge_left_out(sensor, channel, best)
        if (other_gain := best.fit.other_gain) and abs(other_gain - 1) > max(
            judge.limits.gain_percent / 100, 3 * best.fit.log_gain.uncertainty
        ):
            _unsteady(judge, sensor, trace, other_gain, best)
        elif trace.family != best.other.traces[0].family:
            why = f"It is of another kind than {best.other.name}, so their ratios are not judged."
            _doubt(sensor, why, _GIVE_RESPONSES)
        else:
            channel.is_judged = _has_gain(instrument) == _has_gain(best.other)
            _judge_shape(judge, sensor, trace)
            _judge_gain(judge, sensor, channel, best)
            _judge_delay(judge, sensor, channel)
    upright = next((each for each in instrument.traces if each.sensor.is_vertical), instrument.up)
    sensor.vertical_gain = ratio_of(_gain(judge, instrument, upright))


def _has_gain(instrument: Instrument) -> bool:
    return all(trace.sensor.nm_per_count for trace in instrument.traces)


def _gain(judge: HuddleJudge, instrument: Instrument, axis: Axis | None) -> PierDifference | None:
    def ratio_less_one(each: AxisComparison) -> Measured | None:
        ratio = math.exp(each.fit.log_gain.value)
        if _has_gain(instrument) != _has_gain(each.other):
            has_better = any(_has_gain(c.other) == _has_gain(instrument) for c in judge.of(axis))
            if has_better and judge.reference is None:
                return None
            ratio *= each.other.traces[0].nm_per_count / instrument.traces[0].nm_per_count
        # A gain that changes with frequency is no better known than that change.
        return Measured(ratio - 1, ratio * (each.fit.log_gain.uncertainty + each.fit.gain_misfit))

    return judge.difference(axis, ratio_less_one, judge.limits.gain_percent / 100)


def _delay_s(each: AxisComparison) -> Measured:
    """Return the delay, which is no better known than the lag that another response gives."""
    fit = each.fit
    doubt_s = fit.phase_misfit_rad * fit.gain_misfit / (math.tau * fit.bands.frequencies_hz[-1])
    return replace(fit.delay_s, uncertainty=fit.delay_s.uncertainty + doubt_s)


def _doubt(sensor: HuddleSensor, why: str, step: str) -> None:
    if (why, step) not in sensor.doubts:
        sensor.doubts.append((why, step))


def _explain_silence(
    judge: HuddleJudge, sensor: HuddleSensor, trace: Trace, all_: list[Instrument]
) -> None:
    """Say why a channel has no comparison, which is a fault only if the others have theirs."""
    code, others = trace.channel.channel, [e for e in all_ if e is not sensor.instrument]
    if judge.reference:
        others = [judge.reference]
    alike = [
        t for e in others for t in e.traces if t.sensor.is_vertical == trace.sensor.is_vertical
    ]
    shares = any(c.other is not sensor.instrument for t in alike for c in judge.of(t))
    if not any(e.has_up or e.has_level for e in others):
        why = "It needs a sensor beside it whose axes are known, and which is not dead."
        _doubt(sensor, why, "Give StationXML with the azimuth and dip of each oblique axis.")
    elif not alike and not any(each.has_up and each.has_level for each in others):
        _doubt(sensor, f"Nothing beside it records along {code}.", "Add a sensor that does.")
    elif shares and not judge.of(trace) and _overlap_s(trace, alike) > 300:
        why = f"{code} does not follow the ground motion that the others share."
        causes = "a clock that is more than 30 s off", "the sensor stands elsewhere"
        fault = Finding("incoherent", (trace.channel,), why, CHECK_SENSOR, alternatives=causes)
        sensor.findings.append(fault)
    else:
        whom = "the reference" if judge.reference else "any other sensor"
        step = "Record 20 minutes on one pier, with the masses unlocked and the clocks locked."
        _doubt(sensor, f"{code} shares too little ground motion with {whom}.", step)


def _overlap_s(trace: Trace, others: list[Trace]) -> float:
    """Return the least time that a trace has in common with any of the others."""
    return min(
        sum(
            max(min(a.end_ns, b.end_ns) - max(a.start_ns, b.start_ns), 0) / 1e9
            for a in trace.blocks
            for b in other.blocks
        )
        for other in others
    )


def _judge_parts(judge: HuddleJudge, sensor: HuddleSensor, channel: HuddleChannel) -> bool:
    """Report a gain, delay or direction that is not the same all the time, and tell if one is."""
    name, limits, parts = channel.trace.channel, judge.limits, judge.parts.get(channel.trace, {})
    changes = {
        other: fits.change(limits.gain_percent, limits.delay_ms, limits.angle_deg)
        for other, fits in parts.items()
    }
    vote = judge.vote({other: change is not None for other, change in changes.items()})
    if vote is None:
        return False
    change = next(filter(None, (changes[other] for other in vote.against)), None)
    if change and vote.standing is not Standing.WITHIN:
        why = f"{name.channel} {change.words} against {judge.name(vote.against)}."
        fault = replace(changed((name,), why, change.spans_ns), next_step=_EACH_PART)
        judge.report(sensor, vote, fault)
        channel.doubt = "Its figures hold for only a part of the time."
        _doubt(sensor, channel.doubt, _EACH_PART)
        return True
    if all(each.lost_ns for each in parts.values()):
        when = spans_in_words(parts[vote.against[0]].lost_ns)
        channel.doubt = f"In {when}, {name.channel} does not follow {judge.name(vote.against)}."
        _doubt(sensor, channel.doubt, _EACH_PART)
    return False


def _judge_left_out(sensor: HuddleSensor, channel: HuddleChannel, best: AxisComparison) -> None:
    """Say if much of the time is left out, which is a doubt unless the whole pier shook then."""
    code, share = channel.trace.channel.channel, 1 - best.fit.used_share
    if share - best.fit.shaken_share > _MOST_LEFT_OUT:
        channel.doubt = f"{code} is spoiled for {100 * share:.0f} % of the time, which is left out."
        _doubt(sensor, channel.doubt, _EACH_PART)
    elif share > _MOST_LEFT_OUT:
        sensor.left_out_share = max(sensor.left_out_share, share)


def _unsteady(
    judge: HuddleJudge, sensor: HuddleSensor, trace: Trace, other_gain: float, best: AxisComparison
) -> None:
    answers = {
        each.other: abs((each.fit.other_gain or 1) - 1) > abs(other_gain - 1) / 2
        for each in judge.of(trace)
    }
    why = (
        f"For part of the time {trace.channel.channel} reads {other_gain:.3g} times what it does "
        f"in the rest, against {best.other.name}."
    )
    if vote := judge.vote(answers):
        judge.report(sensor, vote, Finding(CHANGED, (trace.channel,), why, _EACH_PART, other_gain))
    _doubt(sensor, f"The figures of {trace.channel.channel} hold for part of the time.", _EACH_PART)


def _judge_shape(judge: HuddleJudge, sensor: HuddleSensor, trace: Trace) -> None:
    limit = judge.limits.gain_percent / 100
    answers = {
        each.other: max(each.fit.gain_misfit, each.fit.phase_misfit_rad) > limit
        for each in judge.of(trace)
    }
    if (vote := judge.vote(answers)) is None:
        return
    bands = next(each for each in judge.of(trace) if each.other in vote.against).fit.bands
    spread_percent = 100 * math.expm1(float(np.ptp(bands.log_gains)))
    why = (
        f"From {bands.frequencies_hz[0]:.2g} to {bands.frequencies_hz[-1]:.2g} Hz, the gain of "
        f"{trace.channel.channel} against {judge.name(vote.against)} varies by "
        f"{spread_percent:.1f} %, and its phase by up to "
        f"{math.degrees(abs(bands.phases_rad).max()):.1f}°."
    )
    causes: tuple[str, ...] = (
        "a wrong natural period or damping",
        "a sensor that rocks on its feet",
    )
    if trace.shape is None:
        causes = ("the responses differ by design: no poles and zeros are listed", *causes)
    step = "Calibrate it, and check which sensor the inventory lists."
    fault = Finding("response", (trace.channel,), why, step, spread_percent, None, "%", causes)
    judge.report(sensor, vote, fault)


def _judge_gain(
    judge: HuddleJudge, sensor: HuddleSensor, channel: HuddleChannel, best: AxisComparison
) -> None:
    gain, ratio, name = channel.gain, channel.gain_ratio, channel.trace.channel
    assert gain and ratio
    if _has_gain(sensor.instrument) != _has_gain(best.other):
        why = f"Only one of it and {best.other.name} has a sensitivity, so no gain is judged."
        _doubt(sensor, why, _GIVE_RESPONSES)
        return
    why = f"{name.channel} reads {in_words(ratio)} times as large as {judge.name(gain.against)}"
    why += ", in counts." if channel.is_in_counts else "."
    cause = "the inventory's sensitivity is wrong"
    if channel.is_in_counts:
        cause = "the gain differs by design: no sensitivity is listed"
    step = "Check the preamplifier's setting and both legs of the signal pair, then calibrate."
    numbers = ratio.value, ratio.uncertainty
    judge.report(sensor, gain, Finding("gain", (name,), why, step, *numbers, "times", (cause,)))
    if gain.standing is Standing.STRADDLING:
        limit = f"{judge.limits.gain_percent:g} %"
        why = f"The gain of {name.channel}, {in_words(ratio)}, may or may not be within {limit}."
        third = " A third sensor would take out the sensors' own noise."
        _doubt(sensor, why, RECORD_LONGER + third * (len(judge.of(channel.trace)) < 2))


def _judge_delay(judge: HuddleJudge, sensor: HuddleSensor, channel: HuddleChannel) -> None:
    delay, delay_ms, name = channel.delay, channel.delay_ms, channel.trace.channel
    assert delay and delay_ms
    size = in_words(replace(delay_ms, value=abs(delay_ms.value)))
    side = "late" if delay_ms.value > 0 else "early"
    why = f"{name.channel} is {size} ms {side} against {judge.name(delay.against)}."
    step = "Check the GPS antenna and the digitizer's lock, and the delay of its filters."
    numbers = delay.measured.value, delay.measured.uncertainty
    causes = ("a filter or a high pole that the inventory does not list",)
    judge.report(sensor, delay, Finding("timing", (name,), why, step, *numbers, "s", causes))
    if delay.standing is Standing.STRADDLING:
        size, limit = in_words(delay_ms, "+"), f"{judge.limits.delay_ms:g} ms"
        why = f"The delay of {name.channel}, {size} ms, may or may not be within {limit}."
        _doubt(sensor, why, "Record for longer, and walk or stamp a few metres from the pier.")
