"""How sensors lie against each other in one look, from the microseisms that they share.

Verticals and pairs of horizontals are treated alike, as one or two components. Each sensor's
components are first whitened. Two sensors then differ by a rotation or a mirror and by nothing
else, whatever their gains, so a wrong gain is not taken for a turn.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from seismology.numerics import Complexes, Floats
from seismology.sensors.microseisms import REACH_KM_HZ
from seismology.sensors.traces import frequencies

WINDOW_S = 50.0
BAND = slice(4, 51)
"""The bins of a window's spectrum from 0.08 to 1 Hz."""
UNKNOWN_KM = 2.0
"""How far apart two sensors that move alike are taken to be, if their places are not known."""

_HZ = frequencies(WINDOW_S, 1.0)[BAND]
_HIGHEST_GAIN_HZ = 0.5
_LAGS_S = np.arange(-240, 241) * 0.05
_LOUD_WINDOW = 5.0
_LEAST_WINDOWS = 6
# Half a period later, a narrow band correlates almost as well with the opposite sign. So a lag
# that no wave explains needs a higher peak, and lower rivals, than one that a wave does.
_LEAST_CORRELATIONS, _GREATEST_RIVALS = (0.5, 0.65), (0.95, 0.8)
_SLOWEST_S_KM, _SLACK_S = 0.4, 0.3
_SEEMING_NEIGHBOURS = 3
_LINKS_EACH = 4

Indices = NDArray[np.intp]


@dataclass(frozen=True, slots=True)
class Circle:
    """Sensors that moved alike, directly or through others."""

    members: Indices
    axes: Floats
    """By member and component, the counts for a unit of motion along each axis of one frame."""
    late_s: Floats
    likeness: Floats
    """By member and component, the share of its amplitude that its best neighbour explains."""


@dataclass(frozen=True, slots=True)
class _Links:
    pairs: Indices
    rotations: Floats
    late_s: Floats
    correlations: Floats

    def only(self, kept: NDArray[np.bool_]) -> "_Links":
        return _Links(
            self.pairs[kept], self.rotations[kept], self.late_s[kept], self.correlations[kept]
        )


def find_circles(spectra: Complexes, pairs: Indices, apart_km: Floats) -> list[Circle]:
    """Compare some pairs of sensors, given spectra by sensor, component, window and frequency.

    `apart_km` is between each two sensors, and NaN where that is not known.
    """
    spectra, is_present, scales = _balanced(spectra)
    shared = is_present[pairs[:, 0]] & is_present[pairs[:, 1]]
    is_enough = shared.sum(axis=1) >= max(_LEAST_WINDOWS, is_present.any(axis=0).sum() / 3)
    pairs, shared = pairs[is_enough], shared[is_enough]
    if not len(pairs):
        return []
    by_frequency = spectra.transpose(0, 3, 1, 2)
    cross = by_frequency[pairs[:, 0]] @ by_frequency[pairs[:, 1]].conj().swapaxes(2, 3)
    best = np.zeros((len(spectra), len(_HZ)))
    for side in pairs.T:
        np.maximum.at(best, side, _coherence(cross / _norms(spectra, pairs, shared)))
    weights = np.median(best[np.unique(pairs)], axis=0) ** 3 * (_HZ <= _HIGHEST_GAIN_HZ)
    own = np.einsum("nawf,nbwf->nab", spectra * weights, spectra.conj()).real
    own /= np.maximum(is_present.sum(axis=1), 1)[:, None, None]
    likeness = _likeness(spectra, cross, pairs, shared, weights)
    whitening = _power(own, -0.5)
    white = np.einsum("nab,nbwf->nawf", whitening, spectra)
    cross = whitening[pairs[:, 0], None] @ cross @ whitening[pairs[:, 1], None]
    cross /= _norms(white, pairs, shared)
    links, is_clear = _link(cross, pairs, np.nan_to_num(apart_km[*pairs.T], nan=UNKNOWN_KM))
    is_clear &= np.isfinite(apart_km[*pairs.T]) | _seem_near(pairs, likeness.mean(axis=(0, 2)))
    greatest = np.zeros(spectra.shape[:2])
    for side, own_likeness in zip(pairs.T, likeness, strict=True):
        np.maximum.at(greatest, side[is_clear], own_likeness[is_clear])
    circles = []
    for members, frames, late_s in _joined(_consistent(links.only(is_clear), len(spectra))):
        axes = scales[members, :, None] * (_power(own[members], 0.5) @ frames)
        circles.append(Circle(members, _squared_up(axes), late_s, greatest[members]))
    return circles


def components(pairs: Indices) -> list[Indices]:
    """Return the sets of numbers that some pairs join."""
    sets: list[set[int]] = []
    for pair in map(set, pairs.tolist()):
        touched = [each for each in sets if each & pair]
        sets = [each for each in sets if not each & pair] + [pair.union(*touched)]
    return [np.array(each) for each in sorted(map(sorted, sets))]


def _balanced(spectra: Complexes) -> tuple[Complexes, NDArray[np.bool_], Floats]:
    """Even out the spectra by factors that all sensors share, and drop each one's own glitches.

    Also returns the windows that each sensor keeps, and what each channel was divided by.
    """
    power = abs(spectra) ** 2 + 1e-60
    usual = _median(power, 2)
    scales = np.sqrt(np.exp(np.log(usual[..., _HZ <= _HIGHEST_GAIN_HZ]).mean(axis=2)))
    shape = np.median(usual / scales[..., None] ** 2, axis=(0, 1))
    spectra = spectra / scales[..., None, None] / np.sqrt(shape)
    loudness = (abs(spectra) ** 2).mean(axis=(1, 3))
    loudness /= _median(loudness, 1)[:, None]
    common = _median(loudness, 0)
    is_present = loudness < _LOUD_WINDOW * common
    return (
        np.where(is_present[:, None, :, None], spectra * common[:, None] ** -0.5, 0),
        is_present,
        scales,
    )


def _median(values: NDArray[np.floating], axis: int) -> Floats:
    """Return the lower median of the values that are not NaN, much faster than `nanmedian`."""
    middle = (np.isfinite(values).sum(axis=axis, keepdims=True) - 1).clip(0) // 2
    return np.take_along_axis(np.sort(values, axis=axis), middle, axis).squeeze(axis)


def _norms(spectra: Complexes, pairs: Indices, shared: NDArray[np.bool_]) -> Floats:
    power = (abs(spectra) ** 2).mean(axis=1)
    first, second = (np.einsum("pwf,pw->pf", power[side], shared) for side in pairs.T)
    return np.asarray(np.sqrt(first * second)[..., None, None] + 1e-60)


def _coherence(cross: Complexes) -> Floats:
    """Return the squared coherence by pair and frequency, smoothed over three bins."""
    raw = np.pad((abs(cross) ** 2).sum(axis=(2, 3)) / cross.shape[2], ((0, 0), (1, 1)), "edge")
    return np.asarray(((raw[:, :-2] + raw[:, 1:-1] + raw[:, 2:]) / 3).clip(1e-6, 1))


def _likeness(
    spectra: Complexes, cross: Complexes, pairs: Indices, shared: NDArray[np.bool_], weights: Floats
) -> Floats:
    """Return, by side, pair and component, the share of its amplitude that the other explains."""
    count, size, windows, _ = spectra.shape
    products = np.einsum("nawf,nbwf->nwfab", spectra, spectra.conj()).reshape(count, windows, -1)
    first, second = ((shared[:, None] @ products[side]).reshape(cross.shape) for side in pairs.T)
    found = []
    for own, other, between in ((first, second, cross), (second, first, cross.conj().mT)):
        ridge = (1e-9 * np.einsum("pfaa->pf", other).real + 1e-60)[..., None, None] * np.eye(size)
        explained = np.einsum(
            "pfab,pfba->pfa", between, np.linalg.solve(other + ridge, between.conj().mT)
        )
        found.append(weights @ explained.real / (weights @ np.einsum("pfaa->pfa", own).real))
    return np.asarray(np.sqrt(np.clip(found, 1e-6, 1)))


def _seem_near(pairs: Indices, likeness: Floats) -> NDArray[np.bool_]:
    """Mark each sensor's most coherent pairs, which stand in for its nearest."""
    is_near, order = np.zeros(len(pairs), bool), np.argsort(-likeness)
    for sensor in np.unique(pairs):
        is_near[order[(pairs[order] == sensor).any(axis=1)][:_SEEMING_NEIGHBOURS]] = True
    return is_near


def _power(matrices: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-6 * values[..., -1:] + 1e-60) ** exponent
    return np.asarray((vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2))


@cache
def _delays() -> Complexes:
    return np.asarray(np.exp(1j * math.tau * np.outer(_HZ, _LAGS_S)))


def _link(cross: Complexes, pairs: Indices, apart_km: Floats) -> tuple[_Links, NDArray[np.bool_]]:
    """Find each pair's best lag and rotation, and mark those that leave no doubt."""
    coherence = _coherence(cross)
    weights = coherence**2 / (1.2 - coherence) / _HZ
    weights /= 1 + (np.outer(apart_km, _HZ) / REACH_KM_HZ) ** 4
    weighted = cross * (weights / weights.sum(axis=1, keepdims=True))[..., None, None]
    count, size = len(pairs), cross.shape[2]
    by_lag = (weighted.transpose(0, 2, 3, 1).reshape(-1, len(_HZ)) @ _delays()).real
    by_lag = by_lag.reshape(count, size, size, -1)
    if size == 1:
        scores = abs(by_lag[:, 0, 0])
    else:
        (nn, ne), (en, ee) = by_lag.transpose(1, 2, 0, 3)
        squares = (nn + ee) ** 2 + (ne - en) ** 2, (nn - ee) ** 2 + (ne + en) ** 2
        scores = np.sqrt(np.maximum(*squares)) / 2
    rows, peaks = np.arange(count), scores[:, 1:-1].argmax(axis=1) + 1
    before, top, after = (scores[rows, peaks + step] for step in (-1, 0, 1))
    between = ((before - after) / (2 * (before - 2 * top + after) - 1e-12)).clip(-1, 1)
    left, strengths, right = np.linalg.svd(by_lag[rows, :, :, peaks])
    rotations = left @ right
    rivals = -np.einsum("pab,pabl->pl", rotations, by_lag).min(axis=1) / size
    late_s = _LAGS_S[peaks] + between * (_LAGS_S[1] - _LAGS_S[0])
    is_odd = (abs(late_s) > _SLOWEST_S_KM * apart_km + _SLACK_S).astype(int)
    is_clear = top >= np.take(_LEAST_CORRELATIONS, is_odd)
    is_clear &= rivals <= np.take(_GREATEST_RIVALS, is_odd) * top
    # Motion along a single line looks the same in a mirror.
    is_clear &= strengths[:, -1] >= 0.5 * top
    return _Links(pairs, rotations, late_s, top), is_clear


def _consistent(links: _Links, count: int) -> _Links:
    """Keep each sensor's strongest links, less any that stronger ones contradict round a loop."""
    size = links.rotations.shape[1]
    roots, frames = np.arange(count), np.tile(np.eye(size), (count, 1, 1))
    counts, kept = np.zeros(count, int), np.zeros(len(links.pairs), bool)
    for link in np.argsort(-links.correlations).tolist():
        first, second = links.pairs[link].tolist()
        if min(counts[first], counts[second]) >= _LINKS_EACH:
            continue
        misfit = frames[second].T @ links.rotations[link].T @ frames[first]
        if roots[first] != roots[second]:
            moved = roots == roots[second]
            roots[moved], frames[moved] = roots[first], frames[moved] @ misfit
        elif misfit.trace() < 0.8 * size:
            continue
        kept[link] = True
        counts[[first, second]] += 1
    return links.only(kept)


def _joined(links: _Links) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Yield the members, frames and lags of each set of sensors that the links join."""
    for members in components(links.pairs):
        own = links.only(np.isin(links.pairs[:, 0], members))
        first, second = np.searchsorted(members, own.pairs.T)
        count, size = len(members), own.rotations.shape[1]
        weights = own.correlations**2 / (1.1 - own.correlations.clip(max=1))
        blocks = np.zeros((count, size, count, size))
        blocks[first, :, second] = weights[:, None, None] * own.rotations
        matrix = blocks.reshape(count * size, -1)
        degrees = np.bincount(np.r_[first, second], np.r_[weights, weights])
        vectors = np.linalg.eigh(np.diag(degrees.repeat(size)) - matrix - matrix.T)[1][:, :size]
        left, _, right = np.linalg.svd(vectors.reshape(count, size, size))
        design = (np.eye(count)[first] - np.eye(count)[second]) * np.sqrt(weights)[:, None]
        yield members, left @ right, np.linalg.lstsq(design, own.late_s * np.sqrt(weights))[0]


def _squared_up(axes: Floats) -> Floats:
    """Choose the frame in which most sensors have equal horizontals at right angles."""
    if axes.shape[1] == 1:
        return axes
    shapes = axes.swapaxes(1, 2) @ axes / abs(np.linalg.det(axes))[:, None, None]
    if len(axes) > 2:
        return np.asarray(axes @ _power(np.median(shapes, axis=0), -0.5))
    # Of two, the sound one is that in whose frame the other's axes are still at right angles.
    choices = [axes @ _power(each, -0.5) for each in shapes]
    units = [each / np.linalg.norm(each, axis=2, keepdims=True) for each in choices]
    return np.asarray(choices[np.argmax([abs(np.linalg.det(each)).sum() for each in units])])
