"""The verdict on each sensor's azimuth."""

from collections.abc import Sequence
from dataclasses import dataclass

from fieldkit.checks.events import Source
from fieldkit.checks.examination import Examination
from fieldkit.checks.findings import COVERAGE_SIGMAS, Finding
from fieldkit.checks.north import North
from fieldkit.checks.p_motion import PMotion
from fieldkit.checks.survey import Instrument
from fieldkit.checks.turns import Turn, signed_deg
from station.errors import InputError
from station.geometry import Sensor
from station.samples import SampleBlock
from station.times import iso

TOLERANCE_DEG = 5.0
NEEDS_NORTH = (
    "Record 20 minutes beside a sensor of known azimuth (--reference), or an earthquake whose "
    "place is known (--events)."
)
_PLAINLY_WRONG_DEG = 25.0


@dataclass(frozen=True, slots=True)
class Orientation:
    instrument: Instrument
    verdict: str
    """`correct`, `misoriented`, `miswired`, `reference`, `measured` or `undetermined`."""
    explanation: str
    next_step: str = ""
    azimuth_deg: float | None = None
    uncertainty_deg: float | None = None
    north: North | None = None
    motions: tuple[PMotion, ...] = ()

    @property
    def listed_deg(self) -> float:
        return _listed_deg(self.instrument)

    @property
    def error_deg(self) -> float | None:
        return None if self.azimuth_deg is None else signed_deg(self.azimuth_deg - self.listed_deg)

    @property
    def finding(self) -> Finding | None:
        if self.verdict not in ("misoriented", "miswired"):
            return None
        traces = self.instrument.horizontals or self.instrument.traces
        channels = tuple(trace.channel for trace in traces)
        numbers = self.error_deg, self.uncertainty_deg
        return Finding(self.verdict, channels, self.explanation, self.next_step, *numbers, "deg")

    def as_json(self) -> dict[str, object]:
        return {
            "station": self.instrument.site,
            "id": self.instrument.name,
            "azimuth_deg": None if self.azimuth_deg is None else round(self.azimuth_deg, 2) % 360,
            "uncertainty_deg": self.uncertainty_deg and round(self.uncertainty_deg, 2),
            "verdict": self.verdict,
            "listed_deg": self.listed_deg if self.instrument.azimuth_is_listed else None,
            "basis": self.north and self.north.basis,
            "explanation": self.explanation,
            "next_step": self.next_step,
            "p_waves": [{"time": iso(each.time_ns), **each.as_json()} for each in self.motions],
        }


def check_orientation(
    blocks: Sequence[SampleBlock],
    sensors: Sequence[Sensor],
    *,
    reference: str | None = None,
    sources: Sequence[Source] = (),
) -> list[Orientation]:
    return judge_orientation(Examination(blocks, sensors, reference=reference, sources=sources))


def judge_orientation(exam: Examination, tolerance_deg: float = TOLERANCE_DEG) -> list[Orientation]:
    """One for each instrument that has more than a vertical."""
    if exam.reference and not exam.reference.has_level:
        raise InputError(
            f"the reference {exam.reference.site} lacks two working horizontals; name another"
        )
    level = [i for i in exam.instruments if not all(t.sensor.is_vertical for t in i.traces)]
    return [_judge(exam, instrument, tolerance_deg) for instrument in level]


def _listed_deg(instrument: Instrument) -> float:
    """Oblique axes are judged by the north that is computed from them."""
    return instrument.horizontals[0].sensor.azimuth_deg if instrument.horizontals else 0.0


def _judge(exam: Examination, instrument: Instrument, tolerance_deg: float) -> Orientation:
    pointing = exam.pointings.get(instrument)
    if pointing is None:
        step = "Supply both horizontals; 'check channels' shows whether one is dead."
        return Orientation(instrument, "undetermined", "It lacks two working horizontals.", step)
    motions = tuple(motion for motion in exam.motions if motion.instrument is instrument)
    if (north := pointing.best) is None:
        why = "It shares too little ground motion with any other sensor, and felt no usable P wave."
        return Orientation(instrument, "undetermined", why, NEEDS_NORTH, motions=motions)
    turn, listed_deg = north.turns[0], _listed_deg(instrument)
    azimuth_deg, uncertainty_deg = turn.of(listed_deg), COVERAGE_SIGMAS * north.sigma_deg
    error_deg = signed_deg(azimuth_deg - listed_deg)
    words = f"It points to {azimuth_deg:.1f}° ± {uncertainty_deg:.1f}°, by {_basis(north)}"
    beyond_deg = abs(error_deg) - 1.3 * uncertainty_deg
    is_off = abs(error_deg) > tolerance_deg and beyond_deg > 0
    step = ""
    if north.basis.startswith("reference") and north.sigma_deg == 0:
        verdict, words = "reference", "The others are measured against it, as it is listed."
        if exam.reference is not instrument:
            words += " Nothing confirms it: it was chosen for want of --reference."
            step = NEEDS_NORTH
        if not instrument.azimuth_is_listed:
            words = (
                "The others are measured against it. Its own azimuth is unknown and taken as 0°."
            )
            step = NEEDS_NORTH
        elif (true := pointing.absolute) and not any(
            each.is_near(Turn(), max(tolerance_deg, 3 * true.sigma_deg)) for each in true.turns
        ):
            words += f" But {true.basis} put it at {true.turns[0].of(listed_deg):.0f}°."
            step = "Run the check again without --reference."
    elif turn.is_mirrored:
        verdict, step = "miswired", "Run 'check polarity', mend the wiring, and measure again."
        words += ", but its horizontals are a mirror image of the listed ones."
    elif not instrument.azimuth_is_listed:
        verdict, words = "measured", f"{words}. The inventory lists no azimuth."
        step = "Enter it in the inventory (--write-inventory)."
    elif is_off:
        verdict = "misoriented"
        side = "clockwise" if error_deg > 0 else "anticlockwise"
        words += f": {abs(error_deg):.1f}° {side} of the listed {listed_deg:.1f}°."
        step = "Turn the sensor, or enter the azimuth in the inventory (--write-inventory)."
        if len(north.turns) > 1 and abs(error_deg) > _PLAINLY_WRONG_DEG:
            words += " With P waves from one direction only, a reversed channel looks the same."
            step = f"Rule out the wiring first. {NEEDS_NORTH}"
    elif abs(error_deg) > tolerance_deg or uncertainty_deg > 2 * tolerance_deg:
        verdict, step = (
            "measured",
            "For a closer figure, use --reference, or P waves from four directions or more.",
        )
        words += f". The listed {listed_deg:.1f}° is possible."
    else:
        verdict, words = "correct", f"{words}, and is listed at {listed_deg:.1f}°."
    return Orientation(
        instrument, verdict, words, step, azimuth_deg, uncertainty_deg, north, motions
    )


def _basis(north: North) -> str:
    if north.basis == "neighbours":
        return "the majority of its neighbours"
    return north.basis.replace("reference", "comparison with")
