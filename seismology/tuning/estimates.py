"""The mean of some measurements, with their scatter and count."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, slots=True)
class SampleMean:
    """A mean. One measurement alone has no scatter and no error."""

    mean: float
    scatter: float | None
    """The standard deviation of one measurement."""
    error: float | None
    """The standard error of the mean."""
    count: int

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        """Average one or more values, to a hundredth."""
        values = np.asarray(values, np.float64)
        mean, count = round(float(values.mean()), 2) + 0.0, len(values)
        if count < 2:
            return cls(mean, None, None, count)
        scatter = float(values.std(ddof=1))
        return cls(mean, round(scatter, 2), round(scatter / math.sqrt(count), 2), count)

    def __str__(self) -> str:
        if self.error is None:
            return f"{self.mean:z.1f}"
        return f"{self.mean:z.1f} ± {max(self.error, 0.1):.1f} (scatter {self.scatter:.1f})"
