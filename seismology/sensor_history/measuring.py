"""Reducing some minutes of a station's samples to a look."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Complexes
from seismology.responses import AnalogueResponses
from seismology.sensor_history.links import BAND, WINDOW_S, Indices, find_circles
from seismology.sensor_history.looks import Axis, Look, blank_figures
from seismology.sensors.microseisms import REACH_KM_HZ
from seismology.sensors.survey import Instrument, make_survey
from seismology.sensors.traces import USABLE_SHARE_OF_RATE, Trace
from seismology.sensors.unlisted import sensors_by_codes
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.gains import is_seismometer
from station.metadata.geometry import EARTH_RADIUS_KM, Sensor
from station.samples import SampleBlock
from station.status import Flag
from station.times import SECOND_NS

_NO_GROUND_MOTION = (
    Flag.CALIBRATING
    | Flag.CALIBRATION_LOOPBACK
    | Flag.DEAD_CHANNEL
    | Flag.ZEROED_DATA
    | Flag.INPUT_SHORTED
    | Flag.CLIPPED
)
_NOISE_HZ = 2.0, 8.0
_LEAST_RATE_HZ, _LEAST_NOISE_RATE_HZ, _AMPLE_RATE_HZ = 1, 4, 20
_LEAST_WINDOWS = 6
_NEIGHBOURS = 8
_FARTHEST_KM = REACH_KM_HZ / 0.1


def seismometer_of(channel: ChannelId) -> tuple[object, ...]:
    """Return what the ids of all of one seismometer's streams have in common."""
    code = channel.channel
    return channel.network, channel.site, channel.location, code[:1] in "SEGD", code[1:-1]


def followed_channels(rates_hz: Iterable[tuple[ChannelId, float]]) -> set[ChannelId]:
    """Choose one stream of each seismometer: the slowest that is fast enough.

    Two streams of one sensor always agree, and would vouch for each other.
    """
    streams: dict[tuple[object, ...], dict[ChannelId, float]] = {}
    for channel, rate_hz in rates_hz:
        if rate_hz >= _LEAST_RATE_HZ and is_seismometer(channel.channel):
            streams.setdefault(seismometer_of(channel), {})[channel] = rate_hz
    chosen = set()
    for own in streams.values():
        best = max(sorted(own), key=lambda c: (min(own[c], _AMPLE_RATE_HZ), -own[c]))
        chosen |= {each for each in own if each.channel[:-1] == best.channel[:-1]}
    return chosen


def measure_look(
    blocks: Sequence[SampleBlock],
    span_ns: tuple[int, int],
    sensors: Sequence[Sensor] | None,
    shapes: AnalogueResponses,
    channels: Collection[ChannelId],
) -> Look:
    """Measure some channels in a span. Of the metadata, only places and response shapes count.

    So the look stays true when a gain, a turn or a reversal is recorded afterwards.
    """
    wanted = (b for b in blocks if b.channel in channels and not b.status.flags & _NO_GROUND_MOTION)
    blocks = [part for block in wanted if len(part := block.between(*span_ns))]
    try:
        survey = make_survey(blocks, sensors or sensors_by_codes(blocks), shapes)
    except InputError:  # No channel has both samples and an epoch.
        return Look(*span_ns, (), blank_figures(0))
    window_ns = round(WINDOW_S * SECOND_NS)
    starts_ns = np.arange(span_ns[0], span_ns[1] - window_ns + 1, window_ns // 2)
    rows = {trace: row for row, trace in enumerate(survey.traces)}
    figures, spectra = blank_figures(len(rows)), {}
    for trace, row in rows.items():
        trace.nm_per_count = 1.0
        whole = trace.spectra(starts_ns, WINDOW_S, _NOISE_HZ[1])
        if len(present := whole[np.isfinite(whole[:, 0])]) >= _LEAST_WINDOWS:
            spectra[trace] = whole[:, BAND]
            figures["level"][row], figures["noise_db"][row] = _levels(present, trace.rate_hz)
    for axes in ([Axis.VERTICAL], [Axis.FIRST, Axis.SECOND]):
        families: dict[str, dict[Instrument, list[Trace]]] = {}
        for instrument in survey.instruments:
            traces = _along(instrument, axes[0])
            for trace, axis in zip(traces, axes, strict=False):
                figures["axis"][rows[trace]] = axis
            if traces and all(trace in spectra for trace in traces):
                families.setdefault(traces[0].family, {})[instrument] = traces
        for family in (each for each in families.values() if len(each) > 1):
            own = np.array([[spectra[trace] for trace in each] for each in family.values()])
            own_rows = np.array([[rows[trace] for trace in each] for each in family.values()])
            _compare(list(family), own, own_rows, figures)
    return Look(*span_ns, tuple(trace.channel for trace in rows), figures)


def _along(instrument: Instrument, axis: Axis) -> list[Trace]:
    if axis is Axis.VERTICAL:
        return [trace for trace in instrument.traces if trace.sensor.is_vertical][:1]
    return instrument.horizontals


def _levels(spectra: Complexes, rate_hz: float) -> tuple[float, float]:
    """Return the logarithm of the microseisms' amplitude, and the short-period noise in dB."""
    logarithms = np.log(np.sort(abs(spectra), axis=0)[len(spectra) // 2] + 1e-30)
    top_hz = min(_NOISE_HZ[1], USABLE_SHARE_OF_RATE * rate_hz)
    noise = logarithms[int(min(_NOISE_HZ[0], top_hz / 2) * WINDOW_S) : int(top_hz * WINDOW_S)]
    level = logarithms[int(0.12 * WINDOW_S) : int(0.4 * WINDOW_S)].mean()
    return level, 8.686 * noise.mean() if rate_hz >= _LEAST_NOISE_RATE_HZ else np.nan


def _compare(
    instruments: Sequence[Instrument], spectra: Complexes, rows: Indices, figures: NDArray[np.void]
) -> None:
    """Compare each sensor with its neighbours, or with all others if their places are not known."""
    normals = np.array([each.sensor.normal for each in instruments])
    apart_km = EARTH_RADIUS_KM * np.linalg.norm(normals[:, None] - normals, axis=2)
    is_near = apart_km.argsort(axis=1).argsort(axis=1) <= _NEIGHBOURS
    is_paired = ((is_near | is_near.T) & (apart_km <= _FARTHEST_KM)) | np.isnan(apart_km)
    # Only the band that the slowest of them has can be compared.
    spectra = spectra * (np.nansum(abs(spectra), axis=2).min(axis=(0, 1)) > 0)
    for circle in find_circles(spectra, np.argwhere(np.triu(is_paired, 1)), apart_km):
        own, axes = rows[circle.members], circle.axes
        across = axes[..., 1] if axes.shape[1] == 2 else 0.0
        figures["circle"][own] = figures["circle"].max() + 1
        figures["gain"][own] = np.log(np.linalg.norm(axes, axis=2))
        figures["angle_deg"][own] = np.degrees(np.arctan2(across, axes[..., 0]))
        figures["late_s"][own] = circle.late_s[:, None]
        figures["likeness"][own] = circle.likeness
