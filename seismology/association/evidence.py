"""How much likelier some onsets are as the phases of a source than as unrelated detections.

Every figure is the natural logarithm of such a ratio, so that they add up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seismology.detection.model import UNKNOWN_PHASE
from seismology.earth.phases import BACKAZIMUTH_ERRORS_DEG, NUMBERS, is_p
from seismology.earth.sphere import Points, wrap_deg
from seismology.earth.travel_times import TravelTimes, slowness_error_s_deg
from seismology.events import KM_PER_DEG, Onset
from seismology.location.misfit import WILD_DEVIATION, loss
from seismology.numerics import Floats
from station.times import SECOND_NS

PHASES = ("P", "Pg", "PKPdf", "PKPbc", "S", "Lg")
"""What an array may be expected to detect. A station gives each of them once at most."""

_FIRST_P, _PG, _FIRST_S, _LG = map(PHASES.index, ["P", "Pg", "S", "Lg"])
_NUMBERS = np.array([NUMBERS[name] for name in PHASES])
_IS_P = np.array([is_p(name) for name in PHASES])
_IS_FIRST = _IS_P & (np.array(PHASES) != "Pg")
_SEEN_DEG = np.array([(0, 108), (0, 8), (112, 180), (144, 156), (0, 20), (0, 15)])
# A crustal wave that comes sooner than this after the first arrival is that arrival.
_APART_S = 2.0
SAME_WAVE_S = 1.5
# From far off, S waves are seldom detected.
_FAR_DEG, _UNUSUAL = 12, np.where(_IS_P, 0, -1.5)

# Unrelated detections of one wave type, at one array, and how their slownesses spread.
CLUTTER_PER_S = 700 / 86_400
_CLUTTER_S_DEG = 17.0
_MARGINAL_SNR = 5.0
# At a single site, an S has at least this share of its P's SNR, and any P's coda casts this
# shadow. Without them, a teleseism's coda would pass for the S waves of a local event.
_WEAKEST_S, _LEAST_SHADOW = 0.12, 3.0
# An array's bias is large from some directions and small from others. So many waves are spared so
# much of its variance.
_UNBIASED, _SPARED = 0.8, 0.87
# Strong detections are rarer than marginal ones, but only within these limits.
_RARITY = (0.05, 2.0)
# Sources that can be seen: so many near a station, thinning out, and so many anywhere.
_NEAR_PER_S, _ANYWHERE_PER_S = 100 / 86_400, 400 / 86_400
_NEAR_KM = (30, 1500)
_EARTH_KM2 = 5.1e8
_S_WITHOUT_P, _SILENT_THOUGH_NEARER, _MUCH_NEARER = -1.5, -2.0, 0.8
_SILENT_SITE, _SILENT_SITES, _AS_NEAR = -0.9, -5.0, 1.2
# Few events are large enough for single sites to see them through the core.
_PKP_AT_SITES, _CORE_DEG = -3.0, 110
_P_WITHOUT_S, _S_IS_LARGER_DEG = -1.0, 6
_PG_WITHOUT_PN, _CROSSOVER_DEG = -0.7, 1.5
ROOT_TAU = math.sqrt(math.tau)


def commonness(snr: ArrayLike) -> Floats:
    """Return how common unrelated detections of some SNR are, against marginal ones."""
    return np.asarray(np.divide(_MARGINAL_SNR, snr).clip(*_RARITY))


def sources_per_km2_s(distance_km: ArrayLike) -> Floats:
    """Return the expected rate of detectable sources per km² at a distance from a station."""
    inner_km, outer_km = _NEAR_KM
    squared = np.square(distance_km)
    near = np.exp(-squared / outer_km**2) / (squared + inner_km**2)
    near /= math.tau * math.log(outer_km / inner_km)
    return np.asarray(_NEAR_PER_S * near + _ANYWHERE_PER_S / _EARTH_KM2)


@dataclass(frozen=True, slots=True)
class Nodes:
    """Trial sources. Each stands for a cell, and has an origin time from the first onset."""

    places: Points
    times_s: Floats
    depth_km: float
    cells: tuple[Floats, Floats, Floats, Floats] | None = None
    """Their spread along and across the way to the seed's station in degrees, the azimuth of that
    way, and the slowness of the seed, whose time they all explain."""


class OnsetPool:
    """Onsets that may share a source, held as arrays with a row for each onset and phase."""

    def __init__(
        self, onsets: Sequence[Onset], shadows: Sequence[float], times: TravelTimes
    ) -> None:
        self.onsets, self._times = onsets, times
        places = {onset.station.name: onset.station for onset in onsets}
        self._stations = Points.of(list(places.values())).pick((slice(None), None))
        numbers = {name: number for number, name in enumerate(places)}
        station_of = np.array([numbers[onset.station.name] for onset in onsets])
        columns = [
            (
                *((o.time_ns - onsets[0].time_ns) / SECOND_NS, o.time_error_s),
                *(o.direction[0], o.backazimuth_error_deg),
                *(o.direction[1], o.slowness_error_s_km, o.snr or _MARGINAL_SNR),
                1 - _SPARED * o.bias_share,
            )
            for o in onsets
        ]
        may_be = np.array([is_p(onset.phase) for onset in onsets])[:, None] == _IS_P
        may_be |= np.array([onset.phase == UNKNOWN_PHASE for onset in onsets])[:, None]
        may_be[_too_weak_to_follow(onsets)] &= _IS_FIRST
        # A row for each way to read each onset.
        self.onset_of, self.phase_of = np.nonzero(may_be)
        self._is_unnamed = np.array([each.slowness_s_km is None for each in onsets])[self.onset_of]
        follows = self._is_unnamed & ~_IS_FIRST[self.phase_of]
        self._shadows = np.maximum(np.array(shadows)[self.onset_of], _LEAST_SHADOW * follows)
        self._station_of = station_of[self.onset_of]
        self._values = np.array(columns, np.float64)[self.onset_of].T
        self._values[4:6] *= KM_PER_DEG
        rows = zip(self.onset_of.tolist(), self.phase_of.tolist(), strict=True)
        self._values[0] -= [onsets[onset].time_term_s(PHASES[phase]) for onset, phase in rows]

    def evidence(self, nodes: Nodes) -> Floats:
        """Return the evidence of each row for each node: minus infinity where it does not fit."""
        distances_deg, azimuths_deg = nodes.places.towards(self._stations)
        backazimuths_deg = self._stations.towards(nodes.places)[1]
        travel_s, slownesses = expected(self._times, distances_deg[:, None], nodes.depth_km)
        variances_s2 = self._times.error_s(_NUMBERS[:, None], travel_s) ** 2
        blur_deg = np.zeros_like(distances_deg)
        if nodes.cells is not None:
            along_deg, across_deg, seed_azimuths_deg, seed_slownesses = nodes.cells
            angle = np.radians(azimuths_deg - seed_azimuths_deg)[:, None]
            cosine, sine = np.cos(angle), np.sin(angle)
            variances_s2 += ((slownesses * cosine - seed_slownesses) * along_deg) ** 2
            variances_s2 += (slownesses * (sine * across_deg)) ** 2
            width_deg = np.sqrt((along_deg * sine[:, 0]) ** 2 + (across_deg * cosine[:, 0]) ** 2)
            blur_deg = np.degrees(width_deg / np.maximum(distances_deg, 0.01))
        slots = self._station_of, self.phase_of
        late_s = self._values[0, :, None] - nodes.times_s - travel_s[slots]
        variances_s2 = variances_s2[slots] + self._values[1, :, None] ** 2
        rows, columns = _where(late_s**2 < WILD_DEVIATION**2 * variances_s2)
        errors_s = np.sqrt(variances_s2[rows, columns])
        station, phase = self._station_of[rows], self.phase_of[rows]
        _, _, azimuth, azimuth_error, slowness, slowness_error, snr, spared = self._values[:, rows]
        scatter_deg = BACKAZIMUTH_ERRORS_DEG[_NUMBERS[phase]]
        scatter_s_deg = slowness_error_s_deg(_NUMBERS[phase], distances_deg[station, columns])
        evidence = np.full(late_s.shape, -np.inf)
        variances = np.array([np.ones_like(spared), spared])
        path_deg2 = scatter_deg**2 + blur_deg[station, columns] ** 2
        biased, unbiased = _against_chance(
            wrap_deg(azimuth - backazimuths_deg[station, columns]),
            np.sqrt(variances * azimuth_error**2 + path_deg2),
            360,
        ) + _against_chance(
            slowness - slownesses[station, phase, columns],
            np.sqrt(variances * slowness_error**2 + scatter_s_deg**2),
            _CLUTTER_S_DEG,
            widest=2 * WILD_DEVIATION,
        )
        evidence[rows, columns] = (
            _against_chance(late_s[rows, columns], errors_s, 1 / CLUTTER_PER_S)
            + np.logaddexp(biased + math.log(1 - _UNBIASED), unbiased + math.log(_UNBIASED))
            - np.log(commonness(snr) + self._shadows[rows])
            + _UNUSUAL[phase] * (distances_deg[station, columns] > _FAR_DEG)
        )
        return evidence

    def totals(self, evidence: Floats) -> Floats:
        """Sum the evidence at each node, with each onset as its best phase and each phase once."""
        slots = self._station_of * len(PHASES) + self.phase_of
        rows, nodes = _where(evidence > 0)
        values, count = evidence[rows, nodes], evidence.shape[1]
        by_onset, by_slot = np.zeros((2, max(len(self.onsets), slots.max() + 1) * count))
        np.maximum.at(by_onset, cells := self.onset_of[rows] * count + nodes, values)
        np.maximum.at(by_slot, slots[rows] * count + nodes, values * (values == by_onset[cells]))
        return np.asarray(by_slot.reshape(-1, count).sum(axis=0))

    def absences(
        self, rows: NDArray[np.intp], place: Points, time_s: float, depth_km: float
    ) -> float:
        """Return the evidence against a source from stations that should have its first P.

        A silent station counts only if it has reported since, and so is neither down nor late.
        """
        distances_deg = place.towards(self._stations)[0][:, 0]
        due_s = time_s + self._times.predict(NUMBERS["P"], distances_deg, depth_km).time_s
        farthest_deg = distances_deg[self._station_of[rows]].max()
        # A sparse array may report the S of a wave whose P its sites have reported.
        has_array_s = (~self._is_unnamed[rows] & ~_IS_P[self.phase_of[rows]]).any()
        evidence, silent_count = 0.0, 0
        for station, distance_deg in enumerate(distances_deg):
            phases = self.phase_of[own := rows[self._station_of[rows] == station]]
            is_alive = (self._values[0, self._station_of == station] > due_s[station]).any()
            # A single site's loud wave with nothing before it is a first P, and nearby it has an S.
            is_unnamed = len(own) > 0 and self._is_unnamed[own].all()
            loudness = min(math.log(commonness(self._values[6, own].max())), 0) if is_unnamed else 0
            if len(phases) and not _IS_P[phases].any():
                evidence += _S_WITHOUT_P
                evidence += loudness
            elif _PG in phases and _FIRST_P not in phases:
                # Pn may be lost in the noise, but hardly where Sn is not.
                has_sn = _FIRST_S in phases and distance_deg > _CROSSOVER_DEG
                evidence += _PG_WITHOUT_PN * (1 + 2 * has_sn) + loudness
            elif len(phases) and _IS_P[phases].all() and distance_deg < _S_IS_LARGER_DEG:
                evidence += 0 if has_array_s else _P_WITHOUT_S * is_unnamed + loudness / 2
            elif not len(phases) and is_alive and distance_deg < _MUCH_NEARER * farthest_deg:
                evidence += _SILENT_THOUGH_NEARER
            elif not len(phases) and is_alive and distance_deg < _AS_NEAR * farthest_deg:
                silent_count += 1
        # A few times fit some source all too easily, so the sites that lack one must count too.
        is_from_times = self._is_unnamed[rows].all()
        against = max(silent_count * _SILENT_SITE, _SILENT_SITES)
        against += _PKP_AT_SITES if farthest_deg > _CORE_DEG else 0
        return evidence + against if is_from_times else evidence

    def choose(self, evidence: Floats) -> NDArray[np.intp]:
        """Return the rows that one node takes, in the order of their onsets."""
        taken: dict[tuple[int, int], int] = {}
        used: set[int] = set()
        times_s = self._values[0].tolist()
        for row in np.argsort(-evidence)[: np.count_nonzero(evidence > 0)].tolist():
            slot, onset = (int(self._station_of[row]), int(self.phase_of[row])), self.onset_of[row]
            # A site's two detectors may each report the same wave.
            is_twin = any(
                station == slot[0] and abs(times_s[row] - times_s[other]) < SAME_WAVE_S
                for (station, _), other in taken.items()
            )
            if onset not in used and slot not in taken and not is_twin:
                taken[slot] = row
                used.add(onset)
        for station in {station for station, phase in taken if phase == _FIRST_P}:
            # Where Pg comes, Lg comes stronger. Without an S, or a slowness, a second P is coda.
            has_s = taken.keys() & {(station, _FIRST_S), (station, _LG)}
            if not has_s or self._is_unnamed[taken[station, _FIRST_P]]:
                taken.pop((station, _PG), None)
        return np.array(sorted(taken.values()), np.intp)


def _where(marks: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the rows and columns that are marked, several times as fast as `np.nonzero`."""
    return np.divmod(np.flatnonzero(marks), marks.shape[1])


def _too_weak_to_follow(onsets: Sequence[Onset]) -> NDArray[np.bool_]:
    """Mark the onsets of single sites that are far weaker than an earlier one there."""
    is_weak, loudest = np.zeros(len(onsets), np.bool_), dict[str, float]()
    for index in sorted(range(len(onsets)), key=lambda each: onsets[each].time_ns):
        if (onset := onsets[index]).phase == UNKNOWN_PHASE:
            before = loudest.get(onset.station.name, 0)
            is_weak[index] = (onset.snr or 0) < _WEAKEST_S * before
            loudest[onset.station.name] = max(before, onset.snr or 0)
    return is_weak


def expected(times: TravelTimes, distances_deg: Floats, depth_km: float) -> tuple[Floats, Floats]:
    """Predict the time and slowness of each of `PHASES`, along the last axis but one.

    The time is NaN where the phase is not seen.
    """
    predicted = times.predict(_NUMBERS[:, None], distances_deg, depth_km)
    is_seen = (_SEEN_DEG[:, :1] <= distances_deg) & (distances_deg <= _SEEN_DEG[:, 1:])
    for first, crustal in [(_FIRST_P, _PG), (_FIRST_S, _LG)]:
        lag_s = predicted.time_s[..., crustal, :] - predicted.time_s[..., first, :]
        is_seen[..., crustal, :] &= lag_s > _APART_S
    return np.where(is_seen, predicted.time_s, np.nan), predicted.slowness_s_deg


def _against_chance(
    residuals: Floats, errors: Floats, chance_width: Floats | float, widest: float = WILD_DEVIATION
) -> Floats:
    """Return the evidence of residuals against values spread evenly over `chance_width`.

    It is zero where nothing was measured.
    """
    deviations = residuals / errors
    evidence = np.log(chance_width / (ROOT_TAU * errors)) - loss(deviations)
    return np.where(abs(deviations) > widest, -np.inf, np.where(np.isnan(evidence), 0, evidence))
