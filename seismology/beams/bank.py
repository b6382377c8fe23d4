"""Delay-and-sum beams, each with its own STA/LTA."""

import math

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import FEWEST_SENSORS
from seismology.beams.beam_set import BeamSet, Indices
from seismology.beams.filters import SHORT_BREAK_S, FilterBank, Traces
from seismology.beams.grid import TICKS_PER_STA, RollingArray
from seismology.compiled import compiled, unfused

# These spans are in ticks, since the STA that they are measured against is.
_LAG_TICKS = 3 * TICKS_PER_STA
_LTA_TICKS = 30 * TICKS_PER_STA
_FIRST_LTA_TICKS = 5 * TICKS_PER_STA
_SHORT_BREAK_TICKS = (SHORT_BREAK_S + 5) * TICKS_PER_STA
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
        """The thresholds in force, which may float away from the recipe's."""
        self._state = (
            np.zeros((count, _LAG_TICKS), np.float32),
            np.zeros(count, np.float32),
            np.zeros((count, 2), np.int64),
        )
        rows = [beam_set.rows_of(beam) for beam in beam_set.beams]
        self._members = (
            np.array([each.shape for each in rows], np.int32),
            np.concatenate([each.ravel() for each in rows]).astype(np.int32),
            np.concatenate([beam_set.shifts[n, each.ravel()] for n, each in enumerate(rows)]),
        )
        families = (len(beam_set.first_beams),)
        self.scores = RollingArray(families, depth_ticks, first_tick, np.float32)
        """The highest STA/LTA, as a share of its beam's threshold."""
        self.best = RollingArray(families, depth_ticks, first_tick, np.int32)
        """The beam that has that score."""
        self.ratios = RollingArray(families, depth_ticks, first_tick, np.float32)
        """That beam's STA/LTA."""
        self.amplitudes = RollingArray(families, depth_ticks, first_tick, np.float32)
        """The highest STA."""

    def advance(self, bank: FilterBank, stop_tick: int) -> Traces:
        """Run the beams up to `stop_tick`, and return the scores under the recipe's thresholds."""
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
    """Form each beam and its STA/LTA, and keep each family's best in `results` and `best`."""
    traces, first_sample, tick = source
    band_rows, families, coherent, thresholds, plain_thresholds = settings
    shapes, rows, shifts = members
    pasts, ltas, ages = state
    channels, ticks, flat = len(live), best.shape[1], traces.ravel()
    always_live = np.array([live[channel].all() for channel in range(channels)])
    counts = np.maximum(np.arange(channels + 1), 1)
    scales = np.stack((1 / counts**1.0, 1 / counts**COHERENT_EXPONENT)).astype(np.float32)
    total, fives = np.empty(ticks * tick, np.float32), np.empty(ticks * tick, np.float32)
    starts = np.empty(channels, np.uint64)
    work = np.empty((4, ticks), np.float32)
    means, stas, references, ratios = work[0], work[1], work[2], work[3]
    sizes, present = np.empty(_LAG_TICKS + ticks, np.float32), np.empty(ticks, np.int32)
    member = 0
    for beam in range(len(pasts)):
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
            _rectify(total, tick, component > 0, fives, means)

        kind = int(coherent[beam])
        for step in range(_LAG_TICKS):
            sizes[step] = pasts[beam, step]
        for step in range(ticks):
            is_enough = present[step] >= min(wanted, FEWEST_SENSORS)
            sizes[_LAG_TICKS + step] = (
                means[step] * scales[kind, present[step]] if is_enough else -1
            )
        for step in range(_LAG_TICKS):
            pasts[beam, step] = sizes[ticks + step]
        ltas[beam] = _averages(sizes, ltas[beam], ages[beam], stas, references)

        family = families[beam]
        share, plain_share = 1 / thresholds[beam], 1 / plain_thresholds[beam]
        for step in range(ticks):
            ratios[step] = stas[step] / references[step]
        _raise(results[_AMPLITUDE, family], stas, np.float32(1))
        _raise(results[_PLAIN_SCORE, family], ratios, np.float32(plain_share))
        scores, best_ratios, beams = results[_SCORE, family], results[_RATIO, family], best[family]
        for step in range(ticks):
            highest, old_ratio, old_beam = scores[step], best_ratios[step], beams[step]
            ratio = ratios[step]
            score = ratio * np.float32(share)
            scores[step] = score if score > highest else highest
            best_ratios[step] = ratio if score > highest else old_ratio
            beams[step] = np.int32(beam) if score > highest else old_beam


@compiled
def _averages(
    sizes: Traces, lta: np.float32, ages: NDArray[np.int64], stas: Traces, references: Traces
) -> np.float32:
    """Fill in one beam's STA and the LTA to compare it with at each tick, and return the new LTA.

    `sizes` begin with the past, and are negative where the beam has too few channels. `ages` are
    the ticks in the LTA, and those since a break ended or, if negative, began.
    """
    averaged, run = ages
    for step in range(len(stas)):
        sta = np.float32(0)
        for back in range(TICKS_PER_STA):
            sta += sizes[step + _LAG_TICKS - back]
        stas[step] = sta / np.float32(TICKS_PER_STA)
    broken = 0
    for step in range(len(sizes)):
        broken += sizes[step] <= 0
    if run > _LAG_TICKS and averaged >= _LTA_TICKS and lta > 0 and not broken:
        ages[1] += len(stas)
        for step in range(len(stas)):
            references[step] = lta = _follow(lta, sizes[step])
        return lta
    for step in range(len(stas)):
        run = max(run, 0) + 1 if sizes[_LAG_TICKS + step] >= 0 else min(run, 0) - 1
        lagging = sizes[step]
        if run > _LAG_TICKS and averaged >= _LTA_TICKS and lta > 0:
            references[step] = lta = _follow(lta, lagging)
            continue
        references[step] = np.inf
        if run <= _LAG_TICKS:
            averaged *= run > -_SHORT_BREAK_TICKS
            if run >= TICKS_PER_STA and averaged >= _FIRST_LTA_TICKS and lta > 0:
                references[step] = _with_margin(lta, averaged)
            else:
                stas[step] = 0
            continue
        averaged += 1
        if averaged > _FIRST_LTA_TICKS and lta > 0:
            lagging = min(lagging, np.float32(_LTA_RISE) * lta)
        weight = np.float32(1) / np.float32(averaged)
        lta = (np.float32(1) - weight) * lta + weight * lagging
        if averaged >= _FIRST_LTA_TICKS and lta > 0:
            references[step] = _with_margin(lta, averaged)
    ages[0], ages[1] = averaged, run
    return lta


@unfused
def _follow(lta: np.float32, size: np.float32) -> np.float32:
    """Return the LTA after one more tick, with its rise limited."""
    kept = np.float32(1 - 1 / _LTA_TICKS)
    most = np.float32(1 + (_LTA_RISE - 1) / _LTA_TICKS)
    return min(kept * lta + (np.float32(1) - kept) * size, most * lta)


@compiled
def _with_margin(lta: np.float32, averaged: int) -> float:
    """Return a young LTA raised by a margin that fades, since it may be too low by chance."""
    return float(lta * (1 + 6 * max(1 / averaged - 1 / _LTA_TICKS, 0)))


@compiled
def _raise(highest: Traces, values: Traces, factor: np.float32) -> None:
    """Raise each of `highest` to its value times `factor`, where that is higher."""
    for step in range(len(highest)):
        value = values[step] * factor
        highest[step] = value if value > highest[step] else highest[step]


@compiled
def _sum(
    flat: Traces, starts: NDArray[np.uint64], count: int, coherent: bool, total: Traces
) -> None:
    """Add up `count` traces into `total`, rectified first unless the beam is coherent.

    The indices are unsigned, because those need no check for wrapping and so vectorise.
    """
    length, singles = np.uint64(len(total)), (count - 1) % 4 + 1
    for each in range(singles):
        a = starts[each]
        for i in range(length):
            total[i] = (total[i] if each else np.float32(0)) + (
                flat[a + i] if coherent else abs(flat[a + i])
            )
    eights_stop = count - (count - singles) % 8 if coherent else singles
    for each in range(singles, eights_stop, 8):
        a, b, c, d = starts[each], starts[each + 1], starts[each + 2], starts[each + 3]
        e, f, g, h = starts[each + 4], starts[each + 5], starts[each + 6], starts[each + 7]
        for i in range(length):
            total[i] += ((flat[a + i] + flat[b + i]) + (flat[c + i] + flat[d + i])) + (
                (flat[e + i] + flat[f + i]) + (flat[g + i] + flat[h + i])
            )
    for each in range(eights_stop, count, 4):
        a, b, c, d = starts[each], starts[each + 1], starts[each + 2], starts[each + 3]
        if coherent:
            for i in range(length):
                total[i] += (flat[a + i] + flat[b + i]) + (flat[c + i] + flat[d + i])
        else:
            for i in range(length):
                total[i] += (abs(flat[a + i]) + abs(flat[b + i])) + (
                    abs(flat[c + i]) + abs(flat[d + i])
                )


@compiled
def _rectify(total: Traces, tick: int, is_second: bool, fives: Traces, means: Traces) -> None:
    """Write each tick's mean absolute value to `means`, joining a second component to the first."""
    # Sums of five from every sample vectorise, and so cost less than just the ones needed.
    for i in range(len(total) - 4):
        pairs = (abs(total[i]) + abs(total[i + 1])) + (abs(total[i + 2]) + abs(total[i + 3]))
        fives[i] = pairs + abs(total[i + 4])
    at = np.uint64(0)
    for step in range(len(means)):
        size, stop = np.float32(0), at + np.uint64(tick)
        while at + np.uint64(5) <= stop:
            size, at = size + fives[at], at + np.uint64(5)
        while at < stop:
            size, at = size + abs(total[at]), at + np.uint64(1)
        size *= np.float32(1 / tick)
        means[step] = math.sqrt(means[step] ** 2 + size**2) if is_second else size
