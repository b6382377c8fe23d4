"""Generalised beamforming, on a grid that is laid along the direction of one P onset, the seed.

A seed without a direction has its grid all around it. Each node takes the origin time that explains
the seed, and adds up the evidence of the onsets that fit it. The best node is then moved to where
its onsets put it, and gathers them anew.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from seismology.association.evidence import (
    PHASES,
    ROOT_TAU,
    Nodes,
    OnsetPool,
    expected,
    sources_per_km2_s,
)
from seismology.association.known_solutions import KnownSolutions
from seismology.association.rivals import allowing_for
from seismology.earth.phases import NUMBERS
from seismology.earth.sphere import Points
from seismology.earth.travel_times import TravelTimes, slowness_error_s_deg
from seismology.events import KM_PER_DEG
from seismology.location import NotLocatableError, Solution
from seismology.numerics import Floats
from station.times import SECOND_NS, seconds_to_ns

_RINGS_DEG = np.r_[np.geomspace(0.04, 20, 64)[:-1], 20:180:2.5]
_RING_WIDTHS_DEG = np.gradient(_RINGS_DEG)
_SPOKES = np.linspace(-3, 3, 13)
_ALL_AROUND_DEG, _WIDEST_FAN_DEG = np.arange(0, 360, 15.0), 45
_P_PHASES = 4
# The spread of a point that may lie anywhere in a cell, as a share of the cell's width.
_SPREAD = 0.35
_SEED_DEVIATION = 3.0
_GATHERINGS = 4
_LOUD_SNR = 15
# Times that fit places so far apart are likelier to have met by chance.
_WIDEST_FROM_TIMES_KM = 5000
_TRIAL_NODES = 3


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """A possible event, and the evidence for it as a logarithm of the odds."""

    solution: Solution
    evidence: float


def best_hypothesis(
    pool: OnsetPool, known: KnownSolutions, depth_km: float, least_evidence: float
) -> Hypothesis | None:
    """Return the best event that includes the pool's first onset, the seed.

    There is none unless it has two onsets or more, and at least `least_evidence`.
    """
    nodes, chances = _grid(pool, known.times, depth_km)
    if not len(chances):
        return None
    evidence = pool.evidence(nodes)
    totals = pool.totals(evidence) + chances
    readings: dict[tuple[object, ...], Hypothesis] = {}
    tried = set[bytes]()
    # Cells are coarse, so the second best way to read the onsets may turn out the better.
    lowest = max(least_evidence - 5, totals.max() - 3)
    for node in np.argsort(-totals)[:40]:
        if totals[node] < lowest or len(tried) == _TRIAL_NODES:
            break
        rows = pool.choose(evidence[:, node])
        if len(rows) < 2 or rows.tobytes() in tried:
            continue
        tried.add(rows.tobytes())
        time_ns = pool.onsets[0].time_ns + seconds_to_ns(nodes.times_s[node])
        found = _settle(pool, rows, known, (nodes.places.pick(int(node)), time_ns, depth_km))
        if found and found.evidence >= least_evidence:
            reading = tuple((each.onset.key, each.phase) for each in found.solution.arrivals)
            if reading not in readings or found.evidence > readings[reading].evidence:
                readings[reading] = found
    if not readings:
        return None
    *others, best = sorted(readings.values(), key=lambda each: each.evidence)
    rivals = [(each.solution.origin, math.exp(each.evidence - best.evidence)) for each in others]
    origin = allowing_for(best.solution.origin, rivals)
    has_direction = any("A" in each.defining for each in best.solution.arrivals)
    if origin.ellipse.major_km > _WIDEST_FROM_TIMES_KM and not has_direction:
        return None
    return replace(best, solution=replace(best.solution, origin=origin))


def _grid(pool: OnsetPool, times: TravelTimes, depth_km: float) -> tuple[Nodes, Floats]:
    """Return the trial sources, and the logarithm of how many sources to expect in each cell."""
    seed = pool.onsets[0]
    travel_s, slownesses = (each[:_P_PHASES] for each in expected(times, _RINGS_DEG, depth_km))
    fits = np.isfinite(travel_s)
    backazimuth_deg, slowness_s_km = seed.direction
    if slowness_s_km is not None:
        misfit_s_km = abs(slownesses / KM_PER_DEG - slowness_s_km)
        scatter_s_km = slowness_error_s_deg(NUMBERS["P"], _RINGS_DEG) / KM_PER_DEG
        fits &= misfit_s_km < _SEED_DEVIATION * np.hypot(seed.slowness_error_s_km, scatter_s_km)
    fan_deg = _ALL_AROUND_DEG
    if backazimuth_deg is not None and seed.backazimuth_error_deg < _WIDEST_FAN_DEG:
        fan_deg = backazimuth_deg + math.hypot(seed.backazimuth_error_deg, 2) * _SPOKES
    phase, ring = (np.repeat(each, len(fan_deg)) for each in np.nonzero(fits))
    spokes_deg = np.resize(fan_deg, len(ring))
    station = Points.of_one(seed.station)
    places = station.moved(_RINGS_DEG[ring], spokes_deg)
    along_deg = _RING_WIDTHS_DEG[ring]
    across_deg = (fan_deg[1] - fan_deg[0]) * np.sin(np.radians(_RINGS_DEG[ring]))
    azimuths_deg = places.towards(station)[1]
    cells = _SPREAD * along_deg, _SPREAD * across_deg, azimuths_deg, slownesses[phase, ring]
    window_s = ROOT_TAU * times.error_s(NUMBERS["P"], travel_s[phase, ring])
    density = sources_per_km2_s(_RINGS_DEG[ring] * KM_PER_DEG)
    chances = np.log(density * along_deg * across_deg * KM_PER_DEG**2 * window_s)
    return Nodes(places, -travel_s[phase, ring] - seed.time_term_s("P"), depth_km, cells), chances


def _settle(
    pool: OnsetPool, rows: NDArray[np.intp], known: KnownSolutions, start: tuple[Points, int, float]
) -> Hypothesis | None:
    """Locate the chosen onsets and gather them anew, until the choice stops changing."""
    for attempt in range(_GATHERINGS):
        onsets = [pool.onsets[each] for each in pool.onset_of[rows]]
        phases = [PHASES[each] for each in pool.phase_of[rows]]
        try:
            solution = known.refine(onsets, phases, start)
        except NotLocatableError:
            return None
        origin = solution.origin
        place = Points.of_one(origin)
        start = place, origin.time_ns, origin.depth_km
        time_s = (origin.time_ns - pool.onsets[0].time_ns) / SECOND_NS
        evidence = pool.evidence(Nodes(place.pick((None,)), np.array([time_s]), start[2]))[:, 0]
        gathered = pool.choose(evidence)
        if len(gathered) < 2:
            return None
        if np.array_equal(gathered, rows) or attempt == _GATHERINGS - 1:
            break
        rows = gathered
    # A time that fits the model but not its neighbours comes from a wrong clock or pick.
    timed = rows[["T" in each.defining for each in solution.arrivals]]
    against = pool.absences(rows, place, time_s, origin.depth_km)
    in_favour = float(evidence[timed].sum()) + solution.likeness
    return Hypothesis(solution, in_favour + against + _chance(solution))


def _chance(solution: Solution) -> float:
    """Return the logarithm of how many sources to expect within the solution's errors."""
    nearest_deg = min(each.distance_deg for each in solution.arrivals)
    # The many sources near a station are small, and none of them is loud at a distant one.
    loud_deg = (e.distance_deg for e in solution.arrivals if (e.onset.snr or 0) >= _LOUD_SNR)
    reach_km = max(nearest_deg, *loud_deg, 0) * KM_PER_DEG
    return math.log(sources_per_km2_s(reach_km) * solution.volume_km2_s)
