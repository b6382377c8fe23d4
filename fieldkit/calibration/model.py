"""A seismometer as a damped oscillator: flat above its natural frequency, and falling below."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from seismology.numerics import Complexes, Floats
from seismology.responses import Response
from station.errors import InputError


class FlatTo(StrEnum):
    """The ground motion that a sensor's output is proportional to, within its pass band."""

    VELOCITY = "velocity"
    ACCELERATION = "acceleration"

    @property
    def derivatives(self) -> int:
        """How many times displacement is differentiated to give this motion."""
        return 1 if self is FlatTo.VELOCITY else 2


class Drive(StrEnum):
    """What the input channel is proportional to."""

    ACCELERATION = "acceleration"
    """The current in a calibration coil."""
    VELOCITY = "velocity"
    DISPLACEMENT = "displacement"
    MASS_POSITION = "mass-position"
    """The mass against its frame, as a laser measures it. The oscillator is not in that path."""


@dataclass(frozen=True, slots=True)
class Nominal:
    """The response that the sensor should have. What is None is not compared."""

    gain: float | None = None
    """Output per unit of ground velocity or acceleration, where the response is flat."""
    period_s: float | None = None
    damping: float | None = None
    flat_to: FlatTo = FlatTo.VELOCITY
    electronics: Response | None = None
    """The other poles and zeros, taken as right. The gain holds them as they are at 1 Hz."""

    def __post_init__(self) -> None:
        values = {"gain": self.gain, "period": self.period_s, "damping": self.damping}
        for name, value in values.items():
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"the nominal {name} is {value}; it must be above zero")
        if (self.period_s is None) != (self.damping is None):
            raise InputError("give the nominal period and damping together, or neither")

    @classmethod
    def from_shape(cls, shape: Response, nm_per_count: float | None) -> "Nominal | None":
        """Derive the nominal response, in counts and metres, from poles and zeros.

        The result is None if the poles hold no damped oscillator.
        """
        poles = sorted((pole for pole in shape.poles if pole), key=abs)
        if len(poles) < 2:
            return None
        # An amplifier's high-pass may lie below a geophone's pair. An overdamped pair is real.
        near = [pole for pole in poles if abs(pole) < 10 * abs(poles[0])]
        pair = [*(pole for pole in near if abs(pole.imag) > 0.01 * abs(pole)), *poles][:2]
        product, total = pair[0] * pair[1], (pair[0] + pair[1]).real
        if product.real <= 0 or abs(product.imag) > 0.01 * product.real or total >= 0:
            return None
        angular = math.sqrt(product.real)
        period_s, damping = math.tau / angular, -total / (2 * angular)
        others = list(shape.poles)
        for pole in pair:
            others.remove(pole)
        corner = max(math.tau, 1.5 * angular)
        slope = sum(abs(z) < corner for z in shape.zeros) - sum(abs(p) < corner for p in others)
        derivatives = 2 if shape.derivatives + slope - 2 == 2 else 1
        rest = replace(shape, derivatives=shape.derivatives - derivatives - 2, poles=tuple(others))
        at_1_hz = abs(oscillator(np.ones(1), period_s, damping)[0]) * math.tau**derivatives
        gain = 1e9 / nm_per_count / at_1_hz if nm_per_count else None
        flat_to = FlatTo.VELOCITY if derivatives == 1 else FlatTo.ACCELERATION
        return cls(gain, period_s, damping, flat_to, rest)


def oscillator(frequencies_hz: Floats, period_s: float, damping: float) -> Complexes:
    """Return a damped oscillator's response to ground motion.

    It tends to one at high frequencies.
    """
    x = 1j * frequencies_hz * period_s
    return np.asarray(x**2 / (x**2 + 2 * damping * x + 1), np.complex128)


def to_ground(frequencies_hz: Floats, drive: Drive, nominal: Nominal) -> Complexes:
    """Return the factor from the input to the ground motion that the sensor is flat to."""
    s = 1j * math.tau * frequencies_hz
    given = {Drive.ACCELERATION: 2, Drive.VELOCITY: 1}.get(drive, 0)
    factor = np.asarray(s ** (nominal.flat_to.derivatives - given), np.complex128)
    if nominal.electronics:
        factor = factor * nominal.electronics.at(frequencies_hz)
    if drive is not Drive.MASS_POSITION:
        return factor
    if nominal.period_s is None or nominal.damping is None:
        raise InputError(
            "the mass's position shows ground motion only through the natural period and "
            "damping; give both, or fit them with the coil's signal as the input"
        )
    return factor / oscillator(frequencies_hz, nominal.period_s, nominal.damping)
