"""The verdict on each sensor's azimuth."""

import math
from dataclasses import dataclass

from fieldkit.checks.examination import Examination
from fieldkit.checks.findings import COVERAGE_SIGMAS, Finding
from fieldkit.checks.horizontals import SHARED_ROTATION_SIGMAS, Pointing
from fieldkit.checks.north import North
from fieldkit.checks.p_motion import PMotion
from fieldkit.checks.unsteady import Span, changed
from seismology.earth.sphere import wrap_deg
from seismology.sensors.rotation import Rotation
from seismology.sensors.survey import Instrument
from station.times import iso

TOLERANCE_DEG = 5.0
NEEDS_NORTH = (
    "Record 20 minutes beside a sensor of known azimuth (--reference), or an earthquake whose "
    "place is known (--events)."
)
TAP = "Tilt or tap the sensor in a known direction, and watch the first motion."
UPSIDE_DOWN = (
    "The waves seem to come from the opposite side: vertical and horizontal motion disagree."
)
WITHOUT_REFERENCE = "Run the check again without --reference."
_PLAINLY_WRONG_DEG = 25.0


@dataclass(frozen=True, slots=True)
class Orientation:
    """One instrument's measured azimuth, the verdict on it, and the evidence."""

    instrument: Instrument
    verdict: str
    """One of the words in docs/field/checks.md."""
    explanation: str
    next_step: str = ""
    azimuth_deg: float | None = None
    uncertainty_deg: float | None = None
    north: North | None = None
    motions: tuple[PMotion, ...] = ()
    change: Finding | None = None
    """The fault of a sensor that does not point one way all the time."""

    @property
    def listed_deg(self) -> float:
        """The azimuth that the inventory lists for the N or 1 component."""
        return _listed_deg(self.instrument)

    @property
    def error_deg(self) -> float | None:
        """How far clockwise of its listed azimuth it points; None if that was not measured."""
        return None if self.azimuth_deg is None else wrap_deg(self.azimuth_deg - self.listed_deg)

    @property
    def finding(self) -> Finding | None:
        """The fault, if the verdict is one."""
        if self.verdict not in ("misoriented", "miswired", "disagrees"):
            return self.change
        traces = self.instrument.horizontals or self.instrument.traces
        channels = tuple(trace.channel for trace in traces)
        numbers = self.error_deg, self.uncertainty_deg
        return Finding(self.verdict, channels, self.explanation, self.next_step, *numbers, "deg")

    def as_json(self) -> dict[str, object]:
        """Return the verdict, the azimuths and the P waves as a JSON object."""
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


def judge_orientation(exam: Examination, tolerance_deg: float = TOLERANCE_DEG) -> list[Orientation]:
    """Measure and judge the azimuth of each instrument that has more than a vertical."""
    parts = {
        span_ns: {each.instrument.name: each for each in _judge_all(part, tolerance_deg)}
        for span_ns, part in exam.parts.items()
    }
    results = []
    for each in _judge_all(exam, tolerance_deg):
        name = each.instrument.name
        own = {span_ns: part[name] for span_ns, part in parts.items() if name in part}
        results.append(_change(each, own, tolerance_deg) or each)
    return results


def _change(
    whole: Orientation, parts: dict[Span, Orientation], tolerance_deg: float
) -> Orientation | None:
    """Return the verdict on a sensor that is wrong in some parts, and elsewhere in others."""
    odd = {
        span_ns: each
        for span_ns, each in parts.items()
        if (each.finding or each.verdict == "measured")
        and any(_differ(each, other, tolerance_deg) for other in parts.values())
    }
    if not odd:
        return None
    worst = max(odd.values(), key=lambda each: abs(each.error_deg or 0))
    spans_ns = [s for s, each in odd.items() if not _differ(each, worst, tolerance_deg)]
    traces = whole.instrument.horizontals or whole.instrument.traces
    fault = changed(tuple(trace.channel for trace in traces), worst.explanation, spans_ns)
    words = fault.explanation, fault.next_step
    return Orientation(whole.instrument, "undetermined", *words, change=fault)


def _differ(a: Orientation, b: Orientation, tolerance_deg: float) -> bool:
    """Tell whether two measurements on one basis surely differ by more than the tolerance."""
    if not (a.north and b.north) or a.north.basis != b.north.basis:
        return False
    if len(a.north.rotations) > 1 or len(b.north.rotations) > 1:
        return False
    if a.north.rotations[0].is_mirrored != b.north.rotations[0].is_mirrored:
        return True
    doubt_deg = 2 * math.hypot(a.uncertainty_deg or 0, b.uncertainty_deg or 0)
    return abs(wrap_deg((a.error_deg or 0) - (b.error_deg or 0))) > tolerance_deg + doubt_deg


def _judge_all(exam: Examination, tolerance_deg: float) -> list[Orientation]:
    level = [i for i in exam.instruments if not all(t.sensor.is_vertical for t in i.traces)]
    return [_judge(exam, instrument, tolerance_deg) for instrument in level]


def _listed_deg(instrument: Instrument) -> float:
    """Return the listed azimuth of the N or 1 component.

    It is zero for oblique axes, which are judged by the north that is computed from them.
    """
    return instrument.horizontals[0].sensor.azimuth_deg if instrument.horizontals else 0.0


def _judge(exam: Examination, instrument: Instrument, tolerance_deg: float) -> Orientation:
    pointing = exam.pointings.get(instrument)
    if pointing is None:
        step = "Supply both horizontals; 'check all' shows whether one is dead or miswired."
        return Orientation(instrument, "undetermined", "It lacks two working horizontals.", step)
    motions = tuple(motion for motion in exam.motions if motion.instrument is instrument)
    if (north := pointing.best) is None:
        why = "It shares too little ground motion with any other sensor, and felt no usable P wave."
        return Orientation(instrument, "undetermined", why, NEEDS_NORTH, motions=motions)
    if exam.is_upside_down(instrument):
        step = f"'check polarity' lists the causes. {TAP}"
        return Orientation(instrument, "undetermined", UPSIDE_DOWN, step, motions=motions)
    azimuth_deg = north.rotations[0].of(_listed_deg(instrument))
    uncertainty_deg = COVERAGE_SIGMAS * north.sigma_deg
    if north.basis.startswith("reference") and north.sigma_deg == 0:
        said = ("reference", *_of_reference(exam, instrument, tolerance_deg))
    else:
        said = _against_listing(instrument, pointing, tolerance_deg)
        if said[0] in ("misoriented", "miswired") and not is_anchored(exam, north):
            words = f"{said[1]} Either of the two may be the wrong one."
            said = "disagrees", words, WITHOUT_REFERENCE if exam.reference else NEEDS_NORTH
    return Orientation(instrument, *said, azimuth_deg, uncertainty_deg, north, motions)


def is_anchored(exam: Examination, north: North) -> bool:
    """Tell whether a north is sound enough to say which of two sensors is wrong.

    It is not if it rests on one sensor that nobody vouched for, or that the waves contradict.
    """
    if not north.basis.startswith("reference"):
        return True
    is_named = exam.reference is not None and north.basis == f"reference {exam.reference.site}"
    return is_named and exam.against_reference is None


def _of_reference(
    exam: Examination, instrument: Instrument, tolerance_deg: float
) -> tuple[str, str]:
    """Return the explanation and the next step for the sensor that others are measured against."""
    words, step = "The others are measured against it", NEEDS_NORTH
    if not instrument.azimuth_is_listed:
        return f"{words}. Its own azimuth is unknown and taken as 0°.", step
    words += ", as it is listed."
    true = exam.pointings[instrument].absolute
    if true and not true.allows(Rotation(), max(tolerance_deg, 3 * true.sigma_deg)):
        mirrored = ", with mirrored horizontals" * true.rotations[0].is_mirrored
        words += f" But {true.basis} put it at {true.rotations[0].of(_listed_deg(instrument)):.0f}°"
        return f"{words}{mirrored}.", WITHOUT_REFERENCE
    if exam.reference is not instrument:
        return f"{words} Nothing confirms it: it was chosen for want of --reference.", step
    return words, ""


def _against_listing(
    instrument: Instrument, pointing: Pointing, tolerance_deg: float
) -> tuple[str, str, str]:
    """Compare the measured azimuth with the listed one: the verdict, explanation and next step."""
    north, listed_deg = pointing.best, _listed_deg(instrument)
    assert north
    azimuth_deg = north.rotations[0].of(listed_deg)
    uncertainty_deg = COVERAGE_SIGMAS * north.sigma_deg
    error_deg = wrap_deg(azimuth_deg - listed_deg)
    words = f"It points to {azimuth_deg:.1f}° ± {uncertainty_deg:.1f}°, by {_basis(north)}"
    if north.rotations[0].is_mirrored:
        words += ", but its horizontals are a mirror image of the listed ones."
        return "miswired", words, "Run 'check polarity', mend the wiring, and measure again."
    if not instrument.azimuth_is_listed:
        step = "Enter it in the inventory (--write-inventory)."
        return "measured", f"{words}. The inventory lists no azimuth.", step
    if abs(error_deg) > max(tolerance_deg, 1.3 * uncertainty_deg):
        side = "clockwise" if error_deg > 0 else "anticlockwise"
        words += f": {abs(error_deg):.1f}° {side} of the listed {listed_deg:.1f}°."
        step = "Turn the sensor, or enter the azimuth in the inventory (--write-inventory)."
        if len(north.rotations) > 1 and abs(error_deg) > _PLAINLY_WRONG_DEG:
            words += " With P waves from one direction only, a reversed channel looks the same."
            return "disagrees", words, f"Rule out the wiring first. {NEEDS_NORTH}"
        return "misoriented", words, step
    closer = "For a closer figure, use --reference, or P waves from four directions or more."
    if abs(error_deg) > tolerance_deg or uncertainty_deg > 2 * tolerance_deg:
        return "measured", f"{words}. The listed {listed_deg:.1f}° is possible.", closer
    words += f", and is listed at {listed_deg:.1f}°."
    if north.basis != "neighbours":
        return "correct", words, ""
    if (true := pointing.absolute) is None:
        return "consistent", f"{words} A turn that all sites share would not show.", NEEDS_NORTH
    bound_deg = SHARED_ROTATION_SIGMAS * true.sigma_deg
    words += f" A turn of up to {bound_deg:.0f}° that all sites share would not show."
    return "consistent", words, closer


def _basis(north: North) -> str:
    if north.basis == "neighbours":
        return "the majority of its neighbours"
    return north.basis.replace("reference", "comparison with")
