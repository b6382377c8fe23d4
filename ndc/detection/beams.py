"""Delay-and-sum beams, each with its own STA/LTA."""

import math

import numpy as np
from numpy.typing import NDArray

from ndc.detection.array import FEWEST_SENSORS
from ndc.detection.beam_set import BeamSet, Indices
from ndc.detection.compiled import compiled
from ndc.detection.filters import FilterBank, Traces
from ndc.detection.grid import TICKS_PER_STA, History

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
COHERENT_EXPONENT = 0.75
_SCORE, _PLAIN_SCORE, _RATIO, _AMPLITUDE = range(4)


class BeamBank:
    """Runs the beams, and keeps for each family and tick what its best beam did."""

    def __init__(self, beam_set: BeamSet, first_tick: int, depth_ticks: int) -> None:
        self._set = beam_set
        count = len(beam_set.beams)
        self.thresholds = beam_set.thresholds
        """Those in force, which may float away from the recipe's."""
        self._state = (
            np.zeros((count, _RING_TICKS), np.float32),
            np.zeros(count, np.float32),
            np.zeros(count, np.int64),
        )
        rows = [beam_set.rows_of(beam) for beam in beam_set.beams]
        self._members = (
            np.array([each.shape for each in rows], np.int32),
            np.concatenate([each.ravel() for each in rows]).astype(np.int32),
            np.concatenate([beam_set.shifts[n, each.ravel()] for n, each in enumerate(rows)]),
        )
        families = (len(beam_set.first_beams),)
        self.scores = History(families, depth_ticks, first_tick, np.float32)
        """The highest STA/LTA, as a share of its beam's threshold."""
        self.best = History(families, depth_ticks, first_tick, np.int32)
        """The beam that has that score."""
        self.ratios = History(families, depth_ticks, first_tick, np.float32)
        """That beam's STA/LTA."""
        self.amplitudes = History(families, depth_ticks, first_tick, np.float32)
        """The highest STA."""

    def advance(self, bank: FilterBank, stop_tick: int) -> Traces:
        """Returns what the new scores would be under the recipe's thresholds."""
        beams, first = self._set, self.scores.stop
        results = np.zeros((4, len(beams.first_beams), stop_tick - first), np.float32)
        best = np.zeros(results.shape[1:], np.int32)
        tick = beams.grid.samples_per_tick
        _run_beams(
            (bank.traces.buffer, first * tick - bank.traces.first, tick),
            np.ascontiguousarray(bank.live.between(first - beams.moveout_ticks, bank.live.stop)),
            beams.moveout_ticks,
            (beams.band_rows, beams.families, beams.coherent, self.thresholds, beams.thresholds),
            self._members,
            self._state,
            results,
            best,
        )
        self.scores.extend(results[_SCORE])
        self.ratios.extend(results[_RATIO])
        self.amplitudes.extend(results[_AMPLITUDE])
        self.best.extend(best)
        return np.asarray(results[_PLAIN_SCORE])


@compiled
def _run_beams(
    source: tuple[Traces, int, int],
    live: NDArray[np.bool_],
    first_live: int,
    settings: tuple[Indices, Indices, NDArray[np.bool_], Traces, Traces],
    members: tuple[Indices, Indices, Indices],
    state: tuple[Traces, Traces, NDArray[np.int64]],
    results: Traces,
    best: Indices,
) -> None:
    traces, first_sample, tick = source
    band_rows, families, coherent, thresholds, plain_thresholds = settings
    shapes, rows, shifts = members
    rings, ltas, ages = state
    channels, ticks, flat = len(live), best.shape[1], traces.ravel()
    always_live = np.array([live[channel].all() for channel in range(channels)])
    sizes = np.maximum(np.arange(channels + 1), 1)
    scales = np.stack((1 / sizes**1.0, 1 / sizes**COHERENT_EXPONENT)).astype(np.float32)
    total, starts = np.empty(ticks * tick, np.float32), np.empty(channels, np.uint64)
    means, present = np.empty(ticks, np.float32), np.empty(ticks, np.int32)
    member = 0
    for beam in range(len(rings)):
        components, wanted = shapes[beam]
        present[:] = wanted
        for each in range(member, member + wanted):
            if not always_live[rows[each]]:
                middle = first_live + (shifts[each] + tick // 2) // tick
                for step in range(ticks):
                    present[step] -= not live[rows[each], middle + step]
        for component in range(components):
            for each in range(wanted):
                row = band_rows[beam] * channels + rows[member]
                starts[each] = row * traces.shape[2] + first_sample + shifts[member]
                member += 1
            _sum(flat, starts, wanted, coherent[beam], total)
            _rectify(total, tick, component > 0, means)

        lta, age, family = ltas[beam], ages[beam], families[beam]
        needed, kind = min(wanted, FEWEST_SENSORS), int(coherent[beam])
        share, plain_share = 1 / thresholds[beam], 1 / plain_thresholds[beam]
        for step in range(ticks):
            if present[step] < needed:
                age = 0
                continue
            rings[beam, age % _RING_TICKS] = means[step] * scales[kind, present[step]]
            age += 1
            averaged = age - _LAG_TICKS
            if averaged <= 0:
                continue
            lagging = rings[beam, (averaged - 1) % _RING_TICKS]
            if averaged > _FIRST_LTA_TICKS:
                lagging = min(lagging, np.float32(_LTA_RISE) * lta)
            weight = np.float32(1) / np.float32(min(averaged, _LTA_TICKS))
            lta += weight * (lagging - lta)
            sta = np.float32(0)
            for back in range(1, TICKS_PER_STA + 1):
                sta += rings[beam, (age - back) % _RING_TICKS]
            sta *= np.float32(1 / TICKS_PER_STA)
            results[_AMPLITUDE, family, step] = max(results[_AMPLITUDE, family, step], sta)
            if averaged < _FIRST_LTA_TICKS or lta <= 0:
                continue
            # A young LTA may be too low by chance, so it is given a margin that fades.
            margin = np.float32(1) + np.float32(6) * (weight - np.float32(1 / _LTA_TICKS))
            ratio = sta / (lta * margin)
            plain = max(results[_PLAIN_SCORE, family, step], np.float32(ratio * plain_share))
            results[_PLAIN_SCORE, family, step] = plain
            if np.float32(ratio * share) > results[_SCORE, family, step]:
                results[_SCORE, family, step], results[_RATIO, family, step] = ratio * share, ratio
                best[family, step] = beam
        ltas[beam], ages[beam] = lta, age


@compiled
def _sum(
    flat: Traces, starts: NDArray[np.uint64], count: int, coherent: bool, total: Traces
) -> None:
    """Four traces at a time. Unsigned indices need no check for wrapping, and so vectorise."""
    total[:] = 0
    length = np.uint64(len(total))
    for each in range(0, count - 3, 4):
        a, b, c, d = starts[each], starts[each + 1], starts[each + 2], starts[each + 3]
        if coherent:
            for i in range(length):
                total[i] += (flat[a + i] + flat[b + i]) + (flat[c + i] + flat[d + i])
        else:
            for i in range(length):
                total[i] += (abs(flat[a + i]) + abs(flat[b + i])) + (
                    abs(flat[c + i]) + abs(flat[d + i])
                )
    for each in range(count - count % 4, count):
        a = starts[each]
        for i in range(length):
            total[i] += flat[a + i] if coherent else abs(flat[a + i])


@compiled
def _rectify(total: Traces, tick: int, is_second: bool, means: Traces) -> None:
    """Each tick's mean size. That of a second component is joined with the first's."""
    width = np.uint64(tick)
    for step in range(np.uint64(len(means))):
        size = np.float32(0)
        for index in range(width):
            size += abs(total[step * width + index])
        size /= np.float32(tick)
        means[step] = math.sqrt(means[step] ** 2 + size**2) if is_second else size
