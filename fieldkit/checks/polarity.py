"""The verdict on each channel's polarity, relative to its metadata."""

from dataclasses import dataclass, replace

from fieldkit.checks.examination import ALIGNED_DEG, EXACT_DEG, Examination
from fieldkit.checks.findings import COVERAGE_SIGMAS, Finding, significant
from fieldkit.checks.horizontals import Pointing
from fieldkit.checks.north import North
from fieldkit.checks.orientation import NEEDS_NORTH, TAP, UPSIDE_DOWN, WITHOUT_REFERENCE
from fieldkit.checks.unsteady import CHANGED, Span, changed
from seismology.earth.sphere import wrap_deg
from seismology.sensors.rotation import Rotation
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Trace
from station.channels import ChannelId

NORMAL, REVERSED, UNDETERMINED = "normal", "reversed", "undetermined"

_OTHER_DIRECTION = "Record a P wave from a direction 30° to 60° away."
_REPAIR = "Swap its signal wires, invert it in the concentrator, or use --write-inventory."


@dataclass(frozen=True, slots=True)
class Polarity:
    """The verdict on one channel's polarity, with its evidence and what to do next."""

    channel: ChannelId
    verdict: str
    explanation: str
    next_step: str = ""
    fault: str | None = None
    """What is wrong. It can be known that a pair is wrong, but not which of the two."""
    alternatives: tuple[str, ...] = ()
    value: float | None = None
    uncertainty: float | None = None
    unit: str = ""

    @property
    def finding(self) -> Finding | None:
        """The fault, if there is one."""
        if self.fault is None:
            return None
        words, numbers = (self.explanation, self.next_step), (self.value, self.uncertainty)
        return Finding(self.fault, (self.channel,), *words, *numbers, self.unit, self.alternatives)

    def as_json(self) -> dict[str, object]:
        """Return the verdict and its evidence as a JSON object."""
        return {
            "id": str(self.channel),
            "verdict": self.verdict,
            "fault": self.fault,
            "value": significant(self.value),
            "uncertainty": significant(self.uncertainty, 2),
            "unit": self.unit,
            "explanation": self.explanation,
            "alternatives": list(self.alternatives),
            "next_step": self.next_step,
        }


def judge_polarity(exam: Examination) -> list[Polarity]:
    """Judge each channel's polarity, and whether it changed during the recording."""
    parts = {s: {p.channel: p for p in _judge_all(part)} for s, part in exam.parts.items()}
    return [
        _change(each, {s: own[each.channel] for s, own in parts.items() if each.channel in own})
        or each
        for each in _judge_all(exam)
    ]


def _change(whole: Polarity, parts: dict[Span, Polarity]) -> Polarity | None:
    """Return the verdict on a channel that is miswired in some parts, and normal at other times."""
    wrong = {span_ns: each for span_ns, each in parts.items() if _is_miswired(each)}
    if not wrong or all(each.verdict != NORMAL for each in (whole, *parts.values())):
        return None
    first = next(iter(wrong.values()))
    why = "It is reversed. " * (first.fault == REVERSED) + first.explanation
    fault = changed((whole.channel,), why, list(wrong))
    return Polarity(whole.channel, UNDETERMINED, fault.explanation, fault.next_step, CHANGED)


def _is_miswired(each: Polarity) -> bool:
    if each.fault == "opposed":  # Without a value it is by the waves, which few parts can show.
        return each.value is not None
    return each.verdict == REVERSED or each.fault in ("swapped", "swapped with vertical")


def _judge_all(exam: Examination) -> list[Polarity]:
    swapped = {channel: finding for finding in exam.swapped for channel in finding.channels}
    results = []
    for instrument in exam.instruments:
        for trace in instrument.traces:
            if fault := swapped.get(trace.channel):
                words = fault.explanation, fault.next_step, fault.kind, fault.alternatives
                results.append(Polarity(trace.channel, UNDETERMINED, *words))
            elif _rests_on_doubted_reference(exam, instrument, trace):
                results.append(_doubted(exam, instrument, trace))
            elif not trace.is_usable:
                why = "It does not record ground motion."
                results.append(Polarity(trace.channel, UNDETERMINED, why, "Run 'check channels'."))
            elif instrument.is_oblique:
                results.append(_oblique(exam, instrument, trace))
            elif trace.sensor.is_vertical:
                results.append(_vertical(exam, instrument, trace))
            else:
                results.append(_horizontal(exam, instrument, trace))
    return results


def _rests_on_doubted_reference(exam: Examination, instrument: Instrument, trace: Trace) -> bool:
    if (north := exam.against_reference) is None:
        return False
    if trace.sensor.is_vertical:
        # A reversed vertical turns the waves round, and never mirrors them.
        return north.allows(Rotation(180), ALIGNED_DEG)
    return instrument in exam.pointings and exam.reference in exam.pointings[instrument].group


def _doubted(exam: Examination, instrument: Instrument, trace: Trace) -> Polarity:
    assert exam.against_reference
    why = f"By {exam.against_reference.basis}, the reference is not as it is listed."
    fault = "reference contradicted" if instrument is exam.reference else None
    return Polarity(trace.channel, UNDETERMINED, why, WITHOUT_REFERENCE, fault)


def _vertical(exam: Examination, instrument: Instrument, trace: Trace) -> Polarity:
    vote, pointing = exam.votes.get(instrument), exam.pointings.get(instrument)
    if any(exam.is_upside_down(each) for each in _checked_with(exam, instrument)):
        return _upside_down(trace)
    if vote is None:
        north = pointing.absolute if pointing and instrument.azimuth_is_listed else None
        # Its north may be borrowed from the neighbours, which says nothing of its own vertical.
        is_felt = _faces_sources(exam, instrument)
        if is_felt and north and north.rotations[0].is_near(Rotation(), ALIGNED_DEG):
            why = "In P waves it moves up as the horizontals move away from the source."
            return Polarity(trace.channel, NORMAL, why, alternatives=("all three are reversed",))
        why = "It shares too little ground motion with any other vertical."
        step = "Record 20 minutes beside another sensor of the same kind, or a strong P wave."
        return Polarity(trace.channel, UNDETERMINED, why, step)
    uncertainty = max(vote.uncertainty, 0.01)
    size = f"in {vote.basis} (correlation {vote.correlation:+.2f} ± {uncertainty:.2f})"
    result = Polarity(
        trace.channel,
        NORMAL,
        f"It moves with its neighbours {size}.",
        value=vote.correlation,
        uncertainty=vote.uncertainty,
        unit="correlation",
    )
    if vote.sign < 0:
        why = f"It moves against its neighbours {size}."
        result = replace(
            result, verdict=REVERSED, explanation=why, next_step=_REPAIR, fault=REVERSED
        )
        if exam.reference and 2 * sum(v.sign < 0 for v in exam.votes.values()) >= len(exam.votes):
            why = f"It moves against the reference {size}."
            return replace(result, explanation=why, alternatives=("the reference is reversed",))
    if vote.sign == 0:
        return replace(
            result,
            verdict=UNDETERMINED,
            explanation=f"The verticals disagree {size}, and no majority says which is right.",
            next_step=f"Name a trusted sensor (--reference). Or: {TAP}",
            fault="opposed" if vote.correlation < -0.7 else None,
        )
    return result


def _faces_sources(exam: Examination, instrument: Instrument) -> bool:
    """Tell whether most of the P waves that an instrument felt seem to come from the right side."""
    sides = [
        abs(wrap_deg(each.apparent_deg - each.expected_deg)) < 90
        for each in exam.motions
        if each.instrument is instrument and each.expected_deg is not None
    ]
    return 2 * sum(sides) > len(sides)


def _checked_with(exam: Examination, instrument: Instrument) -> list[Instrument]:
    """Return the instruments whose horizontals were judged by this vertical or its matches."""
    if instrument not in exam.votes:
        return [instrument]
    return [each for each in exam.pointings if each in exam.votes]


def _upside_down(trace: Trace) -> Polarity:
    causes = (
        "every vertical is reversed",
        "both horizontals of every sensor are reversed",
        "every sensor is turned by 180°",
    )
    return Polarity(trace.channel, UNDETERMINED, UPSIDE_DOWN, TAP, "opposed", causes)


def _oblique(exam: Examination, instrument: Instrument, trace: Trace) -> Polarity:
    vote, pointing = exam.votes.get(instrument), exam.pointings.get(instrument)
    # With one of three oblique axes reversed, the computed vertical correlates by about a third.
    if vote and vote.sign > 0 and vote.correlation > 0.8 and pointing and len(pointing.group) > 1:
        why = "The vertical computed from the three oblique axes moves with its neighbours."
        return Polarity(trace.channel, NORMAL, why)
    why = "The motion computed from the three oblique axes is not confirmed by a neighbour."
    return Polarity(trace.channel, UNDETERMINED, why, TAP)


def _horizontal(exam: Examination, instrument: Instrument, trace: Trace) -> Polarity:
    pointing = exam.pointings.get(instrument)
    if pointing is None:
        why = "Its instrument lacks two working horizontals."
        return Polarity(trace.channel, UNDETERMINED, why, "Supply or mend the other horizontal.")
    if exam.is_upside_down(instrument):
        return _upside_down(trace)
    north = pointing.best if exam.reference in pointing.group else pointing.absolute
    majority = pointing.best if pointing.best and pointing.best.basis == "neighbours" else None
    if north:
        result = _by_north(instrument, trace, north)
        if result.verdict != UNDETERMINED or majority is None:
            return result
    if majority is None:
        return _without_north(exam, pointing, trace)
    result = _by_north(instrument, trace, majority)
    if result.verdict == NORMAL:
        why = "It agrees with its neighbours, but a fault that all sites share would not show."
        step = f"Add the verticals of four sites or more. Or: {NEEDS_NORTH}"
        return replace(result, verdict=UNDETERMINED, explanation=why, next_step=step)
    return result


def _without_north(exam: Examination, pointing: Pointing, trace: Trace) -> Polarity:
    if len({exam.pointings[each].in_group.is_mirrored for each in pointing.group}) > 1:
        why = (
            "Its horizontals and a neighbour's are mirror images, and nothing says which is right."
        )
        causes = "a horizontal is reversed at either site", "the horizontals of either are swapped"
        return Polarity(trace.channel, UNDETERMINED, why, NEEDS_NORTH, "mirrored", causes)
    why = "No neighbour and no P wave shows which way it points."
    return Polarity(trace.channel, UNDETERMINED, why, NEEDS_NORTH)


def _by_north(instrument: Instrument, trace: Trace, north: North) -> Polarity:
    """Judge a horizontal's polarity by how far from its listed azimuth a north puts it."""
    rotations = sorted(north.rotations, key=lambda rotation: _oddness(instrument, rotation))
    readings = [_reading(instrument, trace, rotation) for rotation in rotations]
    verdict, fault, cause = readings[0]
    listed_deg = trace.sensor.azimuth_deg
    errors_deg = [wrap_deg(rotation.of(listed_deg) - listed_deg) for rotation in rotations]
    uncertainty_deg = COVERAGE_SIGMAS * north.sigma_deg
    basis = north.basis.replace("reference", "comparison with")
    why = (
        f"By {basis} it points {abs(errors_deg[0]):.0f}° ± {max(uncertainty_deg, 1):.0f}° "
        f"from its listed azimuth: {cause}."
    )
    step = {NORMAL: "", REVERSED: _REPAIR}.get(verdict, "Run 'check orientation'.")
    others: tuple[str, ...] = ()
    if not instrument.azimuth_is_listed:
        is_mirrored = all(rotation.is_mirrored for rotation in rotations)
        verdict, fault = UNDETERMINED, "mirrored" if is_mirrored else None
        why = "The inventory lists no azimuth to compare it with."
        why += " One horizontal is reversed, or the two are swapped." * is_mirrored
        step = TAP if is_mirrored else "Run 'check orientation', and enter the azimuth."
    elif len(readings) > 1:
        others = (readings[1][2],)
        # A sensor that fits as listed is not doubted for a rival that needs an odd rotation too.
        fits = abs(errors_deg[0]) <= EXACT_DEG and readings[1][1] in (None, "mirrored")
        may_be_right = north.allows(Rotation(), EXACT_DEG)
        if not may_be_right and fault == "swapped":
            fault, step = "swapped or turned", _OTHER_DIRECTION
        elif readings[1][0] != verdict and not fits:
            verdict, step = UNDETERMINED, _OTHER_DIRECTION
            is_wrong = abs(errors_deg[0]) > ALIGNED_DEG and not may_be_right
            fault = "reversed or turned" if is_wrong else None
        elif verdict == REVERSED:
            fault = REVERSED
    elif fault == "turned 180":
        others = ("both horizontals are reversed",)
        step = "Check the sensor's north mark, then the wiring. --write-inventory mends either."
    elif fault == "swapped":
        others = ("one horizontal is reversed and the sensor is turned by 90°",)
        step = "Exchange the two horizontals' wires, or use --write-inventory."
    elif fault == "mirrored":
        others, step = ("the two are swapped and the sensor is turned",), TAP
    elif fault == REVERSED:
        others = ("the other horizontal is reversed and the sensor is turned by 180°",)
    return Polarity(
        trace.channel, verdict, why, step, fault, others, errors_deg[0], uncertainty_deg, "deg"
    )


def _oddness(instrument: Instrument, rotation: Rotation) -> float:
    """Return how far a rotation is from no fault or a plain fault of wiring.

    No fault wins a near tie.
    """
    if rotation.is_near(Rotation(), EXACT_DEG):
        return 0.0
    listed_deg = instrument.horizontals[0].sensor.azimuth_deg
    period_deg = 90 if rotation.is_mirrored else 180
    error_deg = rotation.of(listed_deg) - listed_deg
    return 1 + abs((error_deg + period_deg / 2) % period_deg - period_deg / 2)


def _reading(
    instrument: Instrument, trace: Trace, rotation: Rotation
) -> tuple[str, str | None, str]:
    """Return the verdict, the fault and the simplest cause, if this rotation is the true one."""
    other = next(each for each in instrument.horizontals if each is not trace)
    own_deg, other_deg = trace.sensor.azimuth_deg, other.sensor.azimuth_deg
    error_deg = abs(wrap_deg(rotation.of(own_deg) - own_deg))
    if error_deg <= ALIGNED_DEG:
        turned = f", and turned by {error_deg:.0f}°" if error_deg > EXACT_DEG else ""
        return NORMAL, None, f"it is wired as listed{turned}"
    if error_deg >= 180 - ALIGNED_DEG:
        if rotation.is_mirrored:
            return REVERSED, REVERSED, "it is reversed"
        return REVERSED, "turned 180", "the sensor is turned round"
    if not rotation.is_mirrored:
        return UNDETERMINED, None, "the sensor is turned too far to speak of polarity"
    if abs(wrap_deg(rotation.of(own_deg) - other_deg)) <= ALIGNED_DEG:
        return UNDETERMINED, "swapped", "the two horizontals are swapped"
    return UNDETERMINED, "mirrored", "one horizontal is reversed, and the sensor is turned"
