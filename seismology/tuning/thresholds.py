"""Fixed thresholds at which the sampled noise causes a stated number of detections.

Noise cannot be told from weak real events, so its detections are not counted. As for floating
thresholds, the tail of each family's scores is inferred from their body. That is done for each half
hour, since a few gusty ones cause most of the false alarms.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from seismology.arrays.array import Array
from seismology.beams.beam_set import BeamSet
from seismology.beams.recipe import Beam, Recipe
from seismology.detection.floating_thresholds import (
    EXPONENT,
    FEWEST_BLOCKS,
    ScoreTails,
    independent_families,
    lowest_thresholds,
)
from seismology.numerics import Floats
from seismology.tuning.noise_survey import FamilyKey, NoiseSurvey, family_key

FOCUSED_SHARE = 0.5
"""The share of the false alarms that the beams of the tuned bands get, if there are any."""

_PART_BLOCKS, _RESAMPLED_BLOCKS, _RESAMPLINGS = 450, 15, 20
_FACTORS = (0.1, 20.0)
_DAY_S = 86_400


@dataclass(frozen=True, slots=True, eq=False)
class TunedThresholds:
    """A recipe with its thresholds set, and how they compare with those that it had."""

    recipe: Recipe
    factors: dict[FamilyKey, float]
    """What each family's first threshold was multiplied by, if noise was found for it."""
    rate_error_factor: float
    """The standard error of the rate of false alarms, as a factor, from the sampling alone."""


def set_thresholds(
    array: Array,
    recipes: Sequence[Recipe],
    families: Sequence[FamilyKey],
    survey: NoiseSurvey,
    false_alarms_per_day: float,
) -> TunedThresholds:
    """Join some recipes, of which the first is the default, and set their thresholds."""
    powers = survey.peaks**EXPONENT
    is_known = np.count_nonzero(powers, axis=1) >= FEWEST_BLOCKS
    known = [key for key, has_noise in zip(families, is_known, strict=True) if has_noise]
    powers, beams = powers[is_known], _with_floors(array, recipes)
    firsts = {key: floor / beam.threshold for key, beam, floor in reversed(beams)}
    floors = np.array([firsts[key] for key in known])
    is_focused = np.array([key[0] > 0 and key[2] for key in known])
    chance = false_alarms_per_day * survey.block_s / _DAY_S
    tails, is_sharing = _NoiseParts(powers), np.ones(len(known), np.bool_)
    for _ in range(2):
        overlap = is_sharing.sum() / independent_families(tails.is_high[is_sharing])
        # A family at its floor is given what a sharing one gets, to see whether it stays there.
        factors = tails.factors_for(chance * overlap * _shares(is_focused, is_sharing))
        if (factors > floors).any():
            is_sharing = factors > floors
    factors = np.maximum(factors, floors)
    by_family = dict(zip(known, map(float, factors), strict=True))
    tuned = [
        replace(beam, threshold=round(max(beam.threshold * by_family.get(key, 1), floor), 2))
        for key, beam, floor in beams
    ]
    return TunedThresholds(Recipe(_named_apart(tuned)), by_family, _sampling_error(powers, factors))


class _NoiseParts:
    """The tails of the families' scores, in each part of the noise."""

    def __init__(self, powers: Floats) -> None:
        self._parts, is_high = [], []
        for part in np.array_split(powers, max(1, powers.shape[1] // _PART_BLOCKS), axis=1):
            counts = np.count_nonzero(part, axis=1)
            counts[counts < FEWEST_BLOCKS] = 0
            tails = ScoreTails.fit(np.where(counts[:, None] > 0, part, 1))
            self._parts.append((tails, counts))
            is_high.append(part > tails.high[:, None])
        self.is_high = np.hstack(is_high)
        self._counts = np.maximum(sum(counts for _, counts in self._parts), 1)

    def chances(self, factors: Floats) -> Floats:
        """Return how often a block passes each family's thresholds, if they are multiplied so."""
        passing = (tails.chance_above(factors**EXPONENT) * counts for tails, counts in self._parts)
        return np.asarray(sum(passing) / self._counts)

    def factors_for(self, chances: Floats) -> Floats:
        """Invert `chances`, by bisection."""
        low, high = (np.full(len(chances), each) for each in _FACTORS)
        for _ in range(20):
            middle = np.sqrt(low * high)
            is_low = self.chances(middle) > chances
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return high


def _with_floors(array: Array, recipes: Sequence[Recipe]) -> list[tuple[FamilyKey, Beam, float]]:
    sets = [BeamSet(recipe, array) for recipe in recipes]
    return [
        (family_key(number, beam), beam, round(float(floor), 2))
        for number, beams in enumerate(sets)
        for beam, floor in zip(beams.beams, lowest_thresholds(beams), strict=True)
    ]


def _shares(is_focused: NDArray[np.bool_], is_sharing: NDArray[np.bool_]) -> Floats:
    """Share the false alarms out between the families that are above their floors."""
    focused, others = (is_focused & is_sharing).sum(), (~is_focused & is_sharing).sum()
    if not (focused and others):
        return np.full(len(is_focused), 1 / (focused + others))
    shares = np.where(is_focused, FOCUSED_SHARE / focused, (1 - FOCUSED_SHARE) / others)
    return np.asarray(shares, np.float64)


def _sampling_error(powers: Floats, factors: Floats) -> float:
    """Return the scatter of the rate, as a factor, when the noise is drawn anew by the minute."""
    random, count = np.random.default_rng(0), powers.shape[1]
    parts = np.array_split(np.arange(count), max(1, count // _PART_BLOCKS))
    minutes = [np.array_split(part, max(1, len(part) // _RESAMPLED_BLOCKS)) for part in parts]
    rates = []
    for _ in range(_RESAMPLINGS):
        chosen = [minutes[each] for each in random.integers(len(parts), size=len(parts))]
        drawn = [
            part[each] for part in chosen for each in random.integers(len(part), size=len(part))
        ]
        rates.append(_NoiseParts(powers[:, np.concatenate(drawn)]).chances(factors).sum())
    return math.exp(np.log(np.array(rates) + 1e-300).std(ddof=1))


def _named_apart(beams: Sequence[Beam]) -> tuple[Beam, ...]:
    """Give the beams names of their own, and drop the incoherent ones that two recipes share."""
    named: dict[str, Beam] = {}
    seen = set()
    for beam in beams:
        family, _, rank = beam.name.rpartition("/")
        if not beam.coherent and (alike := replace(beam, threshold=0)) in seen:
            continue
        if not beam.coherent:
            seen.add(alike)
        number = int(rank)
        while f"{family}/{number}" in named:
            number += 1
        named[f"{family}/{number}"] = replace(beam, name=f"{family}/{number}")
    return tuple(named.values())
