"""How each pair of horizontals really points, which both polarity and orientation are read from.

Microseisms tie neighbouring instruments into groups. Each group is then tied to true north.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from fieldkit.checks.findings import COVERAGE_SIGMAS
from fieldkit.checks.microseisms import Microseisms
from fieldkit.checks.north import (
    North,
    north_by_majority,
    north_by_p_waves,
    north_by_rayleigh_waves,
)
from fieldkit.checks.p_motion import PMotion
from fieldkit.checks.survey import Instrument
from fieldkit.checks.turns import Turn, TurnFit, fit_turn

_LEAST_COHERENCE, _LEAST_MIRRORED_COHERENCE = 0.35, 0.5
_GREATEST_SIGMA_DEG = 6.0
# Ground that spoils coherence also turns the motion, and no length of recording averages that out.
_GEOLOGY_DEG, _GREATEST_GEOLOGY_DEG, _FLOOR_DEG = 5.0, 2.0, 0.15
_PRECISE_DEG = 5.0
_SAME_ANSWER_DEG = 40.0

Links = dict[Instrument, dict[Instrument, TurnFit]]


@dataclass(frozen=True, slots=True)
class Pointing:
    """Each `North` here leads from the instrument's listed frame to the true one."""

    best: North | None
    """The most precise. It may rest on other instruments being listed rightly."""
    absolute: North | None
    """From the physics of the waves alone, so that it shows a fault that all sites share."""
    coherence: float | None
    group: tuple[Instrument, ...]
    in_group: Turn


def find_pointings(
    instruments: Sequence[Instrument],
    upright: Sequence[Instrument],
    motions: Sequence[PMotion],
    reference: Instrument | None,
) -> dict[Instrument, Pointing]:
    """`upright` are the instruments whose verticals have a known polarity."""
    left = [each for each in instruments if each.has_level]
    noise = Microseisms(instruments)
    links = _links(left, noise)
    pointings = {}
    while left:
        root = reference if reference in left else max(left, key=lambda e: _standing(e, links))
        assert root is not None
        paths = _paths(root, {each: links[each] for each in left})
        turns = {each: path.turn for each, path in paths.items()}
        absolute = _absolute(
            north_by_p_waves(turns, motions), north_by_rayleigh_waves(turns, upright, noise)
        )
        best = _best(turns, absolute, root, root is reference)
        for each, path in paths.items():
            nearest = min((link.sigma_deg for link in links[each].values()), default=0.0)
            sigma_deg = nearest if each is root else path.sigma_deg
            is_anchor = each is root and best is not None and best.basis.startswith("reference")
            pointings[each] = Pointing(
                _for_instrument(best, path.turn, 0.0 if is_anchor else sigma_deg),
                _for_instrument(absolute, path.turn, sigma_deg),
                None if each is root else path.coherence,
                tuple(paths),
                path.turn,
            )
        left = [each for each in left if each not in paths]
    return pointings


def _links(instruments: list[Instrument], noise: Microseisms) -> Links:
    links: Links = {each: {} for each in instruments}
    for a, b in combinations(instruments, 2):
        band = noise.band(a.distance_km(b))
        if not a.is_comparable(b) or not band.any():
            continue
        shared = noise.shared(noise.of(*a.level or ()), noise.of(*b.level or ()), band)
        if shared is None or not shared.is_alike or (fit := fit_turn(shared)) is None:
            continue
        geology_deg = _GEOLOGY_DEG * math.sqrt(max(1 - fit.coherence**2, 0))
        sigma_deg = math.hypot(fit.sigma_deg, min(geology_deg, _GREATEST_GEOLOGY_DEG), _FLOOR_DEG)
        least = _LEAST_MIRRORED_COHERENCE if fit.turn.is_mirrored else _LEAST_COHERENCE
        if fit.coherence >= least and sigma_deg <= _GREATEST_SIGMA_DEG:
            links[a][b] = TurnFit(fit.turn, sigma_deg, fit.coherence)
            links[b][a] = TurnFit(fit.turn.inverse(), sigma_deg, fit.coherence)
    return links


def _standing(instrument: Instrument, links: Links) -> tuple[bool, float]:
    coherence = sum(link.coherence for link in links[instrument].values())
    return instrument.azimuth_is_listed, round(coherence, 6)


def _paths(root: Instrument, links: Links) -> dict[Instrument, TurnFit]:
    """Each instrument's turn into the root's frame, by the chain of links with the least error."""
    paths = {root: TurnFit(Turn(), 0.0, 1.0)}
    while steps := [
        (math.hypot(link.sigma_deg, paths[known].sigma_deg), new, known)
        for new in links
        if new not in paths
        for known, link in links[new].items()
        if known in paths
    ]:
        sigma_deg, new, known = min(steps, key=lambda step: step[0])
        link, rest = links[new][known], paths[known]
        paths[new] = TurnFit(
            link.turn.then(rest.turn), sigma_deg, min(link.coherence, rest.coherence)
        )
    return paths


def _absolute(by_p: North | None, by_rayleigh: North | None) -> North | None:
    if by_p is None or by_rayleigh is None:
        return by_p or by_rayleigh
    agreeing = tuple(t for t in by_p.turns if t.is_near(by_rayleigh.turns[0], _SAME_ANSWER_DEG))
    if agreeing:
        return (
            replace(by_p, turns=agreeing) if by_p.sigma_deg < by_rayleigh.sigma_deg else by_rayleigh
        )
    # P waves from several directions outweigh Rayleigh waves, which may be prograde on sediments.
    return by_p if len(by_p.turns) == 1 else None


def _best(
    turns: dict[Instrument, Turn], absolute: North | None, root: Instrument, is_reference: bool
) -> North | None:
    as_listed = North((Turn(),), 0.0, f"reference {root.site}")
    if is_reference:
        return as_listed
    if absolute and COVERAGE_SIGMAS * absolute.sigma_deg <= _PRECISE_DEG:
        return absolute
    assumed = north_by_majority(turns)
    if len(turns) > 1 and sum(each.azimuth_is_listed for each in turns) == 1:
        assumed = as_listed
    if absolute is None:
        return assumed or (as_listed if len(turns) > 1 else None)
    tolerance_deg = 2.5 * absolute.sigma_deg
    if assumed and any(turn.is_near(assumed.turns[0], tolerance_deg) for turn in absolute.turns):
        return assumed
    return absolute


def _for_instrument(north: North | None, into_group: Turn, sigma_deg: float) -> North | None:
    if north is None:
        return None
    turns = sorted((into_group.then(turn) for turn in north.turns), key=lambda t: t.is_mirrored)
    return North(tuple(turns), math.hypot(north.sigma_deg, sigma_deg), north.basis)
