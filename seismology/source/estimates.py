"""Values that have an error and may be only a bound, and their sums and network medians."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from seismology.earth.sphere import Points
from seismology.events import Place
from seismology.source import UndeterminedError

Bound = Literal["", "upper", "lower"]

_OPPOSITE: dict[Bound, Bound] = {"": "", "upper": "lower", "lower": "upper"}
# Stations close together see the same side of the source through the same mantle, and so share
# this much of their variance. The share falls by a factor e over the distance.
_SHARED, _SHARED_WITHIN_DEG = 0.6, 10.0


@dataclass(frozen=True, slots=True)
class BoundedValue:
    """A value and its standard error. The true one is below an upper bound, but for that error."""

    value: float
    error: float
    bound: Bound = ""

    def __str__(self) -> str:
        sign = {"": "", "upper": "< ", "lower": "> "}[self.bound]
        return f"{sign}{self.value:z.2f} ± {self.error:.2f}"

    def plus(self, other: "BoundedValue", factor: float = 1.0) -> "BoundedValue":
        """Add a multiple of an independent estimate. Raises UndeterminedError if bounds oppose."""
        bounds: set[Bound] = {self.bound, other.bound if factor > 0 else _OPPOSITE[other.bound]}
        if len(bounds := bounds - {""}) > 1:
            raise UndeterminedError("an upper and a lower bound leave their sum open")
        error = math.hypot(self.error, factor * other.error)
        return BoundedValue(
            self.value + factor * other.value, error, bounds.pop() if bounds else ""
        )

    def as_json(self) -> dict[str, object]:
        """Return the value, the error and the kind of bound as a JSON object."""
        rounded = {"value": round(self.value, 2), "error": round(self.error, 2)}
        return rounded | {"bound": self.bound or None}


def median_error(values: Sequence[float], places: Sequence[Place], scatter: float) -> float:
    """Return the standard error of the stations' median, given the usual scatter of one station.

    If these stations scatter more than that, their own scatter counts.
    """
    points, count = Points.of(places), len(values)
    apart_deg = points.pick((slice(None), None)).towards(points)[0]
    shared = _SHARED * np.exp(-apart_deg / _SHARED_WITHIN_DEG)
    common = scatter**2 * float(shared.mean())
    own = max((1 - _SHARED) * scatter**2, statistics.variance(values) if count > 1 else 0)
    return math.sqrt(common + own / count * (math.pi / 2 if count > 2 else 1))
