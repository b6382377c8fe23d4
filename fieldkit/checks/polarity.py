"""The verdict on each channel's polarity, relative to its metadata."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fieldkit.checks.events import Source
from fieldkit.checks.examination import Examination
from fieldkit.checks.findings import COVERAGE_SIGMAS, Finding, significant
from fieldkit.checks.horizontals import Pointing
from fieldkit.checks.north import North
from fieldkit.checks.orientation import NEEDS_NORTH
from fieldkit.checks.survey import Instrument
from fieldkit.checks.traces import Trace
from fieldkit.checks.turns import Turn, signed_deg
from station.channels import ChannelId
from station.geometry import Sensor
from station.samples import SampleBlock

NORMAL, REVERSED, UNDETERMINED = "normal", "reversed", "undetermined"

_ALIGNED_DEG = 35.0
_EXACT_DEG = 15.0
_MEND = "Swap its signal wires, invert it in the concentrator, or use --write-inventory."
_TAP = "Tilt or tap the sensor in a known direction, and watch the first motion."


@dataclass(frozen=True, slots=True)
class Polarity:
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
        if self.fault is None:
            return None
        words, numbers = (self.explanation, self.next_step), (self.value, self.uncertainty)
        return Finding(self.fault, (self.channel,), *words, *numbers, self.unit, self.alternatives)

    def as_json(self) -> dict[str, object]:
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


def check_polarity(
    blocks: Sequence[SampleBlock],
    sensors: Sequence[Sensor],
    *,
    reference: str | None = None,
    sources: Sequence[Source] = (),
) -> list[Polarity]:
    return judge_polarity(Examination(blocks, sensors, reference=reference, sources=sources))


def judge_polarity(exam: Examination) -> list[Polarity]:
    results = []
    for instrument in exam.instruments:
        for trace in instrument.traces:
            if not trace.is_usable:
                why = "It does not record ground motion."
                results.append(Polarity(trace.channel, UNDETERMINED, why, "Run 'check channels'."))
            elif instrument.is_oblique:
                results.append(_oblique(exam, instrument, trace))
            elif trace.sensor.is_vertical:
                results.append(_vertical(exam, instrument, trace))
            else:
                results.append(_horizontal(exam, instrument, trace))
    return results


def _vertical(exam: Examination, instrument: Instrument, trace: Trace) -> Polarity:
    vote, pointing = exam.votes.get(instrument), exam.pointings.get(instrument)
    if any(_is_upside_down(exam, each) for each in _checked_with(exam, instrument)):
        return _upside_down(trace)
    if vote is None:
        north = pointing.absolute if pointing else None
        if north and instrument.azimuth_is_listed and north.turns[0].is_near(Turn(), _ALIGNED_DEG):
            why = "In P waves it moves up as the horizontals move away from the source."
            return Polarity(trace.channel, NORMAL, why, alternatives=("all three are reversed",))
        why = "It shares too little ground motion with any other vertical."
        step = "Record 20 minutes beside another sensor of the same kind, or a strong P wave."
        return Polarity(trace.channel, UNDETERMINED, why, step)
    size = (
        f"in {vote.basis} (correlation {vote.correlation:+.2f} ± {max(vote.uncertainty, 0.01):.2f})"
    )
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
        return replace(result, verdict=REVERSED, explanation=why, next_step=_MEND, fault=REVERSED)
    if vote.sign == 0:
        return replace(
            result,
            verdict=UNDETERMINED,
            explanation=f"The verticals disagree {size}, and no majority says which is right.",
            next_step=f"Name a trusted sensor (--reference). Or: {_TAP}",
            fault="opposed" if vote.correlation < -0.7 else None,
        )
    return result


def _checked_with(exam: Examination, instrument: Instrument) -> list[Instrument]:
    """The instruments whose horizontals were judged by this vertical or by ones that match it."""
    if instrument not in exam.votes:
        return [instrument]
    return [each for each in exam.pointings if each in exam.votes]


def _is_upside_down(exam: Examination, instrument: Instrument) -> bool:
    """Waves give only the product of the vertical's sign and the horizontals'."""
    pointing = exam.pointings.get(instrument)
    if pointing is None or exam.reference in pointing.group:
        return False
    norths = [exam.pointings[e].absolute for e in pointing.group if e.azimuth_is_listed]
    turned = [bool(n and n.turns[0].is_near(Turn(180), _EXACT_DEG + n.sigma_deg)) for n in norths]
    return 2 * sum(turned) > len(turned)


def _upside_down(trace: Trace) -> Polarity:
    return Polarity(
        trace.channel,
        UNDETERMINED,
        "The waves seem to come from the opposite side: vertical and horizontal motion disagree.",
        _TAP,
        "opposed",
        (
            "every vertical is reversed",
            "both horizontals of every sensor are reversed",
            "every sensor is turned by 180°",
        ),
    )


def _oblique(exam: Examination, instrument: Instrument, trace: Trace) -> Polarity:
    vote, pointing = exam.votes.get(instrument), exam.pointings.get(instrument)
    # With one of three oblique axes reversed, the computed vertical correlates by about a third.
    if vote and vote.sign > 0 and vote.correlation > 0.8 and pointing and len(pointing.group) > 1:
        why = "The vertical computed from the three oblique axes moves with its neighbours."
        return Polarity(trace.channel, NORMAL, why)
    why = "The motion computed from the three oblique axes is not confirmed by a neighbour."
    return Polarity(trace.channel, UNDETERMINED, why, _TAP)


def _horizontal(exam: Examination, instrument: Instrument, trace: Trace) -> Polarity:
    pointing = exam.pointings.get(instrument)
    if pointing is None:
        why = "Its instrument lacks two working horizontals."
        return Polarity(trace.channel, UNDETERMINED, why, "Supply or mend the other horizontal.")
    if _is_upside_down(exam, instrument):
        return _upside_down(trace)
    north = pointing.best if exam.reference in pointing.group else pointing.absolute
    majority = pointing.best if pointing.best and pointing.best.basis == "neighbours" else None
    if north is None and majority is None:
        return _without_north(exam, pointing, trace)
    if north:
        result = _by_north(instrument, trace, north)
        if result.verdict != UNDETERMINED or majority is None:
            return result
    assert majority is not None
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
    readings = [_reading(instrument, trace, turn) for turn in north.turns]
    verdict, fault, cause = readings[0]
    listed_deg = trace.sensor.azimuth_deg
    errors_deg = [signed_deg(turn.of(listed_deg) - listed_deg) for turn in north.turns]
    uncertainty_deg = COVERAGE_SIGMAS * north.sigma_deg
    basis = north.basis.replace("reference", "comparison with")
    why = (
        f"By {basis} it points {abs(errors_deg[0]):.0f}° ± {max(uncertainty_deg, 1):.0f}° "
        f"from its listed azimuth: {cause}."
    )
    step = {NORMAL: "", REVERSED: _MEND}.get(verdict, "Run 'check orientation'.")
    others: tuple[str, ...] = ()
    if not instrument.azimuth_is_listed:
        is_mirrored = all(turn.is_mirrored for turn in north.turns)
        verdict, fault = UNDETERMINED, "mirrored" if is_mirrored else None
        why = "The inventory lists no azimuth to compare it with."
        why += " One horizontal is reversed, or the two are swapped." * is_mirrored
        step = _TAP if is_mirrored else "Run 'check orientation', and enter the azimuth."
    elif len(readings) > 1:
        others = (readings[1][2],)
        # A sensor that fits as listed is not doubted for a rival that needs an odd turn as well.
        fits = abs(errors_deg[0]) <= _EXACT_DEG and readings[1][1] in (None, "mirrored")
        if readings[1][0] != verdict and not fits:
            verdict, step = UNDETERMINED, "Record a P wave from a direction 30° to 60° away."
            is_wrong = abs(errors_deg[0]) > _ALIGNED_DEG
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
        others, step = ("the two are swapped and the sensor is turned",), _TAP
    elif fault == REVERSED:
        others = ("the other horizontal is reversed and the sensor is turned by 180°",)
    return Polarity(
        trace.channel, verdict, why, step, fault, others, errors_deg[0], uncertainty_deg, "deg"
    )


def _reading(instrument: Instrument, trace: Trace, turn: Turn) -> tuple[str, str | None, str]:
    """The verdict, the fault and the simplest cause, if this turn is the true one."""
    other = next(each for each in instrument.horizontals if each is not trace)
    own_deg, other_deg = trace.sensor.azimuth_deg, other.sensor.azimuth_deg
    error_deg = abs(signed_deg(turn.of(own_deg) - own_deg))
    if error_deg <= _ALIGNED_DEG:
        return NORMAL, None, "it is wired as listed"
    if error_deg >= 180 - _ALIGNED_DEG:
        if turn.is_mirrored:
            return REVERSED, REVERSED, "it is reversed"
        return REVERSED, "turned 180", "the sensor is turned round"
    if not turn.is_mirrored:
        return UNDETERMINED, None, "the sensor is turned too far to speak of polarity"
    if abs(signed_deg(turn.of(own_deg) - other_deg)) <= _ALIGNED_DEG:
        return UNDETERMINED, "swapped", "the two horizontals are swapped"
    return UNDETERMINED, "mirrored", "one horizontal is reversed, and the sensor is turned"
