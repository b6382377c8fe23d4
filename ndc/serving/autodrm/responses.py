"""The RESPONSE product: a CAL2 line and the stages for each channel epoch."""

import math
import time
from collections.abc import Iterator
from typing import Any

from ndc.errors import Refusal
from ndc.metadata import Metadata
from ndc.serving.autodrm.channels import chosen, fixed, instrument_code, moment
from ndc.serving.autodrm.request import Product
from ndc.serving.autodrm.stages import size_of_gain, stage_lines
from ndc.sources import Sources
from station.errors import InputError
from station.metadata.gains import AGREEING, ChannelGain, channel_gain
from station.metadata.geometry import Sensor
from station.metadata.stages import normalised
from station.metadata.units import motion_unit
from station.times import EARLIEST_NS

# A channel that is too slow to record 1 Hz is calibrated at a period of 20 samples.
_SLOW_BELOW_HZ, _SAMPLES_IN_A_SLOW_PERIOD, _LONGEST_PERIOD_S = 4, 20, 999
_NO_GAIN = "the metadata give no gain to ground motion that can be trusted"


def responses(sources: Sources, product: Product) -> Iterator[str]:
    """Return the lines of a RESPONSE product, or raise a Refusal at once if it would be empty.

    It has the epochs that touch TIME, or else the present ones. A log names what was left out.
    """
    start_ns, end_ns = product.window_ns or (now_ns := time.time_ns(), now_ns + 1)
    found: list[tuple[Metadata, Sensor]] = []
    left_out: list[str] = []
    for channel in chosen(sources, product):
        metadata, every = sources.metadata(channel.station), (e.sensor for e in channel.epochs)
        sensors = [s for s in every if s.span_ns[0] < end_ns and start_ns < s.span_ns[1]]
        if not sensors:
            when = "during TIME" if product.window_ns else "now; give a TIME line"
            left_out.append(f"{channel.id}: the metadata have no epoch {when}")
        for sensor in sensors:
            if metadata and sensor.nm_per_count:
                found.append((metadata, sensor))
            else:
                left_out.append(f"{channel.id} from {_minute(sensor.start_ns)}: {_NO_GAIN}")
    if not left_out and not found:
        raise Refusal("no channel here matches STA_LIST, CHAN_LIST and AUX_LIST")
    if not found:
        raise Refusal(f"no channel that matches has a response; {left_out[0]}")
    # Only one source gives GSE2.0's stages, and real files contradict it.
    return _product("GSE2.1" if product.is_gse20 else product.version, found, left_out)


def _product(
    version: str, found: list[tuple[Metadata, Sensor]], left_out: list[str]
) -> Iterator[str]:
    yield f"DATA_TYPE RESPONSE {version}"
    for metadata, sensor in found:
        yield from response_lines(metadata, sensor)
    if left_out:
        yield f"DATA_TYPE LOG {version}"
        yield from (f" No response for {each}" for each in left_out)


def response_lines(metadata: Metadata, sensor: Sensor) -> list[str]:
    """Return the CAL2 line and the stages of one of `metadata.sensors`, without a DATA_TYPE line.

    Raises InputError if the sensor has no `nm_per_count`.
    """
    if not sensor.nm_per_count:
        raise InputError(f"{sensor.channel}: {_NO_GAIN}")
    entry, name, rate_hz = metadata.responses.entry_of(sensor), sensor.channel, sensor.rate_hz
    gain = channel_gain(entry)
    is_slow = 0 < rate_hz < _SLOW_BELOW_HZ
    period_s = min(round(_SAMPLES_IN_A_SLOW_PERIOD / rate_hz), _LONGEST_PERIOD_S) if is_slow else 1
    nm_per_count = sensor.nm_per_count * _size(gain, 1) / _size(gain, 1 / period_s)
    lines = [
        f"CAL2 {name.site:5} {name.channel:3} {name.location:4} {instrument_code(entry):6} "
        f"{nm_per_count:15.8e} {period_s:7.3f} {fixed(float(rate_hz), 11, 5)} "
        f"{_minute(sensor.start_ns)} {'' if sensor.end_ns is None else _minute(sensor.end_ns)}"
    ]
    remarks, stages = [text for _, text in gain.faults], list[str]()
    if gain.is_reversed:
        remarks.append("the polarity is reversed, which the angles in CHANNEL and WID2 allow for")
    if gain.stages:
        scale = _nm_in_input_units(entry, gain)
        ratio = sensor.nm_per_count * scale * _size(gain, 1)
        ratio *= math.prod(map(size_of_gain, gain.stages))
        if not 1 / AGREEING <= ratio <= AGREEING:
            remarks.append(f"stage 1 is divided by {ratio:.4g}, to agree with the sensitivity")
            scale /= ratio
        derivatives = gain.derivatives or 0
        stages += stage_lines(gain.stages, derivatives, scale * gain.shape_sign, float(rate_hz))
    else:
        flat_to = "acceleration" if gain.derivatives == 2 else "velocity"
        remarks.append(f"the metadata have no stages; calib takes the sensor as flat to {flat_to}")
    return [lines[0].rstrip(), *(f" ({each})" for each in remarks), *stages]


def _size(gain: ChannelGain, frequency_hz: float) -> float:
    """Return the size of the stages' shape, without their gains, for ground displacement."""
    derivatives = gain.derivatives or (0 if gain.stages else 1)
    shape = abs(normalised(gain.stages, frequency_hz)[0])
    return float(shape * (math.tau * frequency_hz) ** derivatives)


def _nm_in_input_units(entry: Any, gain: ChannelGain) -> float:
    """Return one nm in the unit of length that the first stage takes in."""
    parts = filter(None, [gain.stages[0], entry.response.instrument_sensitivity])
    return next((1 / unit[0] for part in parts if (unit := motion_unit(part.input_units))), 1e-9)


def _minute(time_ns: int | None) -> str:
    return moment(EARLIEST_NS if time_ns is None else time_ns)[:16]
