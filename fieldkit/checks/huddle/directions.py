"""The verdict on each sensor's wiring, azimuth and tilt, in a huddle."""

import math
from dataclasses import replace

import numpy as np

from fieldkit.checks.findings import Finding
from fieldkit.checks.huddle.fitting import Measured
from fieldkit.checks.huddle.judge import RECORD_LONGER, HuddleJudge
from fieldkit.checks.huddle.pairs import Axis, AxisComparison
from fieldkit.checks.huddle.results import HuddleSensor, in_words
from fieldkit.checks.huddle.voting import Standing, difference_from_truth
from seismology.earth.sphere import wrap_deg
from seismology.sensors.rotation import mean_deg
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Trace
from seismology.sensors.unlisted import has_axis

_ALIGNED_DEG = 35.0
_REPAIR = "Swap its signal wires, invert it in the concentrator, or list it as it is."
_EXCHANGE = "Exchange the two channels' wires, or their streams in the configuration."


def judge_directions(judge: HuddleJudge, sensor: HuddleSensor) -> None:
    """Measure and judge how a sensor's axes point."""
    instrument = sensor.instrument
    if not all(has_axis(trace) for trace in instrument.traces):
        why = "Its axes are not listed, so their directions are not judged."
        sensor.doubts.append((why, "Give StationXML with each axis's azimuth and dip."))
    elif any(each.comparison and not _has_sign(each.comparison) for each in sensor.channels):
        why = "Its response is too unlike the others' for its polarity or azimuth to be told."
        sensor.doubts.append((why, "Give StationXML with every sensor's poles and zeros."))
    else:
        is_wired = _judge_wiring(judge, sensor)
        if is_wired:
            _judge_tilt(judge, sensor)
        if instrument.has_level and (is_wired or not instrument.is_oblique):
            _judge_turn(judge, sensor)


def _has_sign(each: AxisComparison) -> bool:
    return each.fit.has_sign


def _judge_wiring(judge: HuddleJudge, sensor: HuddleSensor) -> bool:
    """Report the channels that dip far from their listing, and tell whether there is none."""
    is_wired = True
    for trace in sensor.instrument.traces:
        listed = trace.sensor.axis[2]
        usable = [each for each in judge.of(trace) if _has_sign(each) and 2 in each.frame]
        off = {c.other: abs(math.asin(listed) - _rise_rad(c)) for c in usable}
        vote = judge.vote({other: math.degrees(rad) > _ALIGNED_DEG for other, rad in off.items()})
        if vote is None or vote.standing is Standing.WITHIN:
            continue
        is_wired, code, whom = False, trace.channel.channel, judge.name(vote.against)
        rise_rad = _rise_rad(next(each for each in usable if each.other in vote.against))
        if abs(listed) > 0.3 and abs(math.degrees(math.asin(listed) + rise_rad)) < 15:
            fault = Finding("reversed", (trace.channel,), f"{code} moves against {whom}.", _REPAIR)
        else:
            dips = f"{-math.degrees(rise_rad):.0f}°, not the listed {trace.sensor.dip_deg:.0f}°"
            is_swap = not sensor.instrument.is_oblique
            kind = "swapped with vertical" if is_swap else "miswired"
            why = f"By {whom}, {code} has a dip of {dips}."
            fault = Finding(kind, (trace.channel,), why, _EXCHANGE)
        judge.report(sensor, vote, fault)
    return is_wired


def _rise_rad(each: AxisComparison) -> float:
    return math.asin(np.clip(each.direction[2], -1, 1))


def _judge_tilt(judge: HuddleJudge, sensor: HuddleSensor) -> None:
    instrument = sensor.instrument
    upright = next((each for each in instrument.traces if each.sensor.is_vertical), instrument.up)

    def tilt_deg(each: AxisComparison) -> Measured | None:
        dip_deg = each.dip_deg
        is_upright = dip_deg and abs(dip_deg.value) > 90 - _ALIGNED_DEG
        return replace(dip_deg, value=90 - abs(dip_deg.value)) if dip_deg and is_upright else None

    if (tilt := judge.difference(upright, tilt_deg, judge.limits.angle_deg)) is None:
        return
    sensor.tilt_deg = own = tilt.measured
    why = f"Its vertical leans by {in_words(own)}° against {judge.name(tilt.against)}."
    channels = tuple(trace.channel for trace in instrument.traces)
    numbers = own.value, own.uncertainty
    judge.report(sensor, tilt, Finding("tilted", channels, why, "Level it.", *numbers, "deg"))
    if tilt.standing is Standing.STRADDLING:
        why = f"Its tilt, {in_words(own)}°, may or may not be within {judge.limits.angle_deg:g}°."
        sensor.doubts.append((why, RECORD_LONGER))


def _level_axes(instrument: Instrument) -> list[tuple[Axis, float]]:
    """Return a sensor's two horizontal axes, each with its listed azimuth."""
    if instrument.horizontals:
        return [(trace, trace.sensor.azimuth_deg) for trace in instrument.horizontals]
    return list(zip(instrument.level or (), (0.0, 90.0), strict=True))


def _errors_deg(judge: HuddleJudge, instrument: Instrument) -> dict[Instrument, list[Measured]]:
    """Return how far clockwise of their listing each other sensor puts the two horizontals."""
    errors: dict[Instrument, list[Measured]] = {}
    for axis, listed_deg in _level_axes(instrument):
        for each in filter(_has_sign, judge.of(axis)):
            if own := each.azimuth_deg:
                error = replace(own, value=wrap_deg(own.value - listed_deg))
                errors.setdefault(each.other, []).append(error)
    return {other: pair for other, pair in errors.items() if len(pair) == 2}


def _judge_turn(judge: HuddleJudge, sensor: HuddleSensor) -> None:
    instrument = sensor.instrument
    errors = _errors_deg(judge, instrument)
    mirrored = {o: abs(wrap_deg(a.value - b.value)) > 90 for o, (a, b) in errors.items()}
    if (handed := judge.vote(mirrored)) is None:
        why = "Nothing beside it has known horizontals, so its azimuth is not judged."
        sensor.doubts.append((why, "Give StationXML, or a reference with three components."))
        return
    listed_deg = _level_axes(instrument)[0][1]
    sensor.listed_deg = listed_deg if instrument.azimuth_is_listed else None
    if handed.standing is not Standing.WITHIN:
        other = next((each for each in handed.against if mirrored[each]), handed.against[0])
        judge.report(sensor, handed, _mirror_fault(judge, instrument, other, errors[other]))
        return
    turns = {o: _mean_turn(pair) for o, pair in errors.items() if not mirrored[o]}
    listed = {other: turn for other, turn in turns.items() if other.azimuth_is_listed}
    is_judged = (
        instrument.azimuth_is_listed and (judge.reference or next(iter(listed), None)) in listed
    )
    turns = listed if listed and judge.reference is None else turns
    if not is_judged and judge.reference is None:
        turns = dict([next(iter(turns.items()))])
    turn = difference_from_truth(turns, judge.limits.angle_deg, judge.reference, wrap_deg)
    assert turn
    own = turn.measured
    sensor.azimuth_deg = replace(own, value=(listed_deg + own.value) % 360)
    if len(turn.against) == 1:
        angle_deg = wrap_deg(sensor.azimuth_deg.value - _level_axes(turn.against[0])[0][1])
        sensor.turned_from = turn.against[0], angle_deg
    if not is_judged:
        return
    sensor.turn_deg = own.value
    side = "clockwise" if own.value > 0 else "anticlockwise"
    size = in_words(replace(own, value=abs(own.value)))
    why = f"By {judge.name(turn.against)}, it points {size}° {side} of its listed azimuth."
    step = "Turn the sensor, or enter the azimuth in the inventory."
    causes = ("both horizontals are reversed",) * (abs(own.value) > 180 - _ALIGNED_DEG)
    channels = tuple(trace.channel for trace in instrument.horizontals or instrument.traces)
    fault = Finding("misoriented", channels, why, step, own.value, own.uncertainty, "deg", causes)
    judge.report(sensor, turn, fault)
    if turn.standing is Standing.STRADDLING:
        limit = f"{judge.limits.angle_deg:g}°"
        why = f"Its turn, {in_words(own, '+')}°, may or may not be within {limit}."
        sensor.doubts.append((why, RECORD_LONGER))


def _mean_turn(pair: list[Measured]) -> Measured:
    """Return the turn of two axes together, which is in doubt by as much as they disagree."""
    first, second = pair
    error_deg = math.hypot(first.uncertainty, second.uncertainty) / math.sqrt(2)
    apart_deg = abs(wrap_deg(first.value - second.value)) / 2
    return Measured(mean_deg([first.value, second.value]), max(error_deg, apart_deg, 0.01))


def _mirror_fault(
    judge: HuddleJudge, instrument: Instrument, other: Instrument, errors: list[Measured]
) -> Finding:
    traces: list[Trace] = instrument.horizontals or instrument.traces
    channels, whom = tuple(trace.channel for trace in traces), judge.name([other])
    if instrument.horizontals and instrument.azimuth_is_listed and other.azimuth_is_listed:
        for channel, error in zip(channels, errors, strict=True):
            if abs(error.value) > 180 - _ALIGNED_DEG:
                causes = ("the other horizontal is reversed and the sensor is turned by 180°",)
                why = f"{channel.channel} moves against {whom}."
                return Finding("reversed", (channel,), why, _REPAIR, alternatives=causes)
        first_deg, second_deg = (listed_deg for _, listed_deg in _level_axes(instrument))
        if abs(wrap_deg(first_deg + errors[0].value - second_deg)) < _ALIGNED_DEG:
            causes = ("one horizontal is reversed and the sensor is turned by 90°",)
            why = f"By {whom}, its two horizontals are swapped."
            return Finding("swapped", channels, why, _EXCHANGE, alternatives=causes)
    why = f"Its axes are a mirror image of those of {whom}: one is reversed, or two are swapped."
    return Finding("mirrored", channels, why, "Run 'check tap' to find which.")
