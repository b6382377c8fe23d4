"""An event of known origin in some recordings: its P onsets and its magnitudes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seismology.arrays.grouping import Declared
from seismology.arrays.selection import find_arrays, sensors_for
from seismology.bulletins.reported import ReportedOrigin
from seismology.detection.onset import aic_onset
from seismology.earth.layers import AK135
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import path_deg
from seismology.earth.travel_times import travel_times
from seismology.events import KM_PER_DEG, AmplitudeReading, Arrival, Ellipse, Event, Onset, Origin
from seismology.magnitudes import (
    AmplitudeMeter,
    MagnitudeWindow,
    NoDataError,
    NoReading,
    windows,
    with_magnitudes,
)
from seismology.magnitudes.amplitudes import P_ONSET
from seismology.reporting_station import ReportingStation
from seismology.responses import Responses
from seismology.settings import EventSettings
from seismology.source import UndeterminedError, by_cause
from seismology.waveforms.recording import SampleSource
from station.errors import InputError
from station.metadata.gains import is_seismometer
from station.metadata.geometry import Sensor
from station.runtime.logs import warn
from station.times import HOUR_NS, iso, seconds_to_ns

_RATE_HZ = 20
# P is sought this far to either side of its time, which allows for old origins and clocks.
_SOUGHT_S, _NOISE_S, _SIGNAL_S, _BEFORE_ONSET_S = 8, 6, 3, 1
_LEAST_SNR, _LEAST_MB_SNR = 3.0, 2.0
# The filter delays an onset by about this much.
_FILTER_DELAY_S = 0.2
_RAYLEIGH_OVER_NS = 2 * HOUR_NS
_NO_PHASE = "LR"


def event_in_recording(
    name: str,
    given: ReportedOrigin,
    source: SampleSource,
    sensors: Sequence[Sensor],
    responses: Responses,
    declared: Declared | None = None,
) -> tuple[Event, dict[str, AmplitudeMeter]]:
    """Pick P at each station and measure the magnitudes. Returns each station's meter too.

    A station that shows no P has an arrival named LR at P's time, and so counts only for Ms.
    """
    where = given.latitude_deg, given.longitude_deg, max(given.depth_km or 0, 0)
    origin = Origin(given.time_ns, *where, None, 0, given.ellipse or Ellipse(0, 0, 0), 0, "ak135")
    arrivals, meters, failures = [], {}, dict[str, list[str]]()
    for station in _stations(source, sensors, declared, origin.time_ns):
        meters[station.place.name] = meter = station.meter(sensors, responses, source.between)
        due = _due(origin, station)
        try:
            onset = _picked(meter, due)
        except (UndeterminedError, NoDataError) as error:
            onset = replace(due, phase=_NO_PHASE)
            failures.setdefault(str(error), []).append(station.place.name)
        arrivals.append(Arrival(onset, onset.phase, *path_deg(origin, station.place), defining="T"))
    event = Event(name, origin, tuple(arrivals))
    readings = []
    for window in (each for each in windows(event) if each.kind == "mb"):
        readings.append(reading := _body_reading(meters[window.onset.station.name], window))
        if isinstance(reading, NoReading):
            failures.setdefault(reading.reason, []).append(window.onset.station.name)
    event = with_magnitudes(event, readings, EventSettings().ml_coefficients)
    if failures and not any(each.kind == "mb" for each in event.magnitudes):
        event = replace(event, missing_magnitudes=(("mb", by_cause(failures)),))
    elif failures:
        warn(f"{name}: no mb {by_cause(failures)}")
    return event, meters


def _stations(
    source: SampleSource, sensors: Sequence[Sensor], declared: Declared | None, time_ns: int
) -> list[ReportingStation]:
    """Return the dense arrays and the single sites that have data after a time."""
    after = [
        replace(each, start_ns=max(each.start_ns, time_ns))
        for each in source.extents
        if each.start_ns < time_ns + _RAYLEIGH_OVER_NS and time_ns < each.end_ns
    ]
    present = [s for s in sensors_for(sensors, after) if is_seismometer(s.channel.channel)]
    if not (verticals := [each for each in present if each.is_vertical]):
        raise UndeterminedError(f"no listed vertical has data in the two hours from {iso(time_ns)}")
    try:
        arrays = find_arrays(verticals, declared).arrays
    except InputError:
        arrays = []
    dense = [part for array in arrays for part in array.parts or [array]]
    stations = [ReportingStation.of(each.name, each.verticals) for each in dense]
    # A site with only a long-period channel is in no array, and is just what Ms needs.
    taken = {site for each in stations for site in each.sites}
    others = {each.channel.site: each for each in verticals if each.channel.site not in taken}
    return stations + [ReportingStation.of(site, [each]) for site, each in others.items()]


def _due(origin: Origin, station: ReportingStation) -> Onset:
    distance_deg, backazimuth_deg = path_deg(station.place, origin)
    phases = [NUMBERS["P"], NUMBERS["PKPdf"], NUMBERS["PKiKP"]]
    rays = travel_times(AK135).predict(phases, distance_deg, origin.depth_km)
    first = int(np.nanargmin(rays.time_s))
    return Onset(
        station.place,
        origin.time_ns + seconds_to_ns(float(rays.time_s[first])),
        "P",
        backazimuth_deg=backazimuth_deg,
        slowness_s_km=float(rays.slowness_s_deg[first]) / KM_PER_DEG,
    )


def _picked(meter: AmplitudeMeter, due: Onset) -> Onset:
    """Return the onset of P near its time. Raises NoDataError or UndeterminedError."""
    if lack := meter.lacks(P_ONSET):
        raise UndeterminedError(lack)
    start_ns = due.time_ns - seconds_to_ns(_SOUGHT_S + _NOISE_S)
    end_ns = due.time_ns + seconds_to_ns(_SOUGHT_S + _SIGNAL_S)
    power = meter.beam(MagnitudeWindow(P_ONSET, due, start_ns, end_ns), _RATE_HZ)[0] ** 2
    earliest, length = _NOISE_S * _RATE_HZ, _SIGNAL_S * _RATE_HZ
    # The coda's decay would draw the split of a whole window to its start.
    loudest = earliest + int(np.convolve(power[earliest:], np.ones(length), "valid").argmax())
    sample = aic_onset(power[: loudest + length], earliest, loudest + length - _RATE_HZ // 2)
    signal, noise = power[sample : sample + length].mean(), power[:sample].mean()
    if sample <= earliest or not signal > _LEAST_SNR**2 * noise:
        raise UndeterminedError(
            f"no onset within {_SOUGHT_S} s of P's time is {_LEAST_SNR:g} times the noise"
        )
    return replace(due, time_ns=start_ns + seconds_to_ns(sample / _RATE_HZ - _FILTER_DELAY_S))


def _body_reading(meter: AmplitudeMeter, window: MagnitudeWindow) -> AmplitudeReading | NoReading:
    """Read mb, unless the microseisms in its band are nearly as large as P."""
    end_ns = window.start_ns - seconds_to_ns(_BEFORE_ONSET_S)
    before = replace(window, start_ns=end_ns - (window.end_ns - window.start_ns), end_ns=end_ns)
    try:
        signal, noise = meter.read(window), meter.read(before)
    except NoDataError as error:
        return NoReading("mb", str(error))
    if isinstance(signal, AmplitudeReading) and isinstance(noise, AmplitudeReading):
        speeds = [each.amplitude_nm / each.period_s for each in (signal, noise)]
        if speeds[0] < _LEAST_MB_SNR * speeds[1] and not signal.clipped_channels:
            return NoReading("mb", "P is less than twice the noise in the band of mb")
    return signal
