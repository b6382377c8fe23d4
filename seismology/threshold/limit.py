"""The network's upper limit on an event's magnitude, from what each station reads.

A station's reading is its noise or the event's P, whichever is larger, and P's magnitude scatters.
So an event of magnitude m leaves a reading as low with a chance of Φ((reading - m) / scatter). In
noise, m is ruled out when the product of those chances is under a tenth (Ringdal and Kværna).

That rule fails once several stations see the event: each then has a chance of about a half, and
a few halves make a tenth, so it would rule out the true magnitude. The product is therefore held
against the tenth percentile of what an event of m would itself give, over the noise just before.
For readings that are all noise, that is a tenth again.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.compiled import compiled
from seismology.corrections import Corrections
from seismology.numerics import Floats
from seismology.threshold.velocity import Marks

CONFIDENCE = 0.9
DISBELIEVED = 0.7
"""A station in this much doubt counts only while it shows a signal."""

# In magnitude units: a reading this far above the one before has a signal in it.
_RISE = 0.5
# A station this far below those that see a signal has missed it, as by a wrong clock or gain.
_MISSED = 0.6
# A station may be this much quieter than all others.
_QUIETEST = DISBELIEVED / 2
# In scatters: where the noise stops mattering, and where a reading is some other event's.
_CLEAR_OF_NOISE, _MOST_ABOVE = 2.0, 2.5
_REACH, _STEPS = 8, 128
_LOG_ODDS, _NORMAL_90 = -math.log(1 - CONFIDENCE), 1.2816


@dataclass(frozen=True)
class StationReadings:
    """What the stations read, with a row for each and a column for each time or place."""

    names: list[str]
    magnitudes: Floats
    """The largest in the window in which P would come. NaN if the window is not whole."""
    before: Floats
    """The largest in a window as long, just before."""
    quietest: Floats
    """The least of those in the last half hour."""
    is_clipped: Marks
    scatters: Floats
    noise_nm_s: Floats
    """The least noise of the last half hour. It may have one column for all."""


@dataclass(frozen=True)
class NetworkLimit:
    """The limit for each time or place, and what went into it."""

    magnitudes: Floats
    """NaN where no station sets a limit."""
    counted: Floats
    """Each station's reading as it was counted, or NaN."""
    doubts: Floats
    """How much quieter each station is than the others make credible, in magnitude units."""
    is_unchecked: Marks
    """Where the limit rests on one station that is not trusted."""

    @property
    def station_counts(self) -> NDArray[np.intp]:
        """How many stations set each limit."""
        return np.asarray(np.isfinite(self.counted).sum(axis=0))


@dataclass(frozen=True)
class StationChoices:
    """What the user has said of the stations, by their names in upper case."""

    trusted: frozenset[str] = frozenset()
    without: frozenset[str] = frozenset()
    terms: tuple[tuple[str, float], ...] = ()
    """What each station is known to add to mb."""

    @classmethod
    def of(
        cls, trusted: Iterable[str], without: Iterable[str], corrections: Corrections | None
    ) -> "StationChoices":
        """Take names in any case, and the stations' terms for mb."""
        stations = corrections.stations.items() if corrections else ()
        terms = tuple(
            (n, each.magnitudes["mb"].value) for n, each in stations if "mb" in each.magnitudes
        )
        return cls(frozenset(map(str.upper, trusted)), frozenset(map(str.upper, without)), terms)

    def with_all(self) -> "StationChoices":
        """Return the same choices, but with no station left out."""
        return replace(self, without=frozenset())


def network_limit(readings: StationReadings, choices: StationChoices) -> NetworkLimit:
    """Combine the stations' readings, so that no single wrong station can drag the limit down."""
    names, terms = [each.upper() for each in readings.names], dict(choices.terms)
    known = np.array([terms.get(name, 0.0) for name in names]).reshape(-1, 1)
    is_out = np.array([name in choices.without for name in names], np.bool_).reshape(-1, 1)
    # A station that is left out may cast doubt on another, but cannot vouch for it.
    noise = np.log10(readings.noise_nm_s) - np.minimum(known, 0)
    doubts = np.maximum(_gain_doubts(noise), _gain_doubts(np.where(is_out, np.nan, noise)))
    doubts[is_trusted := np.array([name in choices.trusted for name in names], np.bool_)] = 0
    levels, before = np.where(is_out, np.nan, readings.magnitudes - known), readings.before - known
    doubts = np.where(np.isnan(levels), 0, doubts)
    sees = np.isfinite(levels) & ((levels - before > _RISE) | readings.is_clipped)
    # A signal that believed stations see too is checked against theirs instead.
    is_confirmed = (sees & (doubts == 0)).any(axis=0) & _is_seen(levels, before, sees)
    added = np.where(sees & is_confirmed, 0, doubts)
    is_stirred = ~(levels - (readings.quietest - known) <= _RISE) | sees
    # So quiet a station may be dead, and then it would see nothing however near it is.
    levels = np.where((doubts >= DISBELIEVED) & ~sees, np.nan, levels + added)
    levels = _with_lone_quiet_raised(_with_missed_raised(levels, before, sees), is_stirred)
    counted, before = np.where(readings.is_clipped, np.nan, levels), before + added
    # Without the time before it, any reading may be the event's.
    background = np.where(np.isnan(before), -np.inf, np.minimum(before, counted))
    limits = np.full(levels.shape[1], np.nan)
    columns = (np.ascontiguousarray(each.T) for each in (counted, background, readings.scatters))
    _find_limits(*columns, *_tables(), limits)  # type: ignore[call-arg]
    is_counted = np.isfinite(counted)
    is_unchecked = (is_counted.sum(axis=0) == 1) & ~is_counted[is_trusted].any(axis=0)
    return NetworkLimit(limits, counted, doubts, is_unchecked)


def _gain_doubts(noise: Floats) -> Floats:
    """Return what to add to each station's readings, given the logarithms of their noise."""
    if len(noise) < 2:
        return np.zeros(noise.shape)
    below = np.sort(noise, axis=0)[1] - noise
    return np.asarray(np.fmax(np.minimum(2 * (below - _QUIETEST), below), 0))


def _is_seen(levels: Floats, before: Floats, sees: Marks) -> Marks:
    """Tell where at least half of the stations that could see a signal do so."""
    able = (np.isfinite(levels + before) | sees).sum(axis=0)
    return np.asarray(sees.any(axis=0) & (2 * sees.sum(axis=0) >= able))


def _with_missed_raised(levels: Floats, before: Floats, sees: Marks) -> Floats:
    """Where most stations see a signal, raise any reading that is far below their median."""
    is_seen, raised = _is_seen(levels, before, sees), levels.copy()
    if is_seen.any():
        seen = np.sort(np.where(sees, levels, np.nan)[:, is_seen], axis=0)
        middle = np.take_along_axis(seen, sees[:, is_seen].sum(axis=0, keepdims=True) // 2, axis=0)
        raised[:, is_seen] = np.maximum(levels[:, is_seen], middle - _MISSED)
    return raised


def _with_lone_quiet_raised(levels: Floats, is_stirred: Marks) -> Floats:
    """Raise a reading that is far the lowest, where all others, two or more, are above their noise.

    This finds a wrong clock in a coda, where a new signal is no sudden rise.
    """
    is_known = np.isfinite(levels)
    is_lowest = levels == np.fmin.reduce(levels, axis=0, initial=np.inf)
    second = np.where(is_known & ~is_lowest, levels, np.inf).min(axis=0, initial=np.inf)
    is_alone = (is_known & ~is_lowest & is_stirred).sum(axis=0) >= np.maximum(
        is_known.sum(axis=0) - 1, 2
    )
    return np.where(is_lowest & is_alone, np.maximum(levels, second - _MISSED), levels)


@cache
def _tables() -> tuple[Floats, Floats, Floats]:
    """Tabulate -ln Φ(z), and the mean and variance of its lesser with an exponential variate."""
    surprise = -scipy.special.log_ndtr(np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS + 1))
    chance = np.exp(-surprise)
    return surprise, 1 - chance, np.maximum(1 - 2 * surprise * chance - chance**2, 0)


@compiled
def _find_limits(
    levels: Floats,
    background: Floats,
    scatters: Floats,
    surprises: Floats,
    means: Floats,
    variances: Floats,
    limits: Floats,
) -> None:
    """Find, by halving, the least magnitude that each row of readings rules out."""
    for row in range(len(levels)):
        low, high = np.inf, -np.inf
        for column in range(levels.shape[1]):
            level = levels[row, column]
            if np.isfinite(level):
                low = min(low, level - 4 * scatters[row, column])
                high = max(high, level + 2 * scatters[row, column])
        if low == np.inf:
            continue
        while high - low > 0.002:
            trial = (low + high) / 2
            surprise = mean = variance = 0.0
            for column in range(levels.shape[1]):
                level = levels[row, column]
                if np.isfinite(level):
                    above = (level - trial) / scatters[row, column]
                    noise_above = (background[row, column] - trial) / scatters[row, column]
                    # Far above the noise a reading is P itself, and then the plain mean is best.
                    # 1 - z has the logarithm's mean and variance, and one low reading counts less.
                    share = min(max(-noise_above - _CLEAR_OF_NOISE, 0.0), 1.0)
                    surprise += (1 - share) * surprises[_index(above)]
                    surprise += share * (1 - min(above, _MOST_ABOVE))
                    mean += means[_index(noise_above)]
                    variance += variances[_index(noise_above)]
            if surprise >= max(_LOG_ODDS, mean + _NORMAL_90 * math.sqrt(variance)):
                high = trial
            else:
                low = trial
        limits[row] = (low + high) / 2


@compiled
def _index(deviations: float) -> int:
    return int((min(max(deviations, -_REACH), _REACH) + _REACH) * _STEPS + 0.5)
