"""A three-component force-feedback seismometer: its masses, its coils and its wires."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from seismology.numerics import Floats
from sim.tapping import SimulatedTap
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS

FULL_SCALE_COUNTS = 2**23 - 1
COIL_COUNTS = 400_000
"""The calibration signal at full amplitude."""

_CENTRING_LEAVES = 0.35
_CENTRED_WITHIN = 0.02
_LOCKED_COUNTS = 17


@dataclass(frozen=True)
class CalibrationSignal:
    """A sine, a step or random noise that is fed to the coils of some components."""

    shape: Literal["sine", "step", "random"]
    components: str
    start_ns: int
    duration_ns: int
    amplitude: float = 1.0
    frequency_hz: float = 1.0

    @property
    def span_ns(self) -> tuple[int, int]:
        """Its start and end. A step starts on the minute, and lasts its duration each way."""
        if self.shape != "step":
            return self.start_ns, self.start_ns + self.duration_ns
        on_the_minute_ns = -(-self.start_ns // MINUTE_NS) * MINUTE_NS
        return on_the_minute_ns, on_the_minute_ns + 2 * self.duration_ns

    def signal(self, block: SampleBlock) -> Floats:
        """Return the coil's current at a block's times, in counts."""
        start_ns, end_ns = self.span_ns
        rate_hz = float(block.rate_hz)
        ages_s = (block.start_ns - start_ns) / SECOND_NS + np.arange(len(block)) / rate_hz
        numbers = np.rint(ages_s * rate_hz)
        if self.shape == "sine":
            wave = np.sin(math.tau * self.frequency_hz * ages_s)
        elif self.shape == "step":
            wave = np.where(numbers < self.duration_ns / SECOND_NS * rate_hz, 1.0, -1.0)
        else:
            wave = 2 * (np.sin(numbers * 12.9898) * 43758.5453 % 1) - 1
        is_on = (numbers >= 0) & (numbers < (end_ns - start_ns) / SECOND_NS * rate_hz)
        return np.asarray(COIL_COUNTS * self.amplitude * wave * is_on, np.float64)


@dataclass
class Seismometer:
    """A sensor that is flat to acceleration above its natural frequency, like those of SPITS."""

    period_s: float = 100.0
    damping: float = 0.707
    gain: float = 1.0
    masses: dict[str, float] = field(default_factory=lambda: {"Z": -0.015, "N": 0.01, "E": 0.02})
    """Each mass's position, from -1 to 1. A mass at its stop, or locked, records nothing."""
    drift_per_day: float = 0.0
    is_locked: bool = False
    calibration: CalibrationSignal | None = None
    taps: list[SimulatedTap] = field(default_factory=list)
    reversed_components: str = ""
    """The components whose two signal wires are crossed."""
    swapped_components: str = ""
    """Two components that are wired to each other's inputs."""
    _coil_states: dict[str, Floats] = field(default_factory=dict)

    def centre_once(self) -> bool:
        """Run the centring motors for a second, and return whether the masses are now centred."""
        self.masses = {each: place * _CENTRING_LEAVES for each, place in self.masses.items()}
        return max(map(abs, self.masses.values())) < _CENTRED_WITHIN

    def lock(self) -> None:
        """Lock the masses at their stops."""
        self.is_locked, self.masses = True, dict.fromkeys(self.masses, 1.0)

    def is_calibrating(self, component: str, block: SampleBlock) -> bool:
        """Tell whether a component's coil is driven at any time during a block."""
        if self.calibration is None or component not in self.calibration.components:
            return False
        start_ns, end_ns = self.calibration.span_ns
        return block.start_ns < end_ns and start_ns < block.end_ns

    def sense(self, component: str, ground: SampleBlock) -> SampleBlock:
        """Return a component's output for some ground motion, on the channel it is wired to."""
        output = self._output(component, ground)
        if component in self.reversed_components:
            output = replace(output, samples=-output.samples)
        if component in self.swapped_components:
            code = ground.channel.channel[:-1] + self.swapped_components.replace(component, "")
            output = replace(output, channel=replace(ground.channel, channel=code))
        return output

    def _output(self, component: str, ground: SampleBlock) -> SampleBlock:
        """Return what a component gives, and let its mass drift meanwhile."""
        if component not in self.masses:
            return ground
        if self.drift_per_day and not self.is_locked:
            moved = self.drift_per_day * len(ground) / float(ground.rate_hz) / 86_400
            self.masses[component] = min(1.0, max(-1.0, self.masses[component] + moved))
        if self.is_locked or abs(self.masses[component]) >= 1:
            return replace(ground, samples=np.full(len(ground), _LOCKED_COUNTS, np.int32))
        self.taps = [each for each in self.taps if each.time_ns > ground.start_ns - MINUTE_NS]
        added = [each.counts(component, ground) for each in self.taps]
        if self.calibration is not None and component in self.calibration.components:
            added.append(self._respond(component, self.calibration.signal(ground), ground))
        if not added:
            return ground
        counts = ground.samples + np.sum(added, axis=0)
        clipped = np.rint(counts).clip(-FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)
        return replace(ground, samples=clipped.astype(np.int32))

    def _respond(self, component: str, current: Floats, block: SampleBlock) -> Floats:
        """Return the response to a current in the coil, which the mass feels as an acceleration."""
        from scipy import signal  # Slow to import, and few runs calibrate.

        corner = math.tau / self.period_s
        analog = [self.gain, 0, 0], [1, 2 * self.damping * corner, corner**2]
        state = self._coil_states.get(component, np.zeros(2))
        output, self._coil_states[component] = signal.lfilter(
            *signal.bilinear(*analog, float(block.rate_hz)), current, zi=state
        )
        return np.asarray(output, np.float64)
