"""Vp/Vs and the origin time from the P and S onsets of one event, with no velocity model.

On like paths, S is later than P by (Vp/Vs - 1) times P's travel time. The line is fitted to S
against P, whose errors are independent, and not to S - P, which shares P's error with its abscissa.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from seismology.earth.phases import standard_name
from seismology.events import SAME_ONSET_NS, UNSTATED_ERROR_S, Onset, Place
from seismology.numerics import Floats
from seismology.source import UndeterminedError
from station.runtime.logs import some_names
from station.times import SECOND_NS, iso, seconds_to_ns

FEWEST_PAIRS = 3

_LIKE_PATHS = {"P": "S", "Pg": "Sg", "Pb": "Sb", "Pn": "Sn", "PmP": "SmS"}
# For picks that state no errors. They count as two pairs beside the scatter about the line.
_USUAL_ERRORS_S, _USUAL_WEIGHT = (0.1, 0.2), 2
# The chance that a sound pair is set aside.
_SIGNIFICANCE = 0.005
_ROUGH_LIMIT = 4
_POSSIBLE, _USUAL = (math.sqrt(4 / 3), 4.0), (1.55, 1.95)
# The origin time is a quotient by Vp/Vs - 1, whose error must be a small share of it.
_WIDEST_ERROR_SHARE = 0.3
# The longest times from P to S.
_CRUSTAL_S, _REGIONAL_S = 25, 200
_DECISIVE_LEVERAGE = 0.9


@dataclass(frozen=True, slots=True)
class WadatiPair:
    """A P and an S that have come to one station by like paths."""

    p: Onset
    s: Onset
    residual_s: float = 0.0
    is_used: bool = True

    @property
    def s_minus_p_s(self) -> float:
        """How much later S is than P."""
        return (self.s.time_ns - self.p.time_ns) / SECOND_NS

    @property
    def phases(self) -> str:
        """The two phases' names, as in Pg-Sg."""
        return f"{self.p.phase}-{self.s.phase}"

    def __str__(self) -> str:
        return f"{self.phases} at {self.p.station.name}"


@dataclass(frozen=True, slots=True)
class WadatiLine:
    """Vp/Vs and the origin time, with their standard errors and the pairs that give them."""

    vp_vs: float
    vp_vs_error: float
    origin_time_ns: int
    origin_time_error_s: float
    correlation: float
    """Between the two errors."""
    rms_s: float
    pairs: tuple[WadatiPair, ...]
    unpaired: tuple[str, ...]
    """The S onsets that have no P on a like path."""
    cautions: tuple[str, ...]

    def as_json(self) -> dict[str, object]:
        """Return the line and its pairs as a JSON object."""
        return {
            "vp_vs": self.vp_vs,
            "vp_vs_error": self.vp_vs_error,
            "origin_time": iso(self.origin_time_ns),
            "origin_time_error_s": self.origin_time_error_s,
            "rms_s": self.rms_s,
            "cautions": list(self.cautions),
            "pairs": [
                {
                    "station": each.p.station.name,
                    "phases": each.phases,
                    "p_time": iso(each.p.time_ns),
                    "s_minus_p_s": round(each.s_minus_p_s, 3),
                    "residual_s": each.residual_s,
                    "used": each.is_used,
                }
                for each in self.pairs
            ],
            "unpaired": list(self.unpaired),
        }


class _Times(NamedTuple):
    """Each pair's times, in seconds from the first P, and their errors."""

    p_s: Floats
    s_s: Floats
    p_errors_s: Floats
    s_errors_s: Floats
    are_errors_stated: bool

    def errors_s(self, ratio: float) -> Floats:
        return np.hypot(self.s_errors_s, ratio * self.p_errors_s)


class _LineFit(NamedTuple):
    """The line S = intercept + ratio P through some pairs, and how all pairs lie against it."""

    intercept_s: float
    ratio: float
    covariance: Floats
    """Of the intercept and the ratio, if the picks' errors are as they are taken to be."""
    misfits: Floats
    """The residuals, in units of those errors."""
    leverages: Floats


def fit_wadati(onsets: Iterable[Onset]) -> WadatiLine:
    """Fit the line, setting bad picks aside. Raises UndeterminedError if there is none to fit."""
    pairs, unpaired = _paired(onsets := list(onsets))
    if len({each.p.station for each in pairs}) < FEWEST_PAIRS:
        others = f"; no like P goes with {some_names(unpaired)}" * bool(unpaired)
        raise UndeterminedError(
            f"too few stations have P and S on like paths, such as Pg and Sg: "
            f"{len({each.p.station for each in pairs}) or 'none'}, and a line needs "
            f"{FEWEST_PAIRS}{others}"
        )
    times = _times(pairs)
    fit = _fit(times, is_used := _sound_pairs(times))
    chi_square, freedom = (fit.misfits[is_used] ** 2).sum(), is_used.sum() - 2
    covariance = fit.covariance * _variance_factor(times, chi_square, freedom)
    ratio, error = fit.ratio, math.sqrt(covariance[1, 1])
    if error > _WIDEST_ERROR_SHARE * max(ratio - 1, _USUAL[0] - 1):
        raise UndeterminedError(
            f"the P times span {np.ptp(times.p_s[is_used]):.1f} s, which is too little for the "
            f"picks' errors and scatter: Vp/Vs would be uncertain by {error:.2f}"
        )
    origin_s = fit.intercept_s / (1 - ratio) if ratio > 1 else math.inf
    if not _POSSIBLE[0] < ratio < _POSSIBLE[1] or origin_s > times.p_s[is_used].min():
        raise UndeterminedError(
            f"the picks give a Vp/Vs of {ratio:.2f} or an S before its P, which no rock does; "
            "check their names, and that they are of one event"
        )
    slopes = np.array([1, origin_s]) / (1 - ratio)
    origin_error_s = math.sqrt(slopes @ covariance @ slopes)
    residuals_s = fit.misfits * times.errors_s(ratio)
    judged = [
        replace(pair, residual_s=round(float(residual_s), 3), is_used=bool(used))
        for pair, residual_s, used in zip(pairs, residuals_s, is_used, strict=True)
    ]
    return WadatiLine(
        round(ratio, 4),
        round(error, 4),
        pairs[0].p.time_ns + seconds_to_ns(round(origin_s, 3)),
        round(origin_error_s, 3),
        float(slopes @ covariance[1] / (origin_error_s * error)),
        round(math.sqrt(np.mean(residuals_s[is_used] ** 2)), 3),
        tuple(judged),
        tuple(unpaired),
        tuple(_cautions(judged, fit, _picked_twice(onsets, pairs))),
    )


def _paired(onsets: Iterable[Onset]) -> tuple[list[WadatiPair], list[str]]:
    """Pair the onsets, in the order of P. Of two picks of one phase, the earlier is the onset."""
    first: dict[tuple[Place, str], Onset] = {}
    for onset in sorted(onsets, key=lambda each: each.time_ns):
        name = standard_name(onset.phase) or onset.phase
        first.setdefault((onset.station, name), replace(onset, phase=name))
    pairs = [
        WadatiPair(p, s)
        for (station, name), p in first.items()
        if (s := first.get((station, _LIKE_PATHS.get(name, "?"))))
    ]
    taken = {each.s for each in pairs}
    left = (s for s in first.values() if s.phase in (*_LIKE_PATHS.values(), "Lg"))
    return pairs, [f"{s.phase} at {s.station.name}" for s in left if s not in taken]


def _picked_twice(onsets: list[Onset], pairs: list[WadatiPair]) -> list[str]:
    """Name the paired phases that have a second pick, too late to be of the same onset."""
    first_ns = {(o.station, o.phase): o.time_ns for each in pairs for o in (each.p, each.s)}
    late = (
        f"{each.phase} at {each.station.name}"
        for each in onsets
        for key in [(each.station, standard_name(each.phase) or each.phase)]
        if each.time_ns - first_ns.get(key, each.time_ns) > SAME_ONSET_NS
    )
    return list(dict.fromkeys(late))


def _times(pairs: list[WadatiPair]) -> _Times:
    p_s, s_s = np.array([[o.time_ns - pairs[0].p.time_ns for o in (e.p, e.s)] for e in pairs]).T
    errors_s = np.array([[each.p.time_error_s, each.s.time_error_s] for each in pairs])
    if not (are_stated := bool((errors_s != UNSTATED_ERROR_S).any())):
        errors_s[:] = _USUAL_ERRORS_S
    if not np.ptp(p_s):
        raise UndeterminedError("P comes to all stations at one time, which gives no slope")
    return _Times(p_s / SECOND_NS, s_s / SECOND_NS, errors_s[:, 0], errors_s[:, 1], are_stated)


def _fit(times: _Times, is_used: NDArray[np.bool_]) -> _LineFit:
    """Fit the line with errors in both times, by York's iteration."""
    ratio = math.sqrt(3)
    for _ in range(50):
        weights = is_used / times.errors_s(ratio) ** 2
        p_s, s_s = (each - np.average(each, weights=weights) for each in (times.p_s, times.s_s))
        true_p_s = weights * (p_s * times.s_errors_s**2 + ratio * s_s * times.p_errors_s**2)
        if not (spread := (weights * true_p_s) @ p_s) > 0:
            raise UndeterminedError("S does not come later where P does, so the picks give no line")
        before, ratio = ratio, float((weights * true_p_s) @ s_s / spread)
        if abs(ratio - before) < 1e-9:
            break
    intercept_s = float(np.average(times.s_s - ratio * times.p_s, weights=weights))
    errors_s = times.errors_s(ratio)
    design = np.column_stack([np.ones(len(p_s)), times.p_s]) / errors_s[:, None]
    covariance = np.linalg.pinv(design[is_used].T @ design[is_used])
    misfits = (times.s_s - intercept_s - ratio * times.p_s) / errors_s
    return _LineFit(
        intercept_s, ratio, covariance, misfits, (design @ covariance * design).sum(axis=1)
    )


def _variance_factor(times: _Times, chi_square: Floats, freedom: NDArray[np.intp]) -> Floats:
    """Return how many times the picks' variances the scatter is. Stated errors are a floor."""
    factor = (chi_square + _USUAL_WEIGHT) / freedom
    return np.maximum(chi_square / freedom, 1) if times.are_errors_stated else factor


def _sound_pairs(times: _Times) -> NDArray[np.bool_]:
    """Tell which pairs lie on the line that the others give.

    The start is the repeated median, which up to half of the pairs cannot move.
    """
    count = len(times.p_s)
    if count == FEWEST_PAIRS:
        return np.ones(count, bool)
    ratio, intercept_s = scipy.stats.siegelslopes(times.s_s, times.p_s)
    rough = abs(times.s_s - intercept_s - ratio * times.p_s) / times.errors_s(ratio)
    fewest = max(FEWEST_PAIRS, count // 2 + 1)
    is_used = rough <= max(
        _ROUGH_LIMIT * max(1.48 * np.median(rough), 1), np.sort(rough)[fewest - 1]
    )
    for _ in range(count):
        excess = _excess(times, is_used)
        outside, inside = np.where(is_used, np.inf, excess), np.where(is_used, excess, 0)
        if outside.min() <= 1:
            is_used[outside.argmin()] = True
        elif inside.max() > 1 and is_used.sum() > fewest:
            is_used[inside.argmax()] = False
        else:
            break
    return np.asarray(is_used)


def _excess(times: _Times, is_used: NDArray[np.bool_]) -> Floats:
    """Return each pair's distance from the line through the others, as a share of the limit."""
    fit = _fit(times, is_used)
    squares = fit.misfits**2 / np.maximum(1 + np.where(is_used, -1, 1) * fit.leverages, 1e-9)
    chi_square = np.maximum((fit.misfits[is_used] ** 2).sum() - is_used * squares, 0)
    freedom = is_used.sum() - is_used - 2 + _USUAL_WEIGHT
    factor = np.maximum((chi_square + _USUAL_WEIGHT) / freedom, times.are_errors_stated)
    # Stated errors are known better than a few pairs could tell them.
    freedom += 4 * _USUAL_WEIGHT * times.are_errors_stated
    return np.asarray(
        np.sqrt(squares / factor) / scipy.special.stdtrit(freedom, 1 - _SIGNIFICANCE / 2)
    )


def _cautions(pairs: list[WadatiPair], fit: _LineFit, twice: list[str]) -> list[str]:
    used = [each for each in pairs if each.is_used]
    aside = [f"{each} ({each.residual_s:+.1f} s)" for each in pairs if not each.is_used]
    leverages = zip(pairs, fit.leverages, strict=True)
    decisive = [str(each) for each, h in leverages if each.is_used and h > _DECISIVE_LEVERAGE]
    is_few = len(used) <= FEWEST_PAIRS + 1
    found = {
        f"set aside, as too far off the line: {some_names(aside)}": aside,
        f"two picks differ, and the later may be another event's: {some_names(twice)}": twice,
        f"with only {len(used)} pairs, a bad pick may not show": is_few,
        f"the slope rests on {some_names(decisive)}, where a bad pick would not show": decisive
        and not is_few,
        "this Vp/Vs is unusual for the crust; check the phases' names": not (
            _USUAL[0] < fit.ratio < _USUAL[1]
        ),
        "some rays pass through the mantle, whose Vp/Vs is not the crust's: the origin time may be "
        "some 2 s off": any(
            each.s_minus_p_s <= _REGIONAL_S
            and (each.p.phase == "Pn" or (each.p.phase == "P" and each.s_minus_p_s > _CRUSTAL_S))
            for each in used
        ),
        "the rays are teleseismic, and Vp/Vs changes with depth: the origin time may be off by "
        "more than its error": max(each.s_minus_p_s for each in used) > _REGIONAL_S,
    }
    return [text for text, holds in found.items() if holds]
