"""Seeded recordings of sensors on one pier, and the truth about each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import fft

from seismology.responses import Response
from sim.field_faults import START_NS
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.samples import SampleBlock
from station.times import seconds_to_ns

NM_PER_COUNT = 0.02
_TOP_HZ = 100
_LISTED_DEG = {"Z": (0, -90), "N": (0, 0), "E": (90, 0), "U": (90, -35.26), "V": (330, -35.26)}
_LISTED_DEG |= {"W": (210, -35.26), "1": (0, 0), "2": (90, 0)}


@dataclass(frozen=True)
class PierSensor:
    """How one simulated sensor truly differs from its listing."""

    gain: float = 1.0
    delay_s: float = 0.0
    turn_deg: float = 0.0
    tilt_deg: float = 0.0
    noise_counts: float = 3.0
    """Its own white noise, in a root hertz."""
    components: str = "ZNE"
    rate_hz: int = 40
    start_s: float = 0.0
    """When its first sample is taken, which may be between the others' samples."""
    response: Response | None = None
    """By default it is flat to velocity."""


def huddle(
    seed: int, truths: Sequence[PierSensor], minutes: float = 20, cultural_counts: float = 60.0
) -> tuple[list[SampleBlock], list[Sensor]]:
    """Record one ground motion with sensors at locations 00, 10 and so on, and list them.

    The ground has microseisms, half of them Rayleigh waves from one side, over white noise of
    `cultural_counts` in a root hertz.
    """
    random, length_s = np.random.default_rng([seed, 9]), round(60 * minutes)
    f = np.arange(_TOP_HZ * length_s + 1) / length_s

    def white(*shape: int) -> np.ndarray:
        return random.normal(size=shape) + 1j * random.normal(size=shape)

    peak = 1500 * np.exp(-0.5 * (np.log(np.maximum(f, 1e-3) / 0.2) / 0.4) ** 2)
    heading = random.uniform(0, math.tau)
    rayleigh = np.outer([0.7j * math.cos(heading), 0.7j * math.sin(heading), 1], white(len(f)))
    ground = white(3, len(f)) * np.hypot(peak, cultural_counts) + rayleigh * peak
    blocks, sensors = [], []
    for number, truth in enumerate(truths):
        count = truth.rate_hz * length_s
        own_hz = f[: count // 2 + 1]
        shape = (truth.response or Response(1)).at(own_hz) / Response(1).at(own_hz)
        late_s = truth.start_s - truth.delay_s
        ratio = truth.gain * shape * np.exp(1j * math.tau * own_hz * late_s)
        for component in truth.components:
            channel = ChannelId("XX", "PIER", f"{number}0", f"HH{component}")
            rate_hz, angles_deg = Fraction(truth.rate_hz), _LISTED_DEG[component]
            sensors.append(Sensor(channel, 60, 11, 100, rate_hz, *angles_deg, NM_PER_COUNT))
            spectrum = _true_axis(sensors[-1], truth) @ ground[:, : len(own_hz)] * ratio
            spectrum += truth.noise_counts * white(len(own_hz))
            samples = fft.irfft(spectrum, count) * truth.rate_hz * math.sqrt(length_s) / 2
            start_ns = START_NS + seconds_to_ns(truth.start_s)
            blocks.append(
                SampleBlock(channel, start_ns, rate_hz, np.rint(samples).astype(np.int32))
            )
    return blocks, sensors


def _true_axis(listed: Sensor, truth: PierSensor) -> np.ndarray:
    """Tilt a listed axis about the sensor's north, and then turn it clockwise."""
    north, east, up = listed.axis
    tilted = (east + 1j * up) * np.exp(-1j * math.radians(truth.tilt_deg))
    level = (north + 1j * tilted.real) * np.exp(1j * math.radians(truth.turn_deg))
    return np.array([level.real, level.imag, tilted.imag])
