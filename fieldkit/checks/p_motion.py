"""The direction from which a P wave seems to come: up goes with away from the source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldkit.checks.arrivals import PWave
from fieldkit.checks.events import KnownEvent
from fieldkit.checks.excerpts import LONG_PERIOD, REGIONAL, TELESEISMIC, WaveBand, excerpts
from seismology.sensors.survey import Instrument
from station.times import MINUTE_NS, SECOND_NS, seconds_to_ns

_LEAST_SNR = 3.0
_LEAST_CORRELATION = 0.7
_GREATEST_ACROSS = 0.6
_LONGEST_TRAVEL_NS = 15 * MINUTE_NS
_TELESEISMIC_TRAVEL_S = 200


@dataclass(frozen=True, slots=True)
class PMotion:
    """The apparent direction of one P wave at one instrument, and its true direction if known."""

    instrument: Instrument
    time_ns: int
    apparent_deg: float
    """The back-azimuth, if the instrument points as listed."""
    sigma_deg: float
    expected_deg: float | None
    basis: str

    def as_json(self) -> dict[str, object]:
        """Return the apparent and expected back-azimuths as a JSON object."""
        return {
            "backazimuth_deg": round(self.apparent_deg, 1),
            "expected_deg": None if self.expected_deg is None else round(self.expected_deg, 1),
            "expected_from": self.basis,
        }


def p_motions(
    instruments: Sequence[Instrument], arrivals: Sequence[PWave], sources: Sequence[KnownEvent]
) -> list[PMotion]:
    """Measure the P waves of listed events and of f-k arrivals at each three-component sensor."""
    motions = []
    for instrument in (each for each in instruments if each.has_up and each.has_level):
        listed = [motion for source in sources if (motion := _from_source(instrument, source))]
        motions += listed
        for arrival in arrivals:
            time_ns = arrival.onsets_ns.get(instrument)
            if time_ns is None or arrival.backazimuth_deg is None:
                continue
            if any(abs(time_ns - motion.time_ns) < 10 * SECOND_NS for motion in listed):
                continue
            if found := _measure(instrument, time_ns, 0.7 * arrival.band.p_window_s, arrival.band):
                motions.append(PMotion(instrument, *found, arrival.backazimuth_deg, "f-k"))
    return motions


def _from_source(instrument: Instrument, source: KnownEvent) -> PMotion | None:
    blocks = instrument.traces[0].blocks if instrument.is_placed else []
    if not any(b.start_ns - _LONGEST_TRAVEL_NS < source.time_ns < b.end_ns for b in blocks):
        return None
    if (expected := source.p_wave_at(instrument.sensor)) is None:
        return None
    time_ns, backazimuth_deg = expected
    travel_s = (time_ns - source.time_ns) / SECOND_NS
    bands = [TELESEISMIC, LONG_PERIOD if travel_s > _TELESEISMIC_TRAVEL_S else REGIONAL]
    # The search is as wide as the errors of a bulletin and of the Earth model, and ends before S.
    slack_s = min(1.5 + 0.04 * travel_s, 8.0, 0.4 * travel_s)
    found = [each for band in bands if (each := _measure(instrument, time_ns, slack_s, band))]
    if not found:
        return None
    return PMotion(instrument, *min(found, key=lambda f: f[2]), backazimuth_deg, "event list")


def _measure(
    instrument: Instrument, time_ns: int, slack_s: float, band: WaveBand
) -> tuple[int, float, float] | None:
    """Return the onset, back-azimuth and its standard error; None unless it moves like P."""
    assert instrument.up and instrument.level
    if instrument.traces[0].rate_hz < 2 * band.high_hz:
        return None
    window_s = band.p_window_s
    first_ns = max(
        max((b.start_ns for b in trace.blocks if b.start_ns < time_ns), default=time_ns)
        - trace.clock_offset_ns
        for trace in instrument.traces
    )
    start_ns = max(time_ns - seconds_to_ns(slack_s + 5 * window_s), first_ns)
    lead_s = (time_ns - start_ns) / SECOND_NS
    length_s = math.ceil(lead_s + slack_s + 3 * window_s)
    up, north, east = (
        excerpts(axis, np.array([start_ns]), length_s, band)[0]
        for axis in (instrument.up, *instrument.level)
    )
    width = round(window_s * band.rate_hz)
    skipped = len(up) // 20
    onsets = np.arange(
        max(round((lead_s - slack_s) * band.rate_hz), skipped + width),
        round((lead_s + slack_s) * band.rate_hz),
    )
    if not len(onsets) or not np.isfinite(up + north + east).all():
        return None
    energy = np.r_[0, np.cumsum(up**2)]
    noise = (energy[onsets] - energy[skipped]) / (onsets - skipped) + 1e-30
    ratios = (energy[onsets + width] - energy[onsets]) / width / noise
    onset = int(onsets[np.argmax(ratios)])
    # The ratio peaks where the filter's precursor begins, a little before the wave itself.
    sizes = abs(up[onset : onset + width])
    onset += int(np.argmax(sizes > 0.25 * sizes.max()))
    cut = slice(onset - width // 10, onset + width)
    up, level = instrument.up_sign * up[cut], (north + 1j * east)[cut]
    away = (up * level).sum()
    if ratios.max() < _LEAST_SNR**2 or not away:
        return None
    level = level * abs(away) / away
    along, across = np.linalg.norm(level.real), np.linalg.norm(level.imag)
    correlation = abs(away) / (along * np.linalg.norm(up))
    if correlation < _LEAST_CORRELATION or across > _GREATEST_ACROSS * along:
        return None
    freedom = 2 * (band.high_hz - band.low_hz) * window_s
    sigma_deg = math.degrees(across / (along * correlation) / math.sqrt(freedom))
    onset_ns = start_ns + seconds_to_ns(onset / band.rate_hz)
    return onset_ns, float(np.degrees(np.angle(-away)) % 360), sigma_deg
