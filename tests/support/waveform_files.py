"""Waveform files as other programs write them, and the sample files that ObsPy installs."""

import io
from pathlib import Path

import numpy as np
import obspy

START = obspy.UTCDateTime("2021-03-04T05:00:00")


def obspy_sample(module, name):
    return Path(obspy.__file__).parent / "io" / module / "tests/data" / name


def make_trace(values, trace_id="NO.A0..BHZ", start_s=0.0, rate_hz=40.0, dtype=np.int32):
    header = {"sampling_rate": rate_hz, "starttime": START + start_s}
    trace = obspy.Trace(np.asarray(values).astype(dtype), header)
    trace.id = trace_id
    return trace


def miniseed(*traces, **options):
    obspy.Stream(list(traces)).write(file := io.BytesIO(), "MSEED", **{"reclen": 512} | options)
    return file.getvalue()


def wfdisc_row(site, channel, start, count, rate_hz, data_type, folder, file, offset=0):
    end = start.timestamp + (count - 1) / rate_hz
    return (
        f"{site:6} {channel:8} {start.timestamp:17.5f} {1:8} {-1:8} {start.year}{start.julday:03}  "
        f"{end:17.5f} {count:8} {rate_hz:11.7f} {1:16.6f} {1:16.6f} {'-':6} o {data_type} - "
        f"{folder:64} {file:32} {offset:10} {-1:8} {'2021-03-04':17}\n"
    )
