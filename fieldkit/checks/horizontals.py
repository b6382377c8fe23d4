"""How each pair of horizontals really points, which both polarity and orientation are read from.

Microseisms tie neighbouring instruments into groups. Each group is then tied to true north.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fieldkit.checks.findings import COVERAGE_SIGMAS
from fieldkit.checks.north import (
    North,
    north_by_majority,
    north_by_p_waves,
    north_by_rayleigh_waves,
)
from fieldkit.checks.p_motion import PMotion
from fieldkit.checks.timing import best_lag
from seismology.earth.sphere import wrap_deg
from seismology.sensors.microseisms import REACH_KM_HZ, Microseisms
from seismology.sensors.rotation import (
    Rotation,
    RotationFit,
    fit_rotation,
    mean_deg,
    refine_rotation,
)
from seismology.sensors.survey import Instrument

SHARED_ROTATION_SIGMAS = 2.5
"""The waves overrule the listed azimuths of a whole group only beyond this."""

_LEAST_COHERENCE, _LEAST_MIRRORED_COHERENCE = 0.35, 0.5
_GREATEST_SIGMA_DEG = 6.0
# Geology rotates the motion between two sites, and no length of recording averages that out.
_GEOLOGY_DEG_KM, _GREATEST_GEOLOGY_DEG, _FLOOR_DEG = 1.2, 2.0, 0.15
_HIGHEST_APART_HZ, _SAME_GROUND_KM = 0.4, 0.05
_PRECISE_DEG = 5.0
_SAME_ANSWER_DEG = 40.0

Links = dict[Instrument, dict[Instrument, RotationFit]]


@dataclass(frozen=True, slots=True)
class Pointing:
    """How one instrument's horizontals point, against true north and within its group.

    Each `North` here leads from the instrument's listed frame to the true one.
    """

    best: North | None
    """The most precise north. It may rest on other instruments being listed rightly."""
    absolute: North | None
    """The north from the waves alone, which can show a fault that all sites share."""
    coherence: float | None
    group: tuple[Instrument, ...]
    in_group: Rotation


def find_pointings(
    instruments: Sequence[Instrument],
    upright: Sequence[Instrument],
    motions: Sequence[PMotion],
    reference: Instrument | None,
) -> dict[Instrument, Pointing]:
    """Find how each instrument with two working horizontals points.

    `upright` are the instruments whose verticals have a known polarity.
    """
    left = [each for each in instruments if each.has_level]
    noise = Microseisms(instruments)
    links = _links(left, noise)
    pointings = {}
    while left:
        root = reference if reference in left else max(left, key=lambda e: _root_rank(e, links))
        assert root is not None
        paths = _adjusted(_paths(root, {each: links[each] for each in left}), links)
        rotations = {each: path.rotation for each, path in paths.items()}
        absolute = _absolute(
            north_by_p_waves(rotations, motions), north_by_rayleigh_waves(rotations, upright, noise)
        )
        best = _best(rotations, absolute, root, root is reference)
        for each, path in paths.items():
            # A north that all members give rests on no one of them: half a link's variance is left.
            nearest = min((link.sigma_deg for link in links[each].values()), default=0.0)
            own_deg = nearest / math.sqrt(2)
            is_relative = best is not None and best.basis.startswith("reference")
            pointings[each] = Pointing(
                _for_instrument(best, path.rotation, path.sigma_deg if is_relative else own_deg),
                _for_instrument(absolute, path.rotation, own_deg),
                None if each is root else path.coherence,
                tuple(paths),
                path.rotation,
            )
        left = [each for each in left if each not in paths]
    return pointings


def _links(instruments: list[Instrument], noise: Microseisms) -> Links:
    """Measure the rotation between each two instruments that share enough microseisms."""
    links: Links = {each: {} for each in instruments}
    for a, b in combinations(instruments, 2):
        if not a.is_comparable(b):
            continue
        distance_km = a.distance_km(b)
        # The shorter a wave, the more the ground under each site rotates it.
        is_low = (noise.frequencies_hz <= _HIGHEST_APART_HZ) | (distance_km < _SAME_GROUND_KM)
        band = noise.band(distance_km) & is_low
        if not band.any():
            continue
        both = noise.of(*a.level or ()), noise.of(*b.level or ())
        shared = noise.shared(*both, band)
        if shared is None or not shared.is_alike or (fit := fit_rotation(shared)) is None:
            continue
        if fit.rotation.is_near(Rotation(180), 90):
            peak = best_lag(noise, shared, distance_km)
            if not (peak.is_near and peak.is_alone and shared.can_show_reversal):
                continue  # A wrong clock, or another response, would look the same.
        if wider := noise.shared(*both, noise.band(distance_km, 2 * REACH_KM_HZ) & is_low):
            fit = refine_rotation(fit, wider)
        geology_deg = min(_GEOLOGY_DEG_KM * distance_km, _GREATEST_GEOLOGY_DEG)
        sigma_deg = math.hypot(fit.sigma_deg, geology_deg, _FLOOR_DEG)
        least = _LEAST_MIRRORED_COHERENCE if fit.rotation.is_mirrored else _LEAST_COHERENCE
        if fit.coherence >= least and sigma_deg <= _GREATEST_SIGMA_DEG:
            links[a][b] = RotationFit(fit.rotation, sigma_deg, fit.coherence)
            links[b][a] = RotationFit(fit.rotation.inverse(), sigma_deg, fit.coherence)
    return links


def _root_rank(instrument: Instrument, links: Links) -> tuple[bool, float]:
    """Rank an instrument as the root of a group: by a listed azimuth, then by its coherence."""
    coherence = sum(link.coherence for link in links[instrument].values())
    return instrument.azimuth_is_listed, round(coherence, 6)


def _paths(root: Instrument, links: Links) -> dict[Instrument, RotationFit]:
    """Return each instrument's rotation into the root's frame, by the least uncertain links."""
    paths = {root: RotationFit(Rotation(), 0.0, 1.0)}
    while steps := [
        (math.hypot(link.sigma_deg, paths[known].sigma_deg), new, known)
        for new in links
        if new not in paths
        for known, link in links[new].items()
        if known in paths
    ]:
        sigma_deg, new, known = min(steps, key=lambda step: step[0])
        link, rest = links[new][known], paths[known]
        coherence = min(link.coherence, rest.coherence)
        paths[new] = RotationFit(link.rotation.then(rest.rotation), sigma_deg, coherence)
    return paths


def _adjusted(paths: dict[Instrument, RotationFit], links: Links) -> dict[Instrument, RotationFit]:
    """Adjust the angles to fit all links best, by least squares. The first instrument is fixed."""
    members = list(paths)
    rows, misfits_deg = [], []
    for (i, a), (j, b) in combinations(enumerate(members), 2):
        if link := links[a].get(b):
            through = link.rotation.then(paths[b].rotation)
            tolerance_deg = 4 * math.hypot(link.sigma_deg, paths[a].sigma_deg)
            if through.is_near(paths[a].rotation, tolerance_deg):
                row = np.zeros(len(members))
                row[[i, j]] = 1 / link.sigma_deg, -1 / link.sigma_deg
                rows.append(row[1:])
                misfit_deg = wrap_deg(through.angle_deg - paths[a].rotation.angle_deg)
                misfits_deg.append(misfit_deg / link.sigma_deg)
    if not rows:
        return paths
    # The errors stay those of the best chain, since links through one site share its geology.
    shifts_deg = [0.0, *np.linalg.lstsq(np.array(rows), np.array(misfits_deg))[0].tolist()]
    return {
        each: replace(path, rotation=path.rotation.then(Rotation(shift_deg)))
        for (each, path), shift_deg in zip(paths.items(), shifts_deg, strict=True)
    }


def _absolute(by_p: North | None, by_rayleigh: North | None) -> North | None:
    """Combine the norths from P waves and from Rayleigh waves; None if they conflict unresolved."""
    if by_p is None or by_rayleigh is None:
        return by_p or by_rayleigh
    agreeing = tuple(
        t for t in by_p.rotations if t.is_near(by_rayleigh.rotations[0], _SAME_ANSWER_DEG)
    )
    if agreeing:
        if by_p.sigma_deg < by_rayleigh.sigma_deg / 2:
            return replace(by_p, rotations=agreeing)
        weights = [by_p.sigma_deg**-2, by_rayleigh.sigma_deg**-2]
        angle_deg = mean_deg([agreeing[0].angle_deg, by_rayleigh.rotations[0].angle_deg], weights)
        rotation = Rotation(angle_deg % 360, agreeing[0].is_mirrored)
        return North((rotation,), sum(weights) ** -0.5, "Rayleigh and P waves")
    # P waves from several directions outweigh Rayleigh waves, which may be prograde on sediments.
    return by_p if len(by_p.rotations) == 1 else None


def _best(
    rotations: dict[Instrument, Rotation],
    absolute: North | None,
    root: Instrument,
    is_reference: bool,
) -> North | None:
    """Choose a group's most precise north: from the reference, the waves or the majority."""
    as_listed = North((Rotation(),), 0.0, f"reference {root.site}")
    if is_reference:
        return as_listed
    if absolute and COVERAGE_SIGMAS * absolute.sigma_deg <= _PRECISE_DEG:
        return absolute
    assumed = north_by_majority(rotations)
    if len(rotations) > 1 and sum(each.azimuth_is_listed for each in rotations) == 1:
        assumed = as_listed
    if absolute is None:
        return assumed or (as_listed if len(rotations) > 1 else None)
    tolerance_deg = SHARED_ROTATION_SIGMAS * absolute.sigma_deg
    if assumed and absolute.allows(assumed.rotations[0], tolerance_deg):
        return assumed
    return absolute


def _for_instrument(north: North | None, into_group: Rotation, sigma_deg: float) -> North | None:
    if north is None:
        return None
    rotations = sorted(map(into_group.then, north.rotations), key=lambda each: each.is_mirrored)
    return North(tuple(rotations), math.hypot(north.sigma_deg, sigma_deg), north.basis)
