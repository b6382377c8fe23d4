"""From the first motions to a verdict on each channel's polarity and wiring.

Taps along three axes make a matrix, with a row for each channel. A sensor's axes are at right
angles, so the nearest orthogonal matrix gives the way that each channel points.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldkit.tap.directions import TapDirection
from fieldkit.tap.first_motion import Tap
from fieldkit.tap.sensor import TappedSensor
from fieldkit.tap.series import TapSeries
from seismology.numerics import Floats
from station.channels import ChannelId
from station.samples import SampleBlock

AIM_DEG = 30
"""How far from its axis a hand's taps may seem to put a channel."""

_ALONG = math.cos(math.radians(AIM_DEG))
_MOST_SHARED = 0.65
_SILENT_SHARE = 0.02
_LEAST_FLAT = 20
_TRY_AGAIN = "Tap again: short, light, and aimed through the middle of the sensor."
_REVERSE = "Swap its two signal wires, or record it with 'arraystation inventory reverse'."


@dataclass(frozen=True)
class TapVerdict:
    """What the taps say of one channel."""

    channel: ChannelId
    verdict: str
    """`normal`, `reversed`, `swapped`, `miswired`, `misoriented`, `dead` or `undetermined`."""
    explanation: str
    next_step: str = ""
    axis: Floats | None = None
    """The north, east and up parts of the motion that gives positive counts."""
    alternatives: tuple[str, ...] = ()

    @property
    def is_faulty(self) -> bool:
        """Whether something must be mended."""
        return self.verdict not in ("normal", "undetermined")

    def as_json(self) -> dict[str, object]:
        """Return the verdict as a JSON object."""
        return {
            "id": str(self.channel),
            "verdict": self.verdict,
            "positive_towards": None if self.axis is None else in_words(self.axis),
            "explanation": self.explanation,
            "alternatives": list(self.alternatives),
            "next_step": self.next_step,
        }


def judge_flat(sensor: TappedSensor, blocks: Sequence[SampleBlock]) -> list[TapVerdict] | None:
    """Return the verdicts if a channel is a flat line, which no tap would change."""
    values = {
        channel: np.concatenate([block.samples for block in blocks if block.channel == channel])
        for channel in sensor.channels
    }
    flat = [c for c, own in values.items() if len(own) >= _LEAST_FLAT and own.min() == own.max()]
    if not flat:
        return None
    step = "Unlock and centre the masses, and check the sensor's power and cable. Then tap again."
    return [
        TapVerdict(channel, "dead", "It is a flat line.", step)
        if channel in flat
        else TapVerdict(channel, "undetermined", f"{flat[0].channel} is a flat line.", step)
        for channel in sensor.channels
    ]


def judge_taps(sensor: TappedSensor, series: Sequence[TapSeries]) -> list[TapVerdict]:
    """Judge each channel by the taps of all the directions."""
    motions = [each.motion for each in series if each.motion is not None]
    if len(motions) < len(series):
        lacking = next(each for each in series if each.motion is None)
        verdicts = _undetermined(sensor, series, lacking.shortfall)
        return [_vertical_alone(sensor, series, row) or each for row, each in enumerate(verdicts)]
    by_direction = np.array(motions).T
    shared = abs(by_direction.T @ by_direction - np.eye(len(series)))
    if shared.max() > _MOST_SHARED:
        one, other = (series[n].direction for n in divmod(int(shared.argmax()), len(series)))
        return _undetermined(sensor, series, f"the taps {one} and {other} moved the same channel")
    left, _, right = np.linalg.svd(by_direction)
    axes = left @ right @ np.array([each.direction.vector for each in series])
    if sensor.axes is None:
        step = "Give --inventory, which says how it should point."
        return [
            TapVerdict(channel, "undetermined", f"{_shows(axis)}.", step, axis)
            for channel, axis in zip(sensor.channels, axes, strict=True)
        ]
    return [_judge(sensor, sensor.axes, axes, row) for row in range(len(axes))]


def unmoved_channel(sensor: TappedSensor, taps: Sequence[Tap]) -> str | None:
    """Return the code of a channel that none of the clear taps has moved, if there is one."""
    swings = [abs(tap.swings).max(axis=1) for tap in taps if tap.motion is not None]
    if swings and (largest := np.max(swings, axis=0)).min() < _SILENT_SHARE:
        return sensor.channels[int(largest.argmin())].channel
    return None


def _undetermined(sensor: TappedSensor, series: Sequence[TapSeries], why: str) -> list[TapVerdict]:
    """Say why nothing can be told, and name a channel that no tap has moved."""
    text, step = f"{why[0].upper()}{why[1:]}.", _TRY_AGAIN
    if code := unmoved_channel(sensor, [tap for each in series for tap in each.taps]):
        text += f" No tap has moved {code}."
        step = f"If {code} stays still when it is tapped, check its mass and its wires. {step}"
    return [TapVerdict(channel, "undetermined", text, step) for channel in sensor.channels]


def _vertical_alone(
    sensor: TappedSensor, series: Sequence[TapSeries], row: int
) -> TapVerdict | None:
    """Judge a vertical channel by the taps up or down, which need no others to be understood."""
    upright = next(each for each in series if each.direction.vector[2])
    if sensor.axes is None or (motion := upright.motion) is None:
        return None
    # One who cannot see that taps were not counted goes on to the next side, and those would count.
    if upright.refusals or len(upright.agreeing) < len(upright.taps):
        return None
    if min(abs(sensor.axes[row, 2]), abs(motion[row])) < _ALONG:
        return None
    axis = np.sign(motion[row]) * np.array(upright.direction.vector)
    alone = replace(sensor, channels=(sensor.channels[row],))
    return _judge(alone, sensor.axes[[row]], np.array([axis]), 0)


def _judge(sensor: TappedSensor, expected: Floats, axes: Floats, row: int) -> TapVerdict:
    channel, axis = sensor.channels[row], axes[row]
    cosines = axes @ expected.T
    nearest = int(abs(cosines[row]).argmax())
    basis = "the inventory" if sensor.is_listed else "its code"
    should = f"{_shows(axis)}, but by {basis} it should be {in_words(expected[row])}"
    level = [n for n in range(len(axes)) if abs(expected[n, 2]) < 0.2 and abs(axes[n, 2]) < 0.5]
    is_pair = len(level) == 2 and row in level
    # Two horizontals that keep their handedness give the same data as a turned sensor.
    may_be_turned = is_pair and np.linalg.det(cosines[np.ix_(level, level)]) > 0
    if cosines[row, row] > _ALONG:
        return TapVerdict(channel, "normal", f"{_shows(axis)}, as {basis} says.", axis=axis)
    if abs(cosines[row, nearest]) > _ALONG and not may_be_turned:
        if nearest == row:
            return TapVerdict(channel, "reversed", f"{should}.", _REVERSE, axis)
        other = sensor.channels[nearest].channel
        sign = ", reversed" * bool(cosines[row, nearest] < 0)
        step = "Put each component's wires on its own input, and tap again."
        return TapVerdict(channel, "swapped", f"{should}: it carries {other}{sign}.", step, axis)
    if not is_pair:
        return TapVerdict(channel, "undetermined", f"{should}.", _TRY_AGAIN, axis)
    if not may_be_turned:
        text = (
            f"{should}. The horizontals are a mirror image: one is reversed, or they are swapped."
        )
        step = "Turn the sensor's mark to the north, and tap again to see which."
        return TapVerdict(channel, "miswired", text, step, axis)
    step = "Look at the sensor's north mark. If it points as it should, the wires are wrong."
    if cosines[row, row] < -_ALONG:
        turned = (
            "The sensor is turned by 180°, or the taps came from the wrong sides",
            "The case pivots between your hand and its masses, as a hanging sonde may",
        )
        text = f"{should}. Both horizontals are reversed."
        return TapVerdict(channel, "reversed", text, f"{step} {_REVERSE}", axis, turned)
    if abs(cosines[row, nearest]) > _ALONG:
        wires = ("The horizontals are swapped, and one of them is reversed",)
        text = f"{should}. The sensor seems turned by 90°."
        return TapVerdict(channel, "misoriented", text, step, axis, wires)
    text = f"{should}. The sensor seems turned, or the taps were aimed askew."
    step = "Look at the sensor's north mark, and tap again."
    return TapVerdict(channel, "undetermined", text, step, axis)


def _shows(axis: Floats) -> str:
    return f"Its positive counts are motion {in_words(axis)}"


def in_words(axis: Floats) -> str:
    """Name a direction, or else give its azimuth and dip to the nearest ten degrees."""
    for direction in TapDirection:
        if axis @ direction.vector > _ALONG:
            return direction.value
    azimuth_deg = round(math.degrees(math.atan2(axis[1], axis[0])) / 10) * 10 % 360
    rise_deg = round(math.degrees(math.asin(np.clip(axis[2], -1, 1))) / 10) * 10
    slope = f" and {abs(rise_deg)}° {'up' if rise_deg > 0 else 'down'}" * (abs(rise_deg) > 20)
    return f"towards {azimuth_deg}°{slope}"
