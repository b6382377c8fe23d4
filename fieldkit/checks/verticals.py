"""The polarity of verticals: each is compared with its neighbours, and the majority is right."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from fieldkit.checks.arrivals import PWave
from fieldkit.checks.timing import best_lag
from seismology.numerics import Floats
from seismology.sensors.microseisms import Microseisms, neighbour_pairs
from seismology.sensors.survey import Instrument

_LEAST_CORRELATION = 0.4
_LEAST_SIGMAS = 4.5
_LEAST_UNANIMITY = 0.7
_LEAST_P_AGREEMENT, _LEAST_USUAL_P_AGREEMENT = 0.6, 0.75


@dataclass(frozen=True, slots=True)
class Vote:
    """The evidence on one vertical's polarity, from comparing it with its neighbours."""

    sign: int
    """1 with the majority, -1 against it, and 0 where the evidence is split."""
    correlation: float
    uncertainty: float
    basis: str


def vote_by_microseisms(
    instruments: Sequence[Instrument], trusted: Instrument | None
) -> dict[Instrument, Vote]:
    """Judge each vertical's sign against the majority of its group, or against `trusted`."""
    upright = [each for each in instruments if each.has_up]
    if len(upright) < 2:
        return {}
    links, errors = _links(upright)
    weights = links * abs(links)
    votes = {}
    count, labels = connected_components(abs(links))
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        if len(members) < 2:
            continue
        within = weights[np.ix_(members, members)]
        signs = _consistent_signs(within)
        group = [upright[member] for member in members]
        # One sensor that is recorded at two rates has one vote.
        places = [(each.site, each.sensor.channel.location) for each in group]
        majority = np.sign(np.round(signs @ [1 / places.count(place) for place in places], 6))
        signs *= signs[group.index(trusted)] if trusted in group else majority
        for row, (member, instrument) in enumerate(zip(members, group, strict=True)):
            sides = signs if signs.any() else np.ones(len(members))
            unanimity = abs(within[row] @ sides) / abs(within[row]).sum()
            best = int(np.argmax(abs(within[row])))
            votes[instrument] = Vote(
                int(signs[row]) if unanimity >= _LEAST_UNANIMITY else 0,
                float(links[member, members[best]] * sides[best]),
                float(errors[member, members[best]]),
                "microseisms",
            )
    return votes


def add_p_votes(
    votes: dict[Instrument, Vote], arrivals: Sequence[PWave], trusted: Instrument | None
) -> None:
    """Let strong P waves decide where microseisms did not, and withdraw votes they contradict."""
    seen: dict[Instrument, list[float]] = {}
    for arrival in arrivals:
        if np.median(list(arrival.agreement.values())) >= _LEAST_USUAL_P_AGREEMENT:
            for instrument, value in arrival.agreement.items():
                seen.setdefault(instrument, []).append(value * instrument.up_sign)
    is_opposed = trusted in seen and np.median(seen[trusted]) <= -_LEAST_P_AGREEMENT
    for instrument, values in seen.items():
        middle = float(np.median(values)) * (-1 if is_opposed else 1)
        if abs(middle) < _LEAST_P_AGREEMENT:
            continue
        sign, earlier = int(np.sign(middle)), votes.get(instrument)
        if earlier is None or earlier.sign == 0:
            # About ten independent samples lie in the window of a P wave.
            error = 2 * (1 - middle**2) / np.sqrt(10 * len(values))
            votes[instrument] = Vote(sign, middle, float(error), "P waves")
        elif earlier.sign != sign and abs(middle) > abs(earlier.correlation):
            votes[instrument] = Vote(0, middle, 1.0, "microseisms and P waves")


def _links(instruments: list[Instrument]) -> tuple[Floats, Floats]:
    """Return matrices of the correlations that are beyond doubt, and of their uncertainties."""
    noise = Microseisms(instruments)
    links, errors = np.zeros((2, len(instruments), len(instruments)))
    for a, b in neighbour_pairs(instruments):
        distance_km = a.distance_km(b)
        shared = noise.shared(noise.of(a.up), noise.of(b.up), noise.band(distance_km))
        if shared is None or not shared.is_alike:
            continue
        correlation = float(shared.cross_spectrum().real.sum())
        peak = best_lag(noise, shared, distance_km)
        sigmas = np.arctanh(min(abs(correlation), 0.999)) / shared.chance
        # A clock that is half a period off also gives a negative correlation, but a better peak.
        is_at_zero_lag = correlation / peak.correlation > 0.65
        if correlation < 0 and not (peak.is_alone and shared.can_show_reversal):
            continue
        if is_at_zero_lag and abs(correlation) >= _LEAST_CORRELATION and sigmas >= _LEAST_SIGMAS:
            both = [instruments.index(a), instruments.index(b)]
            links[both, both[::-1]] = correlation
            errors[both, both[::-1]] = 2 * shared.chance * (1 - correlation**2)
    return links, errors


def _consistent_signs(weights: Floats) -> Floats:
    """Return signs that agree with the links: spread along the strongest first, then polished."""
    signs = np.zeros(len(weights))
    signs[np.argmax(abs(weights).sum(axis=1))] = 1
    while not signs.all():
        pull = weights @ signs
        member = int(np.argmax(np.where(signs == 0, abs(pull), -1)))
        signs[member] = np.sign(pull[member]) or 1
    for member in range(len(signs)):
        signs[member] = np.sign(weights[member] @ signs) or signs[member]
    return signs
