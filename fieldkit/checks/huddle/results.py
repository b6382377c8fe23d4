"""What a huddle test finds of each channel and sensor."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from fieldkit.checks.findings import COVERAGE_SIGMAS, Finding, significant
from fieldkit.checks.huddle.fitting import Measured
from fieldkit.checks.huddle.pairs import AxisComparison
from fieldkit.checks.huddle.self_noise import SelfNoise
from fieldkit.checks.huddle.voting import PierDifference
from seismology.numerics import Floats
from seismology.sensors.survey import Instrument
from seismology.sensors.traces import Trace


@dataclass(frozen=True, slots=True)
class HuddleLimits:
    """How far sensors on one pier may differ."""

    gain_percent: float = 2.0
    delay_ms: float = 2.0
    angle_deg: float = 5.0


PIER_LIMITS = HuddleLimits()


@dataclass(eq=False)
class HuddleChannel:
    """One channel against the reference or the majority."""

    trace: Trace
    comparison: AxisComparison | None = None
    """With the best of the sensors that are taken as the truth."""
    gain: PierDifference | None = None
    """As the ratio less one."""
    is_in_counts: bool = False
    """Whether the gain is a ratio of counts, for want of sensitivities."""
    delay: PierDifference | None = None
    is_judged: bool = False
    """Whether its gain and delay were held to the limits, and not only measured."""
    noise: SelfNoise | None = None
    doubt: str = ""
    """Why its figures may hold for only a part of the time, if they may."""

    @property
    def gain_ratio(self) -> Measured | None:
        """The gain as a ratio."""
        return ratio_of(self.gain)

    @property
    def band_gain_ratios(self) -> Floats:
        """The gain in each band of its comparison, on the scale of `gain_ratio`."""
        ratio = self.gain_ratio
        assert self.comparison and ratio
        fit = self.comparison.fit
        return np.asarray(ratio.value * np.exp(fit.bands.log_gains - fit.log_gain.value))

    @property
    def delay_ms(self) -> Measured | None:
        """How late its time stamps are."""
        own = self.delay.measured if self.delay else None
        return Measured(1000 * own.value, 1000 * own.uncertainty) if own else None

    @property
    def phase(self) -> tuple[float, Measured] | None:
        """The coherent frequency nearest to 1 Hz, and the phase there beyond the delay's."""
        if self.comparison is None:
            return None
        bands, delay_s = self.comparison.fit.bands, self.comparison.fit.delay_s
        at = int(np.argmin(abs(np.log(bands.frequencies_hz))))
        hz = float(bands.frequencies_hz[at])
        error = math.hypot(COVERAGE_SIGMAS * bands.sigmas[at], math.tau * hz * delay_s.uncertainty)
        return hz, Measured(math.degrees(bands.phases_rad[at]), math.degrees(error))

    def as_json(self) -> dict[str, object]:
        """Return the measurements as a JSON object."""
        comparison, phase = self.comparison, self.phase
        rows = []
        if comparison:
            bands = comparison.fit.bands
            rows = [
                {
                    "frequency_hz": significant(hz),
                    "gain_ratio": significant(ratio, 5),
                    "phase_deg": round(math.degrees(phase_rad), 3),
                    "coherence": round(float(coherence), 6),
                }
                for hz, ratio, phase_rad, coherence in zip(
                    bands.frequencies_hz,
                    self.band_gain_ratios,
                    bands.phases_rad,
                    bands.coherences,
                    strict=True,
                )
            ]
        return {
            "id": str(self.trace.channel),
            "against": [each.name for each in self.gain.against] if self.gain else [],
            **_keys("gain_ratio", "gain_uncertainty", self.gain_ratio),
            "gain_is_in_counts": self.is_in_counts,
            **_keys("delay_ms", "delay_uncertainty_ms", self.delay_ms),
            **_keys("phase_deg", "phase_uncertainty_deg", phase[1] if phase else None),
            "phase_frequency_hz": significant(phase[0], 3) if phase else None,
            **_keys(
                "azimuth_deg",
                "azimuth_uncertainty_deg",
                comparison.azimuth_deg if comparison else None,
            ),
            **_keys("dip_deg", "dip_uncertainty_deg", comparison.dip_deg if comparison else None),
            "used_share": round(comparison.fit.used_share, 2) if comparison else None,
            "bands": rows,
            "self_noise": self.noise and self.noise.as_json(),
        }


@dataclass(eq=False)
class HuddleSensor:
    """One sensor's channels, orientation and faults, and what could not be told of it."""

    instrument: Instrument
    channels: list[HuddleChannel] = field(default_factory=list)
    is_reference: bool = False
    vertical_gain: Measured | None = None
    """That of its vertical, which is computed if its axes are oblique."""
    azimuth_deg: Measured | None = None
    """That of its N or 1 component, if the sensors that it is measured against are as listed."""
    listed_deg: float | None = None
    turn_deg: float | None = None
    """How far clockwise of its listed azimuth it points."""
    turned_from: tuple[Instrument, float] | None = None
    """The one sensor that it is measured against, and how far clockwise of that it points."""
    tilt_deg: Measured | None = None
    findings: list[Finding] = field(default_factory=list)
    disputed: list[Finding] = field(default_factory=list)
    """The differences for which nothing says which sensor is the wrong one."""
    doubts: list[tuple[str, str]] = field(default_factory=list)
    """What could not be told, each with what would tell it."""
    left_out_share: float = 0.0
    """The share of the time that is not judged, if it is large because the pier shook."""

    @property
    def verdict(self) -> str:
        """One of `faulty`, `disagrees`, `reference`, `undetermined` and `ok`."""
        if self.findings or self.disputed:
            return "faulty" if self.findings else "disagrees"
        return "reference" if self.is_reference else "undetermined" if self.doubts else "ok"

    @property
    def figures(self) -> str:
        """Its vertical gain, its turn and its tilt in words, as far as they were measured."""
        words = [f"vertical gain {in_words(self.vertical_gain)}"] if self.vertical_gain else []
        if self.azimuth_deg and self.turned_from:
            other, angle_deg = self.turned_from
            size = in_words(replace(self.azimuth_deg, value=abs(angle_deg)))
            words.append(f"turned {size}° {'anti' * (angle_deg < 0)}clockwise from {other.name}")
        elif self.azimuth_deg:
            words.append(f"azimuth {azimuth_in_words(self.azimuth_deg)}°")
        if self.turn_deg is not None:
            words[-1] += f" ({self.turn_deg:+z.1f}° on its listing)"
        words += [f"tilt {in_words(self.tilt_deg)}°"] if self.tilt_deg else []
        return f"Measured: {', '.join(words)}." * bool(words)

    @property
    def reasons(self) -> list[str]:
        """The faults and the doubts in words, or else that there are none."""
        words = [each.explanation for each in [*self.findings, *self.disputed]]
        words += [doubt for doubt, _ in self.doubts]
        if self.is_reference:
            words.append("The others are measured against it.")
        words = words or ["Its gain, phase, delay and wiring are within the limits."]
        if self.left_out_share:
            percent = f"{100 * self.left_out_share:.0f} %"
            words.append(f"Up to {percent} of the time is not judged, since the pier shook.")
        return words

    @property
    def explanation(self) -> str:
        """The reasons for its verdict, and then its figures."""
        return " ".join([*self.reasons, self.figures]).strip()

    @property
    def next_steps(self) -> list[str]:
        """What to do about the faults and the doubts."""
        steps = [each.next_step for each in [*self.findings, *self.disputed]]
        return list(dict.fromkeys(steps + [step for _, step in self.doubts]))

    def as_json(self) -> dict[str, object]:
        """Return the verdict and all the measurements as a JSON object."""
        other, angle_deg = self.turned_from or (None, None)
        return {
            "id": self.instrument.name,
            "station": self.instrument.site,
            "verdict": self.verdict,
            "explanation": self.explanation,
            "next_step": " ".join(self.next_steps),
            **_keys("vertical_gain_ratio", "vertical_gain_uncertainty", self.vertical_gain),
            **_keys("azimuth_deg", "azimuth_uncertainty_deg", self.azimuth_deg),
            "listed_deg": self.listed_deg,
            "off_listed_deg": None if self.turn_deg is None else round(self.turn_deg, 2),
            "turned_from": other and other.name,
            "turn_deg": None if angle_deg is None else round(angle_deg, 2),
            **_keys("tilt_deg", "tilt_uncertainty_deg", self.tilt_deg),
            "faults": [each.as_json() for each in [*self.findings, *self.disputed]],
            "channels": [each.as_json() for each in self.channels],
        }


def ratio_of(gain: PierDifference | None) -> Measured | None:
    """Return a difference of gain as a ratio."""
    return Measured(1 + gain.measured.value, gain.measured.uncertainty) if gain else None


def in_words(measured: Measured | None, sign: str = "") -> str:
    """Write a value and its uncertainty to the digits that matter. None is a dash."""
    if measured is None:
        return "-"
    digits = min(max(-math.floor(math.log10(max(measured.uncertainty, 1e-9) / 3)), 0), 4)
    return f"{measured.value:{sign}z.{digits}f} ± {max(measured.uncertainty, 1e-4):.{digits}f}"


def azimuth_in_words(measured: Measured | None) -> str:
    """Write an azimuth as `in_words` does, with 0 for one that rounds to 360."""
    words = in_words(measured)
    return "0" + words[3:] if words.startswith("360") else words


def _keys(name: str, uncertainty: str, measured: Measured | None) -> dict[str, float | None]:
    if measured is None:
        return {name: None, uncertainty: None}
    return {name: significant(measured.value, 6), uncertainty: significant(measured.uncertainty, 2)}
