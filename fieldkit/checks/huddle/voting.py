"""Which of a huddle's sensors is the truth: the reference, or else the majority."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from fieldkit.checks.huddle.fitting import Measured
from seismology.sensors.survey import Instrument


class Standing(Enum):
    """How a measured difference stands to its limit."""

    WITHIN = auto()
    STRADDLING = auto()
    BEYOND = auto()
    DISPUTED = auto()
    """Beyond the limit, but nothing says which sensor is the wrong one."""


@dataclass(frozen=True, slots=True)
class PierDifference:
    """A sensor's difference from those taken as the truth."""

    measured: Measured
    standing: Standing
    against: tuple[Instrument, ...]


def difference_from_truth(
    differences: Mapping[Instrument, Measured],
    limit: float,
    reference: Instrument | None,
    wrap: Callable[[float], float] = float,
) -> PierDifference | None:
    """Make one difference of a sensor's differences from each other; None if there is none to use.

    A yes or no is a difference of 0 or 1. `wrap` brings a difference of angles into range.
    """
    if reference is not None:
        differences = {each: own for each, own in differences.items() if each is reference}
    if not differences:
        return None
    nearest = min(differences, key=lambda each: differences[each].uncertainty)
    best = differences[nearest]
    # A sensor that is too noisy to tell would side with everyone.
    vaguest = max(limit, abs(best.value) / 3, 2 * best.uncertainty)
    voters: dict[Instrument | None, Measured] = {
        each: own for each, own in differences.items() if own.uncertainty <= vaguest
    }
    voters[None] = Measured(0, best.uncertainty)  # The sensor itself.

    def apart(a: Instrument | None, b: Instrument | None) -> float:
        return abs(wrap(voters[a].value - voters[b].value))

    camps = [
        [b for b in voters if apart(a, b) <= limit + max(voters[x].uncertainty for x in (a, b))]
        for a in voters
    ]
    camp = max(camps, key=lambda c: (len(c), -sum(apart(a, b) for a in c for b in c)))
    if len(voters) == 2 or 2 * len(camp) <= len(voters):
        if len(voters) > 2:
            # The nearest in value must not pass a sensor that half of the others contradict.
            nearest = max(filter(None, voters), key=lambda each: apart(each, None))
        best = differences[nearest]
        return PierDifference(best, _standing(best, limit, reference is not None), (nearest,))
    others = tuple(filter(None, camp))
    values = [voters[each] for each in others]
    weights, first = [1 / (each.uncertainty + 1e-12) ** 2 for each in values], values[0].value
    value = first + np.average([wrap(each.value - first) for each in values], weights=weights)
    uncertainty = np.average([each.uncertainty for each in values], weights=weights)
    mean = Measured(wrap(float(value)), float(uncertainty))
    return PierDifference(mean, _standing(mean, limit, True), others)


def _standing(measured: Measured, limit: float, is_anchored: bool) -> Standing:
    if abs(measured.value) + measured.uncertainty <= limit:
        return Standing.WITHIN
    if abs(measured.value) - measured.uncertainty <= limit:
        return Standing.STRADDLING
    return Standing.BEYOND if is_anchored else Standing.DISPUTED
