"""The taps that were made in one direction, and whether they agree."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fieldkit.tap.directions import TapDirection
from fieldkit.tap.first_motion import Tap
from seismology.numerics import Floats
from station.errors import InputError

_ALIKE_COSINE = 0.8


def is_alike(one: Floats, other: Floats) -> bool:
    """Tell whether two first motions could be those of taps in one direction."""
    return float(one @ other) > _ALIKE_COSINE


@dataclass
class TapSeries:
    """The taps that were meant for one direction."""

    direction: TapDirection
    wanted: int
    taps: list[Tap] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)

    @property
    def agreeing(self) -> list[Tap]:
        """The most taps that are alike."""
        motions = [(tap, tap.motion) for tap in self.taps if tap.motion is not None]
        groups = [[tap for tap, other in motions if is_alike(one, other)] for _, one in motions]
        return max(groups, key=len, default=[])

    @property
    def motion(self) -> Floats | None:
        """Their first motion, once enough agree, and three times as many as disagree."""
        agreeing = self.agreeing
        if len(agreeing) < max(self.wanted, 3 * (len(self.taps) - len(agreeing))):
            return None
        total = np.sum([tap.motion for tap in agreeing if tap.motion is not None], axis=0)
        return np.asarray(total / np.linalg.norm(total))

    @property
    def shortfall(self) -> str:
        """Why it has no first motion."""
        clear, agreeing = len(self.taps), len(self.agreeing)
        if agreeing < clear:
            return f"only {agreeing} of the {clear} taps {self.direction} agree with each other"
        if not self.refusals:
            return f"{clear or 'none'} of the {self.wanted} taps {self.direction} came"
        cause = Counter(self.refusals).most_common(1)[0][0]
        return f"{clear} of the taps {self.direction} could be read; of the rest: {cause}"


def sort_recorded(
    taps: Sequence[Tap], order: Sequence[TapDirection], wanted: int
) -> list[TapSeries]:
    """Share a recording's taps among the directions, which must make one run each.

    Raises InputError if they do not, since a run given to the wrong direction would condemn
    a sound sensor.
    """
    runs: list[list[Tap]] = []
    last: Floats | None = None
    for tap in taps:
        if tap.motion is not None:
            if last is None or not is_alike(last, tap.motion):
                runs.append([])
            runs[-1].append(tap)
            last = tap.motion
    runs = [run for run in runs if len(run) >= min(wanted, 2)]
    refusals = [tap.refusal for tap in taps if tap.refusal]
    if len(runs) != len(order):
        cause = (
            f"; of the other disturbances: {Counter(refusals).most_common(1)[0][0]}"
            if refusals
            else ""
        )
        raise InputError(
            f"the recording must hold {len(order)} runs of like taps ({', '.join(order)}), "
            f"but holds {len(runs)}{cause}. Give --order, or --start and --end, if that helps"
        )
    return [TapSeries(each, wanted, run, refusals) for each, run in zip(order, runs, strict=True)]
