"""Writing one epoch's response anew, for other instruments or a measured gain."""

import copy
from dataclasses import replace

from obspy.core import inventory as stationxml

from fieldkit.inventory.chains import Chain, refuse_impossible_gain
from fieldkit.inventory.document import channel_of, element_of
from fieldkit.inventory.epochs import EpochElement
from fieldkit.inventory.instruments import Instruments, scaled
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.gains import channel_gain


def put_measured_gain(epoch: EpochElement, nm_per_count: float) -> None:
    """Scale an epoch's response to a gain at 1 Hz. A bare gain that is of no use is replaced."""
    listed = channel_of(epoch)
    gain = channel_gain(listed)
    if gain.nm_per_count:
        factor = gain.nm_per_count / nm_per_count
        if stages := listed.response.response_stages:
            listed.response.response_stages = scaled(stages, factor)
        if sensitivity := listed.response.instrument_sensitivity:
            sensitivity.value = (sensitivity.value or 0) * factor
    elif Chain.of(listed).stages or any(kind == "units" for kind, _ in gain.faults):
        raise InputError("it has no usable gain to correct; use 'swap'")
    else:
        value = (-1e9 if gain.is_reversed else 1e9) / nm_per_count
        stated = stationxml.InstrumentSensitivity(value, 1, "M", "COUNTS")
        listed.response = stationxml.Response(instrument_sensitivity=stated)
    refuse_impossible_gain(listed)
    epoch.put("Response", element_of(listed).find("{*}Response"))


def put_instruments(epoch: EpochElement, channel: ChannelId, new: Instruments) -> None:
    """Give an epoch other instruments, gains or another rate, and keep the rest of its chain."""
    listed = channel_of(epoch)
    old = Chain.of(listed)
    if not (new.response or (new.sensor and new.digitizer)):
        if not (old.has_sensor and old.digitizer):
            raise InputError(
                "its response does not tell the sensor from the digitizer; give both, or a "
                "--response, or the new gain with 'inventory gain --nm-per-count'"
            )
        for text in (text for kind, text in channel_gain(listed).faults if kind == "sensitivity"):
            raise InputError(f"{text}; give both the sensor and the digitizer, or a --response")
    chain = new.chain(channel, epoch.start_ns, old, float(listed.sample_rate or 0))
    has_new_filters = new.response or new.digitizer
    rate_hz = new.rate_hz or listed.sample_rate or chain.rate_hz
    if not rate_hz:
        raise InputError("it has no sample rate; give --rate")
    if has_new_filters and not chain.serves(rate_hz):
        raise InputError(f"the new digitizer is for {chain.rate_hz:g} Hz; confirm that with --rate")
    made = copy.copy(listed)
    made.response = chain.response(rate_hz)
    if channel_gain(listed).is_reversed and not channel_gain(made).is_reversed:
        # A reversal outlasts a swap, whether the angles hold it or the gain's sign.
        made.response = replace(chain, sensor=scaled(chain.sensor, -1)).response(rate_hz)
    refuse_impossible_gain(made)
    made.sensor, made.data_logger = chain.sensor_equipment, chain.digitizer_equipment
    element = element_of(made)
    changed = {
        "Response": True,
        "Sensor": made.sensor != listed.sensor,
        "DataLogger": made.data_logger != listed.data_logger,
    }
    for tag in (tag for tag, is_changed in changed.items() if is_changed):
        epoch.put(tag, element.find("{*}" + tag))
    if rate_hz != listed.sample_rate:
        epoch.put("SampleRateRatio", None)
        epoch.set_number("SampleRate", rate_hz)
