"""The results of all the checks, and their faults with each told once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from fieldkit.checks.channels import ChannelCondition, judge_channels
from fieldkit.checks.examination import Examination
from fieldkit.checks.findings import Finding
from fieldkit.checks.noise import ChannelNoise, Suppression, judge_noise
from fieldkit.checks.orientation import Orientation, judge_orientation
from fieldkit.checks.polarity import Polarity, judge_polarity
from seismology.responses import Response


@dataclass(frozen=True, slots=True)
class Summary:
    """The results of the four checks on one recording."""

    exam: Examination
    polarities: list[Polarity]
    orientations: list[Orientation]
    conditions: list[ChannelCondition]
    noises: list[ChannelNoise]
    suppression: Suppression | None

    @classmethod
    def of(cls, exam: Examination, assumed: Response | None, tolerance_deg: float) -> "Summary":
        """Run the polarity, orientation, channel and noise checks."""
        pointing = judge_polarity(exam), judge_orientation(exam, tolerance_deg)
        return cls(exam, *pointing, judge_channels(exam), *judge_noise(exam, assumed))

    def faults(self) -> list[tuple[str, Finding]]:
        """Return each fault once, with the name of the check that found it."""
        wiring = [each.finding for each in self.polarities if each.finding]
        named = {channel for finding in wiring for channel in finding.channels}
        rotations = [each.finding for each in self.orientations if each.finding]
        by_check = {
            "polarity": wiring,
            "orientation": [each for each in rotations if named.isdisjoint(each.channels)],
            "channels": [finding for each in self.conditions for finding in each.findings],
            "noise": [finding for each in self.noises for finding in each.findings],
        }
        return [(check, each) for check, found in by_check.items() for each in _merged(found)]

    def undetermined(self) -> dict[str, int]:
        """Count the undetermined verdicts of each check that has any."""
        verdicts = {
            "polarity": [each.verdict for each in self.polarities],
            "orientation": [each.verdict for each in self.orientations],
            "channels": [each.verdict for each in self.conditions],
            "noise": [each.verdict for each in self.noises],
        }
        counts = {check: each.count("undetermined") for check, each in verdicts.items()}
        return {check: count for check, count in counts.items() if count}


def _merged(findings: Iterable[Finding]) -> list[Finding]:
    """Merge the findings of channels that have the same fault, keeping the words of the first."""
    merged: dict[object, Finding] = {}
    for finding in findings:
        same: object = finding.explanation
        if finding.kind == "line":
            same = round(finding.value or 0, 1)
        elif finding.kind == "noisy":
            same = finding.channels[0].site
        elif finding.kind in ("reversed", "swapped", "turned 180"):
            same = finding.unit
        first = merged.setdefault((finding.kind, same), finding)
        channels = tuple(dict.fromkeys(first.channels + finding.channels))
        merged[finding.kind, same] = replace(first, channels=channels)
    return list(merged.values())
