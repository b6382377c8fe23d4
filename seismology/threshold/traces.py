"""The limit for one target against origin time, from the stations' readings of each second."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from seismology.numerics import Floats
from seismology.threshold.levels import StationLevels
from seismology.threshold.limit import NetworkLimit, StationChoices, StationReadings, network_limit
from seismology.threshold.velocity import Marks

NOISE_MEMORY_S = 1800
"""A station's noise is the least of this long, so that an earthquake does not change it."""
TRACE_PIECE_S = 6 * 3600
"""How much of a long trace is worked out at once."""
LATEST_S = 900
"""How long after an origin time the last window can close."""


@dataclass(frozen=True)
class ThresholdTrace:
    """The limit for each of some origin times, which are whole seconds since 1970."""

    seconds: range
    names: list[str]
    distances_deg: list[float]
    limit: NetworkLimit
    is_clipped: Marks
    """By station and second."""


def data_needed_s(seconds: range) -> range:
    """Return the seconds of data that the limit at some origin times rests on."""
    return range(seconds.start - NOISE_MEMORY_S, seconds.stop + LATEST_S)


def threshold_trace(
    levels: Iterable[StationLevels], seconds: range, choices: StationChoices
) -> ThresholdTrace:
    """Work out the limit at some origin times, from pieces of the stations' readings."""
    pieces = defaultdict(list)
    for piece in levels:
        pieces[piece.name].append(piece)
    names = sorted(pieces, key=lambda name: (pieces[name][-1].distance_deg, name))
    rows = np.empty((6, len(names), len(seconds)))
    for row, name in enumerate(names):
        rows[:, row] = _by_origin_time(pieces[name], seconds)
    magnitudes, before, quietest, is_clipped, scatters, noise_nm_s = rows
    readings = StationReadings(
        names, magnitudes, before, quietest, is_clipped > 0, scatters, noise_nm_s
    )
    distances_deg = [pieces[name][-1].distance_deg for name in names]
    limit = network_limit(readings, choices)
    return ThresholdTrace(seconds, names, distances_deg, limit, readings.is_clipped)


def _by_origin_time(pieces: list[StationLevels], seconds: range) -> list[Floats]:
    """Return one station's rows of `StationReadings`. Its newest piece gives the window."""
    last, data = pieces[-1], data_needed_s(seconds)
    laid = np.full((3, len(data)), np.nan)
    for piece in pieces:
        first = piece.first_s - data.start
        own = slice(max(-first, 0), max(min(len(piece.magnitudes), len(data) - first), 0))
        values = np.array([piece.magnitudes[own], piece.is_clipped[own], piece.noise_nm_s[own]])
        place = laid[:, max(first, 0) :][:, : values.shape[1]]
        np.copyto(place, values, where=np.isfinite(values[0]))
    # A second that is missing spoils its windows, which an infinite reading carries through.
    magnitudes, is_clipped, noise_nm_s = np.where(np.isnan(laid), np.inf, laid)
    length = last.window_s

    def trailing(values: Floats, window: int) -> Floats:
        return np.asarray(scipy.ndimage.maximum_filter1d(values, window, origin=(window - 1) // 2))

    def largest(values: Floats, window: int, closes_s: int) -> Floats:
        found = trailing(values, window)[NOISE_MEMORY_S + closes_s - 1 :][: len(seconds)]
        return np.where(np.isinf(found), np.nan, found)

    closes_s = last.lead_s + length
    return [
        largest(magnitudes, length, closes_s),
        largest(magnitudes, length, last.lead_s),
        -largest(-trailing(magnitudes, length), NOISE_MEMORY_S - length, last.lead_s),
        largest(is_clipped, length, closes_s),
        np.full(len(seconds), last.scatter),
        -largest(-noise_nm_s, NOISE_MEMORY_S, closes_s),
    ]
