"""A small array's metadata as ObsPy's objects, for tests to spoil."""

import math
from pathlib import Path

import obspy
from obspy.core import inventory as stationxml

START = obspy.UTCDateTime(2015, 1, 1)
OBSPY = Path(obspy.__file__).parent
_POLES = [-20 + 20j, -20 - 20j]


def geophone_shape(frequency_hz):
    s = 1j * math.tau * frequency_hz
    return abs(s * s / (s - _POLES[0]) / (s - _POLES[1]))


NM_PER_COUNT = 1 / (math.tau * geophone_shape(1) / geophone_shape(15))
"""At 1 Hz, for a geophone of 4.5 Hz that gives 1e9 counts per m/s at 15 Hz."""


def geophone():
    sensor = stationxml.PolesZerosResponseStage(
        1, 1000.0, 15.0, "M/S", "V", "LAPLACE (RADIANS/SECOND)", 15.0, [0j, 0j], _POLES,
        normalization_factor=1 / geophone_shape(15),
    )  # fmt: skip
    digitizer = stationxml.CoefficientsTypeResponseStage(
        2, 1e6, 15.0, "V", "COUNTS", "DIGITAL", numerator=[], denominator=[],
        decimation_input_sample_rate=40.0, decimation_factor=1, decimation_offset=0,
        decimation_delay=0, decimation_correction=0,
    )  # fmt: skip
    sensitivity = stationxml.InstrumentSensitivity(1e9, 15.0, "M/S", "COUNTS")
    return stationxml.Response(
        instrument_sensitivity=sensitivity, response_stages=[sensor, digitizer]
    )


def small_array(sites=4, codes=("BHZ",), elevation_m=300.0):
    """Sites A0, A1 and so on of network XA, 111 m apart from 60 N, 10 E."""
    stations = []
    for number in range(sites):
        place = 60 + number / 1000, 10.0, elevation_m
        channels = [
            stationxml.Channel(
                code, "", *place, 0.0, 90.0 * (code[-1] == "E"), -90.0 * (code[-1] == "Z"),
                sample_rate=40.0, start_date=START, response=geophone(),
            )
            for code in codes
        ]  # fmt: skip
        stations.append(stationxml.Station(f"A{number}", *place, channels, start_date=START))
    return obspy.Inventory([stationxml.Network("XA", stations)], source="test")
