"""What a sensor records when it is tapped or pushed.

The force bends the sensor's mount, which rings. A sideways force also leans the sensor, and
gravity then acts on the mass as the opposite acceleration would. The digitizer's filter has no
phase, so it rings before the tap as well as after it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from seismology.numerics import Floats
from station.channels import ChannelId
from station.samples import SampleBlock
from station.times import SECOND_NS

_GRAVITY_M_S2 = 9.81
_BEFORE_S, _LENGTH_S = 2, 32
_OVERSAMPLING = 16


@dataclass(frozen=True)
class SimulatedTap:
    """One tap or push, and the mount and the sensor that answer it."""

    time_ns: int
    towards: tuple[float, float, float]
    """The force's north, east and upward parts, in the sensor's own axes."""
    peak_counts: float = 200_000
    contact_s: float = 0.02
    """How long the force lasts: some milliseconds for a knuckle, a second for a slow push."""
    is_held: bool = False
    """Whether the force stays once it has risen, as when a weight is lifted off."""
    resonance_hz: float = 60.0
    mount_damping: float = 0.1
    height_m: float = 0.15
    """How far the masses are above the point about which the sensor leans."""
    derivatives: int = 2
    """2 for a sensor that is flat to acceleration, and 1 for velocity."""
    period_s: float = 100.0

    def counts(self, component: str, block: SampleBlock) -> Floats:
        """Return what the tap adds to a component's samples, at a block's times."""
        rate_hz = float(block.rate_hz)
        fine = _fine_response(self, rate_hz)["NEZ".index(component)]
        first_s = (block.start_ns - self.time_ns) / SECOND_NS + _BEFORE_S
        places = (first_s * rate_hz + np.arange(len(block))) * _OVERSAMPLING
        return np.asarray(np.interp(places, np.arange(len(fine)), fine, left=0, right=0))


def tapped_recording(
    taps: Sequence[SimulatedTap],
    axes: dict[ChannelId, Sequence[float]],
    rate_hz: int = 100,
    noise_counts: float = 100,
    seed: int = 1,
) -> list[SampleBlock]:
    """Record taps on channels with the given north, east and up parts, in noise, from time 0."""
    random = np.random.default_rng(seed)
    length = (max(tap.time_ns for tap in taps) // SECOND_NS + 20) * rate_hz
    empty = SampleBlock(next(iter(axes)), 0, Fraction(rate_hz), np.zeros(length, np.int32))
    motion = np.sum([[tap.counts(each, empty) for each in "NEZ"] for tap in taps], axis=0)
    blocks = []
    for channel, axis in axes.items():
        swell = np.sin(math.tau * (0.2 * np.arange(length) / rate_hz + random.random()))
        noise = noise_counts * (random.normal(size=length) + 10 * swell + 50)
        counts = np.rint(np.array(axis) @ motion + noise).clip(-(2**23), 2**23 - 1)
        blocks.append(replace(empty, channel=channel, samples=counts.astype(np.int32)))
    return blocks


@lru_cache(maxsize=32)
def _fine_response(tap: SimulatedTap, rate_hz: float) -> Floats:
    fine_hz = rate_hz * _OVERSAMPLING
    times_s = np.arange(round(_LENGTH_S * fine_hz)) / fine_hz - _BEFORE_S
    rise = np.clip(times_s / tap.contact_s, 0, 1)
    force = np.sin(rise * math.pi / (2 if tap.is_held else 1)) ** 2
    force *= np.exp(-((times_s.clip(0) / 12) ** 4))  # A held force must end within the transform.
    frequencies_hz = np.fft.rfftfreq(len(times_s), 1 / fine_hz)
    s = 1j * math.tau * frequencies_hz
    mount, corner = math.tau * tap.resonance_hz, math.tau / tap.period_s
    shift = np.fft.rfft(force) / (s**2 + 2 * tap.mount_damping * mount * s + mount**2)
    sensor = s**tap.derivatives / (s**2 + math.sqrt(2) * corner * s + corner**2)
    passed = np.sin(np.clip((0.5 - frequencies_hz / rate_hz) / 0.1, 0, 1) * math.pi / 2) ** 2
    leaning = np.array([[1.0], [1.0], [0.0]]) * _GRAVITY_M_S2 / tap.height_m
    spectra = np.array(tap.towards)[:, None] * (s**2 - leaning) * shift * sensor * passed
    response = np.fft.irfft(spectra, len(times_s))
    near = abs(times_s) < _BEFORE_S
    return np.asarray(response * tap.peak_counts / abs(response[:, near]).max())
