"""What the tests of the field kit share."""

from dataclasses import replace
from functools import cache

import obspy

from fieldkit.checks import Examination, judge_orientation, judge_polarity
from seismology.waveforms.files import read_waveforms
from sim.field_faults import field_station
from station.metadata.inventory import read_sensors
from station.times import SECOND_NS


def _read_only(blocks):
    """Tests share these, so one that changed them would change the others' input."""
    for block in blocks:
        block.samples.flags.writeable = False
    return blocks


@cache
def healthy_station():
    station = field_station(1, [], minutes=8)
    _read_only(station.blocks)
    return station


@cache
def recording(reference_data, name):
    folder = reference_data / "arrays" / name
    return _read_only(read_waveforms([folder])), read_sensors(folder / "stations.xml")


def negated(blocks, *endings):
    return [
        replace(b, samples=-b.samples) if str(b.channel).endswith(endings) else b for b in blocks
    ]


def excerpt(blocks, start_s, end_s):
    zero_ns = min(block.start_ns for block in blocks)
    return [b.between(zero_ns + start_s * SECOND_NS, zero_ns + end_s * SECOND_NS) for b in blocks]


def with_verdict(polarities, verdict):
    return {f"{p.channel.site}.{p.channel.channel}" for p in polarities if p.verdict == verdict}


def write_blocks(blocks, path):
    stream = obspy.Stream()
    for block in blocks:
        start = obspy.UTCDateTime(ns=block.start_ns)
        stream += obspy.Trace(
            block.samples, {"sampling_rate": float(block.rate_hz), "starttime": start}
        )
        stream[-1].id = str(block.channel)
    stream.write(str(path), format="MSEED")
    return path


def check_orientation(blocks, sensors, **known):
    return judge_orientation(Examination(blocks, sensors, **known))


def check_polarity(blocks, sensors, **known):
    return judge_polarity(Examination(blocks, sensors, **known))
