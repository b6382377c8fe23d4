"""Finding taps in a sensor's samples, and reading the first motion of each.

Whatever a sensor is flat to, its first swing has the sign of the force. Two things can hide that.
A digitizer's filter rings before a sharp onset, near the Nyquist frequency, so the samples are
low-passed with a filter that looks only backwards. A slow push leans the sensor, which gives the
opposite sign, so only a short first swing is believed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import signal

from fieldkit.raw_files.decoding import without_repeats
from seismology.clipping import at_full_scale
from seismology.numerics import Floats
from station.channels import ChannelId
from station.ranges import RangeSet
from station.samples import SampleBlock, join
from station.times import SECOND_NS

LEAST_RATE_HZ = 40
SETTLING_S = 2.0
"""How much data a tap needs before it."""

_HIGH_PASS_HZ = 1.0
_LOW_PASS_SHARE_OF_RATE, _HIGHEST_HZ = 0.15, 15.0
_BEFORE_S, _AFTER_S = 0.8, 0.8
_NOTICED_SNR = 15
_ONSET_SHARE = 0.04
"""The first swing is the first that reaches this share of the largest."""
_LEAST_FIRST_SHARE = 0.15
_LONGEST_SWING_S = 0.13
_FADED_SHARE = 0.4

WEAK = "too weak against the noise: tap harder, and stand still"
CLIPPED = "so hard that it clipped: tap more gently"
SLOW = "too slow: a slow push tilts the sensor, which looks like the opposite motion"
UNCLEAR = "it has no clear beginning: make one short tap, and touch nothing before it"
LASTING = "it goes on too long for a tap: wait until all is still"


@dataclass(frozen=True, eq=False)
class Tap:
    """One disturbance: its first motion, or else why that cannot be read."""

    time_ns: int
    motion: Floats | None
    """Each channel's share of the first swing, as a unit vector."""
    refusal: str | None
    times_s: Floats
    """The times of `swings`, from the top of the first swing."""
    swings: Floats
    """The filtered samples around it, by channel, as shares of the largest."""


def find_taps(
    blocks: Sequence[SampleBlock], channels: Sequence[ChannelId], gains: Sequence[float]
) -> list[Tap]:
    """Find the taps in all the stretches that every channel has. `gains` make the counts alike."""
    taps = [
        tap
        for first, counts in _stretches(blocks, channels)
        for tap in _taps_in(first, counts, np.array(gains)[:, None])
    ]
    return sorted(taps, key=lambda tap: tap.time_ns)


def _stretches(
    blocks: Sequence[SampleBlock], channels: Sequence[ChannelId]
) -> Iterator[tuple[SampleBlock, Floats]]:
    runs = join(without_repeats(each for each in blocks if each.channel in channels))
    by_channel = [[run for run in runs if run.channel == channel] for channel in channels]
    spans = [RangeSet((run.start_ns, run.end_ns) for run in own) for own in by_channel]
    for start_ns, end_ns in reduce(RangeSet.__and__, spans):
        parts = [max((run.between(start_ns, end_ns) for run in own), key=len) for own in by_channel]
        length = min(map(len, parts))
        is_aligned = max(abs(each.start_ns - parts[0].start_ns) for each in parts) < SECOND_NS / 100
        if is_aligned and length > (SETTLING_S + _AFTER_S) * parts[0].rate_hz:
            yield parts[0], np.array([part.samples[:length] for part in parts], np.float64)


def _taps_in(first: SampleBlock, counts: Floats, gains: Floats) -> Iterator[Tap]:
    rate_hz = float(first.rate_hz)
    corner_hz = min(_LOW_PASS_SHARE_OF_RATE * rate_hz, _HIGHEST_HZ)
    low = signal.bessel(4, corner_hz, norm="mag", fs=rate_hz, output="sos")
    high = signal.butter(2, _HIGH_PASS_HZ, "highpass", fs=rate_hz, output="sos")
    swings = signal.sosfilt(np.vstack([low, high]), counts - counts[:, :1]) * gains
    sizes = np.linalg.norm(swings, axis=0)
    noise = max(float(np.quantile(sizes, 0.25)), float(gains.max()))
    before, after = round(_BEFORE_S * rate_hz), round(_AFTER_S * rate_hz)
    for peak in signal.find_peaks(sizes, _NOTICED_SNR * noise, distance=after)[0]:
        around = slice(peak - before, peak + after)
        if not SETTLING_S * rate_hz < peak < len(sizes) - after:
            continue
        if sizes[peak - 2 * before : peak].max() > 3 * sizes[peak]:
            continue  # The tail of the one before.
        window = swings[:, around] / sizes[peak]
        top, refusal = _first_swing(window, before, rate_hz, noise / sizes[peak])
        if at_full_scale(counts[:, around]).any():
            refusal = CLIPPED
        motion = None if refusal else window[:, top] / np.linalg.norm(window[:, top])
        times_s = (np.arange(window.shape[1]) - top) / rate_hz
        yield Tap(first.time_of(int(peak)), motion, refusal, times_s, window)


def _first_swing(window: Floats, peak: int, rate_hz: float, noise: float) -> tuple[int, str | None]:
    """Return where the first swing tops, and why it is not to be believed, if it is not."""
    sizes = np.linalg.norm(window, axis=0)
    if 3 * noise > _ONSET_SHARE:
        return peak, WEAK
    top = onset = int(np.argmax(sizes > _ONSET_SHARE))
    while top < peak and sizes[top + 1] > sizes[top] and window[:, top + 1] @ window[:, top] > 0:
        top += 1
    along = window[:, top] @ window / sizes[top]
    is_within = along > _ONSET_SHARE * sizes[top]
    began = top - int(np.argmin(is_within[top::-1]))
    ended = top + int(np.argmin(is_within[top:]))
    if (ended - began - 1) / rate_hz > _LONGEST_SWING_S or began == top:
        return top, SLOW
    if onset < peak // 2 or sizes[top] < max(_LEAST_FIRST_SHARE, 6 * sizes[: began + 1].max()):
        return top, UNCLEAR
    return top, LASTING if sizes[-peak // 4 :].max() > _FADED_SHARE else None
