"""Delay-and-sum beams, each with its own STA/LTA."""

import logging
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ndc.detection.compiled import compiled
from ndc.detection.filters import FilterBank, Traces
from ndc.detection.grid import TICKS_PER_STA, Grid, History
from ndc.detection.recipe import Band, Recipe, members
from ndc.detection.selection import FEWEST_SENSORS
from ndc.detection.steering import MAX_BEAM_SLOWNESS_S_KM, delays_s, radius_km, slowness_vector
from station.errors import InputError
from station.geometry import Sensor, offsets_km

_log = logging.getLogger(__name__)

Indices = NDArray[np.int32]

# These spans are in ticks, since the STA that they are measured against is.
_LAG_TICKS = 3 * TICKS_PER_STA
_LTA_TICKS = 30 * TICKS_PER_STA
_FIRST_LTA_TICKS = 5 * TICKS_PER_STA
_RING_TICKS = 4 * TICKS_PER_STA
# The LTA takes in at most this many times itself. So it all but holds during a detection, and
# still follows noise that has risen for good.
_LTA_RISE = 2.0
# A sum of N traces grows as N in coherent noise and as its root in incoherent noise. Dividing by
# a power between the two keeps the level nearly steady when channels come and go.
_COHERENT_EXPONENT = 0.75
_WIDE_LOW_PER_LOWEST = 1.4
_WIDE_HIGH_PER_HIGHEST = 1.25
_HIGHEST_SHARE_OF_RATE = 0.49


class BeamSet:
    """A recipe worked out for one array. A family is the beams of one band and kind."""

    def __init__(self, recipe: Recipe, sensors: Sequence[Sensor]) -> None:
        self.grid = Grid(sensors[0].rate_hz)
        self.offsets_km = offsets_km(sensors)
        rate_hz = float(self.grid.rate_hz)
        limit_hz = _HIGHEST_SHARE_OF_RATE * rate_hz
        self.beams = [beam for beam in recipe.beams if beam.band.high_hz <= limit_hz]
        if not self.beams:
            raise InputError(f"every band of the recipe is too high for data at {rate_hz:g} Hz")
        if unfit := len(recipe.beams) - len(self.beams):
            _log.warning("%d beams left out: their bands are too high for %g Hz", unfit, rate_hz)

        bands = sorted({beam.band for beam in self.beams})
        top_hz = min(_WIDE_HIGH_PER_HIGHEST * max(band.high_hz for band in bands), limit_hz)
        # Starting a little above the lowest band keeps microseisms out of a short f-k window.
        bottom_hz = min(_WIDE_LOW_PER_LOWEST * bands[0].low_hz, bands[0].high_hz / 2)
        self.bands = [*bands, Band(max(bottom_hz, bands[0].low_hz), top_hz)]
        """The bands of the beams, and last a wide one for the f-k."""
        rows = {band: row for row, band in enumerate(bands)}
        self.band_rows = np.array([rows[beam.band] for beam in self.beams], np.int32)
        self.coherent = np.array([beam.coherent for beam in self.beams])
        self.thresholds = np.array([beam.threshold for beam in self.beams], np.float32)
        families = np.unique(2 * self.band_rows + self.coherent, return_inverse=True)[1]
        self.families = families.astype(np.int32)
        self.steered_pairs = self._steered_pairs()
        """The coherent and the incoherent family of each band that has several of both."""
        self.full_coherence = len(sensors) ** (1 - _COHERENT_EXPONENT)
        """A coherent beam's amplitude over an incoherent one's, when all traces are alike."""
        self.uses = self._membership([sensor.channel.site for sensor in sensors])
        self.slowness_s_km = np.array(
            [slowness_vector(beam.slowness_s_km, beam.backazimuth_deg) for beam in self.beams]
        )
        delays = delays_s(self.offsets_km, self.slowness_s_km)
        self.shifts = np.rint(delays * rate_hz).astype(np.int32)
        moveout_s = max(np.abs(delays).max(), radius_km(self.offsets_km) * MAX_BEAM_SLOWNESS_S_KM)
        self.moveout_ticks = max(1, self.grid.ticks(moveout_s))
        """How long before or after the centre a wave can reach a sensor."""

    def _steered_pairs(self) -> list[tuple[int, int]]:
        pairs = []
        for row in range(len(self.bands)):
            in_band = self.band_rows == row
            coherent, incoherent = (self.families[in_band & (self.coherent == k)] for k in (1, 0))
            if len(coherent) > 1 and len(incoherent) > 1:
                pairs.append((int(coherent[0]), int(incoherent[0])))
        return pairs

    def _membership(self, sites: list[str]) -> NDArray[np.bool_]:
        sets = {}
        for name in dict.fromkeys(beam.sensors for beam in self.beams):
            sets[name] = np.isin(np.arange(len(sites)), members(name, sites))
            if not sets[name].any():
                raise InputError(
                    f"the recipe's sensor set {name!r} matches none of {', '.join(sites)}; "
                    "write all, site codes, or rings such as A0B"
                )
        return np.array([sets[beam.sensors] for beam in self.beams])


class BeamBank:
    """Runs the beams, and keeps for each family and tick what its best beam did."""

    def __init__(self, beam_set: BeamSet, first_tick: int, depth_ticks: int) -> None:
        self._set = beam_set
        count = len(beam_set.beams)
        self._rings = np.zeros((count, _RING_TICKS), np.float32)
        self._ltas = np.zeros(count, np.float32)
        self._ages = np.zeros(count, np.int64)
        rows = (int(beam_set.families.max()) + 1,)
        self.scores = History(rows, depth_ticks, first_tick, np.float32)
        """The highest STA/LTA, as a share of its beam's threshold."""
        self.best = History(rows, depth_ticks, first_tick, np.int32)
        """The beam that has that score."""
        self.amplitudes = History(rows, depth_ticks, first_tick, np.float32)
        """The highest STA."""

    def advance(self, bank: FilterBank) -> None:
        """Go on as far as the filtered traces allow."""
        beams, first = self._set, self.scores.stop
        shape = (len(self.scores.values), bank.live.stop - beams.moveout_ticks - first)
        scores, amplitudes = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        best = np.zeros(shape, np.int32)
        _run_beams(
            bank.traces.values,
            bank.live.values,
            first - bank.live.first,
            (beams.band_rows, beams.families, beams.coherent, beams.thresholds),
            (beams.uses, beams.shifts),
            (self._rings, self._ltas, self._ages),
            (scores, best, amplitudes),
        )
        self.scores.extend(scores)
        self.best.extend(best)
        self.amplitudes.extend(amplitudes)


@compiled
def _run_beams(
    traces: Traces,
    live: NDArray[np.bool_],
    first_tick: int,
    settings: tuple[Indices, Indices, NDArray[np.bool_], Traces],
    steering: tuple[NDArray[np.bool_], Indices],
    state: tuple[Traces, Traces, NDArray[np.int64]],
    results: tuple[Traces, Indices, Traces],
) -> None:
    band_rows, families, coherent, thresholds = settings
    uses, shifts = steering
    rings, ltas, ages = state
    scores, best, amplitudes = results
    channels, ticks = len(live), scores.shape[1]
    tick = traces.shape[2] // live.shape[1]
    always_live = np.array([live[channel].all() for channel in range(channels)])
    sizes = np.maximum(np.arange(channels + 1), 1)
    scales = np.stack((1 / (tick * sizes**1.0), 1 / (tick * sizes**_COHERENT_EXPONENT)))
    total = np.empty(ticks * tick, np.float32)
    present = np.empty(ticks, np.int64)
    for beam in range(len(rings)):
        total[:] = 0
        present[:] = 0
        wanted = steady = 0
        for channel in range(channels):
            if not uses[beam, channel]:
                continue
            start = first_tick * tick + shifts[beam, channel]
            _add(total, traces[band_rows[beam], channel, start:], coherent[beam])
            wanted += 1
            if always_live[channel]:
                steady += 1
            else:
                middle = (start + tick // 2) // tick
                for step in range(ticks):
                    present[step] += live[channel, middle + step]

        ring, lta, age, family = rings[beam], ltas[beam], ages[beam], families[beam]
        for step in range(ticks):
            count = steady + present[step]
            if count < min(wanted, FEWEST_SENSORS):
                age = 0
                continue
            part = total[step * tick : (step + 1) * tick]
            rectified = np.float32(0)
            for index in range(tick):
                rectified += abs(part[index])
            ring[age % _RING_TICKS] = rectified * scales[int(coherent[beam]), count]
            age += 1
            averaged = age - _LAG_TICKS
            if averaged <= 0:
                continue
            lagging = ring[(averaged - 1) % _RING_TICKS]
            if averaged > _FIRST_LTA_TICKS:
                lagging = min(lagging, np.float32(_LTA_RISE) * lta)
            weight = np.float32(1) / np.float32(min(averaged, _LTA_TICKS))
            lta = (np.float32(1) - weight) * lta + weight * lagging
            sta = np.float32(0)
            for back in range(1, TICKS_PER_STA + 1):
                sta += ring[(age - back) % _RING_TICKS] / np.float32(TICKS_PER_STA)
            amplitudes[family, step] = max(amplitudes[family, step], sta)
            if averaged < _FIRST_LTA_TICKS or lta <= 0:
                continue
            # A young LTA may be too low by chance, so it is given a margin that fades.
            margin = np.float32(1) + np.float32(6) * (weight - np.float32(1 / _LTA_TICKS))
            score = sta / (lta * margin * thresholds[beam])
            if score > scores[family, step]:
                scores[family, step], best[family, step] = score, beam
        ltas[beam], ages[beam] = lta, age


@compiled
def _add(total: Traces, trace: Traces, coherent: bool) -> None:
    if coherent:
        for index in range(len(total)):
            total[index] += trace[index]
    else:
        for index in range(len(total)):
            total[index] += abs(trace[index])
