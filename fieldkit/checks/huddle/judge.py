"""What the two halves of a huddle's verdict share: the comparisons, the limits and the wording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from fieldkit.checks.findings import Finding
from fieldkit.checks.huddle.fitting import Measured
from fieldkit.checks.huddle.pairs import Axis, AxisComparison
from fieldkit.checks.huddle.results import HuddleLimits, HuddleSensor
from fieldkit.checks.huddle.steadiness import PartFits
from fieldkit.checks.huddle.voting import PierDifference, Standing, difference_from_truth
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Trace

RECORD_LONGER = "Record for longer, or while the ground moves more."
_NAME_THE_TRUTH = "Name the sensor that you trust (--reference), or add another."


@dataclass(frozen=True)
class HuddleJudge:
    """Makes differences of a huddle's comparisons, and faults of the differences."""

    comparisons: dict[Axis, list[AxisComparison]]
    limits: HuddleLimits
    reference: Instrument | None
    parts: dict[Trace, dict[Instrument, PartFits]]

    def of(self, axis: Axis | None) -> list[AxisComparison]:
        """Return an axis's comparisons; none if it is dead or missing."""
        return self.comparisons.get(axis, []) if axis else []

    def vote(self, answers: dict[Instrument, bool]) -> PierDifference | None:
        """Decide whether a sensor differs, from whether it differs from each other."""
        differences = {each: Measured(float(answer), 0) for each, answer in answers.items()}
        return difference_from_truth(differences, 0.25, self.reference)

    def difference(
        self, axis: Axis | None, value: Callable[[AxisComparison], Measured | None], limit: float
    ) -> PierDifference | None:
        """Return an axis's difference from the truth in some value."""
        values = {each.other: own for each in self.of(axis) if (own := value(each))}
        return difference_from_truth(values, limit, self.reference)

    def name(self, against: Sequence[Instrument]) -> str:
        """Name the sensors that a difference is from."""
        if len(against) > 1:
            return "the majority"
        return f"the reference {against[0].name}" if self.reference else against[0].name

    def report(self, sensor: HuddleSensor, difference: PierDifference, finding: Finding) -> None:
        """Give a sensor a fault if a difference is beyond its limit."""
        if difference.standing is Standing.BEYOND:
            sensor.findings.append(finding)
        elif difference.standing is Standing.DISPUTED:
            why = f"{finding.explanation} Either may be the wrong one."
            sensor.disputed.append(replace(finding, explanation=why, next_step=_NAME_THE_TRUTH))
